"""Scoring and simulating batches of candidates that the caller chose."""
