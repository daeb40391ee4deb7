"""What the data decide about a fit, and what they leave open. Nothing here knows files."""
