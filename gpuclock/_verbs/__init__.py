"""The public calls and result objects: each reads its inputs and calls down."""
