"""Preparing records: windows, log scale, detrending and period estimates."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Real

import numpy as np

from .._errors import InputError
from .record import Record, Samples

DETRENDS = ("none", "baseline", "both")
_LONGEST = 2000  # hours; periods are tried 0.05 h apart
_AMPLITUDE_FLOOR = 0.1  # of the largest amplitude, so that a rhythm that has died is not blown up into noise


def _waves(times: np.ndarray, period: float | np.ndarray) -> list[np.ndarray]:
    return [np.cos(2 * np.pi * times / period), np.sin(2 * np.pi * times / period)]


def _share_explained(times: np.ndarray, values: np.ndarray, periods: np.ndarray, longest: float) -> np.ndarray:
    """For each period, the share of a series' variance about a polynomial baseline that a sinusoid explains."""
    degree = int(min(np.ptp(times) // longest, 6))
    basis = np.polynomial.legendre.legvander(2 * (times - times[0]) / np.ptp(times) - 1, degree)
    trend = np.linalg.qr(basis)[0]  # (times, degree + 1), orthonormal
    values = values / np.abs(values).max()
    rest = values - trend @ (trend.T @ values)
    waves = np.stack(_waves(times[None], periods[:, None]), -1)  # (periods, times, 2)
    waves -= trend @ (trend.T @ waves)
    overlap = rest @ waves  # (periods, 2)
    inverse = np.linalg.pinv(waves.transpose(0, 2, 1) @ waves)
    return np.einsum("pi,pij,pj->p", overlap, inverse, overlap) / max(rest @ rest, 1e-300)


def estimate_period(records: Record | Sequence[Record], shortest: float = 16, longest: float = 36) -> float:
    """The period of the sinusoid that best explains all series together.

    Each series has its own phase, amplitude and polynomial baseline, and an equal vote.

    Args:
        records: One record, or several.
        shortest: The shortest period to try, in hours.
        longest: The longest.

    Returns:
        The period in hours, to 0.05 h.
    """
    listed = list(records) if isinstance(records, Iterable) else [records]
    if not listed or not all(isinstance(record, Record) for record in listed):
        raise InputError("estimate_period takes a record or a list of records. Get one from gpuclock.read(...).")
    if not all(isinstance(hours, Real) for hours in (shortest, longest)) or not 0 < shortest < longest <= _LONGEST:
        raise InputError(
            f"The shortest period must be a positive number of hours and less than the longest, at most {_LONGEST:,}."
        )
    periods = np.arange(shortest, longest + 0.01, 0.05)
    explained = np.zeros(periods.size)
    for record in listed:
        for gene in record.values:
            times, values = record.series(gene)
            if times.size >= 7 and np.ptp(times) >= 1.5 * shortest and np.ptp(values) > 0:
                explained += _share_explained(times, values, periods, longest)
    if explained.argmax() in (0, periods.size - 1):
        raise InputError(
            f"No rhythm between {shortest:g} and {longest:g} h stands out; the record may be too short. "
            "Give the period in hours instead."
        )
    return round(float(periods[explained.argmax()]), 2)


def envelope(times: np.ndarray, values: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """The baseline and amplitude at each time.

    Around each of eight points a cycle, a line plus a sinusoid is fitted with Gaussian weights half a
    period wide. Unlike a moving average, this holds up at the ends and under uneven sampling.
    """
    knots = np.linspace(times[0], times[-1], int(8 * np.ptp(times) / period) + 2)
    fits = []
    for knot in knots:
        lag = (times - knot) / period
        weights = np.exp(-(lag**2 - (lag**2).min()))
        design = np.stack([np.ones_like(lag), lag, *_waves(times, period)], 1)
        fits.append(np.linalg.lstsq(design * weights[:, None], values * weights, rcond=None)[0])
    level, _, cosine, sine = np.array(fits).T
    return np.interp(times, knots, level), np.interp(times, knots, np.hypot(cosine, sine))


def _rhythm(record: Record) -> float:
    if record.light and record.light.days:
        return record.light.days[0]
    try:
        return estimate_period(record)
    except InputError:
        return 24.0


def prepare(record: Record, window: Sequence[float] | None, log: bool, detrend: str) -> Record:
    """Cut to the window, then take logarithms, then detrend: the series and their replicates alike."""
    if detrend not in DETRENDS:
        raise InputError(f"Unknown detrending '{detrend}'. Choose from: {', '.join(DETRENDS)}.")
    if window is not None:
        record = _windowed(record, window)
    if log:
        record = _logarithms(record)
    if detrend != "none":
        record = _detrended(record, detrend)
    return record


def _subset(samples: Samples, kept: np.ndarray) -> Samples:
    return Samples(samples.times[kept], samples.values[kept])


def _windowed(record: Record, window: Sequence[float]) -> Record:
    def inside(times: np.ndarray) -> np.ndarray:
        return (times >= window[0]) & (times <= window[1])

    if len(window) != 2 or inside(record.times).sum() < 2:
        raise InputError(
            f"The window must be a start and an end that hold at least two samples of {record.name}, "
            f"which runs from {record.times[0]:g} to {record.times[-1]:g} h."
        )
    kept = inside(record.times)
    times = record.times[kept]
    values = {gene: series[kept] for gene, series in record.values.items()}
    samples = {gene: record.samples(gene) for gene in values}
    samples = {gene: _subset(measured, inside(measured.times)) for gene, measured in samples.items()}
    others = {name: series[kept] for name, series in record.others.items()}
    note = f"Kept {times[0]:g} to {times[-1]:g} h."
    return replace(record, times=times, values=values, others=others, notes=(*record.notes, note)).with_samples(samples)


def _logarithms(record: Record) -> Record:
    values, samples = {}, {}
    for gene, series in record.values.items():
        if (series <= 0).any():
            raise InputError(
                f"{record.name}: {gene} is {series[series <= 0][0]:g} at {record.times[series <= 0][0]:g} h, which "
                "has no logarithm. The data may be on a log scale already; leave out --log."
            )
        values[gene] = np.log2(series)
        # A replicate of zero counts towards its mean, but has no logarithm of its own.
        measured = record.samples(gene)
        positive = _subset(measured, measured.values > 0)
        samples[gene] = Samples(positive.times, np.log2(positive.values))
    others = {name: np.log2(series) for name, series in record.others.items() if not (series <= 0).any()}
    note = "Took base-2 logarithms."
    return replace(record, values=values, others=others, log=True, notes=(*record.notes, note)).with_samples(samples)


def _detrended(record: Record, detrend: str) -> Record:
    period = _rhythm(record)
    values, samples, others = {}, {}, {}
    for gene in record.values:
        values[gene], samples[gene] = _without_trend(record, gene, period, amplitude_too=detrend == "both")
    decoys = Record(record.times, record.others)
    for name in record.others:
        with suppress(InputError):
            others[name], _ = _without_trend(decoys, name, period, amplitude_too=detrend == "both")
    note = f"Detrended the baseline{' and amplitude' * (detrend == 'both')} over {period:g} h cycles."
    detrended = replace(record, values=values, others=others, detrend=detrend, notes=(*record.notes, note))
    return detrended.with_samples(samples)


def _without_trend(record: Record, gene: str, period: float, amplitude_too: bool) -> tuple[np.ndarray, Samples]:
    """A series, and its single measurements, less the trend of the series."""
    times, means = record.series(gene)
    baseline, scale = _trend(record, gene, period, amplitude_too)
    values = record.values[gene].copy()
    values[~np.isnan(values)] = (means - baseline) / scale
    measured = record.samples(gene)
    level = measured.values - np.interp(measured.times, times, baseline)
    return values, Samples(measured.times, level / np.interp(measured.times, times, scale))


def _trend(record: Record, gene: str, period: float, amplitude_too: bool) -> tuple[np.ndarray, np.ndarray]:
    """What to subtract from each value of a series, and what to divide the rest by."""
    times, values = record.series(gene)
    if times.size < 6 or np.ptp(times) < 1.25 * period:
        raise InputError(
            f"{record.name}: {gene} is too short to detrend, which takes {1.25 * period:g} h and six samples. "
            "Leave out --detrend."
        )
    if np.ptp(values) == 0:
        return np.zeros(times.size), np.ones(times.size)
    baseline, amplitude = envelope(times, values, period)
    if not amplitude_too:
        return baseline, np.ones(times.size)
    return baseline, np.maximum(amplitude, _AMPLITUDE_FLOOR * amplitude.max())


def trend_warning(record: Record, period: float) -> str | None:
    """Name the genes for which one threshold cannot serve the whole record.

    Those are the ones for which less than a tenth of the range, from 0.2 to 0.8, is crossed in every cycle.
    """
    drifting = []
    for gene in record.values:
        times, values = record.series(gene)
        if times.size < 8 or np.ptp(times) < 2 * period or np.ptp(values) == 0:
            continue
        starts = np.linspace(times[0], times[-1] - 1.1 * period, 12)
        scaled = (values - values.min()) / np.ptp(values)
        cycles = [c for s in starts if (c := scaled[(times >= s) & (times <= s + 1.1 * period)]).size > 3]
        if min([0.8, *map(np.max, cycles)]) - max([0.2, *map(np.min, cycles)]) < 0.1:
            drifting.append(gene)
    if not drifting:
        return None
    return (
        f"{record.name}: the baseline or amplitude of {', '.join(drifting)} changes so much that one threshold "
        "will miss whole cycles. Try --detrend both, --scaling robust or a --window."
    )
