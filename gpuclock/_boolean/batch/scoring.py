"""The cost of a batch of candidates."""

from functools import partial
from typing import Any

import jax
import numpy as np

from ..._runtime.devices import check_room
from ..._runtime.runner import Runner, replicate
from ..._runtime.tiles import Groups, choose_tiling
from ..dynamics import simulation_bytes
from ..kernels.bits import words_for
from ..kernels.cost import INFEASIBLE, as_fraction
from ..kernels.space import costs_in_groups
from ..problem import Problem
from .candidates import Candidates
from .chunks import attempt, fill_host, gather_on_device

_as_fraction = jax.jit(as_fraction)


def scoring_bytes(problem: Problem, closed_loop: bool) -> int:
    """The working memory of one candidate."""
    words = words_for(max(problem.samples.values()))
    return simulation_bytes(problem.circuit, words) if closed_loop else 64 * words


def scoring_runner(problem: Problem, candidates: Candidates, closed_loop: bool, room: int) -> Runner:
    """It gives integer costs."""
    objective, data = problem.objective(closed_loop, candidates.levels, candidates.light_delays)
    tiling = choose_tiling(candidates.size, scoring_bytes(problem, closed_loop), room, grouped=closed_loop)
    static = Groups(tiling.groups), problem.wiring, problem.cost, objective
    return Runner(
        costs_in_groups,
        static,
        data,
        tiling.tile,
        tiling.tiles,
        tiling.brief,
        whole=closed_loop,
        serial=True,
        barriers=True,
    )


def _costs(
    problem: Problem, closed_loop: bool, progress: bool, on_device: bool, candidates: Candidates, room: int
) -> Any:
    runner = scoring_runner(problem, candidates, closed_loop, room)
    if on_device:
        totals = gather_on_device(candidates, runner, "scoring", progress)
        return _as_fraction(totals, replicate(np.int32(problem.scale)))
    costs = np.empty(candidates.size)

    def store(rows: slice, totals: np.ndarray) -> None:
        np.divide(totals, problem.scale, out=costs[rows])
        if closed_loop:
            costs[rows][totals >= INFEASIBLE] = np.nan

    fill_host(candidates, runner, store, "scoring", progress)
    return costs.reshape(candidates.shape)


def costs_of(
    problem: Problem,
    candidates: Candidates,
    closed_loop: bool,
    memory: float | None,
    progress: bool,
    on_device: bool = False,
) -> np.ndarray:
    """From 0 to 1, and NaN where the closed loop is undefined. With `on_device`, a JAX array in single precision."""
    check_room(candidates.size, 8, memory, "Use `sweep`, which keeps only the best and a histogram.")
    return attempt(partial(_costs, problem, closed_loop, progress, on_device), candidates, memory)
