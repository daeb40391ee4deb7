"""The benchmarks of accuracy, each a script, and the parts of `../benchmark.py`."""
