"""One experiment: time series, and the conditions under which they were measured."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .light import Light

if TYPE_CHECKING:
    import pandas as pd

SCALINGS = ("minmax", "robust")
MOST_OTHERS = 12


class Samples(NamedTuple):
    """Single measurements of one gene, in order of time.

    Attributes:
        times: Hours, shape (measurements,). A time appears once for each replicate.
        values: What was measured, shape (measurements,). None is NaN.
    """

    times: np.ndarray
    values: np.ndarray


class Phenotype(NamedTuple):
    """What a mutant is known to do in constant conditions, with no data to show for it.

    Attributes:
        period: `short` or `long` beside the wild type, `rhythmic`, `arrhythmic`, or the least and most hours.
        knockout: Genes held OFF.
        overexpress: Genes held ON.
        light: `DD` or `LL`; None for the circuit's free run.
    """

    period: str | tuple[float, float]
    knockout: tuple[str, ...] = ()
    overexpress: tuple[str, ...] = ()
    light: str | None = None


class Course(NamedTuple):
    """One gene through time."""

    mean: Samples  # a value for each time
    single: Samples  # every measurement


class Replicates(NamedTuple):
    """The measurements behind a series, with a copy of that series to tell whether it has changed since."""

    samples: Samples
    series: Samples

    def belong_to(self, series: Samples) -> bool:
        return np.array_equal(self.series.times, series.times) and np.array_equal(self.series.values, series.values)


@dataclass(frozen=True, eq=False)
class Record:
    """Time series under one light regime and genotype. Get one from `read` or `load_study`.

    Attributes:
        times: Hours, increasing, shape (times,).
        values: For each gene, the mean of its replicates, shape (times,). NaN where it was not measured.
        light: The light regime.
        name: What messages and `scale_as` call this record.
        knockout: Genes held OFF. They include any that are knocked down to half or less.
        overexpress: Genes held ON.
        periodic: Whether the end of the record is its own history.
        scaling: How a series is brought to the range 0 to 1: `minmax` or `robust`.
        scale_as: The name of the record whose scale this one shares.
        max_gap: The longest gap in hours to bridge.
        notes: What reading and preparation did.
        unused: Other series in the source, to offer when a gene is missing.
        log: Whether the values are base-2 logarithms.
        detrend: What was removed from the values: `none`, `baseline`, or `both` baseline and amplitude.
        replicates: The measurements behind the means. Get them with `samples`.
        others: The first few of the `unused` series, prepared like `values`, to try as decoy regulators.
        knockdown: By gene, the share of its activity that is left.
        phenotypes: Those that the record's study states. Each of its records has them all.
        columns: For a gene that was read from series of other names, those names.
        warnings: What was in doubt when it was read, and which option settles that.
    """

    times: np.ndarray
    values: Mapping[str, np.ndarray]
    light: Light | None = None
    name: str = "data"
    knockout: tuple[str, ...] = ()
    overexpress: tuple[str, ...] = ()
    periodic: bool = False
    scaling: str = "minmax"
    scale_as: str | None = None
    max_gap: float | None = None
    notes: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()
    log: bool = False
    detrend: str = "none"
    replicates: Mapping[str, Replicates] = field(default_factory=dict)
    others: Mapping[str, np.ndarray] = field(default_factory=dict)
    knockdown: Mapping[str, float] = field(default_factory=dict)
    phenotypes: tuple[Phenotype, ...] = ()
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        span = f"{self.times[0]:g} to {self.times[-1]:g} h"
        return f"<Record {self.name}: {len(self.values)} series, {span}, light {self.light or 'not set'}>"

    @property
    def mutant(self) -> bool:
        """Whether any gene is held OFF or ON, or knocked down."""
        return bool(self.knockout or self.overexpress or self.knockdown)

    def series(self, gene: str) -> tuple[np.ndarray, np.ndarray]:
        """The times at which a gene was measured, and its values."""
        seen = ~np.isnan(self.values[gene])
        return self.times[seen], self.values[gene][seen]

    def samples(self, gene: str) -> Samples:
        """Every single measurement of a gene, prepared as its series was.

        This is the series itself if there are no replicates, or if the series was changed after reading,
        since the replicates then no longer describe it.
        """
        series = Samples(*self.series(gene))
        own = [self.replicates[gene]] if gene in self.replicates else []
        renamed = [kept for name, kept in self.replicates.items() if name not in self.values]
        return next((kept.samples for kept in own + renamed if kept.belong_to(series)), series)

    def with_samples(self, samples: Mapping[str, Samples]) -> "Record":
        """A copy in which these are the single measurements behind the present series."""
        replicates = {}
        for gene, measured in samples.items():
            series = Samples(*self.series(gene))
            if not Replicates(measured, measured).belong_to(series):
                replicates[gene] = Replicates(measured, series)
        return replace(self, replicates=replicates)

    def to_frame(self) -> "pd.DataFrame":
        """A data frame with the column `time` and a column for each series."""
        import pandas as pd

        return pd.DataFrame({"time": self.times, **self.values})

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(max_rows=12, max_cols=12, index=False)


def record_labels(records: Sequence[Record]) -> list[str]:
    """The records' names, numbered where several share one."""
    names = [record.name for record in records]
    return [f"{name} ({place})" if names.count(name) > 1 else name for place, name in enumerate(names, 1)]


def reading_warnings(records: Sequence[Record]) -> list[str]:
    """Each doubt about the reading, once, with the records that it concerns."""
    names: dict[str, list[str]] = {}
    for record in records:
        for warning in record.warnings:
            names.setdefault(warning, []).append(record.name)
    return [f"{', '.join(own[:3])}{' and others' * (len(own) > 3)}: {warning}" for warning, own in names.items()]


def between(record: Record, start: float, stop: float) -> Record:
    """The part of a record from `start` to `stop`, both included, with its replicates."""

    def within(times: np.ndarray) -> np.ndarray:
        return (times >= start - 1e-9) & (times <= stop + 1e-9)

    kept, samples = within(record.times), {}
    for gene in record.values:
        times, values = record.samples(gene)
        samples[gene] = Samples(times[within(times)], values[within(times)])
    values = {gene: series[kept] for gene, series in record.values.items()}
    others = {name: series[kept] for name, series in record.others.items()}
    return replace(record, times=record.times[kept], values=values, others=others).with_samples(samples)


def read_around(known_times: np.ndarray, values: np.ndarray, times: np.ndarray, period: float) -> np.ndarray:
    """Interpolate at `times`. A time outside the series is read from the nearest cycle inside it."""
    first, last = known_times[0], known_times[-1]
    if last - first < period:
        return np.interp(times, known_times, values, period=period)
    cycles_early = np.ceil(np.maximum(first - times, 0) / period)
    cycles_late = np.ceil(np.maximum(times - last, 0) / period)
    return np.interp(times + period * (cycles_early - cycles_late), known_times, values)
