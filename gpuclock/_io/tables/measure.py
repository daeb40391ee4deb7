"""The numbers of the series that are asked for: converted, turned from cycles into expression, and averaged."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ..._core.record import Course, Samples
from ..._errors import InputError
from .cycles import MOST_CYCLES, could_be_cycles
from .layout import some
from .numbers import is_failed, to_number, without_spread
from .table import Source, Table

_CODES = (-999, -9999)  # for a missing value, if nothing else is that low
_NO_SIGNAL = 2 * MOST_CYCLES - 1  # instruments write 99 or 999, and others 0, for a well that never crossed


class Trace(NamedTuple):
    """One row or column of a series."""

    samples: np.ndarray  # (values,) indices of the table's samples
    times: np.ndarray  # (values,)
    values: np.ndarray  # (values,) NaN where there is none


class Measured(NamedTuple):
    course: Course
    replicates: int  # the most at any time


@dataclass
class Meter:
    """Reads series out of a table, and keeps count of what it has to report."""

    table: Table
    references: Sequence[str] = ()  # names of reference genes, without their groups
    failed: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # places, by what the cell says
    from_cycles: list[str] = field(default_factory=list)
    unreferenced: list[str] = field(default_factory=list)
    had_spreads: bool = False
    _reference_traces: dict[str, list[Trace]] = field(default_factory=dict)

    def _source(self, label: str) -> Source:
        sources = self.table.sources[label]
        if len(sources) > 1:
            options = [" ".join((*source.groups, source.identity)) for source in sources if source.identity]
            advice = f"Choose one with --map GENE={options[0]}, or combine them with +." if options else "Rename one."
            listed = f" ({some(options)})" if options else ""
            raise InputError(f"{self.table.source}: '{label}' names {len(sources)} different series{listed}. {advice}")
        return sources[0]

    def _place(self, sample: int, series: int) -> str:
        layout = self.table.layout
        return layout.cells.line(series if layout.across else layout.samples[sample])

    def _number(self, label: str, sample: int, series: int, cycles: bool) -> float:
        layout, decimal = self.table.layout, self.table.hints.decimal
        cell = layout.cell(layout.samples[sample], series)
        value = to_number(cell, decimal)
        if value is None and without_spread(cell) != cell:
            value, self.had_spreads = to_number(without_spread(cell), decimal), True
        if (value is None and is_failed(cell)) or (cycles and value is not None and _NO_SIGNAL <= value <= 999):
            self.failed[cell].append(f"{label} on {self._place(sample, series)}")
            return math.nan
        if value is None:
            raise InputError(
                f"{self.table.source}, {self._place(sample, series)}: '{cell[:40]}' in {label} is not a number with "
                f"'{decimal}' as the decimal mark. Correct it, or write NA for a missing value."
            )
        return value

    def _traces(self, label: str, source: Source, cycles: bool) -> list[Trace]:
        samples = source.samples.members
        traces = []
        for series in source.series.members:
            values = np.array([self._number(label, sample, series, cycles) for sample in samples])
            if cycles and could_be_cycles(values[values > 0].tolist()) and not (values < 0).any():
                for place in np.flatnonzero(values == 0):
                    self.failed["0"].append(f"{label} on {self._place(samples[place], series)}")
                    values[place] = math.nan
            is_code = np.isin(values, _CODES)
            if is_code.any() and not (values[~is_code] < -99).any():
                for place in np.flatnonzero(is_code):
                    self.failed[f"{values[place]:g}"].append(f"{label} on {self._place(samples[place], series)}")
                values[is_code] = math.nan
            times = self.table.hours[samples] + self.table.timing.shifts.get(series, 0)
            traces.append(Trace(np.array(samples), times, values))
        return traces

    def _holds_cycles(self, label: str, source: Source) -> bool:
        if self.table.hints.ct is not None:
            return self.table.hints.ct
        cycles = source.series.cycles
        if not cycles and self.table.titled_as_cycles:
            values = np.concatenate([trace.values for trace in Meter(self.table)._traces(label, source, False)])
            cycles = could_be_cycles(values[~np.isnan(values)].tolist())
        if self.references and not cycles:
            raise InputError(
                f"{self.table.source}: nothing says whether {label} holds Ct values, so it is unclear how to apply the "
                "reference gene. Give --ct if it does, or --no-ct to divide by the reference."
            )
        return cycles

    def _levels(self, label: str, source: Source) -> list[Trace]:
        """The traces of a series as expression. Each cycle is taken to double the product."""
        cycles = self._holds_cycles(label, source)
        traces = self._traces(label, source, cycles)
        if not cycles:
            return traces
        if any((np.abs(trace.values) > _NO_SIGNAL).any() for trace in traces):
            raise InputError(f"{self.table.source}: the values of {label} are not Ct values. Give --no-ct.")
        self.from_cycles.append(label)
        return [trace._replace(values=2**-trace.values) for trace in traces]

    def _reference(self, name: str, source: Source, traces: list[Trace]) -> list[np.ndarray]:
        """For each value, the log of a reference gene in the same sample or, failing that, its mean at that time."""
        label = " ".join((*source.groups, name))
        if label not in self.table.sources:
            raise InputError(f"{self.table.source} has no reference gene '{label}'. Measure it in every group.")
        if label not in self._reference_traces:
            self._reference_traces[label] = self._levels(label, self._source(label))
        reference = self._reference_traces[label]
        paired = len(reference) == len(traces)  # columns of replicates, in the same order for both genes
        specimens = self.table.specimens
        by_sample, by_time = defaultdict(list), defaultdict(list)
        for column, trace in enumerate(reference):
            for sample, hour, value in zip(*trace, strict=True):
                if value > 0:
                    by_sample[hour, specimens[sample], column * paired].append(math.log2(value))
                    by_time[hour].append(math.log2(value))

        def level(sample: int, hour: float, column: int) -> float:
            logs = by_sample.get((hour, specimens[sample], column * paired)) or by_time.get(hour)
            return fmean(logs) if logs else math.nan

        return [
            np.array([level(s, hour, c) for s, hour, _ in zip(*trace, strict=True)]) for c, trace in enumerate(traces)
        ]

    def _relative(self, label: str, source: Source) -> list[Trace]:
        """The traces of a series, divided by the geometric mean of the reference genes if there are any."""
        traces = self._levels(label, source)
        if not self.references:
            return traces
        references = [self._reference(name, source, traces) for name in self.references]
        relative = []
        for column, trace in enumerate(traces):
            divisor = 2 ** np.mean([reference[column] for reference in references], axis=0)
            lacking = trace.times[np.isnan(divisor) & ~np.isnan(trace.values)]
            self.unreferenced += [f"{label} at {hour:g} h" for hour in lacking]
            relative.append(trace._replace(values=trace.values / divisor))
        return relative

    def measure(self, labels: Sequence[str]) -> Measured:
        """One series, from the labels that are its replicates."""
        courses = []
        for label in labels:
            for trace in self._relative(label, self._source(label)):
                seen = ~np.isnan(trace.values)
                if seen.any():
                    courses.append(Samples(trace.times[seen], trace.values[seen]))
        return _averaged(courses or [Samples(np.empty(0), np.empty(0))])

    def notes(self) -> list[str]:
        notes = []
        if self.from_cycles:
            formula = f"2^-(Ct - Ct of {' and '.join(self.references)})" if self.references else "2^-Ct"
            advice = "" if self.references else " --reference names a reference gene; --no-ct keeps the cycles."
            notes.append(f"Turned the qPCR cycles (Ct) of {some(self.from_cycles)} into expression, {formula}.{advice}")
        elif self.references:
            notes.append(f"Divided by the reference, {' and '.join(self.references)}.")
        if self.had_spreads:
            notes.append("Left out the spread after each \u00b1.")
        return notes

    def warnings(self) -> list[str]:
        found = [f"'{cell}' is taken as missing: {some(places, 4)}." for cell, places in list(self.failed.items())[:8]]
        if len(self.failed) > 8:
            found.append(f"So are {sum(map(len, list(self.failed.values())[8:]))} more cells that hold no value.")
        if self.unreferenced:
            found.append(
                f"Left out for want of a value of the reference gene: {some(dict.fromkeys(self.unreferenced))}."
            )
        return found


def _averaged(courses: list[Samples]) -> Measured:
    all_times = np.concatenate([course.times for course in courses])
    all_values = np.concatenate([course.values for course in courses])
    order = np.argsort(all_times, kind="stable")
    single = Samples(all_times[order], all_values[order])
    times, where, counts = np.unique(all_times, return_inverse=True, return_counts=True)
    most = int(counts.max(initial=0))
    if most < len(courses) > 1 and all((np.diff(course.times) > 0).all() for course in courses):
        # Replicates that are never all read together would zigzag if they were pooled time by time.
        spread = [np.interp(times, course.times, course.values, np.nan, np.nan) for course in courses]
        return Measured(Course(Samples(times, np.nanmean(spread, 0)), single), len(courses))
    return Measured(Course(Samples(times, np.bincount(where, all_values, times.size) / counts), single), most)
