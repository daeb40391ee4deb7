"""One step of min-sum variable elimination (Bertele and Brioschi 1972): parts of a circuit become one."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from ..._core.wiring import Wiring
from .bits import take
from .cost import INFEASIBLE
from .score import Packed
from .table import GeneSpec, gene_table, inner_index

Table = Int[Array, "*cell setting #outer #inner"]


@dataclass(frozen=True)
class StoredSide:
    """A part solved earlier."""

    thresholds: tuple[int, ...]  # the genes whose thresholds index its table


@dataclass(frozen=True)
class MergeSpec:
    wiring: Wiring
    cost: str
    sides: tuple[GeneSpec | StoredSide, ...]  # a gene's table is built on the spot
    outer: tuple[int, ...]  # genes whose thresholds the caller enumerates
    inner: int  # the gene whose thresholds all sit in each block
    inner_is_open: bool  # other parts use that gene's threshold, so it cannot be minimised out
    unroll: int  # splits per pass over the running best


class MergeData(NamedTuple):
    packed: Packed
    stored: tuple[Int[Array, "cell setting threshold"] | None, ...]  # per side
    cells: tuple[tuple[Int[Array, "split state"], ...], ...]  # per side and axis of its table: where to read it
    blocked: Int[Array, "split state"]  # INFEASIBLE where the split is not allowed, else 0


class Merged(NamedTuple):
    costs: Int[Array, "outer state setting inner"]
    least: Int[Array, "outer state setting"] | None  # over the inner threshold, unless that is open


class _Split(NamedTuple):
    """One way to split every state."""

    cells: tuple[tuple[Int[Array, "state"], ...], ...]  # per side, and per axis of its table
    blocked: Int[Array, "state"]


def _running_minimum(table: Array, axis: int) -> Array:
    """`lax.cummin` in one pass, which is twenty times faster on the CPU."""

    def step(index: Array, rows: Array) -> Array:
        before = lax.dynamic_slice_in_dim(rows, index - 1, 1, axis, allow_negative_indices=False)
        row = lax.dynamic_slice_in_dim(rows, index, 1, axis, allow_negative_indices=False)
        lowered = jnp.minimum(before, row)
        return lax.dynamic_update_slice_in_dim(rows, lowered, index, axis, allow_negative_indices=False)

    return lax.fori_loop(1, table.shape[axis], step, table)


def _fresh_table(spec: MergeSpec, side: GeneSpec, data: Packed, thresholds: Mapping[int, Array]) -> Table:
    table = gene_table(spec.wiring, spec.cost, side, data, thresholds)
    for axis, is_budget in enumerate(side.budgets):
        if is_budget:
            table = _running_minimum(table, axis)
    return table


def _stored_table(side: StoredSide, stored: Array, data: Packed, thresholds: Mapping[int, Array]) -> Table:
    combination = jnp.zeros((1, 1), jnp.int32)
    for gene in side.thresholds:
        combination = combination * len(data.genes[gene]) + thresholds[gene]
    return take(stored, slice(None), slice(None), combination)


def _joint_cost(tables: list[Table], split: _Split) -> Int[Array, "state *setting #outer #inner"]:
    """The sum of the sides' costs, with an axis for the setting of each.

    The tables keep their axes to the end: XLA would fuse a reshape into the loop that fills them, and that loop
    would then no longer vectorise.
    """
    sides = len(tables)
    total = jnp.expand_dims(split.blocked, range(1, sides + 3))
    for side, (table, cell) in enumerate(zip(tables, split.cells, strict=True)):
        costs = take(table, *cell) if cell else table[None]
        if side >= 2:
            total = jnp.minimum(total, INFEASIBLE)  # four infeasible terms would overflow
        total = total + jnp.expand_dims(costs, [1 + other for other in range(sides) if other != side])
    return total


def merge(spec: MergeSpec, data: MergeData, outer: Int[Array, "gene outer"]) -> Merged:
    """The least joint cost over all ways to split the cycle budgets and to choose the shared delays."""
    inner = len(data.packed.genes[spec.inner])
    thresholds = {gene: outer[row][:, None] for row, gene in enumerate(spec.outer)}
    thresholds[spec.inner] = inner_index(inner, *(side for side in spec.sides if isinstance(side, GeneSpec)))
    tables = []
    for side, stored in zip(spec.sides, data.stored, strict=True):
        if isinstance(side, GeneSpec):
            tables.append(_fresh_table(spec, side, data.packed, thresholds))
        else:
            assert stored is not None
            tables.append(_stored_table(side, stored, data.packed, thresholds))

    def step(best: Array, split: _Split) -> tuple[Array, None]:
        return jnp.minimum(best, _joint_cost(tables, split)), None

    states, settings = data.blocked.shape[1], [table.shape[-3] for table in tables]
    lanes = outer.shape[1], thresholds[spec.inner].size
    best = jnp.full((states, *settings, *lanes), INFEASIBLE, jnp.int32)
    best, _ = lax.scan(step, best, _Split(data.cells, data.blocked), unroll=spec.unroll)
    costs = best.reshape(states, prod(settings), *lanes)[..., :inner].transpose(2, 0, 1, 3)
    return Merged(costs, None if spec.inner_is_open else costs.min(-1))


def read_cells(block: Array, offsets: Int[Array, "cell"]) -> Int[Array, "cell"]:
    """Some cells of a block of costs, by their flat positions."""
    return take(block.reshape(-1), offsets)


def least_per_group(groups: int, costs: Array, group_of: Int[Array, "lane"]) -> Int[Array, "group state setting inner"]:
    """From a block of [tile, outer, ...], the minimum over the lanes of each group. Other lanes are left out."""
    return jax.ops.segment_min(costs.reshape(-1, *costs.shape[2:]), group_of, groups)
