"""The cost of a batch of candidates."""

import numpy as np

from .._kernels.bits import Batch, words_for
from .._kernels.cost import INFEASIBLE
from .._problem.dynamics import grouped, lanes_per_tile
from .._problem.problem import Problem
from .._runtime.memory import check_room, tile_bytes
from .._runtime.runner import power_of_two
from .candidates import Candidates
from .chunks import SMALL_TILE, fill, sized_runner


def scoring_tile(problem: Problem, closed_loop: bool, memory: float | None) -> int:
    words = words_for(max(problem.samples.values()))
    if closed_loop:
        return lanes_per_tile(problem.circuit, words, memory)
    return max(power_of_two(tile_bytes(memory) / (64 * words)), SMALL_TILE) + 64


def costs_of(
    problem: Problem, candidates: Candidates, closed_loop: bool, memory: float | None, progress: bool
) -> np.ndarray:
    check_room(candidates.size, 8, memory, "Use `sweep`, which keeps only the best and a histogram.")
    kernel, data = problem.objective(closed_loop, candidates.levels, candidates.light_delays)
    tile = scoring_tile(problem, closed_loop, memory)
    runner = sized_runner(kernel, (problem.wiring, problem.cost), data, candidates.size, tile, whole=closed_loop)

    def work(batch: Batch) -> tuple[np.ndarray]:
        totals = grouped(problem.circuit, runner, batch) if closed_loop else runner(batch)
        return (np.where(totals < INFEASIBLE, totals / problem.scale, np.nan),)

    return fill(candidates, runner.lanes, work, "scoring", progress)[0]
