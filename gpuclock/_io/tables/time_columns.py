"""Columns that could hold the times."""

from collections.abc import Sequence
from typing import NamedTuple

from ..._errors import InputError
from .anchor import (
    MOST_COLUMNS,
    NAMES_ROWS,
    Anchor,
    Basis,
    are_sure,
    bare_basis,
    head_rows,
    heading_of,
    likeness,
    mostly_times,
    named_basis,
    rows_below,
    shown,
    values_of,
)
from .cells import Cells
from .cycles import is_cycle_column
from .header import header_above, is_setting
from .labels import Label, read_labels
from .layout import Hints
from .numbers import is_number
from .spacing import is_even, is_rising
from .words import GROUP_KINDS, TIME_KINDS, Kind, is_duration, kind_of

_KINDS = (*TIME_KINDS, Kind.COUNTER)


class _Merit(NamedTuple):
    """Why one headed column is better than another, the weightiest reason first."""

    spans_table: bool  # unlike a setting above it
    varies: bool
    sureness: int  # of the word in the heading
    is_complete: bool
    row: int  # the nearer to the data, the better
    leftness: int


def _headed(cells: Cells, r: int, c: int, hints: Hints) -> tuple[_Merit, Anchor] | None:
    row, below = cells.rows[r], rows_below(cells, r)
    column = cells.column(c, below)
    labels = read_labels(column, hints.decimal)
    if not mostly_times(column, labels) or is_cycle_column(cells, r, c, below, hints):
        return None
    kind = kind_of(row.cells[c])
    basis = Basis.COUNT if kind is Kind.COUNTER else Basis.STATED
    if all(label.stamp.kind == "label" and not label.sure for label in labels if label):  # X1, X2 may be genes
        basis = min(basis, Basis.NUMBERS)
    varies = len(set(values_of(labels))) > 1
    merit = _Merit(row.written >= cells.width - 1, varies, -_KINDS.index(kind), len(row.cells) >= cells.width, r, -c)
    return merit, Anchor(False, r, c, basis, likeness(labels, across=False), shown(column, labels))


def _has_times_below(cells: Cells, anchor: Anchor, hints: Hints) -> bool:
    next_rows = rows_below(cells, anchor.header or 0)[:3]
    return sum(map(bool, read_labels(cells.column(anchor.column or 0, next_rows), hints.decimal))) > 1


def headed_column(cells: Cells, hints: Hints) -> Anchor | None:
    """A column of times under a heading that says so, or failing that one of cycle or frame numbers."""
    places = [
        (r, c)
        for r in head_rows(cells, hints)
        if not is_setting(cells.rows[r].cells)
        for c, cell in enumerate(cells.rows[r].cells)
        if cell and not cell[0].isdigit() and kind_of(cell) in _KINDS and not is_duration(cell)
    ]
    found = [entry for r, c in places[: 5 * MOST_COLUMNS] if (entry := _headed(cells, r, c, hints))]
    if not found:
        return None
    best = max(found, key=lambda entry: entry[0])[1]
    # A header that is repeated further down starts another section of the same table.
    same = [anchor for _, anchor in found if heading_of(cells, anchor) == heading_of(cells, best)]
    return next((anchor for anchor in same if _has_times_below(cells, anchor, hints)), best)


def _could_be_headless(first_row: Sequence[str], values: Sequence[float]) -> bool:
    """Whether a column of bare numbers, other than the first, could be the times of a table with no header."""
    is_header = any(label and label.sure for label in read_labels(first_row, "."))
    is_header = is_header or any(kind_of(cell) is not Kind.UNKNOWN for cell in first_row)
    return is_rising(values) and not is_header and (is_number(first_row[0]) or is_even(values))


def _unheaded_basis(labels: Sequence[Label | None], heading: str, may_be_bare: bool, hints: Hints) -> Basis | None:
    corner, values = kind_of(heading), values_of(labels)
    if is_duration(heading):
        return None
    if are_sure(labels):
        return Basis.STATED
    if all(label.stamp.kind != "number" for label in labels if label):
        return None if corner in (*NAMES_ROWS, *GROUP_KINDS) else named_basis(values)
    if not may_be_bare or (hints.interval and corner is Kind.UNKNOWN):
        return None
    return bare_basis(values, corner)


def _unheaded(cells: Cells, c: int, rows: list[int], given_header: int | None, hints: Hints) -> Anchor | None:
    column = cells.column(c, rows)
    labels = read_labels(column, hints.decimal, insist=c == 0 and hints.time_unit is not None)
    if not mostly_times(column, labels):
        return None
    first = next(place for place, label in enumerate(labels) if label)
    kinds = [label.stamp.kind for label in labels if label]
    heads_its_values = kinds[0] != "number" and set(kinds[1:]) == {"number"}  # as ZT0 does
    if heads_its_values or 2 * len(kinds) <= sum(map(bool, column[first:])):
        return None
    headless = c > 0 and _could_be_headless(cells.rows[rows[first]].cells, values_of(labels))
    if c > 0 and kinds[0] == "number" and not headless:
        return None
    header = header_above(cells, rows[first], c) if given_header is None else given_header
    heading = "" if header is None else cells.rows[header].at(c)
    basis = _unheaded_basis(labels, heading, c == 0 or header is None, hints)
    return Anchor(False, header, c, basis, likeness(labels, across=False), shown(column, labels)) if basis else None


def unheaded_column(cells: Cells, hints: Hints) -> Anchor | None:
    """A column of names with times in them, or of numbers that stand and step as times do."""
    header = None if hints.header_line is None else head_rows(cells, hints)[0]
    rows = [r for r in rows_below(cells, -1 if header is None else header) if cells.is_wide(r)]
    anchors = (_unheaded(cells, c, rows, header, hints) for c in range(min(cells.width, MOST_COLUMNS)))
    found = [anchor for anchor in anchors if anchor]
    best = max(found, key=lambda anchor: anchor.basis, default=None)
    if best is None or best.header is not None or best.basis == Basis.STATED or len(found) == 1 or hints.interval:
        return best
    if found[0].column == 0 and found[0].basis == Basis.NUMBERS:
        return found[0]
    offered = " or ".join(f"column {(anchor.column or 0) + 1} ({anchor.shown})" for anchor in found[:3])
    raise InputError(f"{cells.source}: the times could be in {offered}. Choose with --time-column.")
