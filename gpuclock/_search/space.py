"""A problem as the `Space` and objective that the sweep and the global search work on."""

from typing import Any

import numpy as np

from .._kernels.bits import Batch
from .._kernels.space import Space, decode
from .._problem.batches import make_batch
from .._problem.problem import Problem


def make_space(problem: Problem) -> Space:
    pattern, cycles, edges = problem.settings.gates, problem.circuit.cycles, len(problem.delays)
    own = [grid.size if problem.wiring.carriers[g] == g else 1 for g, grid in enumerate(problem.thresholds)]
    delays = [options.size if problem.wiring.leads[e] == e else 1 for e, options in enumerate(problem.delays)]
    sizes = [1 + (digit == "x") for digit in pattern] + delays + [hours.size for hours in problem.light_delays] + own
    steps = np.zeros((edges, max((d.size for d in problem.delays), default=1)))
    for row, options in zip(steps, problem.delays, strict=True):
        row[: options.size] = options
    padded = np.full((len(cycles), max(map(len, cycles), default=1)), edges)
    for row, cycle in zip(padded, cycles, strict=True):
        row[: len(cycle)] = cycle
    fields = sizes, [digit == "1" for digit in pattern], steps, padded, problem.bound
    return Space(*(np.asarray(field, np.int32) for field in fields))  # type: ignore[arg-type]


def choices_batch(problem: Problem, space: Space, choices: Any) -> Batch:
    *fields, thresholds = decode(problem.wiring, space, choices)
    return make_batch([*fields, thresholds[list(problem.wiring.carriers)]], choices.shape[1])
