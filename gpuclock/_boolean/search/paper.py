"""The paper's protocol: search a coarse lattice, then a fine window around the best points.

Both lattices are subsets of the problem's grid and are scored on the same samples. Each is searched exactly.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.circuit import Parameters
from ..._runtime.checkpoint import Checkpoint
from ..._runtime.progress import progress_bar
from ..kernels.bits import Batch
from ..problem import Problem
from .plan import Plan
from .solve import solve
from .walk import Walker

_DELAY_REACH, _THRESHOLD_REACH = 3, 5  # fine steps on each side

Grids = Mapping[str, np.ndarray]
"""By the name of a delay, its hours; or by gene, its thresholds."""


class _Optimum(NamedTuple):
    cost: int
    parameters: Parameters


def _every_second(grids: Grids) -> Grids:
    return {name: grid[::2] for name, grid in grids.items()}


def _around(grids: Grids, centre: Mapping[str, float], reach: int) -> Grids:
    windows = {}
    for name, grid in grids.items():
        middle = int(np.abs(grid - centre[name]).argmin())
        windows[name] = grid[max(middle - reach, 0) : middle + reach + 1]
    return windows


def _narrowed(problem: Problem, gates: str, delays: Grids, thresholds: Grids) -> Problem:
    def as_tuples(grids: Grids) -> dict[str, tuple[float, ...]]:
        return {name: tuple(grid.tolist()) for name, grid in grids.items()}

    settings = replace(problem.settings, gates=gates, delays=as_tuples(delays), thresholds=as_tuples(thresholds))
    return Problem(problem.circuit, problem.records, settings)


def coarse_then_fine(
    problem: Problem, make_plan: Callable[[Problem], Plan], leaders: int, memory: float | None, progress: bool
) -> tuple[np.ndarray, Batch]:
    """Every configuration's optimum on every second grid value, and for the leaders, that of the window."""
    hours = [steps * problem.step for steps in problem.delays] + problem.light_delays
    delays = dict(zip(problem.circuit.link_delays, hours, strict=True))
    thresholds = dict(zip(problem.circuit.genes, problem.thresholds, strict=True))

    def optima(narrowed: Problem) -> list[_Optimum]:
        plan = make_plan(narrowed)
        listing = Walker(narrowed, plan, solve(narrowed, plan, Checkpoint(None), memory, progress)).optimal()
        return [_Optimum(int(cost), narrowed.parameters(listing.batch, i)) for i, cost in enumerate(listing.costs)]

    coarse = _narrowed(problem, problem.settings.gates, _every_second(delays), _every_second(thresholds))
    found = sorted(optima(coarse), key=lambda optimum: optimum.cost)
    with progress_bar(min(leaders, len(found)), "refining the leaders", progress) as bar:
        for rank, (_, centre) in enumerate(found[:leaders]):
            near_delays = _around(delays, centre.delays, _DELAY_REACH)
            near_thresholds = _around(thresholds, centre.thresholds, _THRESHOLD_REACH)
            (found[rank],) = optima(_narrowed(problem, centre.gates, near_delays, near_thresholds))
            bar.update()
    return np.array([optimum.cost for optimum in found]), problem.batch([optimum.parameters for optimum in found])
