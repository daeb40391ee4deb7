"""Rows that could hold the times."""

import re
from collections.abc import Iterator, Sequence

from ..._errors import InputError
from .anchor import (
    CORNERS,
    MOST_COLUMNS,
    NAMES_ROWS,
    Anchor,
    Basis,
    are_sure,
    bare_basis,
    head_rows,
    likeness,
    mostly_times,
    named_basis,
    rows_below,
    shown,
    values_of,
)
from .cells import HEAD, Cells
from .header import is_data_row
from .labels import Label, read_labels
from .layout import Hints
from .numbers import holds_numbers
from .spacing import is_even, is_rising, steps_by_one
from .words import TIME_KINDS, Kind, is_duration, kind_of

_CT_REPLICATE = re.compile(r"ct ?[1-6]", re.IGNORECASE)


def _bare_row_basis(kinds: list[Kind], values: list[float], hints: Hints, topmost: bool) -> Basis | None:
    """How far to trust a row of plain numbers, given the kinds of the cells before them.

    Under a cell that is no known heading, they may be a gene's values, so the row must be the table's first.
    """
    says_other = kinds in ([Kind.REPLICATE], [Kind.WELL], [Kind.GENOTYPE], [Kind.CONDITION])
    heads_a_column = Kind.COUNTER in kinds and not steps_by_one(values)  # the numbers are then names of series
    if len(set(values)) < 3 or not kinds or says_other or heads_a_column:
        return None
    if hints.header_line is not None or (topmost and hints.layout == "rows"):
        return named_basis(values)
    if kinds == [Kind.COUNTER]:
        return Basis.COUNT
    if any(kind in (*NAMES_ROWS, *CORNERS, Kind.COUNTER) for kind in kinds):
        return bare_basis(values, Kind.BLANK)
    return bare_basis(values, Kind.UNKNOWN) if topmost else None


def _row_basis(row: list[str], labels: Sequence[Label | None], hints: Hints, topmost: bool) -> Basis | None:
    timed = [c for c, label in enumerate(labels) if label]
    before, values = row[: timed[0]], values_of(labels)
    kinds = list(map(kind_of, before))
    if any(map(is_duration, before)) or (steps_by_one(values) and all(_CT_REPLICATE.fullmatch(row[c]) for c in timed)):
        return None
    # Beneath the header, `min` may as well label minima, and `T` a gene.
    stating = TIME_KINDS if topmost or is_rising(values) or is_even(values) else (Kind.TIME, Kind.PHASE, Kind.DAY)
    if any(kind in stating for kind in kinds[:1] + kinds[-1:]) or are_sure(labels):
        return Basis.STATED
    if 2 * sum(label.stamp.kind != "number" for label in labels if label) > len(values):
        return named_basis(values)
    return _bare_row_basis(kinds, values, hints, topmost)


def _heads_values(cells: Cells, r: int, labels: Sequence[Label | None]) -> bool:
    """Whether the times on a row span the table, with numbers beneath them and names beside those."""
    row = cells.rows[r].cells
    timed = [c for c, label in enumerate(labels) if label]
    among_annotations = len(timed) > 2 and len(row) >= 0.75 * cells.width - 2
    if not mostly_times(row, labels) or not (2 * len(timed) >= cells.width - 1 or among_annotations):
        return False
    beneath = rows_below(cells, r)[-20:]
    beneath = beneath[len(beneath) // 2 :]
    is_numeric = [holds_numbers(cells.column(c, beneath)) for c in range(min(timed[0], MOST_COLUMNS))]
    beside_series = len(is_numeric) > 1 and all(is_numeric) and kind_of(row[timed[0] - 1]) is Kind.UNKNOWN
    return holds_numbers(cells.column(timed[0], beneath)) and not beside_series


def _candidates(cells: Cells, hints: Hints, last: int) -> Iterator[Anchor]:
    topmost, data_rows = True, 0
    for r in head_rows(cells, hints):
        if r > last or data_rows > 3:
            return
        row = cells.rows[r].cells
        labels = read_labels(row, hints.decimal, headings=True, insist=hints.time_unit is not None)
        basis = _row_basis(row, labels, hints, topmost) if _heads_values(cells, r, labels) else None
        if basis and (data_rows == 0 or basis == Basis.STATED):
            yield Anchor(True, r, None, basis, likeness(labels, across=True), shown(row, labels))
        if not basis and len(row) >= cells.width and is_data_row(row) and kind_of(row[0]) is Kind.UNKNOWN:
            data_rows += 1
        topmost = topmost and (len(row) < cells.width - 1 or row[0].startswith("#"))


def time_row(cells: Cells, hints: Hints, rival: int | None) -> Anchor | None:
    """The row that lists times across the table. `rival` is the header of a column of times, with data beneath."""
    found = list(_candidates(cells, hints, HEAD if rival is None else rival))
    best = [anchor for anchor in found if anchor.basis == max(other.basis for other in found)]
    if len({anchor.shown for anchor in best}) > 1 and best[0].basis == Basis.NUMBERS and rival is None:
        offered = " or ".join(f"{cells.line(anchor.header or 0)} ({anchor.shown})" for anchor in best[:3])
        raise InputError(f"{cells.source}: the times could be on {offered}. Choose with --header-line.")
    return best[0] if best else None
