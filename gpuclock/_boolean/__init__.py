"""The Boolean engine: the kernels, a problem in steps and bits, the batch evaluator and the searches."""
