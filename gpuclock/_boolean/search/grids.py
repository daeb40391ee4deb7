"""The finest grid on which a problem that is past the budget would be exact."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import starmap
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, TooLargeError
from ..problem import Problem
from .plan import Plan

_STEPS = (0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0)  # hours
_STRIDES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256)
_ENOUGH_THRESHOLDS = 5


class ExactGrid(NamedTuple):
    step: float
    thresholds: tuple[float, ...] | None  # None leaves them as they are
    plan: Plan

    def options(self) -> str:
        """As they are written on the command line."""
        if self.thresholds is None:
            return f"--step {self.step:g}"
        levels, gaps = list(self.thresholds), np.diff(self.thresholds).round(9)
        is_regular = len(levels) > 2 and len(set(gaps)) == 1
        text = f"{levels[0]:.10g}:{levels[-1]:.10g}:{gaps[0]:.10g}" if is_regular else ",".join(map(str, levels))
        return f"--step {self.step:g} --thresholds {text}"


def finest_exact_grid(problem: Problem, make_plan: Callable[[Problem], Plan]) -> ExactGrid | None:
    """The shortest step at which `make_plan` accepts five thresholds or more, with as many as it accepts.

    Thresholds go first because a longer step throws samples away. If no step allows five, it is the shortest one that
    allows the most.
    """
    steps = [problem.step, *(step for step in _STEPS if step > problem.step and _regridded(problem, step, None))]
    thinnings = list(_thinnings(problem))
    enough = [levels for levels in thinnings if levels is None or len(levels) >= _ENOUGH_THRESHOLDS]
    # Each row runs from fine to coarse, so nothing in it fits unless its last grid does.
    rows = [[(step, levels) for levels in enough] for step in steps]
    rows += [[(step, levels) for step in steps] for levels in thinnings[len(enough) :]]

    def attempt(step: float, thresholds: tuple[float, ...] | None) -> ExactGrid | None:
        coarser = _regridded(problem, step, thresholds)
        try:
            return coarser and ExactGrid(step, thresholds, make_plan(coarser))
        except TooLargeError:
            return None

    for *finer, coarsest in rows:
        if last_resort := attempt(*coarsest):
            return next(filter(None, starmap(attempt, finer)), last_resort)
    return None


def _thinnings(problem: Problem) -> Iterator[tuple[float, ...] | None]:
    """The thresholds as they are; then every second, every third and so on, centred; then the middle one alone."""
    yield None
    levels = max(problem.settings.thresholds.values(), key=len)
    sizes = {len(levels)}
    for stride in (*_STRIDES, len(levels)):
        thinned = levels[(len(levels) - 1) % stride // 2 :: stride]
        if len(thinned) not in sizes and len(thinned) != 2:
            sizes.add(len(thinned))
            yield thinned


def _regridded(problem: Problem, step: float, thresholds: tuple[float, ...] | None) -> Problem | None:
    """None if the step does not suit the records or the delays."""
    settings = replace(problem.settings, step=step)
    if thresholds is not None:
        settings = replace(settings, thresholds=dict.fromkeys(settings.thresholds, thresholds))
    try:
        return Problem(problem.circuit, problem.records, settings)
    except InputError:
        return None
