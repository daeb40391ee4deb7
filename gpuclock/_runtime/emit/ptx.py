"""Lane-wise kernels as one launch on an NVIDIA GPU, with a thread for each lane."""

from collections.abc import Hashable
from contextlib import nullcontext
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from ..tiles import Kernel
from .ir import ALIGNMENT, EmitError, Function, Value, as_emit_error
from .llvm import ptx_assembly
from .translate import Translator, memory_of, traced

_THREADS = 128  # in a block
_MOST_LOCAL_BYTES = 16_384  # for each thread; a driver reserves this for every thread that the GPU could hold


def write_thread(f: Function, jaxpr: Any, shared: int, has_marks: bool, count: int, lane: Value) -> list[str]:
    """Write what the thread of one lane does, and return its parameters: the arguments, any marks, and the results."""
    marks = [jax.ShapeDtypeStruct((), bool)] * has_marks
    inputs, arrays = len(jaxpr.in_avals) + len(marks), []
    for number, aval in enumerate([*jaxpr.in_avals, *marks, *jaxpr.out_avals]):
        size, base = aval.dtype.itemsize, Value("i8*", f"%array{number}")
        if number < shared:
            arrays.append(memory_of(aval, base, size, False, True))
        else:
            arrays.append(memory_of(aval, f.advanced(base, lane, size), size * count, True, number < inputs))
    with f.when(f.binary("icmp slt", lane, count)):
        mark = f.load(arrays[inputs - 1]).item() if has_marks else None
        with f.when(f.assign("i1", f"extractelement {mark}, i32 0")) if has_marks else nullcontext():
            results = Translator(f).run(jaxpr, arrays[: len(jaxpr.in_avals)])
            for memory, result in zip(arrays[inputs:], results, strict=True):
                f.store(memory, result)
    return [f"i8* noalias %array{number}" for number in range(len(arrays))]


def local_scratch(f: Function) -> str:
    if f.scratch_bytes > _MOST_LOCAL_BYTES:
        raise EmitError(f"a thread would need {f.scratch_bytes:,} bytes, and the limit is {_MOST_LOCAL_BYTES:,}")
    return f"%scratch = alloca i8, i64 {f.scratch_bytes}, align {ALIGNMENT}"


def _ptx(jaxpr: Any, shared: int, has_marks: bool, count: int) -> str:
    f = Function(1)
    block, thread = (f.intrinsic(f"nvvm.read.ptx.sreg.{name}.x", [], "i32") for name in ("ctaid", "tid"))
    lane = f.cast("zext", f.binary("add", f.binary("mul", block, _THREADS), thread), "i64")
    parameters = write_thread(f, jaxpr, shared, has_marks, count, lane)
    return ptx_assembly(f.module(f"ptx_kernel void @lanes({', '.join(parameters)})", local_scratch(f)))


def _launch(jaxpr: Any, shared: int, has_marks: bool, count: int, arrays: list[Any], results: list[Any]) -> Any:
    with as_emit_error():
        code = _ptx(jaxpr, shared, has_marks, count)
    sizes = {"grid_x": -(-count // _THREADS), "block_x": _THREADS, "shared_mem_bytes": 0}
    sizes |= dict.fromkeys(("grid_y", "grid_z", "block_y", "block_z"), 1)
    launch = partial(jax.ffi.ffi_call("__gpu$xla.gpu.ptx", results), name="lanes", kernel_type="ptx", kernel_data=code)
    return launch(*arrays, **{name: np.int32(size) for name, size in sizes.items()})


def call_on_gpu(kernel: Kernel, static: tuple[Hashable, ...], shared: PyTree, lanes: PyTree, wanted: Any) -> PyTree:
    """The kernel as a step of a JAX program. `wanted` is None, or marks the lanes to run; the others give anything."""
    jaxpr, shapes = traced(partial(kernel, *static), shared, lanes)
    count, (leaves, tree) = jax.tree.leaves(lanes)[0].shape[-1], jax.tree.flatten(shapes)
    results = [jax.ShapeDtypeStruct((*x.shape[:-1], count), x.dtype) for x in leaves]
    arrays = jax.tree.leaves((shared, lanes, wanted))
    results = _launch(jaxpr, len(jax.tree.leaves(shared)), wanted is not None, count, arrays, results)
    return tree.unflatten(results)
