"""Whether a run of numbers is spaced as times are."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median


def _steps(values: Sequence[float]) -> list[float]:
    return [later - earlier for earlier, later in pairwise(sorted(set(values)))]


def is_rising(values: Sequence[float]) -> bool:
    """Whether the values rise, starting again from the bottom for each replicate or group."""
    if len(set(values)) < 2:
        return False
    return all(later >= earlier or later == values[0] for earlier, later in pairwise(values))


def is_even(values: Sequence[float]) -> bool:
    """Whether most of the steps between the distinct values are about equal."""
    steps = _steps(values)
    if len(steps) < 2:
        return False
    usual = median(steps)
    return sum(abs(step - usual) <= 0.05 * usual for step in steps) >= 0.75 * len(steps)


def steps_by_one(values: Sequence[float]) -> bool:
    """Whether these are whole numbers that mostly go up by one, as an index or a frame number does."""
    steps = _steps(values)
    return bool(steps) and all(value % 1 == 0 for value in values) and 2 * steps.count(1) > len(steps)
