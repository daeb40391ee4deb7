"""A small compiler from lane-wise JAX to LLVM: vector code for a CPU, or PTX for an NVIDIA GPU.

XLA runs a kernel an array operation at a time. Here the whole kernel becomes one function of a few lanes, whose
values stay in registers and whose loops end as soon as those few lanes are finished.

`ir` writes LLVM's text, `elementwise` and `translate` turn a jaxpr into it, and `cpu` and `ptx` compile and call it.
"""
