"""Packing time into words."""

from collections.abc import Callable, Sequence
from functools import reduce
from types import EllipsisType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Int

from ..._core.wiring import WORD

ONES = np.uint32(0xFFFFFFFF)
_ROWS_AT_ONCE = 16


class Batch(NamedTuple):
    """Candidates, with the batch on the last axis."""

    gates: Int[Array, "gate batch"]
    delays: Int[Array, "edge batch"]  # in steps
    lights: Int[Array, "light batch"]  # rows of the light tables
    thresholds: Int[Array, "gene batch"]  # rows of the data tables


def words_for(steps: int) -> int:
    return max(1, -(-steps // WORD))


def pack(bits: np.ndarray, words: int | None = None) -> np.ndarray:
    """Pack the last axis, padding its end with zeros."""
    padded = np.zeros((*bits.shape[:-1], WORD * (words or words_for(bits.shape[-1]))), bool)
    padded[..., : bits.shape[-1]] = bits
    return np.packbits(padded, axis=-1, bitorder="little").view("<u4")


def pack_history(bits: np.ndarray, words: int) -> np.ndarray:
    """Pack so that the last sample is the last bit. The first sample stands for all earlier ones."""
    return pack(bits[..., np.maximum(np.arange(-WORD * words, 0) + bits.shape[-1], 0)])


def unpack(words: np.ndarray, steps: int) -> np.ndarray:
    as_bytes = np.ascontiguousarray(words, "<u4").view(np.uint8)
    return np.unpackbits(as_bytes, axis=-1, count=steps, bitorder="little").view(bool)


def count(words: Array) -> Array:
    return lax.population_count(words).astype(jnp.int32)


def fold(combine: Callable[[Array, Array], Array], rows: Array) -> Array:
    """Combine the rows of an array, in any order. On a CPU, XLA's own reductions across rows do not vectorise."""
    while rows.shape[0] > _ROWS_AT_ONCE:
        half = rows.shape[0] // 2
        rows = jnp.concatenate([combine(rows[:half], rows[half : 2 * half]), rows[2 * half :]])
    return reduce(combine, rows)


def extremes(numbers: Array) -> tuple[Array, Array]:
    """The least and the greatest integer. On a CPU, XLA vectorises a pair of reductions but not a single one."""
    limits, dtype = jnp.iinfo(numbers.dtype), numbers.dtype.type
    starts = dtype(limits.max), dtype(limits.min)

    def widen(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
        return lax.min(first[0], second[0]), lax.max(first[1], second[1])

    return lax.optimization_barrier(lax.reduce((numbers, numbers), starts, widen, range(numbers.ndim)))


def spread(bits: Array) -> Array:
    """Fill a word with each 0 or 1."""
    return -bits.astype(jnp.uint32)


def slide(words: Array, steps: ArrayLike) -> Array:
    """Move bits later by `steps` (earlier if negative). XLA gives 0 for a shift of a word or more."""
    steps = jnp.asarray(steps, jnp.int32)
    return (words << steps.astype(jnp.uint32)) | (words >> (-steps).astype(jnp.uint32))


def last_bits(steps: ArrayLike) -> Array:
    """A mask of the last `steps` bits of a word; any integer is allowed."""
    return ~(ONES >> jnp.clip(jnp.asarray(steps, jnp.int32), 0, WORD).astype(jnp.uint32))


def take(table: Array, *index: Array | slice | int | EllipsisType) -> Array:
    """Indexing without bounds handling, for indices that the caller has validated."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def make_batch(fields: Sequence[Any], size: int) -> Batch:
    """Host arrays of gates, delays, lights and thresholds, in the types that the kernels are compiled for."""
    types = (np.uint8, np.int16, np.int16, np.int16)
    arrays: Any = (np.asarray(rows, dtype).reshape(len(rows), size) for rows, dtype in zip(fields, types, strict=True))
    return Batch(*arrays)


def subset(batch: Batch, index: Any) -> Batch:
    return Batch(*(field[:, index] for field in batch))
