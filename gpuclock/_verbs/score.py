"""`score`: the cost of many candidates at once."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np

from .._batch.candidates import Candidates, Gates, ParameterSets, Values, make_candidates
from .._errors import InputError
from .._formats.model_file import Model
from .._kernels.bits import Batch, words_for
from .._kernels.cost import INFEASIBLE
from .._problem.dynamics import grouped, lanes_per_tile
from .._problem.problem import Problem
from .._problem.setup import DataOptions
from .._runtime.memory import check_room, tile_bytes
from .._runtime.progress import progress_bar
from .._runtime.runner import Runner, power_of_two
from .._runtime.threads import overlapped
from .inputs import Data, open_problem

_SMALL_TILE, _TILES = 64, 16


def sized_runner(
    kernel: Callable[..., Any], static: tuple[Any, ...], shared: Any, size: int, tile: int, whole: bool = False
) -> Runner:
    """A runner in one of three shapes, so that a new batch size seldom means a new compilation."""
    if size <= 16 * _SMALL_TILE:
        return Runner(kernel, static, shared, _SMALL_TILE, brief=True, whole=whole)
    return Runner(kernel, static, shared, tile, _TILES if size > _TILES * tile // 2 else 1, whole=whole)


def fill(
    candidates: Candidates, lanes: int, work: Callable[[Batch], tuple[np.ndarray, ...]], what: str, progress: bool
) -> list[np.ndarray]:
    """Gather the outputs of `work`, which have the batch first, over all chunks."""
    if not candidates.size:
        raise InputError("The batch is empty. Give at least one candidate.")
    outputs: list[np.ndarray] = []
    with progress_bar(candidates.size, what, progress) as bar:
        for rows, parts in overlapped(lambda job: (job[0], work(job[1]())), candidates.chunks(lanes)):
            outputs = outputs or [np.empty((candidates.size, *part.shape[1:]), part.dtype) for part in parts]
            for output, part in zip(outputs, parts, strict=True):
                output[rows] = part
            bar.update(rows.stop - rows.start)
    return [output.reshape((*candidates.shape, *output.shape[1:])) for output in outputs]


def scoring_tile(problem: Problem, closed_loop: bool, memory: float | None) -> int:
    words = words_for(max(problem.samples.values()))
    if closed_loop:
        return lanes_per_tile(problem.circuit, words, memory)
    return max(power_of_two(tile_bytes(memory) / (64 * words)), _SMALL_TILE) + 64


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


def score(
    model: Model,
    data: Data,
    parameters: ParameterSets | None = None,
    *,
    gates: Gates = None,
    delays: Values = None,
    thresholds: Values = None,
    grid: bool = False,
    closed_loop: bool = False,
    memory: float | None = None,
    progress: bool = True,
    **options: Unpack[DataOptions],
) -> np.ndarray:
    """The cost of each candidate, from 0 (perfect) to 1. The cycle bounds are not imposed.

    Args:
        model, data, **options: As for `fit`.
        parameters: The name of a parameter set, a `Configuration`, or a list of those. It supplies whatever
            the next three leave out.
        gates: A string (`x` stands for both values), a list of strings, or bits of shape `[..., gate]`.
        delays: Hours of shape `[..., delay]`, or a mapping such as `{"tau1": [4, 5, 6]}`.
        thresholds: Of shape `[..., gene]`, or a mapping by gene.
        grid: Take every combination, with one axis per list: gates, then delays, then thresholds.
            Otherwise the batches broadcast against each other.
        closed_loop: Score the simulation that starts from each record's history; NaN where it is undefined.
        memory: The budget in gigabytes; by default half of the machine's.
        progress: Show a bar on long work.
    """
    problem = open_problem(model, data, **options)
    candidates = make_candidates(problem.circuit, problem.step, problem, parameters, gates, delays, thresholds, grid)
    return costs_of(problem, candidates, closed_loop, memory, progress)
