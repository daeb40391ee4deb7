"""`infer`: who regulates whom, from time series alone. `run.py` is the way in."""
