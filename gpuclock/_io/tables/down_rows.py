"""The role of each row of a table in which time runs down."""

import re
from enum import Enum
from itertools import takewhile
from typing import NamedTuple

from ..._errors import InputError
from .anchor import Anchor, Basis
from .blanks import carried, is_regular
from .cells import Cells
from .header import is_data_row, section_title
from .headings import without_numbering
from .labels import read_labels
from .layout import Account, Hints
from .names import counts_replicates
from .numbers import is_missing, is_number
from .sheet import Sheet
from .words import CONTROL, CYCLES, SPREAD, TOTAL, Kind, kind_of

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # but not a spreadsheet's #N/A
_DAMAGED_TIME = re.compile(r"\W*(?:\d|inf|div/0|ref!|value!|[zc]t|.* \d+$)", re.IGNORECASE)
MOST_FACT_COLUMNS = 200  # in a wider table, a column of numbers with an unknown heading is always a gene


class Rows(NamedTuple):
    """The rows beneath the main header, by role."""

    samples: list[int]
    times: list[str]  # the cell that marks each sample
    headers: list[int]
    sections: list[str]  # for each sample; empty if the table has no sections


def _sample_cells(cells: Cells, anchor: Anchor, body: list[int], hints: Hints, sheet: Sheet | None) -> dict[int, str]:
    """The rows that are samples, each with its time or its name."""
    body = [r for r in body if cells.rows[r].filled > 1 or cells.width == 1 or is_number(cells.rows[r].cells[-1])]
    body = [r for r in body if not cells.rows[r].cells[0].endswith(":") and not _COMMENT.match(cells.rows[r].cells[0])]
    body = [r for r in body if not TOTAL.fullmatch(cells.rows[r].cells[0])]
    if anchor.column is None:
        return {r: "" for r in body if kind_of(cells.rows[r].cells[0]) is not Kind.VALUE and _has_numbers(cells, r)}
    column = cells.column(anchor.column, body)
    start = next((place for place, cell in enumerate(column) if cell), 0)
    if is_regular(column[start:]):
        column = carried(column)
    if sheet and anchor.basis == Basis.SHEET:
        known = sheet.match(column).rows
    else:
        known = read_labels(column, hints.decimal, insist=hints.time_unit is not None)
    return {r: cell for r, cell, found in zip(body, column, known, strict=True) if found}


def _has_numbers(cells: Cells, row: int) -> bool:
    return any(map(is_number, cells.rows[row].cells))


def _is_control(cells: Cells, anchor: Anchor, row: int) -> bool:
    """Whether a row is a well that holds no sample: a control, a standard, or an empty one."""
    headings = [] if anchor.header is None else cells.rows[anchor.header].cells[:MOST_FACT_COLUMNS]
    cycles = [c for c, heading in enumerate(headings) if CYCLES.fullmatch(heading) and c != anchor.column]
    time = cells.rows[row].at(anchor.column or 0)
    if not cycles:
        return bool(CONTROL.fullmatch(time)) and _has_numbers(cells, row)
    is_empty = not time and not is_number(cells.rows[row].at(cycles[0]))
    return is_empty or any(map(CONTROL.fullmatch, cells.rows[row].cells[:MOST_FACT_COLUMNS]))


def _numbers_replicates(cells: Cells, header: int | None, row: int) -> bool:
    """Whether a row of numbers with no time is part of the header, as `,1,2,1,2` is under `time,A,A,B,B`."""
    names = [] if header is None else without_numbering(cells.rows[header].cells[1:])
    repeats = len(set(names)) < len(names) or "" in names or len(names) + 1 < cells.width
    return repeats and counts_replicates(filter(None, cells.rows[row].cells))


def _unreadable(cells: Cells, row: int, time: str) -> InputError:
    return InputError(
        f"{cells.place(row)}: cannot read '{time[:40]}' as a time. Write times such as 4, 4h, ZT4, 28:30 or "
        "2024-03-01 08:00, and keep one table in a file; --time-column picks another column."
    )


def _lost_its_time(cells: Cells, row: int, time: str) -> bool:
    is_summary = any(kind_of(cell) is Kind.VALUE or SPREAD.fullmatch(cell) for cell in cells.rows[row].cells[:2])
    is_setting = cells.rows[row].cells[0].endswith(":")
    damaged = is_missing(time) or _DAMAGED_TIME.match(time)
    return bool(damaged) and _has_numbers(cells, row) and not is_summary and not is_setting


class _Other(Enum):
    """What a row that is not a sample may be."""

    TITLE = "the title of a section"
    CLUTTER = "a comment or a footer"
    HEADER = "a further header row"
    CONTROL = "a control or an empty well"
    UNLISTED = "not in the sample sheet"
    UNREADABLE = "a sample whose time cannot be read"


def _other_row(cells: Cells, anchor: Anchor, r: int, first: int, last: int) -> _Other:
    """Sort a row that is not a sample, given the first and last rows that are."""
    row, time = cells.rows[r], cells.rows[r].at(anchor.column or 0)
    stands_left = any(row.cells[: (anchor.column or 0) + 1])
    if r < last and (r > first or stands_left) and section_title(cells, r):
        return _Other.TITLE
    if r > last and any(map(TOTAL.fullmatch, row.cells[:4])):
        return _Other.CLUTTER
    if _COMMENT.match(row.cells[0]) or all(map(is_missing, row.cells)) or (r > last and row.filled == 1):
        return _Other.CLUTTER
    if _is_control(cells, anchor, r):
        return _Other.CONTROL
    if anchor.basis == Basis.SHEET and time and (r > first or is_data_row(row.cells[1:])):
        return _Other.UNLISTED
    lost = _lost_its_time(cells, r, time)
    if r < first and (not lost or _numbers_replicates(cells, anchor.header, r)):
        return _Other.HEADER
    return _Other.UNREADABLE if r < last or lost else _Other.CLUTTER


def sort_rows(cells: Cells, anchor: Anchor, hints: Hints, sheet: Sheet | None, account: Account) -> Rows:
    header = -1 if anchor.header is None else anchor.header
    body = list(range(header + 1, len(cells.rows)))
    samples = _sample_cells(cells, anchor, body, hints, sheet)
    if not samples:
        raise InputError(f"{cells.source} has no rows of data with a time and a value. Check the separators.")
    rows = Rows(list(samples), list(samples.values()), [], [])
    section, has_sections = section_title(cells, header - 1) or "", False
    # What follows a title beneath the last sample, such as a plate reader's results, is no part of the table.
    for r in takewhile(lambda r: r <= rows.samples[-1] or not section_title(cells, r), body):
        if r in samples:
            rows.sections.append(section)
            continue
        if any(cells.rows[r].cells == cells.rows[above].cells for above in (header, *rows.headers)):
            if has_sections or hints.block or hints.pools_blocks or r < rows.samples[0]:
                continue
            raise InputError(
                f"{cells.place(r)} repeats the header, and starts another table. Give --block 1, 2 ... to read one, "
                "--block all for a record each, --pool blocks if they are replicates; or keep one table in a file."
            )
        role = _other_row(cells, anchor, r, rows.samples[0], rows.samples[-1])
        time = cells.rows[r].at(anchor.column or 0)
        if role is _Other.UNREADABLE:
            raise _unreadable(cells, r, time)
        if role is _Other.TITLE:
            section, has_sections = section_title(cells, r) or "", True
        elif role is _Other.HEADER:
            rows.headers.append(r)
        elif role is not _Other.CLUTTER:
            account.leave_out(f"{cells.line(r)} '{time[:30]}'" if time else cells.line(r), role.value)
    return rows
