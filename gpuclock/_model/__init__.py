"""Circuits, light, records and the plain facts of a fit, in names and hours. Nothing here imports JAX."""
