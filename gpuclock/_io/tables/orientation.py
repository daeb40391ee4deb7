"""Which way time runs. Every row and column that could hold the times is ranked, and a tie is refused."""

import re
from collections.abc import Sequence

from ..._errors import InputError, choices
from .anchor import CORNERS, MOST_COLUMNS, NAMES_ROWS, Anchor, Basis, Likeness, head_rows, heading_of, rows_below
from .cells import HEAD, Cells
from .header import header_above, is_data_row
from .labels import Label, read_labels
from .layout import Hints, some
from .numbers import holds_numbers, is_number
from .sheet import Sheet
from .time_columns import headed_column, unheaded_column
from .time_rows import time_row
from .words import GROUP_KINDS, TIME_KINDS, Kind, kind_of


def _named_anchor(cells: Cells, hints: Hints, name: str) -> Anchor:
    """The column that --time-column names; or the row, if times stand beside that name and not beneath it."""
    for r in head_rows(cells, hints):
        row = cells.rows[r].cells
        if name not in row or (is_number(name) and is_data_row(row)):
            continue
        beneath = read_labels(
            cells.column(row.index(name), rows_below(cells, r)), hints.decimal, insist=hints.time_unit is not None
        )
        beside = read_labels(row[row.index(name) + 1 :], hints.decimal)
        across = hints.layout == "rows" or (hints.layout is None and all(beside) and not _are_numbers(beneath))
        if len(row) >= cells.width - 1 or not any(name in other.cells for other in cells.rows[r + 1 : HEAD]):
            return Anchor(across and len(beside) > 1, r, row.index(name), Basis.USER)
    wide = head_rows(cells, hints) or [0]
    if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= max(len(cells.rows[r].cells) for r in wide):
        column = int(name) - 1
        rows = [r for r in rows_below(cells, wide[0] if hints.header_line else -1) if cells.is_wide(r)]
        labels = read_labels(cells.column(column, rows), hints.decimal, insist=hints.time_unit is not None)
        timed = [r for r, label in zip(rows, labels, strict=True) if label] or [wide[-1]]
        header = wide[0] if hints.header_line else header_above(cells, timed[0], column)
        return Anchor(False, header, column, Basis.USER)
    headings = next((cells.rows[r].cells for r in wide if len(cells.rows[r].cells) >= cells.width), [])
    raise InputError(f"{cells.source} has no column '{name}'. {choices(name, headings)}")


def _are_numbers(labels: Sequence[Label | None]) -> bool:
    return 2 * sum(bool(label and (label.sure or label.stamp.kind == "number")) for label in labels) > len(labels)


def _sheet_anchor(cells: Cells, hints: Hints, sheet: Sheet) -> Anchor:
    """The row or column that names the most samples of the sheet."""
    found = []
    for r in head_rows(cells, hints)[:40] if hints.layout in (None, "rows") else []:
        row = cells.rows[r].cells
        if not (is_data_row(row) and kind_of(row[0]) is Kind.UNKNOWN and found):
            found.append((sheet.match(row).count, Anchor(True, r, None, Basis.SHEET)))
    rows = rows_below(cells, -1)
    for c in range(min(cells.width, MOST_COLUMNS)) if hints.layout != "rows" else []:
        column = cells.column(c, rows)
        match = sheet.match(column)
        named = [r for r, known in zip(rows, match.rows, strict=True) if known]
        if named:
            header = head_rows(cells, hints)[0] if hints.header_line else header_above(cells, named[0], c)
            heading = Kind.BLANK if header is None else kind_of(cells.rows[header].at(c))
            if not holds_numbers(column) or heading in (*CORNERS, Kind.WELL, Kind.REPLICATE, Kind.COUNTER):
                found.append((match.count, Anchor(False, header, c, Basis.SHEET)))
    count, best = max(found, key=lambda entry: entry[0], default=(0, None))
    if best is None or count < 2:
        raise InputError(
            f"{cells.source} names none of the samples of {sheet.source} ({some(sheet.columns[0].cells, 3)}). "
            "One column of the sheet must hold the names that the table uses."
        )
    return best


def _untimed_anchor(cells: Cells, hints: Hints) -> Anchor:
    """For --interval: the header, and whether the samples are the rows or the columns."""
    rows = head_rows(cells, hints) or [0]
    first_data = next((r for r in rows if is_data_row(cells.rows[r].cells)), rows[0] + 1)
    header = rows[0] if hints.header_line else header_above(cells, first_data, 0)
    corner = Kind.BLANK if header is None else kind_of(cells.rows[header].at(0))
    if hints.layout is not None or corner in NAMES_ROWS:
        return Anchor(hints.layout in ("rows", None), header, None, Basis.NONE)
    names = cells.column(0, [r for r in rows if r >= first_data])
    if holds_numbers(names) or corner in (*GROUP_KINDS, Kind.REPLICATE):
        return Anchor(False, header, None, Basis.NONE)
    headings = [] if header is None else cells.rows[header].cells[1:]
    numbered = [len({re.sub(r"\d+", "0", name) for name in line}) == 1 for line in (names, headings)]
    if numbered[0] == numbered[1]:
        raise InputError(
            f"{cells.source}: the samples could be the rows ({some(names, 3)}) or the columns. "
            "Say where the genes are, with --layout columns or --layout rows."
        )
    return Anchor(numbered[1], header, None, Basis.NONE)


def _no_times(cells: Cells, hints: Hints) -> InputError:
    rows = head_rows(cells, hints) or [0]
    header = next((r for r in rows if len(cells.rows[r].cells) >= cells.width), rows[0])
    headings = some(f"'{cell[:30]}'" for cell in cells.rows[header].cells)
    return InputError(
        f"{cells.source}: nothing says when the samples were taken ({cells.line(header)} has {headings}). "
        "Give a sample sheet with --samples, the hours between samples with --interval, or the column of times with "
        "--time-column. If a row holds them, give --layout rows and --header-line."
    )


def _better(cells: Cells, down: Anchor, across: Anchor) -> Anchor:
    corner = kind_of(cells.rows[across.header or 0].cells[0])
    if (
        corner in NAMES_ROWS
        and across.header == down.header
        and (across.likeness == Likeness.SURE or down.basis < Basis.STATED)
    ):
        return across
    if down.basis != across.basis:
        return max(down, across, key=lambda anchor: anchor.basis)
    if down.basis == Basis.STATED and kind_of(heading_of(cells, down)) in (*TIME_KINDS, Kind.LABEL):
        if across.likeness == Likeness.SURE or across.header != down.header or down.column:
            return down
    if down.basis != Basis.NUMBERS and down.likeness != across.likeness:
        return max(down, across, key=lambda anchor: anchor.likeness)
    raise InputError(
        f"{cells.source}: the times could run down column {(down.column or 0) + 1} ({down.shown}) or along "
        f"{cells.line(across.header or 0)} ({across.shown}). "
        "Say where the genes are, with --layout columns or --layout rows."
    )


def _best_anchor(cells: Cells, hints: Hints) -> Anchor:
    down = None if hints.layout == "rows" else headed_column(cells, hints)
    is_headed = down is not None and down.basis == Basis.STATED
    across = None
    if hints.layout in (None, "rows"):
        across = time_row(cells, hints, down.header if down and is_headed else None)
    if hints.layout != "rows" and not is_headed:
        try:
            unheaded = unheaded_column(cells, hints)
        except InputError:  # doubts about a column do not matter beside a row that says it holds the times
            if across is None or across.basis < Basis.STATED:
                raise
            unheaded = None
        down = max(filter(None, (down, unheaded)), key=lambda anchor: anchor.basis, default=None)
    best = _better(cells, down, across) if down and across else down or across
    if best is None and hints.interval is None:
        raise _no_times(cells, hints)
    return best or _untimed_anchor(cells, hints)


def find_anchor(cells: Cells, hints: Hints, sheet: Sheet | None) -> Anchor:
    if hints.header_line is not None and not head_rows(cells, hints):
        raise InputError(f"{cells.source} has nothing on line {hints.header_line}. Check --header-line.")
    sheet_headings = [column.heading for column in sheet.columns] if sheet else []
    if hints.time_column is not None and hints.time_column not in sheet_headings:
        return _named_anchor(cells, hints, hints.time_column)
    if sheet and (sheet.has_times or hints.time_column is not None):
        return _sheet_anchor(cells, hints, sheet)
    return _best_anchor(cells, hints)
