"""Harmonic regression: least squares on sinusoids and a trend, from which every period in the package is found."""

from collections.abc import Iterable, Iterator, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import chdtrc

from .._errors import InputError
from . import cutoffs
from .record import Record

SHORTEST, LONGEST = 2 / 3, 3 / 2
"""Where a period is looked for, as factors on the one expected: 16 to 36 h for a day."""

_PERIODS_AROUND = 55  # 1.5% apart
_MOST_HOURS = 2000  # `estimate_period` tries periods 0.05 h apart
_SHORTER_WINS = 2  # a period below the range is the true one if it explains this many times more
_LONGER_WINS = 8  # and one above it, where what is left of a trend passes for a rhythm
_LAG_FACTORS = np.linspace(0.92, 1.08, 9)  # allow for an error in the period
_LONG_LAGS = 60
_LONGEST_LAG = 2 / 3  # of the series. Beyond it only the two ends are compared, and they miss a bump between them
_MOST_WITNESSES = 20  # series
_RANK_TOLERANCE = 1e-10  # of the largest eigenvalue of a Gram matrix

Columns = Float[np.ndarray, "time column"]
Series = Float[np.ndarray, "series time"]


def periods_around(expected: float) -> Float[np.ndarray, "period"]:
    return expected * np.geomspace(SHORTEST, LONGEST, _PERIODS_AROUND)


def sinusoids(cycles: Float[np.ndarray, "... time"], harmonics: int = 1) -> Float[np.ndarray, "... time column"]:
    """The cosine of each harmonic and then the sines, at times that are counted in cycles."""
    angles = 2 * np.pi * cycles[..., None] * np.arange(1, harmonics + 1)
    return np.concatenate([np.cos(angles), np.sin(angles)], -1)


def polynomials(times: Float[np.ndarray, "time"], degree: int) -> Columns:
    """Legendre's, from the constant up, over the span of the times."""
    progress = 2 * (times - times[0]) / (np.ptp(times) or 1) - 1
    return np.polynomial.legendre.legvander(progress, degree)


def orthonormal(columns: Columns) -> Columns:
    """A basis of their span, so that `basis @ (basis.T @ values)` is the least-squares fit."""
    sizes, directions = np.linalg.eigh(columns.T @ columns)
    independent = sizes > _RANK_TOLERANCE * sizes[-1]
    return columns @ directions[:, independent] / np.sqrt(sizes[independent])


def _sinusoid_bases(
    cycles: Float[np.ndarray, "period time"], harmonics: int, trend: Columns, ridge: float
) -> Float[np.ndarray, "period time column"]:
    """What the sinusoids add to an orthonormal trend. A harmonic that the sampling hides becomes a column of zeros."""
    samples, waves = len(trend), sinusoids(cycles, harmonics)
    waves -= trend @ (trend.T @ waves)
    sizes, directions = np.linalg.eigh(waves.transpose(0, 2, 1) @ waves)
    lengths = np.sqrt(np.where(sizes > _RANK_TOLERANCE * samples, sizes + ridge * samples, np.inf))
    return waves @ (directions / lengths[:, None])


def periodogram(
    times: Float[np.ndarray, "time"],
    series: Series,
    periods: Float[np.ndarray, "period"],
    *,
    degree: int = 0,
    harmonics: int = 1,
    covariate: Series | None = None,
    ridge: float = 0.0,
) -> Float[np.ndarray, "period series"]:
    """The share of each series' residual variance that sinusoids of each period explain.

    This is the least-squares periodogram (Lomb 1976), which takes uneven times. The residuals are those of a
    regression on a trend and any covariate, which are fitted again beside the sinusoids.

    Args:
        times: In any unit.
        series: The values at those times.
        periods: Those to try.
        degree: Of the polynomial trend.
        harmonics: How many sinusoids make up a waveform.
        covariate: A regressor that each series has to itself, such as its previous value.
        ridge: A penalty on the amplitudes, per sample. It keeps a nearly aliased harmonic from fitting the noise.
    """
    trend = orthonormal(polynomials(times, degree))
    bases = _sinusoid_bases(times / periods[:, None], harmonics, trend, ridge)

    def products(left: Series, right: Series) -> Float[np.ndarray, "1+period series"]:
        """Inner products of the residuals: about the trend alone, and then about each period's sinusoids too."""
        about_trend = np.einsum("st,st->s", left - left @ trend @ trend.T, right - right @ trend @ trend.T)
        return np.vstack([about_trend, about_trend - np.einsum("psc,psc->ps", left @ bases, right @ bases)])

    squares = products(series, series)
    if covariate is not None:
        squares -= products(series, covariate) ** 2 / np.maximum(products(covariate, covariate), 1e-9)
    has_residuals = squares[0] > 1e-24 * np.einsum("st,st->s", series, series)
    return np.clip(1 - squares[1:] / np.where(has_residuals, squares[0], 1), 0, 1) * has_residuals


def _autocorrelations(
    times: Float[np.ndarray, "time"], values: Float[np.ndarray, "time"], lags: Float[np.ndarray, "lag"]
) -> Float[np.ndarray, "lag"]:
    """Pearson's, between the series and itself a lag later, where the two overlap."""
    later_times = times + lags[:, None]
    overlap = later_times <= times[-1]
    pairs = np.stack(np.broadcast_arrays(values, np.interp(later_times, times, values)))
    now, later = (pairs - pairs.mean(2, keepdims=True, where=overlap)) * overlap
    return (now * later).sum(1) / np.sqrt((now**2).sum(1) * (later**2).sum(1) + 1e-300)


def _running_mean(
    times: Float[np.ndarray, "time"], values: Float[np.ndarray, "time"], width: float
) -> Float[np.ndarray, "time"]:
    """Over a window that is cut short at either end of the series."""
    integral = np.append(0, np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2))
    starts, ends = np.clip([times - width / 2, times + width / 2], times[0], times[-1])
    return (np.interp(ends, times, integral) - np.interp(starts, times, integral)) / (ends - starts)


def repeats_more_slowly(
    times: Float[np.ndarray, "time"], values: Float[np.ndarray, "time"], period: float, longest: float
) -> bool:
    """Whether a series hardly repeats after `period`, but does after some lag over `longest`.

    The period is then an overtone of a slower wave, or what a fitted trend has left of one. The baseline is taken
    out by a running mean, since a polynomial would turn a hump into a slow wave.
    """
    span = np.ptp(times)
    if _LONGEST_LAG * span <= longest:
        return False
    long_lags = np.geomspace(longest, min(_LONGEST_LAG * span, 4 * longest), _LONG_LAGS)
    detail = values - _running_mean(times, values, period)
    at_period = _autocorrelations(times, detail, period * _LAG_FACTORS).max()
    at_long_lag = _autocorrelations(times, detail, long_lags).max()
    return bool(at_long_lag > max(cutoffs.SLOW_REPEAT, at_period + cutoffs.SLOW_REPEAT_LEAD))


class _Vote(NamedTuple):
    """A series, and the share of it that each period explains."""

    times: Float[np.ndarray, "time"]
    values: Float[np.ndarray, "time"]
    freedom: int  # of the residuals
    explained: Float[np.ndarray, "period"]


def _votes(
    records: Sequence[Record], periods: Float[np.ndarray, "period"], shortest: float, longest: float
) -> Iterator[_Vote]:
    for record in records:
        for gene in record.values:
            times, values = record.series(gene)
            if times.size >= 7 and np.ptp(times) >= 1.5 * shortest and np.ptp(values) > 0:
                degree = int(min(np.ptp(times) // longest, 6))
                values = values / np.abs(values).max()
                explained = periodogram(times, values[None], periods, degree=degree)[:, 0]
                yield _Vote(times, values, max(times.size - degree - 3, 0), explained)


def _false_alarm_probability(votes: Sequence[_Vote], bandwidth: float) -> float:
    """The chance that white noise has so high a peak: Fisher's combination of F tests, with Bonferroni's correction."""
    statistic = -sum(vote.freedom * np.log(max(1 - vote.explained[0], 1e-9)) for vote in votes)
    frequencies = max(2 * bandwidth * max(np.ptp(vote.times) for vote in votes), 1)
    return frequencies * float(chdtrc(2 * len(votes), statistic))


def _is_overtone(votes: Sequence[_Vote], period: float, longest: float) -> bool:
    """Whether the peak comes mostly from series that repeat more slowly."""
    witnesses = sorted(votes, key=lambda vote: -vote.explained[0])[:_MOST_WITNESSES]
    are_slower = [repeats_more_slowly(vote.times, vote.values, period, longest) for vote in witnesses]
    return bool(np.average(are_slower, weights=[vote.explained[0] for vote in witnesses]) > 0.5)


def estimate_period(records: Record | Sequence[Record], shortest: float = 16, longest: float = 36) -> float:
    """The period of the sinusoid that best explains all series together.

    Each series has its own phase, amplitude and polynomial baseline, and an equal vote.

    Args:
        records: One record, or several.
        shortest: The shortest period to try, in hours.
        longest: The longest.

    Returns:
        The period in hours, to 0.05 h.

    Raises:
        InputError: If the peak could be white noise, or comes from a rhythm outside the range.
    """
    listed = list(records) if isinstance(records, Iterable) else [records]
    if not listed or not all(isinstance(record, Record) for record in listed):
        raise InputError("estimate_period takes a record or a list of records. Get one from gpuclock.read(...).")
    if not all(isinstance(hours, Real) for hours in (shortest, longest)) or not 0 < shortest < longest <= _MOST_HOURS:
        raise InputError(
            "The shortest period must be a positive number of hours and less than the longest, "
            f"at most {_MOST_HOURS:,}."
        )
    periods = np.arange(shortest, longest + 0.01, 0.05)
    shorter, longer = shortest * np.geomspace(1 / 4, 1, 200), longest * np.geomspace(1, 3, 30)
    tried = np.concatenate([periods, shorter, longer])
    total = sum((vote.explained for vote in _votes(listed, tried, shortest, longest)), np.zeros(tried.size))
    explained, below, above = np.split(total, [periods.size, periods.size + shorter.size])
    best = int(explained.argmax())
    votes = list(_votes(listed, periods[[best]], shortest, longest))
    # A rhythm outside the range leaks into it, and makes small peaks there.
    is_leakage = below.max() > _SHORTER_WINS * explained[best] or above.max() > _LONGER_WINS * explained[best]
    if (
        best in (0, periods.size - 1)
        or is_leakage
        or _false_alarm_probability(votes, 1 / shortest - 1 / longest) > cutoffs.SIGNIFICANCE
        or _is_overtone(votes, periods[best], longest)
    ):
        raise InputError(
            f"No rhythm between {shortest:g} and {longest:g} h stands out; the record may be too short or noisy, or "
            "its period outside that range. Give the period in hours instead."
        )
    return round(float(periods[best]), 2)


def free_period(record: Record, expected: float) -> float:
    """The period of a record in constant conditions; or the one expected, if none around it stands out."""
    try:
        return estimate_period(record, SHORTEST * expected, LONGEST * expected)
    except InputError:
        return expected
