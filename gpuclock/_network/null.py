"""The null of `infer`: no other gene matters to a target, which follows its own past, the light and its own rhythm.

Two rhythms of one period predict each other perfectly whether or not they are connected. So a waveform with every
harmonic that the samples can resolve is always taken out first, and only what is left can be evidence. For a gene
with no rhythm, that costs a few degrees of freedom. The test then asks how well the past of other genes foretells
those residuals.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .._core.harmonic import Columns, orthonormal, periodogram, sinusoids
from .._runtime.runner import LaneRunner
from .courses import TRANSFORMS, Courses, Literals, Transform
from .kalman import inner

MOST_COLUMNS = 96
_MOST_HARMONICS = 12
_SHORTEST_PERIOD = 3.5  # paces
_LONGEST_PERIOD = 1.1  # of the longest record
_BIC_PENALTY = 4.0  # per parameter, in deviance; about Schwarz's (1978) for the usual number of samples


_WAVEFORM_FAULT = 0.005  # as a share of a gene's variance
_SHIFTS = 16
_CLIP = 2.0  # standard deviations of a residual, so that one coincidence of two outliers proves nothing


class NullInputs(NamedTuple):
    """What every lane reads."""

    literals: Float[Array, "sample regulator variant"]
    flips: Float[Array, "sample surrogate"]  # 1 or -1


class NullLane(NamedTuple):
    """One target. The first three arrays are 0 where it is not scored."""

    residuals: Float[Array, "sample"]
    own: Float[Array, "sample column"]  # an orthonormal basis of its own model, padded with zeros
    scored: Float[Array, "sample"]
    moves: Int[Array, "move sample"]  # where to read the regulators in place of each sample
    allowed: Bool[Array, "regulator"]


class PartialCorrelations(NamedTuple):
    """The largest squared partial correlation with any literal of any allowed regulator."""

    real: Float[Array, ""]
    moved: Float[Array, "move"]
    flipped: Float[Array, "surrogate"]


def partial_correlations(pasts: NullInputs, target: NullLane) -> PartialCorrelations:
    literals = (pasts.literals * target.allowed[None, :, None]).reshape(target.scored.size, -1)

    def beyond_own(columns: Float[Array, "sample column"]) -> Float[Array, "sample column"]:
        return columns - inner(target.own.T, inner(target.own, columns))

    def best(regulators: Float[Array, "sample literal"], residuals: Float[Array, "sample column"]) -> Array:
        regulators = regulators * target.scored[:, None]
        whole = jnp.sum(regulators**2, axis=0)
        length = jnp.maximum(whole - jnp.sum(inner(target.own, regulators) ** 2, axis=0), 0) + 1e-4 * whole + 1e-12
        explained = jnp.max(inner(regulators, residuals) ** 2 / length[:, None], axis=0)
        return explained / (jnp.sum(residuals**2, axis=0) + 1e-12)

    real = beyond_own(target.residuals[:, None])
    return PartialCorrelations(
        real=best(literals, real)[0],
        moved=lax.map(lambda rows: best(literals[rows], real)[0], target.moves),
        flipped=best(literals, beyond_own(target.residuals[:, None] * pasts.flips)),
    )


class OwnModel(NamedTuple):
    """Over the samples at which the gene is scored."""

    basis: Columns  # orthonormal
    residuals: Float[np.ndarray, "row"]
    penalised: float  # lower is better
    unexplained: float  # the residuals' share of the variance


def _fitted(values: np.ndarray, parts: Sequence[Columns], tuned: int = 0) -> OwnModel:
    """`tuned` counts the parameters that went into making the columns."""
    basis = orthonormal(np.concatenate(parts, axis=1))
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

    def explained(self, periods: np.ndarray) -> Float[np.ndarray, "period"]:
        """The share of the variance within courses that a sinusoid explains, with its own phase in each."""
        squares = np.zeros(periods.size)
        for rows in self.in_course.T.astype(bool):
            values = self.centred[rows]
            squares += periodogram(self.times[rows], values[None], periods)[:, 0] * (values @ values)
        return squares / (self.centred @ self.centred + 1e-12)

    def cycles(self, frequency: float, aligned: bool) -> np.ndarray:
        """The phase of each row, in cycles. If `aligned`, each course has the offset that suits it."""
        cycles = frequency * self.times
        offsets = np.angle(np.exp(-2j * np.pi * cycles) * self.centred @ self.in_course) / (2 * np.pi)
        return cycles + self.in_course @ offsets * aligned

    def waveform(self, frequency: float, aligned: bool, most: int = _MOST_HARMONICS) -> Columns:
        harmonics = max(min(round(0.5 / (frequency * self.pace)), self.times.size // 5, most), 1)
        return sinusoids(self.cycles(frequency, aligned), harmonics)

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
        wave = np.column_stack([np.ones_like(self.times), sinusoids(self.cycles(frequency, aligned))])
        drift = self._within_courses(self.times)
        drift = (drift / (np.abs(drift).max() + 1e-12))[:, None]
        fading = [[], [wave * drift], [wave * drift, wave * drift**2, self.waveform(frequency, aligned, 3) * drift]]
        between = [[], [self.in_course], [self.in_course * column[:, None] for column in wave.T]]
        return [parts + more for parts in between for more in fading]


def _likeliest_period(courses: Courses, genes: Sequence[int]) -> float:
    """The period that suits these genes best, whether or not they have a rhythm.

    Time has no unit here, so every period that the sampling can show is tried. The periodogram proposes two, and
    the fit of a whole waveform then settles it.
    """
    waves = [_Waves(courses, gene, ~np.isnan(courses.levels(gene))) for gene in genes]
    span = courses.elapsed.max() + courses.pace
    lowest, highest = 1 / (_LONGEST_PERIOD * span), 1 / (_SHORTEST_PERIOD * courses.pace)
    grid = np.arange(lowest, max(highest, 1.01 * lowest), max(0.1 / span, highest / 2000))
    shares = np.array([one.explained(1 / grid) for one in waves])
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


def _is_rhythm(courses: Courses, period: float) -> bool:
    """A single rise and fall, as after a treatment, is no rhythm unless it takes about a day."""
    return 20 <= period <= 28 or 1.5 * period <= courses.elapsed.max() + courses.pace


def _own_model(courses: Courses, gene: int, light: Float[np.ndarray, "sample column"], period: float) -> OwnModel:
    """The best such model, with a waveform of the `period` that the genes share or of the gene's own."""
    scored = courses.scored(gene)
    waves = _Waves(courses, gene, scored)
    room = min(0.65 * waves.values.size, MOST_COLUMNS)
    known = [_own_past(courses, gene), light[scored]]
    plain = [*known, waves.waveform(1 / period, False)]
    others = waves.in_course.shape[1] - 1
    choices = [([*plain, waves.in_course], 0)]
    for length, tuned in ((period, 0), (_likeliest_period(courses, [gene]), 2)):
        for aligned in sorted({False, others > 0}) if _is_rhythm(courses, length) else ():
            rhythmic = [*known, waves.waveform(1 / length, aligned)]
            choices += [(rhythmic + extra, tuned + aligned * others) for extra in waves.variations(1 / length, aligned)]
    roomy = [(parts, tuned) for parts, tuned in choices if sum(part.shape[1] for part in parts) <= room]
    models = [_fitted(waves.values, parts, tuned) for parts, tuned in [(plain, 0), *roomy]]
    return min(models, key=lambda model: model.penalised)


class Null(NamedTuple):
    overall: float  # the p-value of "no gene matters to any other"
    by_target: Float[np.ndarray, "target"]  # NaN where there was nothing to test
    period: float | None  # of the rhythm that was set aside, if the data can hold one


def _time_shifts(course: Int[np.ndarray, "sample"], cycle: float) -> Int[np.ndarray, "move sample"]:
    """Ways to read the regulators at the wrong time that keep a rhythm of `cycle` samples.

    All courses are shifted by the same amount, and go back by whole cycles where they run out. Two of the shifts are
    a cycle each way. The last move gives each course the regulators of the next.
    """
    _, starts, sizes = np.unique(course, return_index=True, return_counts=True)
    start, size = starts[course], sizes[course]
    place = np.arange(course.size) - start
    whole = np.round(np.floor((size + 0.5) / max(cycle, 1)) * cycle).astype(int)
    wrap = np.where(whole > 0, np.minimum(whole, size), size)
    typical = int(np.median(wrap))
    margin = int(np.clip(typical // 3, 1, 3))  # a regulator that is moved by less is still nearly in place
    shifts = np.linspace(margin, max(typical - margin, 1), _SHIFTS).round().astype(int)
    if margin <= cycle <= typical - margin:
        shifts[1:3] = round(cycle), typical - round(cycle)
    moved = place + shifts[:, None] % wrap
    moves = start + np.where(moved < size, moved, moved - wrap)
    if starts.size > 1:
        moves[-2] = np.roll(starts, -1)[course] + place % np.roll(sizes, -1)[course]
    return moves.astype(np.int32)


def _null_lane(
    courses: Courses, gene: int, model: OwnModel, period: float, allowed: np.ndarray, spare: int
) -> NullLane:
    scored = np.pad(courses.scored(gene), (0, spare))
    residuals, basis = np.zeros(scored.size), np.zeros((scored.size, MOST_COLUMNS))
    residuals[scored] = np.clip(model.residuals / (model.residuals.std() + 1e-12), -_CLIP, _CLIP)
    basis[scored, : model.basis.shape[1]] = model.basis
    moves = np.pad(_time_shifts(courses.course, period / courses.pace), [(0, 0), (0, spare)])
    return NullLane._make([residuals, basis, scored.astype(float), moves, allowed])


def _strengths(
    found: PartialCorrelations, rhythmic: bool, unexplained: float
) -> tuple[float, Float[np.ndarray, "surrogate"]]:
    """The real statistic and its surrogates, in the surrogates' standard deviations from their mean.

    Flipping signs assumes that the target's own model left no pattern behind. Any that it did leave is also foretold
    by regulators that were moved in time, so the real statistic loses whatever those gain over the flips. A leftover
    rhythm matches at some phases only, so there the best move counts, and otherwise the mean. And no fitted waveform is
    exact: where it leaves almost nothing unexplained, its own small faults are much of the rest, so that counts less.
    """
    real, moved, flipped = (-np.log1p(-np.minimum(np.asarray(explained)[0], 0.9999)) for explained in found)
    excess = moved.max() - np.quantile(flipped, 1 - 1 / _SHIFTS) if rhythmic else moved.mean() - flipped.mean()
    real = (real - max(excess, 0)) * unexplained / (unexplained + _WAVEFORM_FAULT * rhythmic)
    centre, spread = flipped.mean(), flipped.std() + 1e-9
    return float(real - centre) / spread, (flipped - centre) / spread


def _p_value(real: float, surrogates: np.ndarray) -> float:
    return float(1 + np.sum(surrogates >= real)) / (1 + surrogates.size)


def granger_test(
    courses: Courses,
    pasts: Literals,
    known: Float[np.ndarray, "sample column"],
    allowed: Bool[np.ndarray, "regulator target"],
    surrogates: int,
    seed: int,
    advance: Callable[[float], object],
) -> Null:
    """Ask whether the regulators' `pasts` foretell each target's residuals better than they foretell surrogates.

    This is a test of Granger (1969) causality by a wild bootstrap (Wu 1986): a surrogate flips the residuals' signs
    at random, which keeps outliers and uneven noise where they are. `known` holds inputs that go into every target's
    own model.
    """
    # Padding lets data of similar size share one compiled kernel.
    spare = -len(pasts) % 128, -pasts.shape[1] % 12
    pasts, allowed = np.pad(pasts, [(0, spare[0]), (0, spare[1]), (0, 0)]), np.pad(allowed, [(0, spare[1]), (0, 0)])
    samples, genes = len(pasts), allowed.shape[1]
    flips = np.random.default_rng(seed).choice(np.array([-1, 1], np.float32), (samples, surrogates))
    lane_bytes = 4 * surrogates * (pasts[0].size + 3 * samples)
    run = LaneRunner(partial_correlations, NullInputs._make([pasts, flips]), lane_bytes, 1)
    period = _likeliest_period(courses, range(genes))
    rhythmic = _is_rhythm(courses, period)

    by_target = np.full(genes, np.nan)
    total, total_by_chance = 0.0, np.zeros(surrogates)
    for gene in range(genes):
        if allowed[:, gene].any():
            model = _own_model(courses, gene, known, period)
            leftover = _null_lane(courses, gene, model, period, allowed[:, gene], spare[0])
            real, flipped = _strengths(run([leftover]), rhythmic, model.unexplained)
            by_target[gene] = _p_value(real, flipped)
            # Squares let one clear target carry the whole, and so do several fairly clear ones.
            total += max(real - 1, 0) ** 2
            total_by_chance += np.maximum(flipped - 1, 0) ** 2
        advance(1)
    return Null(_p_value(total, total_by_chance), by_target, period if rhythmic else None)


def either(first: Null, second: Null) -> Null:
    """The test that is passed by beating either of two nulls, with Bonferroni's correction."""
    p_values = np.array([first.by_target, second.by_target])
    by_target = np.fmin.reduce(p_values) * np.sum(~np.isnan(p_values), axis=0)
    return Null(min(2 * min(first.overall, second.overall), 1.0), np.minimum(by_target, 1), first.period)
