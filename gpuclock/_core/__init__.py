"""What every subject shares: circuits, light, records, and their statistics. Nothing here imports JAX."""
