"""What a gene would do if no other gene mattered to it: follow its own past, the light, and a rhythm of its own.

Two rhythms of one period predict each other perfectly whether or not they are connected. So a waveform with every
harmonic that the samples can resolve is always taken out first, and only what is left can be evidence. For a gene
with no rhythm, that costs a few degrees of freedom.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .courses import TRANSFORMS, Courses, Transform

MOST_COLUMNS = 96
_MOST_HARMONICS = 12
_SHORTEST_PERIOD = 3.5  # paces
_LONGEST_PERIOD = 1.1  # of the longest record
_BIC_PENALTY = (
    4.0  # of a parameter, in twice the log likelihood; about Schwarz's (1978) for the usual number of samples
)

Columns = Float[np.ndarray, "row column"]


class OwnModel(NamedTuple):
    """Over the samples at which the gene is scored."""

    basis: Columns  # orthonormal
    residuals: Float[np.ndarray, "row"]
    penalised: float  # lower is better
    unexplained: float  # the residuals' share of the variance


def _fitted(values: np.ndarray, parts: Sequence[Columns], tuned: int = 0) -> OwnModel:
    """`tuned` counts the parameters that went into making the columns."""
    columns = np.concatenate(parts, axis=1)
    sizes, directions = np.linalg.eigh(columns.T @ columns)
    real = sizes > 1e-10 * sizes[-1]
    basis = columns @ directions[:, real] / np.sqrt(sizes[real])
    residuals = values - basis @ (basis.T @ values)
    rows, rank = basis.shape
    squares = residuals @ residuals + 1e-12
    penalised = rows * np.log(squares) + _BIC_PENALTY * (rank + tuned)
    return OwnModel(basis, residuals, penalised, squares / (rows * values.var() + 1e-12))


def _levels(courses: Courses, gene: int) -> Float[np.ndarray, "sample"]:
    """Under the transform with which each measurement follows best from the last."""
    levels = courses.levels(gene)
    seen = levels[~np.isnan(levels)]

    def misfit(transform: Transform) -> float:
        values = transform(seen)
        fit = _fitted(values[1:], [np.vander(values[:-1], 2)])
        return fit.penalised - 2 * transform.log_jacobian(seen[1:])

    return min(TRANSFORMS, key=misfit)(levels)


def _own_past(courses: Courses, gene: int) -> Columns:
    """The last two measurements and the square of the last; with uneven sampling, how long ago that was."""
    levels = _levels(courses, gene)
    seen = np.flatnonzero(~np.isnan(levels))
    follows = courses.scored(gene)[seen]
    previous = np.arange(seen.size) - follows
    last, before = levels[seen[previous]], levels[seen[previous[previous]]]
    gap = np.log(np.maximum((courses.times[seen] - courses.times[seen[previous]]) / courses.pace, 1e-3))
    columns = [np.ones_like(last), last, last**2, before]
    if gap[follows].std() > 0.1:
        columns += [gap, gap * last]
    return np.stack(columns, axis=1)[follows]


class _Waves:
    """The rhythms that one gene may have, over the samples that `rows` picks."""

    def __init__(self, courses: Courses, gene: int, rows: np.ndarray) -> None:
        course = courses.course[rows]
        self.in_course = (course[:, None] == np.unique(course)).astype(float)
        self.values = _levels(courses, gene)[rows]
        self.times, self.pace = courses.times[rows], courses.pace
        self.centred = self._within_courses(self.values)

    def _within_courses(self, values: np.ndarray) -> np.ndarray:
        return values - self.in_course @ (values @ self.in_course / self.in_course.sum(axis=0))

    def amplitudes(self, frequencies: np.ndarray) -> np.ndarray:
        """Complex, as [frequency, course]."""
        return np.exp(-2j * np.pi * np.outer(frequencies, self.times)) * self.centred @ self.in_course

    def angles(self, frequency: float, aligned: bool) -> np.ndarray:
        """The phase of each row. If `aligned`, each course has the offset that suits it."""
        offsets = np.angle(self.amplitudes(np.array([frequency]))[0]) * aligned
        return 2 * np.pi * frequency * self.times + self.in_course @ offsets

    def waveform(self, frequency: float, aligned: bool, most: int = _MOST_HARMONICS) -> Columns:
        harmonics = max(min(round(0.5 / (frequency * self.pace)), self.times.size // 5, most), 1)
        overtones = np.outer(self.angles(frequency, aligned), np.arange(1, harmonics + 1))
        return np.concatenate([np.cos(overtones), np.sin(overtones)], axis=1)

    def misfit(self, frequency: float) -> float:
        """Of a plain waveform with no help from the gene's past, in twice the negative log likelihood."""
        others = self.in_course.shape[1] - 1
        fits = [
            _fitted(self.values, [self.in_course, self.waveform(frequency, aligned, 4)], aligned * others)
            for aligned in {False, others > 0}
        ]
        return min(fit.penalised for fit in fits)

    def variations(self, frequency: float, aligned: bool) -> list[list[Columns]]:
        """What may differ between courses (nothing, the mean, the amplitude too), each with three kinds of drift."""
        angles = self.angles(frequency, aligned)
        wave = np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=1)
        drift = self._within_courses(self.times)
        drift = (drift / (np.abs(drift).max() + 1e-12))[:, None]
        fading = [[], [wave * drift], [wave * drift, wave * drift**2, self.waveform(frequency, aligned, 3) * drift]]
        between = [[], [self.in_course], [self.in_course * column[:, None] for column in wave.T]]
        return [parts + more for parts in between for more in fading]


def likeliest_period(courses: Courses, genes: Sequence[int]) -> float:
    """The period that suits these genes best, whether or not they have a rhythm.

    A periodogram proposes a few. Its peaks are biased in short records, so least squares then settles the period.
    """
    waves = [_Waves(courses, gene, ~np.isnan(courses.levels(gene))) for gene in genes]
    span = courses.elapsed.max() + courses.pace
    lowest, highest = 1 / (_LONGEST_PERIOD * span), 1 / (_SHORTEST_PERIOD * courses.pace)
    grid = np.arange(lowest, max(highest, 1.01 * lowest), max(0.1 / span, highest / 2000))
    shares = np.array(
        [np.sum(np.abs(one.amplitudes(grid)) ** 2, axis=1) / (one.centred.var() + 1e-12) for one in waves]
    )
    power = np.pad(shares.sum(axis=0), 1)
    peaks = np.flatnonzero((power[1:-1] >= power[:-2]) & (power[1:-1] >= power[2:]))
    peaks = peaks[np.argsort(-power[peaks + 1], kind="stable")[:2]]
    clearest = [waves[g] for g in np.argsort(-shares[:, peaks[0]], kind="stable")[:10]]

    def misfit(frequency: float) -> float:
        return sum(one.misfit(frequency) for one in clearest)

    frequency = min(grid[peaks], key=misfit)
    for width in (0.2, 0.05, 0.0125):
        frequency = min(np.maximum(frequency + width * np.linspace(-1, 1, 5) / span, lowest), key=misfit)
    return float(1 / frequency)


def is_rhythm(courses: Courses, period: float) -> bool:
    """A single rise and fall, as after a treatment, is no rhythm unless it takes about a day."""
    return 20 <= period <= 28 or 1.5 * period <= courses.elapsed.max() + courses.pace


def own_model(courses: Courses, gene: int, light: Float[np.ndarray, "sample column"], period: float) -> OwnModel:
    """The best such model, with a waveform of the `period` that the genes share or of the gene's own."""
    scored = courses.scored(gene)
    waves = _Waves(courses, gene, scored)
    room = min(0.65 * waves.values.size, MOST_COLUMNS)
    known = [_own_past(courses, gene), light[scored]]
    plain = [*known, waves.waveform(1 / period, False)]
    others = waves.in_course.shape[1] - 1
    choices = [([*plain, waves.in_course], 0)]
    for length, tuned in ((period, 0), (likeliest_period(courses, [gene]), 2)):
        for aligned in sorted({False, others > 0}) if is_rhythm(courses, length) else ():
            rhythmic = [*known, waves.waveform(1 / length, aligned)]
            choices += [(rhythmic + extra, tuned + aligned * others) for extra in waves.variations(1 / length, aligned)]
    roomy = [(parts, tuned) for parts, tuned in choices if sum(part.shape[1] for part in parts) <= room]
    models = [_fitted(waves.values, parts, tuned) for parts, tuned in [(plain, 0), *roomy]]
    return min(models, key=lambda model: model.penalised)
