"""Searches for the best candidates of a problem."""
