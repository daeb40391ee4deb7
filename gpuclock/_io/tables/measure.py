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
from .cycles import MOST_CYCLES, could_be_cycles, title_says_cycles
from .layout import Cycles, some
from .numbers import NON_DETECT, is_failed, is_missing, to_number, without_spread
from .table import Source, Table

_CODES = (-999, -9999)  # for a missing value, if nothing else is that low
_NO_SIGNAL = 2 * MOST_CYCLES - 1  # instruments write 99 or 999, and others 0 or -1, for a well that never crossed
_LAST_CYCLES = (40, 45, 50)  # labs write these for no signal; they stand as they are unless --non-detects is given
_FEWEST_RAW = 10  # cycles; lower numbers are differences, for which 0 is a value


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
    undetected: list[str] = field(default_factory=list)  # series that have non-detects
    from_cycles: dict[str, Cycles] = field(default_factory=dict)
    unreferenced: list[str] = field(default_factory=list)
    had_spreads: bool = False
    traces: dict[str, list[Trace]] = field(default_factory=dict)  # of each series and reference gene that was read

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

    def _cell(self, sample: int, series: int) -> str:
        return self.table.layout.cell(self.table.layout.samples[sample], series)

    def _number(self, label: str, sample: int, series: int) -> float:
        cell, decimal = self._cell(sample, series), self.table.hints.decimal
        value = to_number(cell, decimal)
        if value is None and without_spread(cell) != cell:
            value, self.had_spreads = to_number(without_spread(cell), decimal), True
        if value is None and not is_failed(cell):
            raise InputError(
                f"{self.table.source}, {self._place(sample, series)}: '{cell[:40]}' in {label} is not a number with "
                f"'{decimal}' as the decimal mark. Correct it, or write NA for a missing value."
            )
        return math.nan if value is None else value

    def _cycles(self, label: str, source: Source, values: np.ndarray) -> Cycles | None:
        """The sort of cycles that a series is converted from, if it is."""
        hints, headed = self.table.hints, source.series.cycles
        if hints.ct is not None:
            return (headed if headed and headed.sign else Cycles()) if hints.ct else None
        if headed and (not headed.sign or (hints.logged and headed.sign > 0)):
            return None
        titled = title_says_cycles(self.table.layout.title) and could_be_cycles(values[values > 0].tolist())
        if self.references and not (headed or titled or hints.logged):
            if any(part.cycles for part in self.table.series_parts):
                raise InputError(
                    f"{self.table.source}: unlike other columns, {label} is not headed as Ct values. Choose the genes "
                    "with --gene, or give --ct if every column holds them."
                )
            raise InputError(
                f"{self.table.source}: nothing says whether {label} holds Ct values, so it is unclear how to apply the "
                "reference gene. Give --ct if it does, --no-ct to divide by it, or --logged 2 to subtract it."
            )
        return headed or (Cycles() if titled else None)

    def _clear_failed(
        self, label: str, source: Source, values: np.ndarray, times: np.ndarray, cycles: Cycles | None
    ) -> None:
        """Set the values, of shape (series, samples), that are no measurement to NaN or to what --non-detects says."""
        hints = self.table.hints
        is_raw = cycles == Cycles() and 2 * (values >= _FEWEST_RAW).sum() > (values > 0).sum()
        has_code = np.isin(values, _CODES) & ~(values[~np.isin(values, _CODES)] < -99).any()
        no_signal = (is_raw & (values <= 0)) | (bool(cycles) & (values >= _NO_SIGNAL) & (values <= 999))
        no_signal |= np.isin(values, _LAST_CYCLES) & (is_raw and hints.non_detects is not None)
        no_signal |= (values == 0) & (not cycles and hints.log and hints.non_detects is not None)
        values[has_code | no_signal] = math.nan
        in_a_gap = ~np.isin(times, times[~np.isnan(values)])
        meaning = None if source.name in self.references else hints.non_detects
        detected = values[~np.isnan(values)]
        lowest = (max if cycles and cycles.sign < 0 else min)(detected, default=math.nan)
        for row, column in np.argwhere(np.isnan(values)).tolist():
            sample, series = source.samples.members[column], source.series.members[row]
            cell = self._cell(sample, series)
            is_gap = is_raw and in_a_gap[row, column] and bool(cell or not self.table.layout.cells.is_padded)
            is_undetected = no_signal[row, column] or NON_DETECT.fullmatch(cell) or (is_gap and is_missing(cell))
            if is_undetected or (cycles and cell.startswith(">")):
                self.undetected.append(label)
                if meaning is not None:
                    values[row, column] = {"missing": math.nan, "lowest": lowest}.get(str(meaning), meaning)
                    continue
            if is_undetected or not is_missing(cell):
                self.failed[cell].append(f"{label} on {self._place(sample, series)}")

    def _levels(self, label: str, source: Source) -> list[Trace]:
        """The traces of a series as expression. Each cycle is taken to double the product."""
        samples, members = source.samples.members, source.series.members
        values = np.array([[self._number(label, sample, series) for sample in samples] for series in members])
        times = np.array([self.table.hours[samples] + self.table.timing.shifts.get(series, 0) for series in members])
        cycles = self._cycles(label, source, values)
        self._clear_failed(label, source, values, times, cycles)
        if cycles and (np.abs(values) > _NO_SIGNAL).any():
            raise InputError(f"{self.table.source}: the values of {label} are not Ct values. Give --no-ct.")
        if cycles and self.table.hints.logged:
            raise InputError(
                f"{self.table.source} holds qPCR cycles, which are turned into levels. Give --log, not --logged; or "
                "add --no-ct if a higher number means more."
            )
        if cycles:
            self.from_cycles[label], values = cycles, 2 ** (cycles.sign * values)
        return [Trace(np.array(samples), *trace) for trace in zip(times, values, strict=True)]

    def _reference(self, name: str, source: Source, traces: list[Trace]) -> list[np.ndarray]:
        """For each value, the log of a reference gene in the same sample or, failing that, its mean at that time."""
        label = " ".join((*source.groups, name))
        if label not in self.table.sources:  # in the long form, each gene may have it in a column of its own
            label = " ".join(filter(None, (*source.groups, source.samples.name, name)))
        if label not in self.table.sources:
            raise InputError(f"{self.table.source} has no reference gene '{label}'. Measure it in every group.")
        if label not in self.traces:
            self.traces[label] = self._levels(label, self._source(label))
        reference, logged = self.traces[label], self.table.hints.logged
        paired = len(reference) == len(traces)  # columns of replicates, in the same order for both genes
        specimens = self.table.specimens
        by_sample, by_time = defaultdict(list), defaultdict(list)
        for column, trace in enumerate(reference):
            for sample, hour, value in zip(*trace, strict=True):
                if value > (-math.inf if logged else 0):
                    by_sample[hour, specimens[sample], column * paired].append(value if logged else math.log2(value))
                    by_time[hour].append(value if logged else math.log2(value))

        def level(sample: int, hour: float, column: int) -> float:
            logs = by_sample.get((hour, specimens[sample], column * paired)) or by_time.get(hour)
            return fmean(logs) if logs else math.nan

        return [np.vectorize(level)(trace.samples, trace.times, column) for column, trace in enumerate(traces)]

    def _relative(self, label: str, source: Source) -> list[Trace]:
        """The traces of a series, divided by the geometric mean of the reference genes if there are any."""
        traces = self._levels(label, source)
        if not self.references:
            return traces
        references = [self._reference(name, source, traces) for name in self.references]
        relative = []
        for column, trace in enumerate(traces):
            logs = np.mean([reference[column] for reference in references], axis=0)
            lacking = trace.times[np.isnan(logs) & ~np.isnan(trace.values)]
            self.unreferenced += [f"{label} at {hour:g} h" for hour in lacking]
            relative.append(
                trace._replace(values=trace.values - logs if self.table.hints.logged else trace.values / 2**logs)
            )
        return relative

    def measure(self, labels: Sequence[str]) -> Measured:
        """One series, from the labels that are its replicates."""
        courses = []
        for label in labels:
            self.traces[label] = self._relative(label, self._source(label))
            for trace in self.traces[label]:
                seen = ~np.isnan(trace.values)
                if seen.any():
                    courses.append(Samples(trace.times[seen], trace.values[seen]))
        return _averaged(courses or [Samples(np.empty(0), np.empty(0))])

    def values(self, label: str) -> list[float]:
        """Every single measurement of a series that has been read."""
        pooled = np.concatenate([trace.values for trace in self.traces[label]])
        return pooled[~np.isnan(pooled)].tolist()

    def notes(self) -> list[str]:
        notes = []
        if self.from_cycles:
            sign, deltas = next(iter(self.from_cycles.values()))
            term = f"{'d' * deltas}Ct" if sign < 0 else f"(-{'d' * deltas}Ct)"
            term = f"({term} - {term} of {' and '.join(self.references)})" if self.references else term
            formula = f"2^{'-' * (sign < 0)}{term}"
            advice = "" if self.references else " --reference names a reference gene; --no-ct keeps the cycles."
            notes.append(f"Turned the qPCR cycles (Ct) of {some(self.from_cycles)} into expression, {formula}.{advice}")
        elif self.references:
            verb = "Subtracted" if self.table.hints.logged else "Divided by"
            notes.append(f"{verb} the reference, {' and '.join(self.references)}.")
        if self.undetected and (meaning := self.table.hints.non_detects) is not None:
            notes.append(f"Took the non-detects of {some(dict.fromkeys(self.undetected))} as {meaning}.")
        if self.had_spreads:
            notes.append("Left out the spread after each \u00b1.")
        return notes

    def warnings(self) -> list[str]:
        shown = {f"'{cell}'" if cell else "A blank": places for cell, places in list(self.failed.items())[:8]}
        found = [f"{cell} is taken as missing: {some(places, 4)}." for cell, places in shown.items()]
        if len(self.failed) > 8:
            found.append(f"So are {sum(map(len, list(self.failed.values())[8:]))} more cells that hold no value.")
        if self.table.hints.non_detects is None and self.undetected:
            found[-1] += " If there was too little to detect, give --non-detects lowest, or a number; else missing."
        elif self.table.hints.non_detects is not None and not self.undetected:
            found.append("--non-detects has no effect, because these series have none.")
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
