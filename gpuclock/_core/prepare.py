"""Preparing records: windows, logarithms and detrending."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._errors import InputError
from .harmonic import free_period, sinusoids
from .record import Record, Samples, between
from .scaling import Scale

DETRENDS = ("none", "baseline", "both")
LOG_BASES = {"2": 2.0, "10": 10.0, "e": math.e}
_LARGEST_LOG = 100  # in doublings: no measurement spans so many
_AMPLITUDE_FLOOR = 0.1  # of the largest amplitude, so that a rhythm that has died is not blown up into noise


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
        design = np.column_stack([np.ones_like(lag), lag, sinusoids(times / period)])
        fits.append(np.linalg.lstsq(design * weights[:, None], values * weights, rcond=None)[0])
    level, _, cosine, sine = np.array(fits).T
    return np.interp(times, knots, level), np.interp(times, knots, np.hypot(cosine, sine))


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


def _windowed(record: Record, window: Sequence[float]) -> Record:
    kept = between(record, *window) if len(window) == 2 else None
    if kept is None or kept.times.size < 2:
        raise InputError(
            f"The window must be a start and an end that hold at least two samples of {record.name}, "
            f"which runs from {record.times[0]:g} to {record.times[-1]:g} h."
        )
    return replace(kept, notes=(*record.notes, f"Kept {kept.times[0]:g} to {kept.times[-1]:g} h."))


def _logarithms(record: Record) -> Record:
    values, samples = {}, {}
    for gene, series in record.values.items():
        if (series <= 0).any():
            for_zeros = "Say what a zero stands for, with --non-detects lowest, missing or a number such as 0.5."
            for_negatives = "If these are logarithms already, give --logged 2 in place of --log."
            raise InputError(
                f"{record.name}: {gene} is {series[series <= 0][0]:g} at {record.times[series <= 0][0]:g} h, which "
                f"has no logarithm. {for_negatives if (series < 0).any() else for_zeros}"
            )
        values[gene] = np.log2(series)
        # A replicate of zero counts towards its mean, but has no logarithm of its own.
        times, measured = record.samples(gene)
        samples[gene] = Samples(times[measured > 0], np.log2(measured[measured > 0]))
    others = {name: np.log2(series) for name, series in record.others.items() if not (series <= 0).any()}
    note = "Took base-2 logarithms."
    return replace(record, values=values, others=others, log=True, notes=(*record.notes, note)).with_samples(samples)


def in_base_two(record: Record, base: str) -> Record:
    """A record whose values are logarithms already, to one of `LOG_BASES`."""
    factor = math.log2(LOG_BASES[base])
    values = {gene: factor * series for gene, series in record.values.items()}
    for gene, series in values.items():
        if (np.abs(series) > _LARGEST_LOG).any():
            raise InputError(
                f"{record.name}: {gene} reaches {np.nanmax(np.abs(record.values[gene])):g}, which is too large for a "
                "logarithm. Leave out --logged, or take logarithms with --log."
            )
    samples = {gene: Samples(record.samples(gene).times, factor * record.samples(gene).values) for gene in values}
    others = {name: factor * series for name, series in record.others.items()}
    note = f"Read the values as logarithms to base {base}" + ("." if base == "2" else ", and changed them to base 2.")
    return replace(record, values=values, others=others, log=True, notes=(*record.notes, note)).with_samples(samples)


def _detrended(record: Record, detrend: str) -> Record:
    period = record.light.days[0] if record.light and record.light.days else free_period(record, 24.0)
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
        scaled = Scale.spanning(values).scaled(values)
        cycles = [c for s in starts if (c := scaled[(times >= s) & (times <= s + 1.1 * period)]).size > 3]
        if min([0.8, *map(np.max, cycles)]) - max([0.2, *map(np.min, cycles)]) < 0.1:
            drifting.append(gene)
    if not drifting:
        return None
    return (
        f"{record.name}: the baseline or amplitude of {', '.join(drifting)} changes so much that one threshold "
        "will miss whole cycles. Try --detrend both, --scaling robust or a --window."
    )
