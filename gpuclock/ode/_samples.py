"""Records as any ODE model is compared with them: every replicate, at the time at which it was measured."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from .._core.record import Record
from .._errors import InputError, choices
from ._model import Model
from ._posterior import Observations
from ._scales import LevelScale, group_records, noise_of, r_squared, replicate_table, scale_of, tolerance_of

_BLOCK_HOURS = 6.0


class Series(NamedTuple):
    """One gene or species in one record."""

    record: int
    name: str
    units: int  # see `RecordGroups`, as for the batch
    batch: int
    scale: LevelScale
    times: Float[np.ndarray, "time"]
    table: Float[np.ndarray, "replicate time"]  # transformed; NaN where there are fewer


class RowReadout(NamedTuple):
    """How each row is read from the model's runs."""

    record: Int[np.ndarray, "row"]
    time: Int[np.ndarray, "row"]  # a position among the record's times
    column: Int[np.ndarray, "row"]  # among the genes, and then the species
    is_logarithm: Bool[np.ndarray, "row"]  # the model gives one, as the record does
    gauge: Int[np.ndarray, "row"]  # a position in `ModelSamples.gauges`
    batch: Int[np.ndarray, "row"]
    shift: Float[np.ndarray, "row"]  # these three are of its `LevelScale`
    unit: Float[np.ndarray, "row"]
    knee: Float[np.ndarray, "row"]


class ModelSamples:
    """The series of some records that a model has too.

    Attributes:
        columns: The model's genes, and then its species.
        gauges: Each (units, name) that has a scale of its own, with that scale.
        series_of_row: A position in `series`.
        blocks: Of each row, a number for its series and quarter of a day. They are in order of time.
    """

    def __init__(self, model: Model, records: Sequence[Record]) -> None:
        self.model, self.records, self.columns = model, tuple(records), [*model.genes, *model.species]
        self.series = self._series()
        if not any(np.nanstd(series.table) > 1e-12 for series in self.series):
            raise InputError("Every series is flat, so there is nothing to fit. Give records that change over time.")
        self.gauges = dict(sorted({(each.units, each.name): each.scale for each in self.series}.items()))
        self.series_of_row = np.repeat(np.arange(len(self.series)), [series.times.size for series in self.series])
        quarters = np.concatenate([(each.times - each.times[0]) // _BLOCK_HOURS for each in self.series])
        self.blocks = np.unique(np.column_stack([self.series_of_row, quarters]), axis=0, return_inverse=True)[1].ravel()

    def _series(self) -> list[Series]:
        groups, found = group_records(self.records), []
        for r, record in enumerate(self.records):
            names = [name for name in dict.fromkeys(self.columns) if name in record.values]
            names = [name for name in names if record.series(name)[0].size]
            if not names:
                raise InputError(
                    f"{record.name} has none of the series of {self.model.name}. {choices('', self.columns)}"
                )
            alike = [other for other, units in zip(self.records, groups.units, strict=True) if units == groups.units[r]]
            for name in names:
                scale, (times, table) = scale_of(alike, name), replicate_table(*record.samples(name))
                found.append(Series(r, name, groups.units[r], groups.batch[r], scale, times, scale.transformed(table)))
        return found

    def _tolerance(self, series: Series) -> float:
        """From the wild types in the same units, where there are any."""
        alike = [other for other in self.series if (other.units, other.name) == (series.units, series.name)]
        alike = [other for other in alike if not self.records[other.record].mutant] or alike
        noise, swing = np.array([(noise_of(each.table), np.nanstd(each.table)) for each in alike]).mean(0)
        return float(tolerance_of(noise, swing))

    def observations(self) -> Observations:
        table = np.concatenate([series.table for series in self.series], 1)
        table = table[np.isfinite(table).any(1)]
        tolerances = np.array([self._tolerance(series) for series in self.series])
        return Observations(np.nan_to_num(table), np.isfinite(table).astype(float), tolerances[self.series_of_row])

    def times_of(self, record: int) -> Float[np.ndarray, "time"]:
        own = [series.times for series in self.series if series.record == record]
        return np.unique(np.concatenate([self.records[record].times, *own]))

    def _readout(self, series: Series) -> list[np.ndarray]:
        column, scale = self.columns.index(series.name), series.scale
        formula = self.model.readouts[column] if column < len(self.model.genes) else ""
        fields = RowReadout(
            record=np.array(series.record),
            time=np.searchsorted(self.times_of(series.record), series.times),
            column=np.array(column),
            is_logarithm=np.array(scale.log and "log2(" in formula),
            gauge=np.array(list(self.gauges).index((series.units, series.name))),
            batch=np.array(series.batch),
            shift=np.array(scale.shift),
            unit=np.array(scale.unit),
            knee=np.array(scale.knee),
        )
        return [np.broadcast_to(field, series.times.shape) for field in fields]

    def readout(self) -> RowReadout:
        return RowReadout(*map(np.concatenate, zip(*map(self._readout, self.series), strict=True)))

    def curves(self, rows: Float[np.ndarray, "row"]) -> list[Float[np.ndarray, "time"]]:
        """By series, some rows in the units of its record."""
        levels = [each.scale.knee * np.sinh(rows[self.series_of_row == s]) for s, each in enumerate(self.series)]
        return [each.scale.value(own) for each, own in zip(self.series, levels, strict=True)]

    def explained(self, rows: Float[np.ndarray, "row"]) -> float:
        """R squared of the transformed means of replicates, about the mean of each series."""
        means = np.concatenate([np.nanmean(series.table, 0) for series in self.series])
        return float(r_squared(rows[:, None], means, np.asarray(self.observations().tolerance), self.series_of_row)[0])

    def relative_error(self, rows: Float[np.ndarray, "row"]) -> float:
        """The root mean square error of the means, each over the range of its series."""
        errors = []
        for series, curve in zip(self.series, self.curves(rows), strict=True):
            times, means = self.records[series.record].series(series.name)
            if np.ptp(means) > 0:
                errors.append((np.interp(times, series.times, curve) - means) / np.ptp(means))
        return float(np.sqrt(np.mean(np.concatenate(errors or [[0.0]]) ** 2)))
