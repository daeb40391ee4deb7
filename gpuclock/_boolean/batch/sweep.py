"""The host's side of a sweep: deal out blocks of candidates, and merge what the tiles report."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._files import PathLike
from ..._runtime.checkpoint import Checkpoint
from ..._runtime.devices import on_cpu, tile_bytes
from ..._runtime.progress import progress_bar
from ..._runtime.runner import Runner, replicate
from ..._runtime.threads import overlapped
from ..._runtime.tiles import Groups, choose_tiling
from ..dynamics import simulation_bytes
from ..kernels.bits import Batch, make_batch
from ..kernels.cost import INFEASIBLE
from ..kernels.settle import Reason
from ..kernels.space import Space, decode
from ..kernels.sweep import (
    LONGEST_RUN,
    SWEEP_BLOCK,
    GridBlocks,
    SampleBlocks,
    Summary,
    SweepInputs,
    SweepSpec,
    sweep_tile,
)
from ..problem import Problem
from ..viability import viability_inputs, viability_limits
from .evaluate import scoring_bytes

_CPU_BLOCKS, _CPU_GROUPS, _CPU_TILES = 4, 31, 16


def _padded(rows: Sequence[Any], filler: int) -> np.ndarray:
    table = np.full((len(rows), max(map(len, rows), default=1)), filler)
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    return table


def make_space(problem: Problem) -> Space:
    wiring, pattern = problem.wiring, problem.settings.gates
    gates = [2 if digit == "x" else 1 for digit in pattern]
    delays = [steps.size if wiring.leads[e] == e else 1 for e, steps in enumerate(problem.delays)]
    lights = [hours.size for hours in problem.light_delays]
    thresholds = [levels.size if wiring.carriers[g] == g else 1 for g, levels in enumerate(problem.thresholds)]
    fields = {
        "sizes": gates + delays + lights + thresholds,
        "lowest_gates": [digit == "1" for digit in pattern],
        "steps": _padded(problem.delays, 0),
        "cycles": _padded(problem.circuit.cycles, len(problem.delays)),
        "bound": problem.bound,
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
        runs = np.cumprod(np.append(1, sizes[:0:-1]), dtype=np.int64)[::-1, None]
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
    return Runner(sweep_tile, (Groups(groups), plan), shared, tile, tiles, whole=whole, serial=True, barriers=True)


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

    shared = SweepInputs(data, space, np.int32(problem.scale), np.int32(INFEASIBLE), trial)  # type: ignore[arg-type]
    runner = _runner(problem, request, plan, shared)
    per_call = runner.lanes * SWEEP_BLOCK

    def work(job: tuple[int, int]) -> Summary:
        start, bar = job
        blocks = runner.into_tiles(_blocks(request, np.asarray(space.sizes), start, runner.lanes))
        return jax.device_get(runner.run(blocks, runner.shared._replace(bar=replicate(np.int32(bar)))))

    starts = range(int(tally.visited), request.total, per_call)
    # A job takes the bar as it stands when the job is made. A stale one only lets more through.
    jobs = ((start, tally.bar(request.best)) for start in starts)
    with progress_bar(request.total, "sweeping", progress) as shown:
        shown.update(int(tally.visited))
        for start, summary in zip(starts, overlapped(work, jobs), strict=True):
            tally = tally.merged(min(start + per_call, request.total), summary, request.best)
            checkpoint.save("sweep", **{name: array for name, array in vars(tally).items() if array is not None})
            shown.update(int(tally.visited) - start)
            yield tally
