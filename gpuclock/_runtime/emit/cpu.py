"""Lane-wise kernels as vector code for this CPU, called on NumPy arrays or from inside a JAX program."""

import ctypes
import math
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, cached_property, lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from ..tiles import Kernel
from .ir import ALIGNMENT, EmitError, Function, Memory, Value, as_emit_error, constant
from .llvm import cpu_features, machine_code
from .translate import Translator, memory_of, traced

WIDEST = 32
"""No kernel takes more lanes at a time, so any will accept this many."""
_SIGNATURE = "void @lanes(i64* noalias %arguments, i8* noalias %scratch, i64 %count) alignstack(64)"
_KEPT = 32  # compiled kernels


class _Strides(NamedTuple):
    """What is compiled in about how an array with lanes lies in memory."""

    lane: int  # bytes from each to the next
    is_transposed: bool  # the rows of a lane lie side by side


def _prefetcher(f: Function, arrays: list[Memory]) -> Callable[[], None]:
    """Writes code that asks for one more cache line of the next lanes, each time that it is reached.

    The user's rows then come from memory during the work. Asked for all at once, they would stall the processor.
    """
    spans = [(x.base, f.width * x.lanes[1]) for x in arrays if x.is_a_row_for_each_lane]  # type: ignore[index]
    for_reading, to_keep, as_data = (constant(flag, np.int32) for flag in (0, 3, 1))
    asked = f.variable("i64")
    f.write(asked, constant(0, np.int64))

    def ask() -> None:
        for start, size in spans:
            ahead = f.select(f.binary("icmp slt", f.read(asked), size), f.read(asked), constant(0, np.int64))
            line = f.advanced(f.advanced(start, 2, size), ahead, 1)
            f.intrinsic("prefetch.p0i8", [], "void", line, for_reading, to_keep, as_data)
        f.write(asked, f.binary("add", f.read(asked), ALIGNMENT))

    return ask


def _source(jaxpr: Any, shared: int, strides: tuple[_Strides, ...], width: int) -> tuple[str, int]:
    """The IR, and the bytes of scratch memory that it needs.

    `%arguments` has two numbers for each array: its address, and the bytes between its rows. The last vector overlaps
    the one before, so `%count` may be any number from the width up.
    """
    f, arrays = Function(width), []
    count = Value("i64", "%count")

    def argument(place: int) -> Value:
        return f.read(f.assign("i64*", f"getelementptr i64, i64* %arguments, i64 {place}"))

    avals = [*jaxpr.in_avals, *jaxpr.out_avals]
    fields = [[argument(2 * number + field) for field in range(2)] for number in range(len(avals))]
    with f.counting(count, width) as first:
        last = f.binary("sub", count, width)
        first = f.select(f.binary("icmp slt", first, last), first, last)
        for number, (aval, (address, pitch)) in enumerate(zip(avals, fields, strict=True)):
            base, size, is_input = f.cast("inttoptr", address, "i8*"), aval.dtype.itemsize, number < len(jaxpr.in_avals)
            if number < shared:
                arrays.append(memory_of(aval, base, size, False, is_input))
                continue
            stride, is_transposed = strides[number - shared] if is_input else (size, False)
            start = f.advanced(base, first, stride)
            places = stride == size or [lane * stride for lane in range(width)]
            arrays.append(memory_of(aval, start, size if is_transposed else pitch, places, is_input))
        f.in_each_turn = _prefetcher(f, arrays)
        results = Translator(f).run(jaxpr, arrays[: len(jaxpr.in_avals)])
        for memory, result in zip(arrays[len(jaxpr.in_avals) :], results, strict=True):
            f.store(memory, result)
    return f.module(_SIGNATURE), f.scratch_bytes


def _aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.empty(size + ALIGNMENT, np.uint8)
    return room[-room.ctypes.data % ALIGNMENT :][:size].view(dtype).reshape(shape)


def aligned(array: Any) -> np.ndarray:
    """A copy that starts at a cache line, so that reading a row as one vector touches no more lines than it must."""
    copy = _aligned_empty(np.shape(array), array.dtype)
    copy[...] = array
    return copy


def _strides_of(array: Any) -> _Strides:
    if not isinstance(array, np.ndarray) or not array.size or array.strides[-1] == array.itemsize:
        return _Strides(array.dtype.itemsize, False)
    return _Strides(array.strides[-1], array.ndim == 2 and array.strides[0] == array.itemsize)


def _has_while(jaxpr: Any) -> bool:
    inner = (value for equation in jaxpr.eqns for value in equation.params.values() if hasattr(value, "eqns"))
    return any(equation.primitive.name == "while" for equation in jaxpr.eqns) or any(map(_has_while, inner))


def _width(jaxpr: Any) -> int:
    """How many lanes to take at a time."""
    if cpu_features().get("avx512f"):
        # Where loops wait on each result, one register of words can work while another waits.
        return WIDEST if _has_while(jaxpr) else 16
    return 8 if cpu_features().get("avx2") else 16  # AVX2 has too few registers to use two for each value


@cache
def _compiler() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1)


class VectorKernel:
    """`kernel(shared, lanes)`, compiled for arrays like these but with any number of lanes.

    Its results must all have lanes on their last axis. Calls release Python's lock, and may run side by side.
    """

    def __init__(self, kernel: Kernel, shared: PyTree, lanes: PyTree, strides: tuple[_Strides, ...]) -> None:
        jaxpr, self._shapes = traced(kernel, shared, lanes)
        self._width = _width(jaxpr)
        self._strides = strides
        text, self._scratch_bytes = _source(jaxpr, len(jax.tree.leaves(shared)), strides, self._width)
        self._compiling = _compiler().submit(machine_code, text)  # meanwhile Python can trace the next kernel

    @cached_property
    def _function(self) -> Callable[[int, int, int], None]:
        with as_emit_error():
            address = self._compiling.result().get_function_address("lanes")
        return ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)(address)

    def results_like(self, count: int) -> PyTree:
        return jax.tree.map(lambda x: jax.ShapeDtypeStruct((*x.shape[:-1], count), x.dtype), self._shapes)

    def fill(self, shared: list[np.ndarray], lanes: list[np.ndarray], results: list[np.ndarray]) -> None:
        """The lists are the leaves of the trees."""
        count, are_as_compiled = results[0].shape[-1], tuple(map(_strides_of, lanes)) == self._strides
        if count < self._width or not are_as_compiled or not all(x.flags.c_contiguous for x in results):
            raise EmitError("the lanes are too few, or do not lie as the kernel was compiled for")
        rows = [np.ascontiguousarray(x).reshape(1, -1) for x in shared]
        rows += [x.reshape(-1, count) for x in lanes + results]
        arguments = np.array([(x.ctypes.data, x.strides[0]) for x in rows], np.int64)
        scratch = _aligned_empty((self._scratch_bytes,), np.uint8)
        self._function(arguments.ctypes.data, scratch.ctypes.data, count)

    def fill_at(
        self, places: np.ndarray, shared: list[np.ndarray], lanes: list[np.ndarray], results: list[np.ndarray]
    ) -> None:
        """`fill` for any number of the lanes, which must lie side by side."""
        if places.size:
            places = np.append(places, np.repeat(places[-1], max(self._width - places.size, 0)))
            picked = self(shared, [x.take(places, -1) for x in lanes])
            for result, some in zip(results, jax.tree.leaves(picked), strict=True):
                result[..., places] = some

    def __call__(self, shared: PyTree, lanes: PyTree) -> PyTree:
        """On NumPy arrays."""
        leaves = jax.tree.leaves(lanes)
        results = jax.tree.map(lambda x: _aligned_empty((*x.shape[:-1], leaves[0].shape[-1]), x.dtype), self._shapes)
        self.fill(jax.tree.leaves(shared), leaves, jax.tree.leaves(results))
        return results


@lru_cache(_KEPT)
def _compiled(
    kernel: Kernel, static: tuple[Hashable, ...], tree: Any, shapes: tuple[Any, ...], strides: tuple[_Strides, ...]
) -> VectorKernel:
    shared, lanes = tree.unflatten(shapes)
    with as_emit_error():
        return VectorKernel(partial(kernel, *static), shared, lanes, strides)


def vector_kernel(kernel: Kernel, static: tuple[Hashable, ...], shared: PyTree, lanes: PyTree) -> VectorKernel:
    """`kernel(*static, shared, lanes)`, for NumPy arrays or tracers like these."""
    strides = tuple(map(_strides_of, jax.tree.leaves(lanes)))
    shared = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), shared)
    lanes = jax.tree.map(lambda x: jax.ShapeDtypeStruct((*x.shape[:-1], 1), x.dtype), lanes)
    shapes, tree = jax.tree.flatten((shared, lanes))
    return _compiled(kernel, static, tree, tuple(shapes), strides)


def call_on_cpu(kernel: Kernel, static: tuple[Hashable, ...], shared: PyTree, lanes: PyTree, wanted: Any) -> PyTree:
    """The kernel as a step of a JAX program. `wanted` is None, or marks the lanes to run; the others give anything."""
    from jax.experimental.buffer_callback import buffer_callback

    compiled, count = vector_kernel(kernel, static, shared, lanes), jax.tree.leaves(lanes)[0].shape[-1]
    shapes, tree = jax.tree.flatten(compiled.results_like(count))

    def on_buffers(_context: Any, outputs: list[Any], *inputs: list[Any]) -> None:
        results, shared, lanes, marks = ([np.asarray(buffer) for buffer in group] for group in (outputs, *inputs))
        if count >= WIDEST and all(mark.all() for mark in marks):
            compiled.fill(shared, lanes, results)
        else:
            compiled.fill_at(np.flatnonzero(marks[0]) if marks else np.arange(count), shared, lanes, results)

    return tree.unflatten(buffer_callback(on_buffers, shapes)(*map(jax.tree.leaves, (shared, lanes, wanted))))
