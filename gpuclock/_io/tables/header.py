"""Telling header rows from titles and from data."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from ..._errors import InputError
from .cells import Cells
from .labels import read_labels
from .numbers import is_failed, is_number, numbers_in
from .spacing import is_even, is_rising
from .stamps import HOURS_IN
from .words import CONTROL, GROUP_KINDS, TIME_KINDS, WILD_TYPE, Kind, kind_of

FACT_KINDS = (
    *TIME_KINDS,
    *GROUP_KINDS,
    Kind.COUNTER,
    Kind.GENE,
    Kind.IDENTIFIER,
    Kind.LABEL,
    Kind.REPLICATE,
    Kind.WELL,
    Kind.SAMPLE,
    Kind.TECHNICAL,
)
"""Kinds of heading that announce facts rather than measurements."""

_CORNER_RANKS = {Kind.LABEL: 5, Kind.GENE: 4, Kind.SAMPLE: 3, Kind.COUNTER: 3, Kind.BLANK: 2}


def is_data_row(cells: Sequence[str]) -> bool:
    """Whether at least half of a row is numbers."""
    filled = [cell for cell in cells[:200] if cell]
    return 2 * sum(is_number(cell) or is_failed(cell) for cell in filled) >= max(len(filled), 1)


def could_be_times(heading: str, cells: Sequence[str], times: Sequence[str], decimal: str) -> bool:
    """Whether numbers under a word such as `Hr` or `Clock`, which is a gene too, are the times in another form."""
    values = numbers_in(cells, decimal)
    if kind_of(heading) is not Kind.MAYBE_TIME or heading.islower():
        return is_rising(values) or is_even(values)
    known = [label.stamp.value for label in read_labels(times, decimal) if label]
    if len(known) != len(values):
        return is_rising(values) and is_even(values)
    factors = {one / other for one in HOURS_IN.values() for other in HOURS_IN.values()}
    drifts = (np.subtract(values, values[0]) * factor - np.subtract(known, known[0]) for factor in factors)
    keeps_step = any(np.abs((drift + 12) % 24 - 12).max() < 0.02 * min(np.ptp(known), 24) for drift in drifts)
    return keeps_step or (is_rising(values) and is_even(values) and len(set(values)) > 7)


def is_setting(cells: Sequence[str]) -> bool:
    """Whether a row is one of an instrument's settings, such as `Time,10:32`, and no header."""
    filled = [cell for cell in cells[:8] if cell]
    return 1 < len(filled) < 4 and kind_of(filled[0]) in TIME_KINDS and bool(re.match(r"\d+[:/.-]\d\d", filled[1]))


def header_above(cells: Cells, first: int, column: int) -> int | None:
    """The row of headings of a table whose first sample is on row `first`, with its time in `column`."""

    def rank(r: int) -> int:
        row = cells.rows[r]
        corner = kind_of(row.at(column))
        if is_setting(row.cells):
            return 0
        if corner in TIME_KINDS:
            return 6
        if corner is Kind.BLANK and column:
            return 0 if any(map(is_number, row.cells)) or row.cells[0].endswith(":") else 1
        is_sample = is_data_row(row.cells) or any(map(CONTROL.fullmatch, row.cells[column : column + 1]))
        return _CORNER_RANKS.get(corner, 0 if is_sample else 1)

    full = [r for r in range(first) if cells.rows[r].written >= cells.width - 1 and cells.is_wide(r)]
    ranks = {r: (rank(r), len(cells.rows[r].cells) >= cells.width) for r in full}
    best = [r for r in full if ranks[r] == max(ranks.values()) and ranks[r][0]]
    labels = [cells.rows[r].cells[0] for r in best[:-1]]
    if column == 0 and any(ranks[r][0] == 1 for r in best) and not all(label.endswith(":") for label in labels):
        lines = ", ".join(str(cells.rows[r].line) for r in best[:6])
        raise InputError(f"{cells.source}: any of lines {lines} could name the columns. Choose with --header-line.")
    return best[-1] if best else None


def _lines_up(label: str, values: Sequence[str]) -> bool:
    """Whether a row above the header says something about each column, unlike a title or a setting."""
    if kind_of(label) in (Kind.BLANK, *FACT_KINDS) or all(values):
        return any(values)
    filled = [place for place, cell in enumerate(values) if cell]
    is_merged = len(filled) > 1 and filled[-1] - filled[0] >= len(filled) and not label.endswith(":")
    return is_merged or (bool(filled) and any(map(WILD_TYPE.fullmatch, (label, *values))))


def rows_above(cells: Cells, header: int, labels: Sequence[int], values: Sequence[int]) -> list[int]:
    """The further header rows that stand above the main one, top first.

    Args:
        cells: The table.
        header: Its main header row.
        labels: The columns in which a header row's label may stand, the likeliest first.
        values: The columns of measurements.
    """
    found = []
    for r in reversed(range(header)):
        row = cells.rows[r]
        too_long = len(row.cells) > max(cells.width, cells.rows[header].written)
        if too_long or not _lines_up(row_label(cells, r, labels), [row.at(c) for c in values]):
            break
        found.append(r)
    return found[::-1]


def row_label(cells: Cells, row: int, columns: Iterable[int]) -> str:
    """The cell that says what a header row holds: the first that is filled, of those in `columns`."""
    return next(filter(None, map(cells.rows[row].at, columns)), "")


def title_above(cells: Cells, top: int) -> str:
    return " ".join(cell for row in cells.rows[:top] for cell in row.cells[:20])


def section_title(cells: Cells, row: int) -> str | None:
    """The text of a row that holds one word or phrase and nothing else."""
    if row < 0 or cells.rows[row].filled != 1:
        return None
    text = cells.rows[row].cells[-1]
    return None if is_number(text) else text.strip("#[]:*=- ") or None


def refuse_long_rows(cells: Cells, rows: Sequence[int], width: int, exact: bool) -> None:
    """Numbers past the last heading mean that cells have been split, or that a heading is missing."""
    for r in rows:
        row = cells.rows[r].cells
        if any(map(is_number, row[width:])) or (exact and len(row) != width):
            raise InputError(
                f"{cells.place(r)} has {len(row)} cells, but the header has {width}. Give every column a name "
                "and every row a value or NA; numbers with decimal commas need quotes, or semicolons between."
            )
