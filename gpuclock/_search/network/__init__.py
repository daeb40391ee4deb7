"""The search for who regulates whom."""
