"""One tile of a sweep: make candidates, score those within the bounds, and keep a summary.

A candidate is a function of its place in the tile, so it is made only where it is needed: its delays to test the
cycle bounds, which most of a default grid fails, and the rest of it to be scored or to be reported. A whole grid whose
cost is a sum of tables needs no candidates at all.
"""

from functools import partial, reduce
from operator import or_
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from ..._core.wiring import Wiring
from ..._runtime.tiles import Groups
from .bits import Batch, extremes, fold, take
from .cost import INFEASIBLE
from .draws import Key, make_key, random_word
from .loops import in_groups, in_passes
from .rounding import divide_whole, quotient
from .score import GridRows, grid_costs, open_loop, total_cost
from .settle import Limits, Reason, ViabilityInputs, judge
from .space import Objective, Space, chosen_steps, decode, excess, variables_of

_BLOCK_BITS = 12
SWEEP_BLOCK = 1 << _BLOCK_BITS
"""Candidates per random key, so that a sample does not depend on how it is cut into tiles."""
LONGEST_RUN = 1 << 22
"""More than the candidates of any tile."""


class SweepSpec(NamedTuple):
    """What a sweep is compiled for."""

    wiring: Wiring
    cost: str
    objective: Objective
    best: int
    bins: int
    limits: Limits | None  # of the viability test, if candidates are simulated


class SweepInputs(NamedTuple):
    data: Any  # of the objective
    space: Space
    scale: Int[Array, ""]  # the integer that stands for a cost of 1
    bar: Int[Array, ""]  # only a lower cost can join the best
    trial: ViabilityInputs | None


class SampleBlocks(NamedTuple):
    counts: Int[Array, "block"]  # how many of each block's candidates belong to the sweep
    labels: Int[Array, "3 block"]  # the seed, and the block's number in two halves


class GridBlocks(NamedTuple):
    """The grid is counted through like a number, with a digit for each variable."""

    counts: Int[Array, "block"]
    digits: Int[Array, "variable block"]  # of each block's first candidate
    runs: Int[Array, "variable block"]  # for how many candidates a digit stays the same, up to LONGEST_RUN
    left: Int[Array, "variable block"]  # how many of those are still to come


class Summary(NamedTuple):
    costs: Int[Array, "best"]  # rising, and INFEASIBLE once there are no more under the bar
    choices: Int[Array, "variable best"]
    histogram: Int[Array, "bin"]
    periods: Int[Array, "step"] | None  # how many free runs had each period
    reasons: Int[Array, "reason"] | None


def _divide(top: Int[Array, "variable lane"], bottom: Int[Array, "variable"]) -> tuple[Array, Array]:
    inverse = lax.optimization_barrier(quotient(jnp.ones(bottom.shape, jnp.float32), bottom.astype(jnp.float32)))
    return divide_whole(top, bottom[:, None], top.astype(jnp.float32) * inverse[:, None])


def _choices(space: Space, origin: Key | GridBlocks, rows: slice, lanes: Int[Array, "lane"]) -> Array:
    """Some variables of the candidates at some places of the tile: [variable, lane]."""
    sizes = space.sizes[rows]
    if isinstance(origin, GridBlocks):
        runs = origin.runs[rows, 0]
        advance, _ = _divide((runs - origin.left[rows, 0])[:, None] + lanes[None], runs)
        return _divide(origin.digits[rows, :1] + advance, sizes)[1]
    key = lax.optimization_barrier(Key(*(take(half, lanes >> _BLOCK_BITS)[None] for half in origin)))
    variables = jnp.arange(space.sizes.size, dtype=jnp.int32)[rows, None]
    words = random_word(key, variables * SWEEP_BLOCK + (lanes & (SWEEP_BLOCK - 1))[None])
    # A smaller number with the same remainder. The bias of a remainder is under one part in four million.
    high, low = (words >> 16).astype(jnp.int32), (words & 0xFFFF).astype(jnp.int32)
    return _divide(high * lax.optimization_barrier((1 << 16) % sizes)[:, None] + low, sizes)[1]


def has_repeats(wiring: Wiring) -> bool:
    """Whether candidates can differ only in gates with no effect, or in the delays of dropped edges."""
    return wiring.has_optional_edges or any(rule.tree for rule in wiring.rules)


def _is_first_of_its_kind(wiring: Wiring, space: Space, gate_choices: Array, delay_choices: Array) -> Array:
    """Such candidates count once."""
    gates = gate_choices + space.lowest_gates[:, None]
    free = space.sizes[: gates.shape[0]] > 1
    repeated = fold(or_, wiring.canonical(gates, free) != gates)  # type: ignore[arg-type]
    for lead in sorted(set(wiring.leads)):
        keeps = [keep for keep, own in zip(wiring.keeps, wiring.leads, strict=True) if own == lead]
        if None not in keeps:
            repeated |= (reduce(or_, [gates[keep] for keep in keeps]) == 0) & (delay_choices[lead] > 0)
    return ~repeated


def _counted(wiring: Wiring, space: Space, origin: Key | GridBlocks, lanes: Array) -> Bool[Array, "lane"]:
    rows = variables_of(wiring, space)
    delays = lax.optimization_barrier(_choices(space, origin, rows.delays, lanes))
    counted = excess(space, lax.optimization_barrier(chosen_steps(wiring, space, delays))) == 0
    if has_repeats(wiring) and space.lowest_gates.size:
        counted &= _is_first_of_its_kind(wiring, space, _choices(space, origin, rows.gates, lanes), delays)
    return counted


def _made(wiring: Wiring, space: Space, origin: Key | GridBlocks, lanes: Int[Array, "lane"]) -> Batch:
    choices = lax.optimization_barrier(_choices(space, origin, slice(None), lanes))
    return lax.optimization_barrier(decode(wiring, space, choices))


def _made_and_scored(plan: SweepSpec, shared: tuple[Any, Space, Key | GridBlocks], lanes: Array) -> Int[Array, "lane"]:
    data, space, origin = shared
    return total_cost(plan.wiring, plan.cost, data, _made(plan.wiring, space, origin, lanes))


def _tally(values: Int[Array, "lane"], counted: Bool[Array, "lane"], size: int) -> Int[Array, "size"]:
    return jnp.zeros(size, jnp.int32).at[jnp.where(counted, values, size)].add(1, mode="drop")


def _bins(costs: Int[Array, "lane"], scale: Int[Array, ""], bins: int) -> Int[Array, "lane"]:
    costs = jnp.clip(costs, 0, scale - 1)
    bins_per_unit = quotient(jnp.float32(bins), scale.astype(jnp.float32))
    return divide_whole(costs * bins, scale, costs.astype(jnp.float32) * bins_per_unit)[0]


def _leaders(costs: Int[Array, "lane"], bar: Int[Array, ""], best: int) -> tuple[Array, Array]:
    """The lowest costs under the bar, and their lanes. Soon hardly a tile has one, and then nothing is sorted."""

    def lowest() -> tuple[Array, Array]:
        # These integers are normal floats of the same order, and only floats have a fast top-k.
        lanes = lax.top_k(lax.bitcast_convert_type(2 * INFEASIBLE - costs, jnp.float32), best)[1]
        return jnp.where(costs[lanes] < bar, costs[lanes], INFEASIBLE), lanes

    def none() -> tuple[Array, Array]:
        return jnp.full(best, INFEASIBLE, jnp.int32), jnp.zeros(best, jnp.int32)

    return lax.cond(extremes(costs)[0] < bar, lowest, none)


def sweep_tile(groups: Groups, plan: SweepSpec, shared: SweepInputs, blocks: SampleBlocks | GridBlocks) -> Summary:
    """The blocks are consecutive. The earlier candidate wins a tie."""
    wiring, space = plan.wiring, shared.space
    origin = lax.optimization_barrier(make_key(*blocks.labels)) if isinstance(blocks, SampleBlocks) else blocks
    lanes = jnp.arange(blocks.counts.size * SWEEP_BLOCK, dtype=jnp.int32)
    counted = (lanes < blocks.counts.sum(dtype=jnp.int32)) & _counted(wiring, space, origin, lanes)
    counted = lax.optimization_barrier(counted)
    batch = _made(wiring, space, origin, lanes)  # XLA drops it unless it is simulated
    if plan.objective is open_loop:
        kernel = partial(_made_and_scored, plan)
        costs = in_groups(Groups(groups.number), kernel, (shared.data, space, origin), lanes, counted)
    else:
        costs = in_passes(groups, plan.objective(groups, wiring, plan.cost), shared.data, batch, counted)
    ranked = counted & (costs < INFEASIBLE)
    histogram = _tally(_bins(costs, shared.scale, plan.bins), ranked, plan.bins)

    periods = reasons = None
    if plan.limits is not None and shared.trial is not None:
        reason, period = judge(groups, wiring, plan.limits, shared.trial, (batch, counted))
        periods = _tally(period, counted & (period > 1), plan.limits.lags + 1)
        reasons = _tally(reason, counted, len(Reason))
        ranked &= reason == Reason.VIABLE.value
    lowest, places = _leaders(jnp.where(ranked, costs, INFEASIBLE), shared.bar, min(plan.best, lanes.size))
    return Summary(lowest, _choices(space, origin, slice(None), places), histogram, periods, reasons)


def sweep_rows(plan: SweepSpec, columns: int, shared: SweepInputs, rows: GridRows) -> Summary:
    """`sweep_tile` for rows of a grid whose tables are `shared.data`. The choices are just places in the tile."""
    costs = grid_costs(columns, shared.data, rows)

    def summary() -> Summary:
        bins = jnp.where(costs < INFEASIBLE, _bins(costs, shared.scale, plan.bins), plan.bins)
        counts = (
            jnp.zeros(plan.bins + 1, jnp.int32).at[bins].add(1, mode="promise_in_bounds", wrap_negative_indices=False)
        )
        return Summary(*_leaders(costs, shared.bar, best), counts[:-1], None, None)

    def nothing() -> Summary:
        return Summary(
            jnp.full(best, INFEASIBLE, jnp.int32),
            jnp.zeros(best, jnp.int32),
            jnp.zeros(plan.bins, jnp.int32),
            None,
            None,
        )

    best = min(plan.best, costs.size)
    return lax.cond(extremes(costs)[0] < INFEASIBLE, summary, nothing)
