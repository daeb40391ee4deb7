"""From a lab's file to series of numbers. Nothing here knows circuits."""
