"""The host's side of a sweep: deal out blocks of candidates, and merge what the tiles report."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._core.circuit import Circuit
from ..._core.wiring import Wiring
from ..._files import PathLike
from ..._runtime.backends import backend
from ..._runtime.checkpoint import Checkpoint
from ..._runtime.devices import on_cpu, tile_bytes
from ..._runtime.progress import progress_bar
from ..._runtime.runner import Runner, replicate
from ..._runtime.threads import overlapped
from ..._runtime.tiles import Groups, choose_tiling
from ..dynamics import scoring_bytes, simulation_bytes
from ..kernels.bits import Batch, make_batch
from ..kernels.cost import INFEASIBLE
from ..kernels.settle import Reason
from ..kernels.space import Space, decode, variables_of
from ..kernels.sweep import (
    LONGEST_RUN,
    SWEEP_BLOCK,
    GridBlocks,
    SampleBlocks,
    Summary,
    SweepInputs,
    SweepSpec,
    has_repeats,
    sweep_rows,
    sweep_tile,
)
from ..problem import Problem
from ..viability import viability_inputs, viability_limits
from .grid import Along, CostTable, Grid, Matrix, SubGrid, Variable, cost_tables, cycle_table

_CPU_BLOCKS, _CPU_GROUPS, _CPU_TILES = 4, 31, 16


def _padded(rows: Sequence[Any], filler: int) -> np.ndarray:
    table = np.full((len(rows), max(map(len, rows), default=1)), filler)
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    return table


def make_space(problem: Problem) -> Space:
    carriers = problem.wiring.carriers
    thresholds = [levels.size if carriers[g] == g else 1 for g, levels in enumerate(problem.thresholds)]
    others = [*(hours.size for hours in problem.light_delays), *thresholds]
    return space_of(problem.circuit, problem.wiring, problem.settings.gates, problem.delays, others, problem.bound)


def space_of(
    circuit: Circuit, wiring: Wiring, pattern: str, delays: Sequence[np.ndarray], others: list[int], bound: int
) -> Space:
    """`delays` holds each edge's steps, and `others` how many choices each light input and then each threshold has."""
    gates = [2 if digit == "x" else 1 for digit in pattern]
    fields = {
        "sizes": gates + [steps.size if wiring.leads[e] == e else 1 for e, steps in enumerate(delays)] + others,
        "lowest_gates": [digit == "1" for digit in pattern],
        "steps": _padded(delays, 0),
        "cycles": _padded(circuit.cycles, len(delays)),
        "bound": bound,
    }
    return Space(**{name: np.asarray(field, np.int32) for name, field in fields.items()})  # type: ignore[arg-type]


def choices_batch(problem: Problem, space: Space, choices: Any) -> Batch:
    """The candidates that host choices [variable, candidate] stand for."""
    batch = decode(problem.wiring, space, choices)
    batch = batch._replace(thresholds=batch.thresholds[np.array(problem.wiring.carriers)])
    return make_batch(batch, choices.shape[1])


class Request(NamedTuple):
    """What to sweep; the fields are those of `gpuclock.sweep`."""

    total: int
    samples: int | None
    seed: int
    best: int
    bins: int
    closed_loop: bool
    simulate: bool


@dataclass(frozen=True)
class Tally:
    """A sweep so far. These are the arrays of its checkpoint."""

    visited: np.ndarray
    costs: np.ndarray  # of the best, rising
    choices: np.ndarray  # [variable, best]
    histogram: np.ndarray
    periods: np.ndarray | None = None  # counts, by steps
    reasons: np.ndarray | None = None  # counts, by `Reason`

    def bar(self, best: int) -> int:
        """The cost that a later candidate must beat."""
        return int(self.costs[-1]) if self.costs.size == best else INFEASIBLE

    def merged(self, visited: int, tiles: Summary, best: int) -> "Tally":
        costs, choices = np.hstack([self.costs, *tiles.costs]), np.hstack([self.choices, *tiles.choices])
        ranked = np.flatnonzero(costs < INFEASIBLE)
        kept = ranked[np.argsort(costs[ranked], kind="stable")[:best]]
        counts = zip((self.histogram, self.periods, self.reasons), tiles[2:], strict=True)
        totals = [None if old is None else old + np.sum(new, 0, np.int64) for old, new in counts]  # type: ignore[call-overload]
        return Tally(np.array(visited), costs[kept], choices[:, kept], *totals)  # type: ignore[arg-type]


def _empty_tally(plan: SweepSpec, space: Space) -> Tally:
    sizes = [plan.bins] if plan.limits is None else [plan.bins, plan.limits.lags + 1, len(Reason)]
    counts = [np.zeros(size, np.int64) for size in sizes]
    return Tally(np.array(0), np.empty(0, np.int32), np.empty((space.sizes.size, 0), np.int32), *counts)


def _blocks(request: Request, sizes: np.ndarray, start: int, count: int) -> SampleBlocks | GridBlocks:
    """`count` blocks from the candidate numbered `start`."""
    firsts = start + SWEEP_BLOCK * np.arange(count, dtype=np.int64)
    counts = np.clip(request.total - firsts, 0, SWEEP_BLOCK)
    if request.samples is not None:
        labels = np.stack([np.full_like(firsts, request.seed), *np.divmod(firsts // SWEEP_BLOCK, 1 << 30)])
        blocks = SampleBlocks(counts, labels)  # type: ignore[arg-type]
    else:
        runs = np.cumprod([1, *sizes[:0:-1]], dtype=np.int64)[::-1, None]
        capped = np.broadcast_to(np.minimum(runs, LONGEST_RUN), (sizes.size, count))
        left = np.minimum(runs - firsts % runs, LONGEST_RUN)
        blocks = GridBlocks(counts, firsts // runs % sizes[:, None], capped, left)  # type: ignore[arg-type]
    return jax.tree.map(lambda x: x.astype(np.int32), blocks)


def _runner(problem: Problem, request: Request, plan: SweepSpec, shared: SweepInputs) -> Runner:
    """Its lanes are blocks."""
    if on_cpu():
        tile, groups = _CPU_BLOCKS, _CPU_GROUPS
        tiles = _CPU_TILES if request.total > 4 * _CPU_TILES * tile * SWEEP_BLOCK else 1
    else:
        working = scoring_bytes(problem, request.closed_loop)
        working += 0 if plan.limits is None else simulation_bytes(problem.circuit, plan.limits.blocks)
        tiling = choose_tiling(request.total, working, tile_bytes(), grouped=True)
        tile, tiles, groups = max(tiling.tile // SWEEP_BLOCK, 1), 1, tiling.groups
    whole = problem.is_simulated(request.closed_loop) or request.simulate
    static = Groups(groups, backend() if whole else "xla"), plan
    return Runner(sweep_tile, static, shared, tile, tiles, whole=whole, serial=True, barriers=True)


class _Calls(NamedTuple):
    """How the rest of a sweep is done."""

    starts: range  # each call covers the candidates up to the next
    summarise: Callable[[int, int], Summary]  # from a start, and the cost that a candidate must beat


def _with_bar(runner: Runner, bar: int) -> SweepInputs:
    return runner.shared._replace(bar=replicate(np.int32(bar)))


def _point_by_point(problem: Problem, request: Request, plan: SweepSpec, shared: SweepInputs, visited: int) -> _Calls:
    runner = _runner(problem, request, plan, shared)

    def summarise(start: int, bar: int) -> Summary:
        blocks = runner.into_tiles(_blocks(request, np.asarray(shared.space.sizes), start, runner.lanes))
        return jax.device_get(runner.run(blocks, _with_bar(runner, bar)))

    return _Calls(range(visited, request.total, runner.lanes * SWEEP_BLOCK), summarise)


def _as_grid(problem: Problem, space: Space) -> Grid:
    """Its axes are the variables of the space."""
    wiring, rows, sizes = problem.wiring, variables_of(problem.wiring, space), np.asarray(space.sizes).tolist()

    def choices(axis: int, lowest: int = 0) -> Along:
        return Along(axis, lowest + np.arange(sizes[axis]))

    variables = {("gates", gate): choices(gate, int(lowest)) for gate, lowest in enumerate(space.lowest_gates)}
    for e, lead in enumerate(wiring.leads):
        variables["delays", e] = Along(rows.delays.start + lead, problem.delays[lead])
    for k in range(len(problem.light_delays)):
        variables["lights", k] = choices(rows.lights.start + k)
    for gene, carrier in enumerate(wiring.carriers):
        variables["thresholds", gene] = choices(rows.thresholds.start + carrier)
    return Grid(tuple(sizes), variables)


def _repeat_tables(problem: Problem, grid: Grid) -> Iterator[CostTable]:
    """INFEASIBLE for a candidate that differs from an earlier one only in idle gates, or in an unused delay."""
    wiring, pattern = problem.wiring, problem.settings.gates

    def has_idle_gate(own: list[int], values: Mapping[Variable, np.ndarray]) -> np.ndarray:
        gates = np.zeros((len(pattern), values["gates", own[0]].size), np.uint8)
        gates[own] = [values["gates", gate] for gate in own]
        return INFEASIBLE * (wiring.canonical(gates, pattern) != gates)[own].any(0)

    def has_unused_delay(lead: int, keeps: list[Variable], values: Mapping[Variable, np.ndarray]) -> np.ndarray:
        is_dropped = ~np.any([values[keep] for keep in keeps], 0)
        return INFEASIBLE * (is_dropped & (values["delays", lead] != problem.delays[lead][0]))

    for gene in range(len(wiring.rules)):
        if own := list(wiring.gates_of(gene)):
            yield SubGrid(grid, [("gates", gate) for gate in own]).table(partial(has_idle_gate, own))
    for lead in set(wiring.leads):
        gates = [keep for keep, own in zip(wiring.keeps, wiring.leads, strict=True) if own == lead]
        if None not in gates:
            keeps = [("gates", gate) for gate in gates if gate is not None]
            yield SubGrid(grid, [("delays", lead), *keeps]).table(partial(has_unused_delay, lead, keeps))


def _by_tables(problem: Problem, request: Request, plan: SweepSpec, shared: SweepInputs, visited: int) -> _Calls | None:
    """None if the sweep is no sum of small tables."""
    if request.samples is not None or request.closed_loop or request.simulate:
        return None
    grid = _as_grid(problem, shared.space)
    if (tables := cost_tables(problem, grid, shared.data, None)) is None:
        return None
    tables += [cycle_table(grid, cycle, problem.bound) for cycle in problem.circuit.cycles]
    tables += _repeat_tables(problem, grid) if has_repeats(problem.wiring) else []
    matrix = Matrix(grid.shape, tables)
    static, shared = (plan, matrix.columns), shared._replace(data=matrix.spread)
    runner = Runner(sweep_rows, static, shared, *matrix.tiling(tile_bytes()), serial=True, barriers=True)
    per_call = runner.lanes * matrix.columns

    def summarise(start: int, bar: int) -> Summary:
        rows = runner.into_tiles(matrix.lanes(start // matrix.columns, runner.lanes, visited))
        tiles = jax.device_get(runner.run(rows, _with_bar(runner, bar)))
        firsts = start + per_call // len(tiles.costs) * np.arange(len(tiles.costs))
        are_ranked = tiles.costs < INFEASIBLE
        choices = matrix.points((firsts[:, None] + tiles.choices)[are_ranked])
        return tiles._replace(costs=tiles.costs[are_ranked][None], choices=choices[None])

    return _Calls(range(visited - visited % matrix.columns, request.total, per_call), summarise)


def run_sweep(
    problem: Problem, space: Space, request: Request, folder: PathLike | None, progress: bool
) -> Iterator[Tally]:
    """The tally at the start, which a checkpoint may supply, and then after every chunk."""
    objective, data = problem.objective(request.closed_loop)
    limits, trial = (viability_limits(problem), viability_inputs(problem)) if request.simulate else (None, None)
    plan = SweepSpec(problem.wiring, problem.cost, objective, request.best, request.bins, limits)
    identity = data, space, request.samples, request.seed, request.best, request.bins, trial
    checkpoint = Checkpoint(folder, "sweep", problem.wiring, asdict(problem.settings), *identity)
    stored = next(checkpoint.load("sweep"), None)
    tally = Tally(**stored) if stored else _empty_tally(plan, space)
    if tally.reasons is not None:  # an earlier release knew fewer
        tally = replace(tally, reasons=np.pad(tally.reasons, (0, len(Reason) - tally.reasons.size)))
    yield tally
    if tally.visited == request.total:
        return

    shared = SweepInputs(data, space, np.int32(problem.scale), np.int32(INFEASIBLE), trial)  # type: ignore[arg-type]
    rest = problem, request, plan, shared, int(tally.visited)
    starts, summarise = _by_tables(*rest) or _point_by_point(*rest)
    # A job takes the bar as it stands when the job is made. A stale one only lets more through.
    jobs = ((start, tally.bar(request.best)) for start in starts)
    with progress_bar(request.total, "sweeping", progress) as shown:
        shown.update(int(tally.visited))
        for start, summary in zip(starts, overlapped(lambda job: summarise(*job), jobs), strict=True):
            visited = min(start + starts.step, request.total)
            shown.update(visited - int(tally.visited))
            tally = tally.merged(visited, summary, request.best)
            checkpoint.save("sweep", **{name: array for name, array in vars(tally).items() if array is not None})
            yield tally
