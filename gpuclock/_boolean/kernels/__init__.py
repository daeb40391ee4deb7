"""Pure JAX on packed bits and integer steps. Nothing here knows names, hours or files."""
