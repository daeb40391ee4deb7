"""From cells to a table whose series can be asked for by name, with the checks that hold for every layout."""

from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from ..._errors import InputError
from .across import lay_out_across
from .anchor import Anchor, Basis
from .cells import HEAD, Cells
from .dialects import from_geo, restacked, with_corner
from .down import lay_out_down
from .layout import Account, Hints, Layout, Line, Part, Role, first_few, some
from .numbers import holds_numbers, is_number, numbers_in
from .orientation import find_anchor
from .samples import sort_samples
from .series import sort_series
from .sheet import Sheet
from .time_lines import Timing
from .timing import find_times
from .words import TIME_KINDS, Kind, kind_of


class Source(NamedTuple):
    """Where the values of one named series are."""

    samples: Part
    series: Part

    @property
    def groups(self) -> tuple[str, ...]:
        return self.samples.groups + self.series.groups

    @property
    def name(self) -> str:
        return f"{self.samples.name} {self.series.name}".strip()

    @property
    def identity(self) -> str:
        return self.samples.identity or self.series.identity

    @property
    def spare(self) -> bool:
        return self.samples.spare or self.series.spare

    @property
    def corner(self) -> tuple[int, int]:
        """Where its values start, which is the same under any of its names."""
        return self.samples.members[0], self.series.members[0]


@dataclass(frozen=True)
class Table:
    """Where each series stands. Cells are converted only for the series that are asked for."""

    layout: Layout
    hints: Hints
    account: Account
    timing: Timing
    specimens: list[tuple[str, ...]]  # for each sample
    sample_parts: list[Part]
    series_parts: list[Part]

    @property
    def source(self) -> str:
        return self.layout.cells.source

    @cached_property
    def hours(self) -> np.ndarray:
        return np.array(self.timing.hours)

    @cached_property
    def sources(self) -> dict[str, list[Source]]:
        """By label. A label has several sources if it is ambiguous, as a gene with two probes is."""
        found: dict[str, list[Source]] = defaultdict(list)
        spares: dict[str, list[Source]] = defaultdict(list)
        for series in self.series_parts:
            for samples in self.sample_parts:
                label = " ".join(filter(None, (*samples.groups, *series.groups, samples.name, series.name)))
                (spares if samples.spare or series.spare else found)[label].append(Source(samples, series))
        found.pop("", None)
        return dict(found) | {label: sources for label, sources in spares.items() if label not in found}

    @cached_property
    def labels(self) -> list[str]:
        """The series that the table offers, without those that were left out."""
        return [label for label, sources in self.sources.items() if not sources[0].spare]


def _side_by_side(cells: Cells, anchor: Anchor) -> list[int]:
    """The columns that repeat the heading of the times, each starting a table of its own."""
    if anchor.across or anchor.header is None or anchor.column is None:
        return []
    headings = cells.rows[anchor.header].cells
    if kind_of(cells.rows[anchor.header].at(anchor.column)) not in TIME_KINDS:
        return []
    wanted = headings[anchor.column]
    columns = [c for c, heading in enumerate(headings) if heading.rstrip(" ._0123456789") == wanted]
    return columns if all(later > earlier + 1 for earlier, later in pairwise(columns)) else []


def _lay_out(cells: Cells, hints: Hints, sheet: Sheet | None, account: Account) -> Layout:
    cells = with_corner(from_geo(cells), hints.decimal)
    anchor = find_anchor(cells, hints, sheet)
    time_columns = _side_by_side(cells, anchor)
    if len(time_columns) > 1 and anchor.header is not None:
        line = cells.rows[anchor.header].line
        cells = restacked(cells, anchor.header, time_columns)
        header = next(r for r, row in enumerate(cells.rows) if row.line == line)
        anchor = anchor._replace(header=header, column=time_columns[0])
        account.notes.append(f"Read {len(time_columns)} tables side by side, each with the times on its left.")
    layout = (lay_out_across if anchor.across else lay_out_down)(cells, anchor, hints, sheet, account)
    _set_aside_untimed(layout, hints, account)
    if sheet:
        _attach(sheet, layout, anchor, account)
    return layout


def _resembles_samples(line: Line, layout: Layout, decimal: str) -> bool:
    """Whether the numbers of a line are of the size of their series, as those of one more sample would be."""
    alike = []
    for series, cell in zip(layout.series[:50], line.cells, strict=False):
        values = numbers_in((layout.cell(sample, series) for sample in layout.samples[:HEAD]), decimal)
        for value in numbers_in([cell], decimal) if values else ():
            reach = 2 * (max(values) - min(values))
            alike.append(min(values) / 4 <= value <= 4 * max(values) or abs(value - values[0]) <= reach)
    return bool(alike) and holds_numbers(line.cells[:50]) and sum(alike) >= 0.7 * len(alike)


def _set_aside_untimed(layout: Layout, hints: Hints, account: Account) -> None:
    """A sample such as `Baseline`, just before the first time, must not pass for a fact about the series."""
    untimed: list[str] = []
    for line in layout.series_facts[::-1]:
        could_be_sample = line.kind is Kind.UNKNOWN and line.heading and line is not layout.main
        could_be_sample = could_be_sample and "mean" not in line.heading.lower()  # as DESeq2's baseMean is
        is_next = line.position == layout.samples[0] - len(untimed) - 1
        if is_next and could_be_sample and _resembles_samples(line, layout, hints.decimal):
            layout.series_facts.remove(line)
            account.leave_out(str(line), "no time")
            untimed.insert(0, str(line))
    if untimed:
        account.warn(f"Left out {some(untimed)}, with no time. Head a sample with its time, such as 0.")


def _attach(sheet: Sheet, layout: Layout, anchor: Anchor, account: Account) -> None:
    """Add a sheet's columns to the facts about the samples or, if it is a plate layout, about the series."""
    if anchor.basis == Basis.SHEET and layout.anchor:
        named = [layout.anchor]
    else:
        named = [line for line in layout.sample_facts if line.kind not in TIME_KINDS] + layout.series_facts
    line, match = max(((line, sheet.match(line.cells)) for line in named), key=lambda entry: entry[1].count)
    if not match.count:
        raise InputError(
            f"{layout.cells.source} names none of the samples of {sheet.source} ({some(sheet.columns[0].cells, 3)}). "
            "One column of the sheet must hold the names that the table uses."
        )
    of_samples = line in layout.sample_facts
    positions, facts = (layout.samples, layout.sample_facts) if of_samples else (layout.series, layout.series_facts)
    kept = [bool(rows) for rows in match.rows]
    for name in dict.fromkeys(name for name, known in zip(line.cells, kept, strict=True) if not known):
        account.leave_out(f"'{name[:30]}'", "not in the sample sheet")
    positions[:] = compress(positions, kept)
    for fact in facts:
        fact.cells = list(compress(fact.cells, kept))
    facts += sheet.facts(replace(match, rows=[rows for rows in match.rows if rows]))
    if not of_samples and any(fact.kind is Kind.GENE and fact.in_sheet for fact in facts):
        line.kind = Kind.WELL  # the sheet names the genes, so these names only tell replicates apart
    if absent := sheet.unmatched(match):
        account.notes.append(f"In the sample sheet but not in the table: {some(absent)}.")


def _positions(layout: Layout) -> tuple[set[int | None], set[int | None]]:
    """The rows and the columns that have a role."""
    along_samples = {*layout.samples, *(line.position for line in layout.series_facts)}
    along_series = {*layout.series, *(line.position for line in layout.sample_facts)}
    return (along_series, along_samples) if layout.across else (along_samples, along_series)


def _list_leftovers(layout: Layout, account: Account) -> None:
    """Whatever proposed the layout, a row or column of numbers that it passed over is listed as left out."""
    cells = layout.cells
    rows, columns = _positions(layout)
    listed = {place.split(" '")[0] for places in account.left_out.values() for place in places}
    for r, row in enumerate(cells.rows):
        if r in rows or cells.line(r) in listed:
            continue
        if any(map(is_number, row.cells)):
            name = "" if is_number(row.cells[0]) else row.cells[0][:30]
            account.leave_out(f"{cells.line(r)} '{name}'" if name else cells.line(r), "outside the table")
        else:
            account.roles.append(Role(cells.line(r), "ignored", first_few(row.cells)))
    data = [cells.rows[r].cells for r in (layout.series if layout.across else layout.samples)]
    passed_over = sorted(set(range(max(map(len, data)))) - columns)
    numeric = {c for row in data for c in passed_over[: bisect_left(passed_over, len(row))] if is_number(row[c])}
    header = layout.anchor.position if layout.across and layout.anchor else None
    for c in sorted(numeric):
        heading = "" if header is None else cells.rows[header].at(c)
        if f"column {c + 1}" not in listed:
            place = f"column {c + 1} '{heading[:30]}'" if heading else f"column {c + 1}"
            account.leave_out(place, "not a sample" if heading else "no heading")


def _spare_parts(lines: list[Line], account: Account) -> list[Part]:
    """Lines of numbers that got no role, such as a plate's temperature, can still be asked for by name."""
    parts = []
    for line in lines:
        if any(line.cells) and holds_numbers(line.cells):
            account.leave_out(str(line), "describes the samples")
            if line.position is not None and line.heading:
                parts.append(Part((), line.heading, [line.position], spare=True))
        else:
            account.assign(line, "ignored", first_few(line.cells))
    return parts


def open_table(cells: Cells, hints: Hints, sheet: Sheet | None) -> Table:
    account = Account()
    layout = _lay_out(cells, hints, sheet, account)
    timing = find_times(layout, hints, account)
    samples = sort_samples(layout, timing, hints, account)
    series_parts = sort_series(layout, samples, hints, account) + _spare_parts(samples.unused, account)
    _list_leftovers(layout, account)
    if hints.layout == "long" and not any(part.name or part.groups for part in samples.parts):
        raise InputError(f"{cells.source}: for the long form, name three columns time, gene and value.")
    if unknown := [entry for entry in hints.pool if entry not in {*account.pooled, "blocks"}]:
        raise InputError(f"{cells.source} has no heading or group '{unknown[0]}' to pool. See the roles in inspect.")
    if hints.pool:
        account.notes.append(f"Pooled {some(hints.pool)} as replicates.")
    if absent := account.left_out.get("not in the sample sheet"):
        account.warnings.append(f"Left out what is not in the sample sheet: {some(absent)}.")
    parts = samples.parts
    if hints.references and not any(part.name for part in (*parts, *series_parts) if not part.spare):
        # Nothing says which labels are genes, but the reference is one, so the last of each sample's are.
        parts = [replace(part, groups=part.groups[:-1], name="".join(part.groups[-1:])) for part in parts]
    return Table(layout, hints, account, timing, samples.specimens, parts, series_parts)
