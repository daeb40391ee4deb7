"""Which way time runs. Every row and column that could hold the times is ranked, and a tie is refused."""

import re
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

from .._errors import InputError, choices
from .cells import HEAD, Cells
from .cycles import is_cycle_column
from .header import header_above, is_data_row, is_setting
from .labels import Label, read_labels
from .layout import Hints, some
from .numbers import holds_numbers, is_number
from .sheet import Sheet
from .spacing import is_even, is_rising, steps_by_one
from .words import GROUP_KINDS, TIME_KINDS, Kind, kind_of

_MOST_COLUMNS = 40  # searched for times that have no heading
_NAMES_ROWS = (Kind.GENE, Kind.IDENTIFIER)
_CORNERS = (Kind.BLANK, Kind.SAMPLE, Kind.LABEL)


class Basis(IntEnum):
    """Why a line is thought to hold the times, from the weakest reason up."""

    NONE = 0  # there are no times, and --interval is given
    COUNT = 1  # 1, 2, 3 ...
    NUMBERS = 2  # numbers spaced like times, where times usually stand
    STATED = 3  # a heading or the cells themselves say so
    SHEET = 4  # it names samples that the sample sheet knows
    USER = 5


class Anchor(NamedTuple):
    across: bool
    header: int | None  # the row of headings; if across, the row of times
    column: int | None  # the column of times, if not across
    basis: Basis
    likeness: int = 0  # settles a tie between lines with the same basis
    shown: str = ""


def _values(labels: Sequence[Label | None]) -> list[float]:
    return [label.stamp.value for label in labels if label]


def _are_sure(labels: Sequence[Label | None]) -> bool:
    sure = [label for label in labels if label and label.sure]
    return len(set(_values(sure))) > 1 and 2 * len(sure) >= len(_values(labels))


def _mostly_times(cells: Sequence[str], labels: Sequence[Label | None]) -> bool:
    """Whether, from the first time to the last, most of the filled cells are times."""
    timed = [place for place, label in enumerate(labels) if label]
    return len(timed) > 1 and 2 * len(timed) > sum(map(bool, cells[timed[0] : timed[-1] + 1]))


def _shown(cells: Sequence[str], labels: Sequence[Label | None]) -> str:
    return ", ".join([cell for cell, label in zip(cells, labels, strict=True) if label][:3]) + " ..."


def _likeness(labels: Sequence[Label | None], across: bool) -> int:
    """How much like times these are, for a cell such as `time` that could head its row as well as its column."""
    values = _values(labels)
    if _are_sure(labels):
        return 5
    if steps_by_one(values) and (across or min(values) > 0):
        return 2 if across else 3
    if is_even(values) and is_rising(values):
        return 4
    return 3 if is_rising(values) or not across else 0


def _rows_below(cells: Cells, row: int) -> list[int]:
    return [r for r in range(row + 1, min(row + 1 + HEAD, len(cells.rows))) if len(cells.rows[r].cells) > 1]


def _head_rows(cells: Cells, hints: Hints) -> list[int]:
    if hints.header_line is not None:
        return [r for r, row in enumerate(cells.rows) if row.line == hints.header_line][-1:]
    # Under a header of several levels, pandas puts the name of the index on a row by itself.
    return [
        r
        for r, row in enumerate(cells.rows[:HEAD])
        if cells.is_wide(r) or (r and row.written >= cells.width and kind_of(row.cells[0]) in TIME_KINDS)
    ]


def _headed_column(cells: Cells, hints: Hints) -> Anchor | None:
    """A column of times under a heading that says so, or failing that one of cycle or frame numbers."""
    kinds = (*TIME_KINDS, Kind.COUNTER)
    found = []
    for r in _head_rows(cells, hints):
        row = cells.rows[r].cells
        headed = [c for c, cell in enumerate(row) if cell and not cell[0].isdigit() and kind_of(cell) in kinds]
        for c in headed[:_MOST_COLUMNS]:
            below = _rows_below(cells, r)
            column = cells.column(c, below)
            labels = read_labels(column, hints.decimal)
            if is_setting(row) or not _mostly_times(column, labels) or is_cycle_column(cells, r, c, below, hints):
                continue
            kind = kind_of(row[c])
            basis = Basis.COUNT if kind is Kind.COUNTER else Basis.STATED
            if all(label is None or (label.stamp.kind == "label" and not label.sure) for label in labels):
                basis = min(basis, Basis.NUMBERS)
            varies = len(set(_values(labels))) > 1
            merit = (
                cells.rows[r].written >= cells.width - 1,
                varies,
                -kinds.index(kind),
                len(row) >= cells.width,
                r,
                -c,
            )
            found.append((merit, Anchor(False, r, c, basis, _likeness(labels, False), _shown(column, labels))))
        if len(found) > 5 * _MOST_COLUMNS:
            break
    if not found:
        return None
    best = max(found, key=lambda entry: entry[0])[1]
    # A header that is repeated further down starts another section of the same table.
    same = [anchor for _, anchor in found if _heading(cells, anchor) == _heading(cells, best)]
    return next((anchor for anchor in same if _has_times_below(cells, anchor, hints)), best)


def _heading(cells: Cells, anchor: Anchor) -> str:
    return "" if anchor.header is None or anchor.column is None else cells.rows[anchor.header].at(anchor.column)


def _has_times_below(cells: Cells, anchor: Anchor, hints: Hints) -> bool:
    next_rows = _rows_below(cells, anchor.header or 0)[:3]
    return sum(map(bool, read_labels(cells.column(anchor.column or 0, next_rows), hints.decimal))) > 1


def _bare_basis(values: Sequence[float], corner: Kind) -> Basis | None:
    """How far to trust numbers that nothing calls times, given the kind of cell that heads them."""
    if corner is Kind.LABEL:
        return Basis.STATED
    if corner is Kind.COUNTER or steps_by_one(values):
        return Basis.COUNT if corner in (*_CORNERS, Kind.COUNTER) or is_rising(values) else None
    if corner in _CORNERS:
        return Basis.NUMBERS if is_rising(values) or is_even(values) else None
    convincing = is_rising(values) and is_even(values) and (values[0] == 0 or len(set(values)) >= 8)
    return Basis.NUMBERS if convincing and corner not in GROUP_KINDS else None


def _has_no_header(cells: Cells, first: int) -> bool:
    row = cells.rows[first].cells
    return all(kind_of(cell) is Kind.UNKNOWN for cell in row) and not any(
        label and label.sure for label in read_labels(row, ".")
    )


def _unheaded_columns(cells: Cells, hints: Hints) -> Iterator[Anchor]:
    start = _head_rows(cells, hints)[0] if hints.header_line is not None else -1
    rows = [r for r in _rows_below(cells, start) if cells.is_wide(r)]
    for c in range(min(cells.width, _MOST_COLUMNS)):
        column = cells.column(c, rows)
        labels = read_labels(column, hints.decimal, insist=c == 0 and hints.time_unit is not None)
        timed = [r for r, label in zip(rows, labels, strict=True) if label]
        if not _mostly_times(column, labels) or 2 * len(timed) <= sum(map(bool, column[rows.index(timed[0]) :])):
            continue
        kinds = [label.stamp.kind for label in labels if label]
        if kinds[0] != "number" and set(kinds[1:]) == {"number"}:  # a heading such as ZT0, above its values
            continue
        header = start if start >= 0 else header_above(cells, timed[0], c)
        corner = Kind.BLANK if header is None else kind_of(cells.rows[header].at(c))
        named = all(label is None or label.stamp.kind != "number" for label in labels)
        if _are_sure(labels):
            basis = Basis.STATED
        elif named and corner not in (*_NAMES_ROWS, *GROUP_KINDS):
            basis = Basis.COUNT if steps_by_one(_values(labels)) else Basis.NUMBERS
        elif c == 0 or (header is None and _has_no_header(cells, rows[0]) and is_rising(_values(labels))):
            basis = _bare_basis(_values(labels), corner)
        else:
            basis = None
        if basis and not (hints.interval and basis < Basis.STATED and corner is Kind.UNKNOWN and not named):
            yield Anchor(False, header, c, basis, _likeness(labels, False), _shown(column, labels))


def _unheaded_column(cells: Cells, hints: Hints) -> Anchor | None:
    found = list(_unheaded_columns(cells, hints))
    best = max(found, key=lambda anchor: anchor.basis, default=None)
    if best and best.header is None and best.basis < Basis.STATED and len(found) > 1 and not hints.interval:
        if found[0].column == 0 and found[0].basis == Basis.NUMBERS:
            return found[0]
        offered = " or ".join(f"column {(anchor.column or 0) + 1} ({anchor.shown})" for anchor in found[:3])
        raise InputError(f"{cells.source}: the times could be in {offered}. Choose with --time-column.")
    return best


def _row_basis(cells: Cells, r: int, labels: Sequence[Label | None], hints: Hints, topmost: bool) -> Basis | None:
    row = cells.rows[r].cells
    first = next(place for place, label in enumerate(labels) if label)
    kinds = [kind_of(cell) for cell in row[:first]]
    values = _values(labels)
    if all(re.fullmatch(r"(?i)ct ?[1-6]", row[c]) for c, label in enumerate(labels) if label) and steps_by_one(values):
        return None  # technical replicates of a Ct value
    if any(kind in TIME_KINDS for kind in kinds[:1] + kinds[-1:]) or _are_sure(labels):
        return Basis.STATED
    if len(set(values)) < 3:
        return None
    if 2 * sum(label.stamp.kind == "label" for label in labels if label) > len(values):
        return Basis.COUNT if steps_by_one(values) else Basis.NUMBERS
    if not kinds or kinds[0] in (Kind.REPLICATE, Kind.WELL, *GROUP_KINDS) and len(kinds) == 1:
        return None
    if Kind.COUNTER in kinds and not steps_by_one(values):  # that cell heads a column, and these are names
        return None
    known = [kind for kind in kinds if kind in (*_NAMES_ROWS, *_CORNERS, Kind.COUNTER)]
    if hints.header_line is not None or (topmost and hints.layout == "rows"):
        return Basis.COUNT if steps_by_one(values) else Basis.NUMBERS
    if not known:
        return _bare_basis(values, Kind.UNKNOWN) if topmost else None
    return _bare_basis(values, Kind.COUNTER if known[0] is Kind.COUNTER and len(kinds) == 1 else Kind.BLANK)


def _row_anchors(cells: Cells, hints: Hints, last: int) -> Iterator[Anchor]:
    """Rows that list times above columns of numbers, down to row `last`."""
    topmost, data_rows = True, 0
    for r in _head_rows(cells, hints):
        if r > last or data_rows > 3:
            return
        row = cells.rows[r].cells
        labels = read_labels(row, hints.decimal, headings=True, insist=hints.time_unit is not None)
        timed = [c for c, label in enumerate(labels) if label]
        spans = 2 * len(timed) >= cells.width - 1 or (len(timed) > 2 and 4 * len(row) >= 3 * cells.width - 8)
        basis = None
        if timed and spans and _mostly_times(row, labels):
            beneath = cells.column(timed[0], _rows_below(cells, r)[-20:])
            basis = (
                _row_basis(cells, r, labels, hints, topmost) if holds_numbers(beneath[len(beneath) // 2 :]) else None
            )
        if basis and (data_rows == 0 or basis == Basis.STATED):
            yield Anchor(True, r, None, basis, _likeness(labels, True), _shown(row, labels))
        data_rows += not basis and is_data_row(row) and len(row) >= cells.width and kind_of(row[0]) is Kind.UNKNOWN
        topmost = topmost and (len(row) < cells.width - 1 or row[0].startswith("#"))


def _best_row(cells: Cells, hints: Hints, last: int) -> Anchor | None:
    found = list(_row_anchors(cells, hints, last))
    best = [anchor for anchor in found if anchor.basis == max(other.basis for other in found)]
    repeated = len({anchor.shown for anchor in best}) == 1
    if len(best) > 1 and best[0].basis == Basis.NUMBERS and not repeated and last == HEAD:
        offered = " or ".join(f"{cells.line(anchor.header or 0)} ({anchor.shown})" for anchor in best[:3])
        raise InputError(f"{cells.source}: the times could be on {offered}. Choose with --header-line.")
    return best[0] if best else None


def _named_anchor(cells: Cells, hints: Hints, name: str) -> Anchor:
    """The column that --time-column names; or the row, if times stand beside that name and not beneath it."""
    for r in _head_rows(cells, hints):
        row = cells.rows[r].cells
        if name not in row or (is_number(name) and is_data_row(row)):
            continue
        beneath = read_labels(
            cells.column(row.index(name), _rows_below(cells, r)), hints.decimal, insist=hints.time_unit is not None
        )
        beside = read_labels(row[row.index(name) + 1 :], hints.decimal)
        across = hints.layout == "rows" or (hints.layout is None and all(beside) and not _are_numbers(beneath))
        if len(row) >= cells.width - 1 or not any(name in other.cells for other in cells.rows[r + 1 : HEAD]):
            return Anchor(across and len(beside) > 1, r, row.index(name), Basis.USER)
    wide = _head_rows(cells, hints) or [0]
    if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= max(len(cells.rows[r].cells) for r in wide):
        column = int(name) - 1
        rows = [r for r in _rows_below(cells, wide[0] if hints.header_line else -1) if cells.is_wide(r)]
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
    for r in _head_rows(cells, hints)[:40] if hints.layout in (None, "rows") else []:
        row = cells.rows[r].cells
        if not (is_data_row(row) and kind_of(row[0]) is Kind.UNKNOWN and found):
            found.append((sheet.match(row).count, Anchor(True, r, None, Basis.SHEET)))
    rows = _rows_below(cells, -1)
    for c in range(min(cells.width, _MOST_COLUMNS)) if hints.layout != "rows" else []:
        column = cells.column(c, rows)
        match = sheet.match(column)
        named = [r for r, known in zip(rows, match.rows, strict=True) if known]
        if named:
            header = _head_rows(cells, hints)[0] if hints.header_line else header_above(cells, named[0], c)
            heading = Kind.BLANK if header is None else kind_of(cells.rows[header].at(c))
            if not holds_numbers(column) or heading in (*_CORNERS, Kind.WELL, Kind.REPLICATE, Kind.COUNTER):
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
    rows = _head_rows(cells, hints) or [0]
    first_data = next((r for r in rows if is_data_row(cells.rows[r].cells)), rows[0] + 1)
    header = rows[0] if hints.header_line else header_above(cells, first_data, 0)
    corner = Kind.BLANK if header is None else kind_of(cells.rows[header].at(0))
    if hints.layout is not None or corner in _NAMES_ROWS:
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
    rows = _head_rows(cells, hints) or [0]
    header = next((r for r in rows if len(cells.rows[r].cells) >= cells.width), rows[0])
    headings = some(f"'{cell[:30]}'" for cell in cells.rows[header].cells)
    return InputError(
        f"{cells.source}: nothing says when the samples were taken ({cells.line(header)} has {headings}). "
        "Give a sample sheet with --samples, the hours between samples with --interval, or the column of times with "
        "--time-column. If a row holds them, give --layout rows and --header-line."
    )


def _better(cells: Cells, down: Anchor, across: Anchor) -> Anchor:
    corner = kind_of(cells.rows[across.header or 0].cells[0])
    if corner in _NAMES_ROWS and across.header == down.header and (across.likeness == 5 or down.basis < Basis.STATED):
        return across
    if down.basis != across.basis:
        return max(down, across, key=lambda anchor: anchor.basis)
    if down.basis == Basis.STATED and kind_of(_heading(cells, down)) in (*TIME_KINDS, Kind.LABEL):
        if across.likeness == 5 or across.header != down.header or down.column:
            return down
    if down.basis != Basis.NUMBERS and down.likeness != across.likeness:
        return max(down, across, key=lambda anchor: anchor.likeness)
    raise InputError(
        f"{cells.source}: the times could run down column {(down.column or 0) + 1} ({down.shown}) or along "
        f"{cells.line(across.header or 0)} ({across.shown}). "
        "Say where the genes are, with --layout columns or --layout rows."
    )


def find_anchor(cells: Cells, hints: Hints, sheet: Sheet | None) -> Anchor:
    if hints.header_line is not None and not _head_rows(cells, hints):
        raise InputError(f"{cells.source} has nothing on line {hints.header_line}. Check --header-line.")
    sheet_headings = [column.heading for column in sheet.columns] if sheet else []
    if hints.time_column is not None and hints.time_column not in sheet_headings:
        return _named_anchor(cells, hints, hints.time_column)
    if sheet and (sheet.has_times or hints.time_column is not None):
        return _sheet_anchor(cells, hints, sheet)
    down = across = None
    if hints.layout != "rows":
        down = _headed_column(cells, hints)
    if hints.layout in (None, "rows"):
        last = down.header if down and down.basis == Basis.STATED and down.header is not None else HEAD
        across = _best_row(cells, hints, last)
    if hints.layout != "rows" and (down is None or down.basis < Basis.STATED):
        try:
            options = [anchor for anchor in (down, _unheaded_column(cells, hints)) if anchor]
        except InputError:  # doubts about a column do not matter beside a row that says it holds the times
            if across is None or across.basis < Basis.STATED:
                raise
            options = []
        down = max(options, key=lambda anchor: anchor.basis, default=None)
    best = _better(cells, down, across) if down and across else down or across
    if best is None and hints.interval is None:
        raise _no_times(cells, hints)
    return best or _untimed_anchor(cells, hints)
