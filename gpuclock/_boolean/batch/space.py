"""A problem as the `Space` that the sweep and the global search work on."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..batches import make_batch
from ..kernels.bits import Batch
from ..kernels.space import Space, decode
from ..problem import Problem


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
