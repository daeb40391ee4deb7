"""`sweep`: score more candidates than memory could hold, keeping the best and a histogram."""

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._boolean.batch.arguments import check_flags, check_number, check_whole
from .._boolean.batch.sweep import Request, Tally, choices_batch, make_space, run_sweep
from .._boolean.kernels.space import Space
from .._boolean.problem import Problem
from .._boolean.viability import REASONS
from .._core.circuit import Parameters
from .._core.grids import DEFAULT_THRESHOLDS, Grid
from .._errors import InputError
from .._files import PathLike
from .._io.model_file import Model
from .inputs import Data, open_problem

MAX_CANDIDATES = 10**14


@dataclass(frozen=True, eq=False)
class Sweep:
    """The state of a sweep. Candidates past a cycle bound are visited, but neither ranked nor counted.

    Attributes:
        best: The cheapest candidates; with `simulate`, the cheapest viable clocks.
        costs: Of `best`, rising. The earlier candidate wins a tie.
        histogram: Counts of candidates, viable or not, in equal bins from cost 0 to 1.
        visited: How many candidates have been visited.
        total: How many there are.
        periods: With `simulate`, the free-running periods that were met, in hours, rising.
        period_counts: How many candidates had each of those.
        reasons: With `simulate`, how many candidates were `viable`, and how many failed for each reason.
    """

    best: tuple[Parameters, ...]
    costs: np.ndarray
    histogram: np.ndarray
    visited: int
    total: int
    periods: np.ndarray | None = None
    period_counts: np.ndarray | None = None
    reasons: dict[str, int] | None = None


def _snapshot(problem: Problem, space: Space, tally: Tally, total: int) -> Sweep:
    batch = choices_batch(problem, space, tally.choices)
    leaders = tuple(problem.parameters(batch, i) for i in range(tally.costs.size))
    state = Sweep(leaders, tally.costs / problem.scale, tally.histogram, int(tally.visited), total)
    if tally.periods is None or tally.reasons is None:
        return state
    steps = np.flatnonzero(tally.periods)
    reasons = {reason: int(count) for reason, count in zip(REASONS, tally.reasons, strict=True) if count}
    return replace(
        state, periods=np.round(steps * problem.step, 9), period_counts=tally.periods[steps], reasons=reasons
    )


def _how_many(space: Space, samples: int | None) -> int:
    if samples is not None:
        check_number(samples, "samples")
    total = math.prod(space.sizes.tolist()) if samples is None else samples
    if not 1 <= total <= MAX_CANDIDATES:
        raise InputError(
            f"A sweep visits from 1 to {MAX_CANDIDATES:.0e} candidates, not {float(min(total, 10**300)):.2g}. Draw a "
            "sample, narrow the grid, or use `fit`, which finds the optimum without visiting them."
        )
    return int(total)


def sweep(
    model: Model,
    data: Data,
    *,
    gates: str | None = None,
    delays: Mapping[str, Grid] | None = None,
    thresholds: Grid | Mapping[str, Grid] = DEFAULT_THRESHOLDS,
    samples: int | None = None,
    seed: int = 0,
    best: int = 10,
    bins: int = 100,
    closed_loop: bool = False,
    simulate: bool = False,
    checkpoint: PathLike | None = None,
    callback: Callable[[Sweep], None] | None = None,
    progress: bool = True,
    light: str | Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    step: float | None = None,
    period: float | str | None = None,
    max_delay: float | None = None,
    cost: str = "correlation",
    unmeasured: Sequence[str] = (),
) -> Sweep:
    """Visit a whole grid, or a uniform sample of it. Candidates are made and reduced on the devices.

    Args:
        model: As for `fit`.
        data: As for `fit`.
        gates: As for `fit`.
        delays: As for `fit`.
        thresholds: As for `fit`.
        samples: How many candidates to draw, with replacement. Without it, the whole grid is visited.
        seed: The seed of the sample.
        best: How many candidates to keep.
        bins: The number of bins in the histogram.
        closed_loop: As for `fit`.
        simulate: Also put every candidate through the viability test of `fit`. Only viable clocks are then kept,
            and the free-running periods are counted.
        checkpoint: As for `fit`.
        callback: Called with the state so far after every chunk.
        progress: As for `fit`.
        light: As for `fit`.
        columns: As for `fit`.
        step: As for `fit`.
        period: As for `fit`.
        max_delay: As for `fit`.
        cost: As for `fit`.
        unmeasured: As for `fit`.
    """
    check_flags(closed_loop=closed_loop, simulate=simulate, progress=progress)
    check_whole(best, "best", 1, 10_000)
    check_whole(bins, "bins", 1, 10_000)
    check_whole(seed, "seed", 0, 2**31 - 1)
    if not (callback is None or callable(callback)):
        raise InputError(f"`callback` must be a function of the state so far, not {callback!r}.")
    if not (checkpoint is None or isinstance(checkpoint, str | os.PathLike)):
        raise InputError(f"`checkpoint` must be the path of a folder, not {checkpoint!r}.")
    if seed and samples is None:
        warnings.warn("Without `samples` the whole grid is visited, so the seed has no effect.", stacklevel=2)
    problem = open_problem(
        model,
        data,
        gates=gates,
        thresholds=thresholds,
        delays=delays,
        light=light,
        columns=columns,
        step=step,
        period=period,
        max_delay=max_delay,
        cost=cost,
        unmeasured=unmeasured,
    )
    space = make_space(problem)
    total = _how_many(space, samples)
    request = Request(total, samples, int(seed), int(best), int(bins), bool(closed_loop), bool(simulate))
    tallies = run_sweep(problem, space, request, checkpoint, progress)
    tally = next(tallies)
    for tally in tallies:
        if callback:
            callback(_snapshot(problem, space, tally, total))
    return _snapshot(problem, space, tally, total)
