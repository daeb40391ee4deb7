"""Which edges of an inferred network the data support."""
