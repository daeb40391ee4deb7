"""`sweep`: score more candidates than memory could hold, keeping the best and a histogram."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .._batch.scoring import scoring_tile
from .._errors import InputError
from .._files import PathLike
from .._formats.model_file import Model
from .._kernels.cost import INFEASIBLE
from .._kernels.space import SWEEP_BLOCK, sweep_tile
from .._model.circuit import Parameters
from .._problem.grids import DEFAULT_THRESHOLDS, Grid
from .._runtime.checkpoint import Checkpoint
from .._runtime.progress import progress_bar
from .._runtime.runner import Runner
from .._runtime.threads import overlapped
from .._search.space import choices_batch, make_space
from .inputs import Data, open_problem

MAX_CANDIDATES = 10**14
_TILES = 64


@dataclass(frozen=True, eq=False)
class Sweep:
    """The state of a sweep. Candidates past a cycle bound are visited, but neither ranked nor counted."""

    best: tuple[Parameters, ...]
    costs: np.ndarray  # of `best`, rising; the earlier candidate wins a tie
    histogram: np.ndarray  # counts in equal bins from cost 0 to 1
    visited: int
    total: int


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
        model, data, gates, delays, thresholds, closed_loop, checkpoint, progress: As for `fit`.
        samples: How many candidates to draw, with replacement. Without it, the whole grid is visited.
        seed: The seed of the sample.
        best: How many candidates to keep.
        bins: The number of bins in the histogram.
        callback: Called with the state so far after every chunk.
        light: As for `fit`.
        columns: As for `fit`.
        step: As for `fit`.
        period: As for `fit`.
        max_delay: As for `fit`.
        cost: As for `fit`.
        unmeasured: As for `fit`.
    """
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
    space: Any = make_space(problem)
    total = math.prod(space.sizes.tolist()) if samples is None else int(samples)
    if not 0 < total <= MAX_CANDIDATES:
        raise InputError(
            f"A sweep visits from 1 to {MAX_CANDIDATES:.0e} candidates, not {float(min(total, 10**300)):.2g}. Draw a "
            "sample, narrow the grid, or use `fit`, which finds the optimum without visiting them."
        )
    if not (1 <= best <= 10_000 and 1 <= bins <= 10_000 and 0 <= seed < 2**31):
        raise InputError("`best` and `bins` must be from 1 to 10,000, and the seed from 0 to 2**31 - 1.")
    objective, packed = problem.objective(closed_loop)
    edges = np.append(-(-np.arange(1, bins) * problem.scale // bins), INFEASIBLE).astype(np.int32)
    store = Checkpoint(
        checkpoint, "sweep", problem.wiring, asdict(problem.settings), packed, space, samples, seed, best, bins
    )
    state = next(store.load("sweep"), None) or {
        "visited": np.array(0),
        "costs": np.empty(0, np.int32),
        "choices": np.empty((space.sizes.size, 0), np.int32),
        "histogram": np.zeros(bins, np.int64),
    }
    tile = max(scoring_tile(problem, closed_loop, None) // SWEEP_BLOCK, 1)
    static = (problem.wiring, problem.cost, objective, samples is not None, best)
    runner = Runner(
        sweep_tile, static, (packed, space, edges), tile, _TILES if total > _TILES * tile * SWEEP_BLOCK else 1
    )

    def work(start: int) -> tuple[int, Any]:
        firsts = start + SWEEP_BLOCK * np.arange(runner.lanes)
        if samples is None:
            places = np.cumprod(np.append(1, space.sizes[:0:-1]))[::-1]
            starts = firsts // places[:, None] % space.sizes[:, None]
        else:
            starts = np.stack([np.full_like(firsts, seed), *np.divmod(firsts // SWEEP_BLOCK, 1 << 30)])
        counts = np.clip(total - firsts, 0, SWEEP_BLOCK)
        return start + int(counts.sum()), runner.tiled((starts.astype(np.int32), counts.astype(np.int32)))

    def snapshot() -> Sweep:
        batch = choices_batch(problem, space, state["choices"])
        leaders = tuple(problem.parameters(batch, i) for i in range(state["costs"].size))
        return Sweep(leaders, state["costs"] / problem.scale, state["histogram"], int(state["visited"]), total)

    with progress_bar(total, "sweeping", progress) as bar:
        bar.update(int(state["visited"]))
        for visited, (costs, choices, counts) in overlapped(
            work, range(int(state["visited"]), total, runner.lanes * SWEEP_BLOCK)
        ):
            bar.update(visited - int(state["visited"]))
            costs, choices = np.hstack([state["costs"], *costs]), np.hstack([state["choices"], *choices])
            kept = np.argsort(costs, kind="stable")[: min(best, int((costs < INFEASIBLE).sum()))]
            histogram = state["histogram"] + counts.sum(0, dtype=np.int64)
            state = {
                "visited": np.array(visited),
                "costs": costs[kept],
                "choices": choices[:, kept],
                "histogram": histogram,
            }
            store.save("sweep", **state)
            if callback:
                callback(snapshot())
    return snapshot()
