"""Which compiler runs the lane-wise kernels. All three give the same results.

`xla` runs everywhere. `llvm` is vector code for a CPU, and the default there. `ptx` is one launch on an NVIDIA GPU,
and runs only if GPUCLOCK_BACKEND asks for it. If either of those fails, XLA takes over for the rest of the process.
"""

import os
import warnings
from functools import cache

import jax
import numpy as np

from .._errors import InputError
from .devices import on_cpu
from .emit.cpu import call_on_cpu, vector_kernel
from .emit.ir import EmitError
from .emit.llvm import binding
from .emit.ptx import call_on_gpu

EMITTED = {"llvm": call_on_cpu, "ptx": call_on_gpu}
_NAMES = {"xla": "XLA", "llvm": "LLVM vector code", "ptx": "one PTX kernel"}
_failures: dict[str, str] = {}


def _asked() -> str:
    name = os.environ.get("GPUCLOCK_BACKEND", "").lower()
    if name and name not in _NAMES:
        raise InputError(f"GPUCLOCK_BACKEND is '{name}'. Set it to xla, llvm or ptx, or unset it.")
    if name == ("ptx" if on_cpu() else "llvm"):
        device = "an NVIDIA GPU" if on_cpu() else "a CPU"
        raise InputError(f"GPUCLOCK_BACKEND={name} needs {device}, and JAX is not using one. Unset it.")
    return name or ("llvm" if on_cpu() else "xla")


def _doubled(_: None, lanes: jax.Array) -> jax.Array:
    return lanes + lanes


@cache
def _obstacle(name: str) -> str | None:
    """Why a back end cannot even start."""
    try:
        binding()
        lanes = np.arange(40, dtype=np.int32)
        if name == "llvm" and (vector_kernel(_doubled, (), None, lanes)(None, lanes) != 2 * lanes).any():
            return "its code gives wrong results"
    except EmitError as error:
        return str(error)
    return None


def _fault(name: str) -> str | None:
    return None if name == "xla" else _failures.get(name) or _obstacle(name)


def backend() -> str:
    name = _asked()
    if (fault := _fault(name)) and os.environ.get("GPUCLOCK_BACKEND"):
        drop(name, fault)
    return "xla" if fault else name


def drop(name: str, reason: str) -> None:
    if name not in _failures:
        _failures[name] = reason
        warnings.warn(f"XLA takes over from {_NAMES[name]}, with the same results: {reason}.", stacklevel=2)


def describe_backend() -> str:
    name = _asked()
    return f"XLA, since {fault}" if (fault := _fault(name)) else _NAMES[name]
