"""Literals: the ways in which a regulator's transcript may act on a target's production."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from .courses import Courses, ScaledCourse

DELAYS = (0.4, 1.1, 2.5)
"""Mean delays from transcript to effect, in paces. Each is the mean life of a protein, so it smooths as it delays."""
THRESHOLDS = (0.25, 0.6)
"""Of Hill functions with exponent 2, as shares of the regulator's range. A straight line is tried as well."""
_AGES = -np.log(1 - (np.arange(12) + 0.5) / 12)  # twelve equally likely ages of a protein whose mean life is 1
_DAWN_PULSE = 2.0  # hours

Literals = Float[np.ndarray, "sample regulator variant"]


def _delayed(signal: Callable[[np.ndarray], np.ndarray], times: np.ndarray, pace: float) -> np.ndarray:
    """A signal as its protein follows it, as [time, delay]."""
    return signal(times[:, None, None] - pace * np.outer(DELAYS, _AGES)).mean(axis=2)


def _activity(course: ScaledCourse, gene: int, times: np.ndarray, pace: float) -> Float[np.ndarray, "time delay"]:
    """A knockout has no working protein, whatever its transcript does. Before a record, its first level holds."""
    seen = ~np.isnan(course.levels[:, gene])
    if not seen.any():
        return np.full((times.size, len(DELAYS)), np.nan_to_num(course.held[gene], nan=0.5))
    sampled, levels = course.times[seen], course.levels[seen, gene]

    def transcript(when: np.ndarray) -> np.ndarray:
        if course.repeats:
            when = np.where(when < sampled[0], sampled[0] + (when - sampled[0]) % course.repeats, when)
        return np.interp(when, sampled, levels)

    return _delayed(transcript, times, pace)


def _hill(activity: np.ndarray, threshold: float) -> np.ndarray:
    return activity**2 / (activity**2 + threshold**2)


def gene_literals(courses: Courses, position: float = 0.5) -> Literals:
    """The literals for the interval that ends at each sample, read `position` of the way through it."""
    moments = courses.times - (1 - position) * courses.intervals
    course = courses.course
    activities = [
        np.stack([_activity(part, gene, moments[course == c], courses.pace) for gene in range(part.held.size)], axis=1)
        for c, part in enumerate(courses.parts)
    ]
    activity = np.concatenate(activities)
    shapes = [np.minimum(activity, 1.2), *(_hill(activity, threshold) for threshold in THRESHOLDS)]
    return np.concatenate(shapes, axis=2).astype(np.float32)


def _lit(course: ScaledCourse, pulse: float | None, pace: float) -> Float[np.ndarray, "time delay"]:
    """The mean over each interval, since light can switch within one."""
    light = course.light
    assert light is not None
    intervals = np.diff(course.times, prepend=course.times[0] - pace)
    moments = [course.times - share * intervals for share in (np.arange(8) + 0.5) / 8]

    def signal(when: np.ndarray) -> np.ndarray:
        return light.signal(when) if pulse is None else light.signal(when) & ~light.signal(when - pulse)

    return np.mean([_delayed(signal, times, pace / 2) for times in moments], axis=0)


def light_literals(courses: Courses) -> Literals:
    """Light as a regulator: as it is, through a threshold, and as a pulse at dawn. It acts twice as soon."""
    steady = np.concatenate([_lit(part, None, courses.pace) for part in courses.parts])
    dawn = np.concatenate([_lit(part, _DAWN_PULSE, courses.pace) for part in courses.parts])
    shapes = [steady, *(_hill(steady, threshold) for threshold in THRESHOLDS[1:]), dawn / max(dawn.max(), 1e-9)]
    return np.concatenate(shapes, axis=1)[:, None].astype(np.float32)
