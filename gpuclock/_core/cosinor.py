"""The cosinor (Halberg et al. 1967), with a trend, damping and correlated noise: is there a rhythm, and what is it?

    y(t) = trend(t) + exp(-damping * t) * (a cos(2 pi t / period) + b sin(2 pi t / period)) + noise

The noise is that of the replicates, plus a Gaussian process that they share. It is fitted by generalised least
squares under each of a few such processes, which are compared by restricted likelihood (REML). Within one cycle
neither a trend nor wandering noise can be told from the rhythm, so a short series gets the ordinary cosinor.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import fdtrc, ndtr, softmax

from . import cutoffs
from .harmonic import LONGEST, periods_around, polynomials, repeats_more_slowly, sinusoids
from .record import Samples
from .replicates import Means, binned, means_of, without_outliers

MOST_CYCLES = 10
DRAWS = 2000
_BINS_PER_CYCLE = 16
_FEWEST_TIMES, _SHORTEST_SHARE = 4, 0.7  # of a cycle, to fit anything
_FEWEST_TIMES_WITH_TREND = 9
_DAMPINGS = (0.0, 0.5, 1.1)  # per cycle, where the search starts
_MOST_DAMPING = 1.5
_NEWTON_STEPS = 6
_FREQUENCY_REACH = 0.1  # the share by which those steps may leave the best frequency tried
_SIMULATIONS = 499
_HARMONIC_CHARGE = 2.5  # in log likelihood
_HARMONIC_P = 0.05
_SKEWED = 0.7
_SETTLING_CYCLES, _SETTLED_RANGE = (0.5, 1.0), 0.25

# The shared noise: its variance over that of one replicate, and how many cycles it takes to forget.
_RATIOS = {0.03: (0.4, 2.5, 30.0), 0.15: (1.0, 4.0, 20.0, 150.0, 2e3), 1.0: (10.0, 70.0, 500.0, 4e3, 4e4)}  # by memory
_SMOOTH = [(30.0, 0.2), (1e3, 0.2), (30.0, 1.0), (1e3, 1.0), (1e5, 1.0)]
_SMOOTHEST = [(30.0, 0.35), (2e3, 0.35)]  # with less memory, it would take in true rhythms
_TRANSIENT_RATIO, _TRANSIENT_CYCLES = 1e4, 0.15
_RELAXING_CYCLES = np.array([0.06, 0.25])
_MANY_CYCLES = 3.5  # over fewer, any rhythm passes for a smooth curve
_INDEPENDENT_VALUES = 20  # about what noise that wanders has in those cycles
_WHITE_PRIOR = 0.65
_NULL_MEMORIES = (1e-9, 1 / 6, 5 / 6)  # of the noise that a rhythm must beat. The first is white


class Sampling(NamedTuple):
    """What a fit depends on besides the values. Series that share it share their matrices and simulated noise."""

    times: tuple[float, ...]  # in cycles of the expected period, from the middle of the series
    counts: tuple[float, ...]
    pure_freedom: int
    degree: int  # of the trend; 0 for the ordinary cosinor
    is_free: bool  # whether the period is searched for


class _Noise(NamedTuple):
    whitening: Float[np.ndarray, "model time time"]
    log_weight: Float[np.ndarray, "model"]  # the log prior, less half the log determinant of the covariance


def _shared_noise(times: np.ndarray) -> list[np.ndarray]:
    """Covariances: of Ornstein-Uhlenbeck processes, of a start that relaxes, and over many cycles of smooth ones too.

    These are Matern 3/2, and squared-exponential for data that were smoothed. They are a part of the baseline, so their
    average over the series is left to the mean. The first may be far larger early on, as after a change of medium.
    """
    lags = np.abs(times[:, None] - times)
    rough = [ratio * np.exp(-lags / memory) for memory, ratios in _RATIOS.items() for ratio in ratios]
    relaxing = np.exp(-(times - times[0])[:, None] / _RELAXING_CYCLES)
    rough.append(_TRANSIENT_RATIO * relaxing @ relaxing.T)
    if np.ptp(times) < _MANY_CYCLES:
        return rough
    smooth = [ratio * (1 + lags / memory) * np.exp(-lags / memory) for ratio, memory in _SMOOTH]
    fading = np.exp(-(times - times[0]) / _TRANSIENT_CYCLES)
    transient = _TRANSIENT_RATIO * np.outer(fading, fading) * np.exp(-lags / _TRANSIENT_CYCLES)
    centring = np.eye(times.size) - 1 / times.size
    baselines = [covariance + start for covariance in smooth for start in (0, transient)]
    baselines += [ratio * np.exp(-((lags / memory) ** 2) / 2) for ratio, memory in _SMOOTHEST]
    return rough + [centring @ covariance @ centring for covariance in baselines]


@lru_cache(maxsize=8)
def _noise_models(sampling: Sampling) -> _Noise:
    white = np.diag(1 / np.array(sampling.counts))
    shared = _shared_noise(np.array(sampling.times)) if sampling.degree else []
    roots = np.linalg.cholesky([white, *(white + white.diagonal().mean() * covariance for covariance in shared)])
    priors = np.full(len(roots), (1 - _WHITE_PRIOR) / len(roots))
    priors[0] = _WHITE_PRIOR
    return _Noise(np.linalg.inv(roots), np.log(priors) - np.log(roots.diagonal(axis1=1, axis2=2)).sum(1))


def _damped_waves(times: np.ndarray, frequency: float, damping: float, harmonics: int = 1) -> np.ndarray:
    """The cosine and sine of each harmonic in turn."""
    waves = [sinusoids(order * frequency * times) for order in range(1, harmonics + 1)]
    return np.hstack(waves) * np.exp(-damping * times)[:, None]


def _shows_second_harmonic(sampling: Sampling, frequency: float = 1.0) -> bool:
    per_cycle = 1 / np.median(np.diff(sampling.times)) / frequency
    return per_cycle > 5.5 and len(sampling.times) + sampling.pure_freedom >= sampling.degree + 11


class _Periodogram(NamedTuple):
    """Under each noise model, the matrices that take a series to its residuals and to its sinusoids."""

    frequencies: Float[np.ndarray, "frequency"]
    dampings: tuple[float, ...]
    residuals: Float[np.ndarray, "model contrast time"]  # whitened, about the trend
    waves: Float[np.ndarray, "model frequency damping column contrast"]  # orthonormal columns, the fundamental's first
    log_weight: Float[np.ndarray, "model"]


@lru_cache(maxsize=4)
def _periodogram(sampling: Sampling) -> _Periodogram:
    times, noise = np.array(sampling.times), _noise_models(sampling)
    frequencies = 1 / periods_around(1.0) if sampling.is_free else np.ones(1)
    dampings = _DAMPINGS if sampling.degree else _DAMPINGS[:1]
    harmonics = 2 if _shows_second_harmonic(sampling) and np.ptp(times) < _MANY_CYCLES else 1
    bases, triangles = np.linalg.qr(noise.whitening @ polynomials(times, sampling.degree), "complete")
    residuals = bases[:, :, sampling.degree + 1 :].mT @ noise.whitening
    columns = np.array(
        [[_damped_waves(times, each, damping, harmonics) for damping in dampings] for each in frequencies]
    )
    waves = (residuals[:, None, None] @ columns).mT
    # The ridge turns a harmonic that the sampling hides into zeros.
    gram = waves @ waves.mT
    gram += 1e-9 * gram.max(axis=(3, 4), keepdims=True) * np.eye(2 * harmonics)
    waves = np.linalg.inv(np.linalg.cholesky(gram)) @ waves
    log_weight = noise.log_weight - np.log(np.abs(triangles.diagonal(axis1=1, axis2=2))).sum(1)
    return _Periodogram(frequencies, dampings, residuals, waves, log_weight)


def _dominance(
    sampling: Sampling, series: Float[np.ndarray, "time series"], pure_error: np.ndarray | float
) -> Float[np.ndarray, "frequency series"]:
    """The log likelihood that an undamped sinusoid adds to the trend, if the series has few independent values.

    A clean rhythm with corners, or with unequal cycles, leaves a smooth misfit. Smooth noise explains that, and the
    rhythm with it. But noise does not put most of its variance at one period for cycle after cycle.
    """
    periodogram = _periodogram(sampling)
    residuals = periodogram.residuals[0] @ series
    squares = (residuals**2).sum(0) + pure_error + 1e-300
    explained = ((periodogram.waves[0, :, 0] @ residuals) ** 2).sum(1) / squares
    freedom = min(_INDEPENDENT_VALUES, len(residuals))
    return -freedom / 2 * np.log(np.maximum(1 - explained, 1e-9))


def _likelihood_ratios(
    sampling: Sampling, series: Float[np.ndarray, "time series"], pure_error: np.ndarray | float
) -> Float[np.ndarray, "frequency damping series"]:
    """The log likelihood that each waveform adds to the trend, with the best noise model on either side.

    A second harmonic is charged for, and may explain no more than the fundamental does: a rhythm of 18 h is not
    one of 36 h.
    """
    periodogram = _periodogram(sampling)
    freedom = periodogram.residuals.shape[1] + sampling.pure_freedom
    charge = np.exp(2 * _HARMONIC_CHARGE / freedom)
    without, within = np.inf, np.inf
    for residuals, waves, log_weight in zip(*periodogram[2:], strict=True):
        whitened = residuals @ series
        squares = (whitened**2).sum(0) + pure_error + 1e-300
        parts = (waves.reshape(-1, len(whitened)) @ whitened).reshape(*waves.shape[:3], -1) ** 2
        first = parts[:, :, 0] + parts[:, :, 1]
        left = squares - first
        if waves.shape[2] > 2:
            left = np.minimum(left, charge * (left - np.minimum(parts[:, :, 2] + parts[:, :, 3], first)))
        weight = np.exp(-2 * (log_weight - periodogram.log_weight[0]) / freedom)
        without = np.minimum(without, weight * squares)
        within = np.minimum(within, weight * np.maximum(left, 1e-9 * squares))
    ratios = freedom / 2 * np.log(without / within)
    if np.ptp(sampling.times) >= _MANY_CYCLES:
        ratios[:, 0] = np.maximum(ratios[:, 0], _dominance(sampling, series, pure_error))
    return ratios


@lru_cache(maxsize=64)
def _null_ratios(sampling: Sampling) -> Float[np.ndarray, "frequency kind simulation"]:
    """The likelihood ratios of simulated noise: white, and in a long series wandering by 2 to 50 times as much too."""
    rng, times = np.random.default_rng(0), np.array(sampling.times)
    memory = np.repeat(_NULL_MEMORIES if sampling.degree else _NULL_MEMORIES[:1], _SIMULATIONS)
    noise = rng.standard_normal((times.size, memory.size))
    for now, lag in enumerate(np.diff(times), 1):
        kept = np.exp(-lag / memory)
        noise[now] = kept * noise[now - 1] + np.sqrt(1 - kept**2) * noise[now]
    errors = rng.standard_normal(noise.shape) / np.sqrt(sampling.counts)[:, None]
    series = errors + 2 * 25 ** rng.random(memory.size) * noise * (memory > _NULL_MEMORIES[0])
    pure_error = rng.chisquare(sampling.pure_freedom, memory.size) if sampling.pure_freedom else 0.0
    ratios = _likelihood_ratios(sampling, series, pure_error).max(1)
    return ratios.reshape(len(ratios), -1, _SIMULATIONS).astype(np.float32)


class PeriodProfile(NamedTuple):
    """The log likelihood ratio of a rhythm at each period tried, and the same for simulated noise."""

    ratios: Float[np.ndarray, "frequency"]
    null: Float[np.ndarray, "frequency kind simulation"]

    def p_values(self) -> Float[np.ndarray, "kind"]:
        return (1 + (self.null.max(0) >= self.ratios.max()).sum(1)) / (1 + _SIMULATIONS)

    def rhythm_p(self) -> float:
        """The best period may lie at an end of the range only because the true one, or a trend, lies beyond it."""
        is_at_an_end = self.ratios.size > 1 and self.ratios.argmax() in (0, self.ratios.size - 1)
        return 1.0 if is_at_an_end else float(self.p_values().max())


def _change_p(means: Means, white_p: float | None) -> float:
    """Whether a series moves beyond white noise: as a rhythm, by its autocorrelation, or beyond its replicates."""
    size = means.values.size
    centred = means.values - np.average(means.values, weights=means.counts)
    if not centred.any():
        return 1.0
    p_values = [] if white_p is None else [white_p]
    if size >= 6:
        autocorrelation = centred[1:] @ centred[:-1] / (centred @ centred)
        p_values.append(ndtr(-(autocorrelation + 1 / size) * size * np.sqrt(size - 1) / (size - 2)))
    if means.pure_freedom >= 3:
        between = means.counts @ centred**2 / (size - 1)
        p_values.append(fdtrc(size - 1, means.pure_freedom, between * means.pure_freedom / means.pure_error))
    return float(min(len(p_values) * min(p_values), 1)) if p_values else 1.0


class Waves(NamedTuple):
    """The estimate, followed by draws from its distribution."""

    period: Float[np.ndarray, "draw"]  # hours
    peak: Float[np.ndarray, "draw"]  # the time of the peak nearest the middle of the series
    amplitude: Float[np.ndarray, "draw"]  # from the trend to the peak, averaged over the series
    mean: Float[np.ndarray, "draw"]  # of the trend
    damping: Float[np.ndarray, "draw"]  # the rate of decay, per hour


class _Regression(NamedTuple):
    """Under each noise model."""

    coefficients: Float[np.ndarray, "model column"]
    roots: Float[np.ndarray, "model column column"]  # of their covariance, per unit of variance
    squares: Float[np.ndarray, "model"]
    freedom: int
    log_evidence: Float[np.ndarray, "model"]

    @property
    def estimate(self) -> Float[np.ndarray, "column"]:
        """The coefficients under the likeliest model."""
        return self.coefficients[self.log_evidence.argmax()]


def _regress(sampling: Sampling, means: Means, columns: np.ndarray) -> _Regression:
    noise = _noise_models(sampling)
    design, values = noise.whitening @ columns, noise.whitening @ means.values[:, None]
    gram = design.mT @ design
    gram += np.eye(columns.shape[1]) * (1e-10 * gram + 1e-30)
    roots = np.linalg.inv(np.linalg.cholesky(gram)).mT
    coefficients = roots @ (roots.mT @ (design.mT @ values))
    squares = ((values - design @ coefficients) ** 2).sum((1, 2)) + means.pure_error + 1e-300
    freedom = len(columns) + sampling.pure_freedom - columns.shape[1]
    log_determinant = np.log(roots.diagonal(axis1=1, axis2=2)).sum(1)
    log_evidence = noise.log_weight + log_determinant - freedom / 2 * np.log(squares)
    return _Regression(coefficients[..., 0], roots, squares, freedom, log_evidence)


def _linear_columns(sampling: Sampling, frequency: float, damping: float, harmonics: int) -> np.ndarray:
    """The fundamental's cosine and sine, the trend from its constant up, and any second harmonic."""
    times = np.array(sampling.times)
    waves = _damped_waves(times, frequency, damping, harmonics)
    return np.hstack([waves[:, :2], polynomials(times, sampling.degree), waves[:, 2:]])


def _harmonics(sampling: Sampling, means: Means, frequency: float, damping: float) -> int:
    """Two, if the sampling can show the second and an F test calls for it. It would otherwise count as noise."""
    if not _shows_second_harmonic(sampling, frequency):
        return 1
    one, two = (_regress(sampling, means, _linear_columns(sampling, frequency, damping, count)) for count in (1, 2))
    best = two.log_evidence.argmax()
    return 2 if (two.squares[best] / one.squares[best]) ** (two.freedom / 2) < _HARMONIC_P else 1


def _shape_jacobian(times: np.ndarray, columns: np.ndarray, coefficients: np.ndarray, harmonics: int) -> np.ndarray:
    """[time, 2]: the derivatives of the fitted waveform by its frequency and by its damping."""
    jacobian = np.zeros((times.size, 2))
    for order, pair in enumerate([slice(0, 2), slice(-2, None)][:harmonics], 1):
        cosine, sine = coefficients[pair]
        turning = 2 * np.pi * order
        jacobian += times[:, None] * (columns[:, pair] @ [[turning * sine, -cosine], [-turning * cosine, -sine]])
    return jacobian


def _estimate(
    sampling: Sampling, means: Means, start: tuple[float, float], is_rhythmic: bool, rng: np.random.Generator
) -> np.ndarray:
    """[draw, 5]: cosine, sine, mean, frequency and damping. The last two are fitted, by Gauss-Newton, in a rhythm."""
    times = np.array(sampling.times)
    moving = np.array([sampling.is_free, sampling.degree > 0]) & is_rhythmic
    shape = np.array(start) * [1, is_rhythmic]
    harmonics = _harmonics(sampling, means, *shape)
    longest_step = np.array([0.1, 0.5]) / np.ptp(times)
    lowest = shape[0] * (1 - _FREQUENCY_REACH), -_MOST_DAMPING
    highest = shape[0] * (1 + _FREQUENCY_REACH), _MOST_DAMPING
    columns = _linear_columns(sampling, shape[0], shape[1], harmonics)
    fit = plain = _regress(sampling, means, columns)
    for _ in range(_NEWTON_STEPS if moving.any() else 0):
        jacobian = _shape_jacobian(times, columns, plain.estimate, harmonics)
        fit = _regress(sampling, means, np.hstack([columns, jacobian[:, moving]]))
        move = np.zeros(2)
        move[moving] = fit.estimate[-moving.sum() :]
        shape = np.clip(shape + np.clip(move, -longest_step, longest_step), lowest, highest)
        columns = _linear_columns(sampling, *shape, harmonics)
        plain = _regress(sampling, means, columns)

    # Each draw takes a noise model by its evidence, and then follows that model's t distribution.
    best = fit.log_evidence.argmax()
    models = np.append(best, rng.choice(fit.squares.size, DRAWS, p=softmax(fit.log_evidence)))
    spread = np.sqrt(fit.squares[models] / rng.chisquare(max(fit.freedom, 1), models.size))
    spread[0] = 0
    errors = np.einsum("dij,dj->di", fit.roots[models], rng.standard_normal((models.size, fit.roots.shape[1])))
    drawn = fit.coefficients[models] + spread[:, None] * errors
    deviations = drawn - drawn[0]
    shapes = np.tile(shape, (models.size, 1))
    shapes[:, moving] += deviations[:, columns.shape[1] :]
    if means.trace_levels.size > 1:
        standard_error = means.trace_levels.std(ddof=1) / np.sqrt(means.trace_levels.size)
        deviations[1:, 2] += standard_error * rng.standard_t(means.trace_levels.size - 1, DRAWS)
    return np.hstack([plain.estimate[:3] + deviations[:, :3], shapes])


def _unskewed(samples: Samples) -> Samples:
    """Logarithms, if there are sharp peaks. Their noise, and their unlikeness to a sinusoid, would hide a rhythm."""
    values = samples.values
    centred = values - values.mean()
    if np.mean(centred**3) <= _SKEWED * np.mean(centred**2) ** 1.5:
        return samples
    return Samples(samples.times, np.log(values - values.min() + 0.05 * np.ptp(values)))


def _settled(samples: Samples, period: float) -> Samples:
    """Without a start that dwarfs all that follows. One pulse or decay would pass for a fast-fading rhythm."""
    means = means_of(samples)
    for cycles in _SETTLING_CYCLES:
        start = samples.times[0] + cycles * period
        later = means.values[means.times >= start]
        if samples.times[-1] - start >= period and np.ptp(later) < _SETTLED_RANGE * np.ptp(means.values):
            kept = samples.times >= start
            return _settled(Samples(samples.times[kept], samples.values[kept]), period)
    return samples


class Cosinor(NamedTuple):
    rhythm_p: float  # the chance that noise looks as rhythmic; 1 if the series is too short to tell
    change_p: float  # the chance that white noise looks as orderly
    waves: Waves | None  # None if the series is too short
    profile: PeriodProfile | None = None  # if the period was searched for
    roughness: Samples | None = None  # each mean less those on either side, which is mostly its noise


def fit_cosinor(samples: Samples, period: float, is_free: bool, rng: np.random.Generator) -> Cosinor:
    """`period` is that of the light; or, if the rhythm `is_free`, the one around which to search."""
    early = samples.times <= samples.times[0] + MOST_CYCLES * period
    whole = without_outliers(Samples(samples.times[early], samples.values[early]))
    samples = _settled(whole, period)
    has_transient = samples is not whole
    unit = np.abs(samples.values).max() or 1.0
    samples = Samples(samples.times, samples.values / unit)
    means, tested = (binned(means_of(each), period / _BINS_PER_CYCLE) for each in (samples, _unskewed(samples)))
    times = means.times
    interval = np.median(np.diff(times)) if times.size > 1 else 0
    cycles = (np.ptp(times) + interval) / period
    if times.size < _FEWEST_TIMES or cycles < _SHORTEST_SHARE or interval > period / 2.5:
        return Cosinor(1.0, _change_p(tested, None), None)

    is_long = cycles >= cutoffs.FEWEST_CYCLES and times.size >= _FEWEST_TIMES_WITH_TREND
    degree = min(int(0.75 * cycles), times.size // 6) if is_long else 0
    middle = (times[0] + times[-1]) / 2
    in_cycles = np.round((times - middle) / period, 9)
    sampling = Sampling(tuple(in_cycles), tuple(means.counts), tested.pure_freedom, degree, is_free and is_long)
    ratios = _likelihood_ratios(sampling, tested.values[:, None] - tested.values[0], tested.pure_error)[..., 0]
    profile, periodogram = PeriodProfile(ratios.max(1), _null_ratios(sampling)), _periodogram(sampling)
    start = periodogram.frequencies[profile.ratios.argmax()], periodogram.dampings[ratios.max(0).argmax()]
    change_p = _change_p(tested, profile.p_values()[0])
    if sampling.is_free and repeats_more_slowly(tested.times, tested.values, period / start[0], LONGEST * period):
        # A flat profile peaks at an end of the range, so it is no rhythm; and it adds nothing to a record's period.
        profile = profile._replace(ratios=np.zeros_like(profile.ratios))
    # What a transient leaves of a short series may be its tail, which only a trend can tell from a rhythm.
    rhythm_p = 1.0 if has_transient and not is_long else profile.rhythm_p()
    is_rhythmic = rhythm_p <= cutoffs.SIGNIFICANCE
    drawn = _estimate(sampling._replace(pure_freedom=means.pure_freedom), means, start, is_rhythmic, rng)
    cosine, sine, mean, frequency, damping = drawn.T
    own_period = period / np.maximum(frequency, 0.1)
    span = np.linspace(in_cycles[0], in_cycles[-1], 25)
    envelope = np.exp(-np.clip(damping, -_MOST_DAMPING, _MOST_DAMPING)[:, None] * span)
    waves = Waves(
        period=own_period,
        peak=middle + own_period * _unwrapped(np.arctan2(sine, cosine) / (2 * np.pi)),
        amplitude=unit * np.hypot(cosine, sine) * envelope.mean(1),
        mean=unit * mean,
        damping=damping / period,
    )
    roughness = Samples(times[1:-1], np.diff(tested.values, 2))
    return Cosinor(rhythm_p, change_p, waves, profile if sampling.is_free else None, roughness)


def _unwrapped(cycles: Float[np.ndarray, "draw"]) -> Float[np.ndarray, "draw"]:
    """Within half a cycle of the first."""
    return cycles[0] + (cycles - cycles[0] + 0.5) % 1 - 0.5
