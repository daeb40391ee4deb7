"""Records as `infer` takes them: every gene on one scale, at the times that were sampled; and their literals.

A *literal* is one way in which a regulator's transcript may act on a target's production: a delay and a response.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from .._boolean.pieces import whole_days
from .._core.light import Light
from .._core.record import Record
from .._core.scaling import Scale
from .._errors import InputError

_CEILING = 1.5  # of the scaled level, so that one wild value cannot dominate
_FEWEST_BINS = 64  # that thinning leaves in the longest record

DELAYS = (0.4, 1.1, 2.5)
"""Mean delays from transcript to effect, in paces. Each is the mean life of a protein, so it smooths as it delays."""
THRESHOLDS = (0.25, 0.6)
"""Of Hill functions with exponent 2, as shares of the regulator's range. A straight line is tried as well."""
_AGES = -np.log(1 - (np.arange(12) + 0.5) / 12)  # twelve equally likely ages of a protein whose mean life is 1
_DAWN_PULSE = 2.0  # hours

Literals = Float[np.ndarray, "sample regulator variant"]


class Transform(NamedTuple):
    """A Box-Cox transform of levels, under which their noise may be even."""

    power: float
    offset: float  # keeps the transform of a level of 0 finite

    def __call__(self, levels: np.ndarray) -> np.ndarray:
        lifted = levels + self.offset
        return lifted**self.power / self.power if self.power else np.log(lifted)

    def log_jacobian(self, levels: np.ndarray) -> float:
        """What makes likelihoods under different transforms comparable."""
        return (self.power - 1) * float(np.log(levels + self.offset).sum())


TRANSFORMS = (Transform(1, 0.1), Transform(0.3, 0.1), Transform(0, 0.03))


@dataclass(frozen=True)
class ScaledCourse:
    """One unbroken stretch of a record."""

    times: Float[np.ndarray, "time"]
    levels: Float[np.ndarray, "time gene"]  # about 0 to 1; NaN where not measured, and for a mutated gene
    errors: Float[np.ndarray, "time gene"]  # relative variance of each level, about 1
    held: Float[np.ndarray, "gene"]  # the activity of a mutated gene, 0 or 1; NaN for the others
    light: Light | None
    repeats: float | None  # the length after which a periodic record starts again


@dataclass(frozen=True)
class Courses:
    """All the records, end to end. A *sample* is one time of one course."""

    parts: tuple[ScaledCourse, ...]
    pace: float  # the typical time between samples, which is the unit of delays and decay rates
    thinned: int  # how many samples were averaged into one

    @property
    def times(self) -> Float[np.ndarray, "sample"]:
        return np.concatenate([part.times for part in self.parts])

    @property
    def course(self) -> Int[np.ndarray, "sample"]:
        return np.repeat(np.arange(len(self.parts)), [part.times.size for part in self.parts])

    @property
    def elapsed(self) -> Float[np.ndarray, "sample"]:
        """The time since the course began."""
        return np.concatenate([part.times - part.times[0] for part in self.parts])

    @property
    def intervals(self) -> Float[np.ndarray, "sample"]:
        """The time since the sample before; one pace for the first of a course."""
        return np.concatenate([np.diff(part.times, prepend=part.times[0] - self.pace) for part in self.parts])

    def levels(self, gene: int) -> Float[np.ndarray, "sample"]:
        return np.concatenate([part.levels[:, gene] for part in self.parts])

    def errors(self, gene: int) -> Float[np.ndarray, "sample"]:
        return np.concatenate([part.errors[:, gene] for part in self.parts])

    def scored(self, gene: int) -> Bool[np.ndarray, "sample"]:
        """The measurements of a gene that have an earlier one in their course."""
        seen = [~np.isnan(part.levels[:, gene]) for part in self.parts]
        return np.concatenate([mask & (np.cumsum(mask) > 1) for mask in seen])


def _gene_columns(records: Sequence[Record], gene: str) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For each record, a gene's scaled levels and the relative variance of each.

    A level is the median of its replicates. Its variance falls with their number and rises where they disagree,
    which is judged on square roots because error grows with level. The usual disagreement counts as two more
    degrees of freedom, so that two replicates which agree by luck are not trusted without limit.
    """
    measured = np.concatenate([record.series(gene)[1] for record in records if gene in record.values])
    scale = Scale.trimmed(measured)
    if scale.is_flat:
        scale = Scale.spanning(measured)

    def scaled(values: np.ndarray) -> np.ndarray:
        return np.clip(scale.scaled(values), 0, _CEILING)

    levels = [scaled(record.values.get(gene, record.times * np.nan)) for record in records]
    counts = [np.ones(record.times.size) for record in records]
    scatter = [np.zeros(record.times.size) for record in records]
    for r, record in enumerate(records):
        for place, values in _replicated(record, gene):
            levels[r][place] = scaled(np.median(values))
            counts[r][place] = values.size
            scatter[r][place] = values.size * np.var(np.sqrt(scaled(values) + 0.05))
    usual = np.concatenate(scatter).sum() / max((np.concatenate(counts) - 1).sum(), 1) + 1e-9
    errors = [(2 + spread / usual) / (count + 1) / count for spread, count in zip(scatter, counts, strict=True)]
    typical = np.mean(np.concatenate(errors)[~np.isnan(np.concatenate(levels))])
    return levels, [error / typical for error in errors]


def _replicated(record: Record, gene: str) -> Iterator[tuple[int, np.ndarray]]:
    """The position and the measurements of each time that has several."""
    if gene in record.values:
        samples = record.samples(gene)
        times, first, counts = np.unique(samples.times, return_index=True, return_counts=True)
        for k in np.flatnonzero((counts > 1) & np.isin(times, record.times)):
            yield int(np.searchsorted(record.times, times[k])), samples.values[first[k] : first[k] + counts[k]]


def _unbroken(course: ScaledCourse, max_gap: float | None) -> Iterator[ScaledCourse]:
    """The stretches between gaps that are too long to bridge, without the times at which nothing was measured."""
    kept = np.flatnonzero(~np.isnan(course.levels).all(axis=1))
    breaks = np.flatnonzero(np.diff(course.times[kept]) > (max_gap or np.inf) + 1e-9) + 1
    for rows in np.split(kept, breaks):
        if np.unique(course.times[rows]).size > 1:
            yield replace(
                course,
                times=course.times[rows],
                levels=course.levels[rows],
                errors=course.errors[rows],
                repeats=None if breaks.size else course.repeats,
            )


def _pace(parts: Sequence[ScaledCourse]) -> float:
    return float(np.median(np.concatenate([np.diff(np.unique(part.times)) for part in parts])))


def _thinning(parts: Sequence[ScaledCourse]) -> int:
    """How many samples to average into one.

    Delays are counted in samples, so in densely sampled data they would be too short for any protein. The aim is
    four samples in the time that the median gene takes to lose half its autocorrelation, or 24 in a sine's cycle.
    """
    longest = max(parts, key=lambda part: part.times.size).levels
    seen = ~np.isnan(longest)
    centred = np.where(seen, longest - np.nansum(longest, axis=0) / np.maximum(seen.sum(axis=0), 1), 0)
    for factor in range(1, len(centred) // _FEWEST_BINS):
        lag = round(4 * (factor + 0.5))
        near = np.sum(centred[1:] * centred[:-1], axis=0)
        far = np.sum(centred[lag:] * centred[:-lag], axis=0)
        if np.mean((far > near / 2) & (near > 0.3 * np.sum(centred**2, axis=0))) < 0.5:
            return factor
    return max(len(centred) // _FEWEST_BINS, 1)


def _binned(course: ScaledCourse, width: float, pace: float) -> ScaledCourse:
    """Means over bins of time, so that a sparser record among dense ones stays as it is."""
    bins = np.floor((course.times - course.times[0] + pace / 2) / width)
    starts = np.flatnonzero(np.diff(bins, prepend=-1))
    seen = ~np.isnan(course.levels)
    counts = np.add.reduceat(seen.astype(float), starts)
    counts[counts == 0] = np.nan
    return replace(
        course,
        times=np.add.reduceat(course.times, starts) / np.diff(starts, append=bins.size),
        levels=np.add.reduceat(np.where(seen, course.levels, 0), starts) / counts,
        errors=np.nan_to_num(np.add.reduceat(course.errors * seen, starts) / counts**2 * width / pace, nan=1),
    )


def make_courses(records: Sequence[Record], genes: Sequence[str]) -> Courses:
    """Each record must either measure a gene or name it as mutated, and not both."""
    columns = [_gene_columns(records, gene) for gene in genes]
    parts: list[ScaledCourse] = []
    for r, record in enumerate(records):
        activity = dict.fromkeys(record.knockout, 0.0) | dict.fromkeys(record.overexpress, 1.0)
        whole = ScaledCourse(
            times=np.asarray(record.times, float),
            levels=np.stack([levels[r] for levels, _ in columns], axis=1),
            errors=np.stack([errors[r] for _, errors in columns], axis=1),
            held=np.array([activity.get(gene, np.nan) for gene in genes]),
            light=record.light,
            repeats=whole_days(record, float(np.median(np.diff(record.times)))) if record.periodic else None,
        )
        parts += _unbroken(whole, record.max_gap)
    if not parts:
        raise InputError("No two samples are closer than the longest gap allowed. Raise --max-gap.")
    pace, factor = _pace(parts), _thinning(parts)
    if factor > 1:
        parts = [_binned(part, factor * pace, pace) for part in parts]
    return Courses(tuple(parts), _pace(parts), factor)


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
