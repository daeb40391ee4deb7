"""Running the package on each back end, including those of a GPU, on a CPU."""

import ctypes
from contextlib import contextmanager

import jax
import numpy as np
import pytest
from jax.experimental.buffer_callback import buffer_callback

from gpuclock._boolean.kernels import loops, settle, simulate
from gpuclock._runtime import backends, compiling, runner
from gpuclock._runtime.emit import ir, llvm, ptx

NAMES = ("xla", "llvm", "xla as on a GPU", "ptx")


def launch_on_the_host(jaxpr, shared, has_marks, count, arrays, results):
    """What a PTX kernel's threads would do, one after another. The IR is theirs, but for the number of the lane."""
    f = ir.Function(1)
    with f.counting(count) as lane:
        parameters = ptx.write_thread(f, jaxpr, shared, has_marks, count, lane)
    engine = llvm.machine_code(f.module(f"void @lanes({', '.join(parameters)})", ptx.local_scratch(f)))

    def run(_context, outputs, *inputs):
        function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(parameters))(engine.get_function_address("lanes"))
        function(*(np.asarray(buffer).ctypes.data for buffer in (*inputs, *outputs)))

    return buffer_callback(run, results)(*arrays)


def _forget(patch):
    patch.setattr(backends, "_failures", {})
    patch.setattr(runner, "_trusted", set())
    patch.setattr(compiling, "_jitted", compiling.lru_cache(compiling._jitted.__wrapped__))


@contextmanager
def using(name):
    """Programs compiled inside are kept apart from all others."""
    if jax.default_backend() != "cpu":
        pytest.skip("these stand-ins run on a CPU")
    with pytest.MonkeyPatch.context() as patch:
        _forget(patch)
        patch.setattr(backends, "_asked", lambda: name.split()[0])
        patch.setattr(ptx, "_launch", launch_on_the_host)
        if name == "xla as on a GPU":
            for module, choice in ((loops, "by_platform"), (jax.lax, "platform_dependent")):
                patch.setattr(module, choice, lambda *arguments, cpu, default: default(*arguments))
            patch.setattr(simulate, "run", simulate.run.__wrapped__)
            patch.setattr(settle, "run", simulate.run)
            patch.setattr(runner, "as_one_kernel", lambda kernel: kernel)
            for module in (loops, settle):
                patch.setattr(module, "on_cpu", lambda: False)
        yield patch
