"""An anchor is the row or column by which the samples are recognised. Here is how candidates for it are judged."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from .cells import HEAD, Cells
from .labels import Label
from .layout import Hints
from .spacing import is_even, is_rising, steps_by_one
from .words import GROUP_KINDS, TIME_KINDS, Kind, kind_of

MOST_COLUMNS = 40  # searched for times that have no heading
NAMES_ROWS = (Kind.GENE, Kind.IDENTIFIER)
CORNERS = (Kind.BLANK, Kind.SAMPLE, Kind.LABEL)


class Basis(IntEnum):
    """Why a line is thought to hold the times, from the weakest reason up."""

    NONE = 0  # there are no times, and --interval is given
    COUNT = 1  # 1, 2, 3 ...
    NUMBERS = 2  # numbers spaced like times, where times usually stand
    STATED = 3  # a heading or the cells themselves say so
    SHEET = 4  # it names samples that the sample sheet knows
    USER = 5


class Likeness(IntEnum):
    """How much like times a line is. It settles whether a cell such as `time` heads its row or its column."""

    UNLIKE = 0
    NUMBERING = 1  # 1, 2, 3 across the top, where it usually numbers the series
    POSSIBLE = 2
    EVEN = 3
    SURE = 4  # the cells say so themselves


class Anchor(NamedTuple):
    across: bool
    header: int | None  # the row of headings; if across, the row of times
    column: int | None  # the column of times, if not across
    basis: Basis
    likeness: Likeness = Likeness.UNLIKE
    shown: str = ""  # its first cells, for a message


def values_of(labels: Sequence[Label | None]) -> list[float]:
    return [label.stamp.value for label in labels if label]


def are_sure(labels: Sequence[Label | None]) -> bool:
    sure = [label for label in labels if label and label.sure]
    return len(set(values_of(sure))) > 2 and 2 * len(sure) >= len(values_of(labels))


def mostly_times(cells: Sequence[str], labels: Sequence[Label | None]) -> bool:
    """Whether, from the first time to the last, most of the filled cells are times."""
    timed = [place for place, label in enumerate(labels) if label]
    return len(timed) > 1 and 2 * len(timed) > sum(map(bool, cells[timed[0] : timed[-1] + 1]))


def shown(cells: Sequence[str], labels: Sequence[Label | None]) -> str:
    return ", ".join([cell for cell, label in zip(cells, labels, strict=True) if label][:3]) + " ..."


def likeness(labels: Sequence[Label | None], across: bool) -> Likeness:
    values = values_of(labels)
    if are_sure(labels):
        return Likeness.SURE
    if steps_by_one(values) and across:
        return Likeness.NUMBERING
    if is_even(values) and is_rising(values) and not (steps_by_one(values) and min(values) > 0):
        return Likeness.EVEN
    return Likeness.POSSIBLE if is_rising(values) or not across else Likeness.UNLIKE


def rows_below(cells: Cells, row: int) -> list[int]:
    return [r for r in range(row + 1, min(row + 1 + HEAD, len(cells.rows))) if len(cells.rows[r].cells) > 1]


def head_rows(cells: Cells, hints: Hints) -> list[int]:
    if hints.header_line is not None:
        return [r for r, row in enumerate(cells.rows) if row.line == hints.header_line][-1:]
    # Under a header of several levels, pandas puts the names of the index on a row by themselves.
    return [
        r
        for r, row in enumerate(cells.rows[:HEAD])
        if cells.is_wide(r)
        or (r and row.written >= cells.width and any(kind_of(cell) in TIME_KINDS for cell in row.cells))
    ]


def named_basis(values: Sequence[float]) -> Basis:
    """How far to trust labels such as T0 and T4, which do not say that they are times, or are too few to be sure."""
    return Basis.COUNT if steps_by_one(values) or len(set(values)) < 3 else Basis.NUMBERS


def bare_basis(values: Sequence[float], corner: Kind) -> Basis | None:
    """How far to trust numbers that nothing calls times, given the kind of cell that heads them."""
    if corner is Kind.LABEL:
        return Basis.STATED
    if corner is Kind.COUNTER or steps_by_one(values):
        return Basis.COUNT if corner in (*CORNERS, Kind.COUNTER) or is_rising(values) else None
    if corner in CORNERS:
        return Basis.NUMBERS if is_rising(values) or is_even(values) else None
    convincing = is_rising(values) and is_even(values) and (values[0] == 0 or len(set(values)) >= 8)
    return Basis.NUMBERS if convincing and corner not in GROUP_KINDS else None


def heading_of(cells: Cells, anchor: Anchor) -> str:
    return "" if anchor.header is None or anchor.column is None else cells.rows[anchor.header].at(anchor.column)
