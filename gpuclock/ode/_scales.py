"""The scale on which an ODE model is compared with measurements, and the errors that are expected there.

A model's *levels* peak near 1 in the wild type, and a `LevelScale` turns them into the units of a record. They are
compared after the transform `asinh(level / knee)`: a logarithm that is linear near zero, and so takes zeros and
negative values.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.record import Record

_TROUGH, _PEAK = 5, 95  # percentiles
_KNEE = 0.15
_LIFTED_TROUGH = 0.2  # where the trough of a series with no true zero is put
_OTHER_UNITS = 3.0, 10.0  # a wild type, and a mutant, whose typical gene is this many times off is in other units
_MOST_REPLICATES = 8  # at one time; more are summarised by quantiles
_MODEL_ERROR = 0.1  # of a gene's standard deviation: no fit is expected to be closer, however clean the data
_LEAST_TOLERANCE = 0.01

BATCH_WIDTH = 0.03
"""Of the Cauchy prior on the logarithm of a batch's factor, which is usually 1 but may be anything."""


class LevelScale(NamedTuple):
    """One gene in one kind of units: a value is `shift + unit * level`, or the base-2 logarithm of that."""

    log: bool
    shift: float
    unit: float
    trough: float  # as a level
    knee: float  # errors count as ratios above this level, and as differences below it

    def level(self, values: np.ndarray) -> np.ndarray:
        return ((np.exp2(values) if self.log else values) - self.shift) / self.unit

    def value(self, levels: np.ndarray) -> np.ndarray:
        linear = self.shift + self.unit * levels
        return np.log2(np.maximum(linear, self.knee / 10 * self.unit)) if self.log else linear

    def transformed(self, values: np.ndarray) -> np.ndarray:
        return np.arcsinh(self.level(values) / self.knee)

    @property
    def middle(self) -> float:
        """The level half way, in ratios, from the lowest that can be told from zero to the peak."""
        return max(self.trough, self.knee) ** 0.5

    def level_at(self, share: float) -> float:
        """The level that a Boolean threshold stands for. On logarithms, that is a share of the ratio of the range."""
        return (self.trough or self.knee) ** (1 - share) if self.log else share


UNMEASURED = LevelScale(log=False, shift=0.0, unit=1.0, trough=0.0, knee=_KNEE)


def _linear(record: Record, gene: str) -> np.ndarray:
    values = record.series(gene)[1]
    return np.exp2(values) if record.log else values


def scale_of(records: Sequence[Record], gene: str) -> LevelScale:
    """The scale of records that share units. It comes from the wild types among them, if there are any."""
    measured = [record for record in records if gene in record.values]
    measured = [record for record in measured if not record.mutant] or measured
    if not measured:
        return UNMEASURED._replace(log=records[0].log)
    trough, peak = map(float, np.percentile(np.concatenate([_linear(r, gene) for r in measured]), [_TROUGH, _PEAK]))
    if measured[0].log:
        return LevelScale(True, 0.0, peak, trough / peak, min(trough / peak / 2, _KNEE))
    if 0 <= trough <= 0.6 * peak and peak > 0:
        return LevelScale(False, 0.0, peak, trough / peak, _KNEE)
    # Centred or detrended values have lost their zero, and a high baseline hides it.
    unit = (peak - trough) / (1 - _LIFTED_TROUGH) or abs(peak) or 1.0
    return LevelScale(False, peak - unit, unit, _LIFTED_TROUGH, 1.0)


def _normalised(record: Record) -> bool:
    """Whether every series was centred, or divided by its own mean or maximum."""
    series = [record.series(gene)[1] for gene in record.values]
    centred = all(abs(values.mean()) <= 0.2 * values.std() for values in series)
    to_one = any(all(abs(size(values) - 1) < 0.01 for values in series) for size in (np.mean, np.max))
    return record.detrend != "none" or (np.ptp(np.concatenate(series)) > 0 and (centred or to_one))


def _shares_units(record: Record, reference: Record) -> bool:
    """Whether nothing in the values suggests that two records were measured or normalised differently."""
    if record.log != reference.log or _normalised(record) or _normalised(reference):
        return False
    genes = [gene for gene in record.values if gene in reference.values]
    peaks = np.array([[np.percentile(np.abs(_linear(r, g)), _PEAK) for g in genes] for r in (record, reference)])
    ratios = np.log(np.maximum(peaks[0], 1e-30) / np.maximum(peaks[1], 1e-30))
    return not genes or bool(np.median(np.abs(ratios)) < np.log(_OTHER_UNITS[record.mutant]))


class RecordGroups(NamedTuple):
    """By record. Number 0 always holds the first wild type, in whose units the model reports."""

    batch: list[int]  # records tied by `scale_as`; other batches may differ by one factor for all genes
    units: list[int]  # records with other units differ gene by gene


def group_records(records: Sequence[Record]) -> RecordGroups:
    names = [record.name for record in records]
    donors = [names.index(r.scale_as) if r.scale_as in names else i for i, r in enumerate(records)]
    reference = donors[next((i for i, record in enumerate(records) if not record.mutant), 0)]
    batches = list(dict.fromkeys([reference, *donors]))
    owners = [reference if _shares_units(records[donor], records[reference]) else donor for donor in donors]
    units = list(dict.fromkeys([reference, *owners]))
    return RecordGroups([batches.index(donor) for donor in donors], [units.index(owner) for owner in owners])


def replicate_table(positions: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct positions, and the values at each as [replicate, position], with NaN where there are fewer."""
    distinct, which = np.unique(positions, return_inverse=True)
    table = np.full((_MOST_REPLICATES, distinct.size), np.nan)
    for column in range(distinct.size):
        here = values[which == column]
        if here.size > _MOST_REPLICATES:
            here = np.quantile(here, (np.arange(_MOST_REPLICATES) + 0.5) / _MOST_REPLICATES)
        table[: here.size, column] = here
    return distinct, table


def noise_of(values: np.ndarray) -> float:
    """A robust standard deviation of one measurement: from replicates, or else from the roughness in time."""
    pairs = (values[1:] - values[:-1])[np.isfinite(values[1:])] / np.sqrt(2)
    if pairs.size < 5:
        pairs = np.diff(values[0], 4) / np.sqrt(70)
    return float(np.quantile(np.abs(pairs), 0.8)) / 1.28 if pairs.size else 0.0  # 1.28 for a normal distribution


def tolerance_of(noise: np.ndarray, swing: np.ndarray) -> np.ndarray:
    """The error that a good fit is expected to have, given the standard deviations of the noise and of the series."""
    return np.maximum(np.hypot(noise, _MODEL_ERROR * swing), _LEAST_TOLERANCE)


def r_squared(fitted: np.ndarray, means: np.ndarray, tolerance: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Of each lane of `fitted` [row, lane], about the mean of each of the numbered `series`, in tolerances."""
    about = (np.bincount(series, means) / np.bincount(series))[series]
    errors = (fitted - means[:, None]) / tolerance[:, None]
    variation = (((means - about) / tolerance) ** 2).sum()
    return 1 - (errors**2).sum(0) / max(variation, 1)
