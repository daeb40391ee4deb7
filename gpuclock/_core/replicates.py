"""What replicates and neighbouring samples say: which values are wild, the mean at each time, and the noise."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .record import Samples

_WILD = 3.5  # robust standard deviations
_MAD_TO_SD = 1.4826
_LEAST_TRACE_MEMORY = 0.5


class Means(NamedTuple):
    """A series as one value for each time, and the scatter that averaging took out of it."""

    times: Float[np.ndarray, "time"]
    values: Float[np.ndarray, "time"]
    counts: Float[np.ndarray, "time"]
    pure_error: float = 0.0  # the sum of squares of the replicates about their means
    pure_freedom: int = 0
    trace_levels: Float[np.ndarray, "trace"] = np.empty(0)  # if each replicate is a trace: how far above the mean


def without_outliers(samples: Samples) -> Samples:
    """Pull in each value that lies far outside all the others of its time and of the times on either side.

    It is a Hampel filter that goes by the neighbours' range and not their median, so that a sharp peak is kept.
    """
    times, values = samples
    distinct, which = np.unique(times, return_inverse=True)
    if distinct.size < 5:
        return samples
    starts = np.searchsorted(which, np.arange(-1, distinct.size + 2))
    lows, highs, middles = np.empty((3, values.size))
    for place, time in enumerate(which):
        first, end = starts[time], starts[time + 3]
        neighbours = sorted([*values[first:place], *values[place + 1 : end]])
        half = len(neighbours) // 2
        lows[place], highs[place] = neighbours[0], neighbours[-1]
        middles[place] = (neighbours[half] + neighbours[~half]) / 2
    reach = _WILD * _MAD_TO_SD * np.median(np.abs(values - middles))
    # A value with one neighbour cannot be told from a slope, and nor can the replicates of a peak be wild together.
    has_company = starts[which + 3] - starts[which] > 2
    reach = np.where(has_company, max(reach, 0.1 * np.ptp(middles)), np.inf)
    return Samples(times, np.clip(values, lows - reach, highs + reach))


def _are_traces(deviations: np.ndarray, counts: np.ndarray) -> bool:
    """Whether the first replicate of each time strays from the mean as that of the time before did."""
    first = deviations[np.cumsum(counts) - counts][counts > 1]
    return first.size > 12 and bool(first[1:] @ first[:-1] > _LEAST_TRACE_MEMORY * (first @ first))


def means_of(samples: Samples) -> Means:
    """Replicates that are whole traces, such as dishes in a luminometer, differ by more than their means' noise.

    They then give no pure error.
    """
    times, which, counts = np.unique(samples.times, return_inverse=True, return_counts=True)
    means = np.bincount(which, samples.values) / counts
    deviations = samples.values - means[which]
    if not deviations.any():
        return Means(times, means, counts.astype(float))
    if _are_traces(deviations, counts):
        trace = np.arange(which.size) - (np.cumsum(counts) - counts)[which]
        return Means(
            times, means, counts.astype(float), trace_levels=np.bincount(trace, deviations) / np.bincount(trace)
        )
    return Means(times, means, counts.astype(float), float(deviations @ deviations), int((counts - 1).sum()))


def binned(means: Means, width: float) -> Means:
    """Means over runs of times that span at most `width`. A sparser series passes unchanged."""
    interval = np.median(np.diff(means.times)) if means.times.size > 1 else width
    size = int(width / interval + 1e-6)
    if size < 2:
        return means
    _, bins = np.unique(((means.times - means.times[0]) / interval + 0.5) // size, return_inverse=True)
    counts = np.bincount(bins, means.counts)
    times, values = (np.bincount(bins, means.counts * each) / counts for each in (means.times, means.values))
    return Means(times, values, counts, trace_levels=means.trace_levels)
