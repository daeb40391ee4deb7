"""`score`: the cost of many candidates at once."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._boolean.batch.arguments import Gates, ParameterSets, Values, check_flags
from .._boolean.batch.candidates import make_candidates
from .._boolean.batch.evaluate import costs_of
from .._io.model_file import Model
from .inputs import Data, open_problem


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
    on_device: bool = False,
    light: str | Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    step: float | None = None,
    period: float | str | None = None,
    max_delay: float | None = None,
    cost: str = "correlation",
    unmeasured: Sequence[str] = (),
) -> np.ndarray:
    """The cost of each candidate, from 0 (perfect) to 1. The cycle bounds are not imposed.

    The arrays may be NumPy's or JAX's.

    Args:
        model: As for `fit`.
        data: As for `fit`.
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
        on_device: Return a JAX array in single precision, which never visits the host.
        light: As for `fit`.
        columns: As for `fit`.
        step: As for `fit`.
        period: As for `fit`.
        max_delay: As for `fit`.
        cost: As for `fit`.
        unmeasured: As for `fit`.

    Returns:
        An array with the shape of the batch.
    """
    check_flags(grid=grid, closed_loop=closed_loop, progress=progress, on_device=on_device)
    problem = open_problem(
        model,
        data,
        light=light,
        columns=columns,
        step=step,
        period=period,
        max_delay=max_delay,
        cost=cost,
        unmeasured=unmeasured,
    )
    candidates = make_candidates(problem.circuit, problem.step, problem, parameters, gates, delays, thresholds, grid)
    return costs_of(problem, candidates, bool(closed_loop), memory, progress, on_device)
