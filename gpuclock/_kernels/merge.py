"""One step of min-sum elimination: two parts of a circuit become one."""

from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from .bits import take
from .cost import INFEASIBLE
from .score import Packed
from .table import GeneSpec, gene_table
from .wiring import Wiring

_UNROLL = 7


@dataclass(frozen=True)
class FreshSide:
    """A gene whose table is built on the spot."""

    spec: GeneSpec
    at_most: tuple[bool, ...]  # per edge: indexed by a budget rather than by the delay itself


@dataclass(frozen=True)
class StoredSide:
    """A part solved earlier."""

    thresholds: tuple[int, ...]  # the genes whose thresholds index its table


@dataclass(frozen=True)
class MergeSpec:
    wiring: Wiring
    cost: str
    sides: tuple[FreshSide | StoredSide, ...]
    outer: tuple[int, ...]  # genes whose thresholds the caller enumerates
    inner: int  # the gene whose thresholds all sit in each block


class MergeData(NamedTuple):
    packed: Packed
    stored: tuple[Int[Array, "setting cell threshold"] | None, ...]
    cells: tuple[Int[Array, "split state"], ...]  # per side: the cell that each split of each state reads
    blocked: Int[Array, "split state"]  # INFEASIBLE where the split is not allowed, else 0


def _running_minimum(table: Array, axis: int) -> Array:
    """`lax.cummin` in one pass; XLA's own takes several."""

    def step(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        out, least = carry
        least = jnp.minimum(least, lax.dynamic_slice_in_dim(table, i, 1, axis))
        return lax.dynamic_update_slice_in_dim(out, least, i, axis), least

    first = lax.slice_in_dim(table, 0, 1, axis=axis)
    return lax.fori_loop(0, table.shape[axis], step, (jnp.empty_like(table), first))[0]


def merge(spec: MergeSpec, data: MergeData, outer: Int[Array, "gene outer"]) -> Array:
    """The least joint cost as [outer, setting, state, inner], over all ways to split the cycle budgets."""
    grid = [table.shape[0] for table in data.packed.genes]
    lanes = (outer.shape[1], grid[spec.inner])
    index = {gene: outer[i][:, None] for i, gene in enumerate(spec.outer)}
    index[spec.inner] = jnp.arange(lanes[1], dtype=jnp.int32)[None]
    tables = []
    for side, stored in zip(spec.sides, data.stored, strict=True):
        if isinstance(side, FreshSide):
            table = gene_table(spec.wiring, spec.cost, side.spec, data.packed, index)
            for j, at_most in enumerate(side.at_most):
                if at_most:
                    table = _running_minimum(table, 1 + j)
            table = table.reshape(table.shape[0], -1, *table.shape[-2:])
        else:
            assert stored is not None
            flat = jnp.zeros((1, 1), jnp.int32)
            for gene in side.thresholds:
                flat = flat * grid[gene] + index[gene]
            table = take(stored, slice(None), slice(None), flat)
        table = jnp.broadcast_to(table, (*table.shape[:2], *lanes))
        tables.append(lax.optimization_barrier(table.reshape(*table.shape[:2], -1)))

    def step(best: Array, split: tuple[tuple[Array, ...], Array]) -> tuple[Array, None]:
        cells, blocked = split
        total = blocked[None, :, None]
        for table, cell in zip(tables, cells, strict=True):
            total = total[..., None, :, :] + jnp.expand_dims(
                take(table, slice(None), cell), range(total.ndim - 2)
            )
        return jnp.minimum(best, total[0]), None

    settings, states = [t.shape[0] for t in tables], data.blocked.shape[1]
    best = jnp.full((*settings, states, prod(lanes)), INFEASIBLE, jnp.int32)
    best = lax.scan(step, best, (data.cells, data.blocked), unroll=_UNROLL)[0]
    return best.reshape(prod(settings), states, *lanes).transpose(2, 0, 1, 3)
