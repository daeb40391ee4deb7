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
from .table import GeneSpec, gene_table, inner_index
from .wiring import Wiring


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
    unroll: int  # splits per pass over the running best


class MergeData(NamedTuple):
    packed: Packed
    stored: tuple[Int[Array, "cell setting threshold"] | None, ...]
    cells: tuple[Int[Array, "split state"], ...]  # per side: the cell that each split of each state reads
    blocked: Int[Array, "split state"]  # INFEASIBLE where the split is not allowed, else 0


def _running_minimum(table: Array, axis: int) -> Array:
    """`lax.cummin` in one pass, which is twenty times faster on the CPU."""

    def step(i: Array, rows: Array) -> Array:
        before, row = (lax.dynamic_slice_in_dim(rows, j, 1, axis, allow_negative_indices=False) for j in (i - 1, i))
        return lax.dynamic_update_slice_in_dim(rows, jnp.minimum(before, row), i, axis, allow_negative_indices=False)

    return lax.fori_loop(1, table.shape[axis], step, table)


def merge(spec: MergeSpec, data: MergeData, outer: Int[Array, "gene outer"]) -> Array:
    """The least joint cost as [outer, state, setting, inner], over all ways to split the cycle budgets."""
    grid = [table.shape[0] for table in data.packed.genes]
    index = {gene: outer[i][:, None] for i, gene in enumerate(spec.outer)}
    index[spec.inner] = inner_index(grid[spec.inner], *(s.spec for s in spec.sides if isinstance(s, FreshSide)))
    lanes = (outer.shape[1], index[spec.inner].size)
    tables = []
    for side, stored in zip(spec.sides, data.stored, strict=True):
        if isinstance(side, FreshSide):
            table = gene_table(spec.wiring, spec.cost, side.spec, data.packed, index)
            for j, at_most in enumerate(side.at_most):
                if at_most:
                    table = _running_minimum(table, j)
        else:
            assert stored is not None
            flat = jnp.zeros((1, 1), jnp.int32)
            for gene in side.thresholds:
                flat = flat * grid[gene] + index[gene]
            table = take(stored, slice(None), slice(None), flat)
        tables.append(table)

    # The tables keep their axes to the end: XLA would fuse a reshape into the loop that fills them,
    # and that loop would then no longer vectorise.
    def step(best: Array, split: tuple[tuple[tuple[Array, ...], ...], Array]) -> tuple[Array, None]:
        cells, blocked = split
        first, *second = (take(t, *cell) if cell else t[None] for t, cell in zip(tables, cells, strict=True))
        total = first[:, :, None] + blocked[:, None, None, None, None]
        return jnp.minimum(best, total + second[0][:, None] if second else total), None

    cells = tuple(jnp.unravel_index(cell, table.shape[:-3]) for table, cell in zip(tables, data.cells, strict=True))
    settings, states = [table.shape[-3] for table in tables], data.blocked.shape[1]
    best = jnp.full((states, settings[0], prod(settings[1:]), *lanes), INFEASIBLE, jnp.int32)
    best = lax.scan(step, best, (cells, data.blocked), unroll=spec.unroll)[0]
    return best.reshape(states, prod(settings), *lanes)[..., : grid[spec.inner]].transpose(2, 0, 1, 3)
