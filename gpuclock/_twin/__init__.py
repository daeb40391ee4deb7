"""The Boolean twin of an ODE clock: `target.py` says what to match, `wiring.py` with what, and `tuning.py` finds it."""
