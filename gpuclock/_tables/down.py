"""The layout of a table in which time runs down: a row for each sample."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from .._errors import InputError
from .anchor import Anchor, Basis
from .blanks import carried, is_regular, is_written_once, looks_like_spread, run_lengths
from .cells import HEAD, Cells
from .cycles import is_cycle_column
from .header import FACT_KINDS, is_data_row, refuse_long_rows, row_label, rows_above, section_title, title_above
from .headings import without_numbering
from .labels import read_labels
from .layout import Account, Hints, Layout, Line
from .names import counts_replicates
from .numbers import holds_numbers, is_missing, is_number, numbers_in
from .sheet import Sheet
from .spacing import is_even, is_rising
from .words import CONTROL, CYCLES, GROUP_KINDS, SPREAD, TIME_KINDS, Kind, kind_of

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # but not a spreadsheet's #N/A
_DAMAGED_TIME = re.compile(r"\W*(?:\d|inf|div/0|ref!|value!|[zc]t)", re.IGNORECASE)
_MOST_FACT_COLUMNS = 200  # in a wider table, a column of numbers with an unknown heading is always a gene


class _Rows(NamedTuple):
    """The rows beneath the main header, by role."""

    samples: list[int]
    times: list[str]  # the cell that marks each sample
    headers: list[int]
    sections: list[str]  # for each sample; empty if the table has no sections


def _sample_cells(cells: Cells, anchor: Anchor, body: list[int], hints: Hints, sheet: Sheet | None) -> dict[int, str]:
    """The rows that are samples, each with its time or its name."""
    body = [r for r in body if cells.rows[r].filled > 1 or cells.width == 1 or is_number(cells.rows[r].cells[-1])]
    body = [r for r in body if not cells.rows[r].cells[0].endswith(":") and not _COMMENT.match(cells.rows[r].cells[0])]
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
    headings = [] if anchor.header is None else cells.rows[anchor.header].cells
    if any(map(CONTROL.fullmatch, cells.rows[row].cells[:_MOST_FACT_COLUMNS])) and is_data_or_qpcr(
        cells, headings, row
    ):
        return True
    cycles = [c for c, heading in enumerate(headings) if CYCLES.fullmatch(heading) and c != anchor.column]
    unnamed = not cells.rows[row].at(anchor.column or 0)
    return bool(cycles) and unnamed and not is_number(cells.rows[row].at(cycles[0]))


def is_data_or_qpcr(cells: Cells, headings: Sequence[str], row: int) -> bool:
    return _has_numbers(cells, row) or any(map(CYCLES.fullmatch, headings))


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


def _sort_rows(cells: Cells, anchor: Anchor, hints: Hints, sheet: Sheet | None, account: Account) -> _Rows:
    header = -1 if anchor.header is None else anchor.header
    body = list(range(header + 1, len(cells.rows)))
    samples = _sample_cells(cells, anchor, body, hints, sheet)
    if not samples:
        raise InputError(f"{cells.source} has no rows of data with a time and a value. Check the separators.")
    first, last = min(samples), max(samples)
    rows = _Rows(list(samples), list(samples.values()), [], [])
    section, titled = section_title(cells, header - 1) or "", False
    for r in body:
        row, time = cells.rows[r], cells.rows[r].at(anchor.column or 0)
        if r in samples:
            rows.sections.append(section)
        elif (
            r < last
            and (r > first or any(row.cells[: (anchor.column or 0) + 1]))
            and (title := section_title(cells, r))
        ):
            section, titled = title, True
        elif _COMMENT.match(row.cells[0]) or all(map(is_missing, row.cells)) or (r > last and row.filled == 1):
            continue
        elif _is_control(cells, anchor, r):
            account.leave_out(cells.line(r), "a control or an empty well")
        elif anchor.basis == Basis.SHEET and time and is_data_row(row.cells[1:]) | (r > first):
            account.leave_out(f"{cells.line(r)} '{time[:30]}'", "not in the sample sheet")
        elif r < first and (not _lost_its_time(cells, r, time) or _numbers_replicates(cells, anchor.header, r)):
            rows.headers.append(r)
        elif titled and row.cells in [cells.rows[above].cells for above in (header, *rows.headers)]:
            continue
        elif r < last or _lost_its_time(cells, r, time):
            raise _unreadable(cells, r, time)
    return rows


def _is_factor(values: Sequence[str], times: Sequence[str]) -> bool:
    """Whether each of a few numbers has a whole time course to itself, as doses do and measurements do not."""
    levels, distinct_times = set(values), set(times)
    if not 1 < len(levels) <= len(values) / 3 or len(distinct_times) < 3 or "" in levels:
        return False
    sizes = Counter(Counter(zip(values, times, strict=True)).values())
    return sizes.most_common(1)[0][1] >= 0.8 * len(levels) * len(distinct_times)


def _holds_facts(kind: Kind, column: list[str], times: list[str], decimal: str) -> bool:
    """Whether a column of numbers says something about the samples rather than being measured on them."""
    if kind in (Kind.TIME, Kind.DAY, Kind.CONDITION):
        return True
    values = numbers_in(column, decimal)
    if kind in TIME_KINDS:
        return is_rising(values) or is_even(values)
    if kind in (Kind.GENE, Kind.IDENTIFIER, Kind.UNKNOWN):
        return _is_factor(column, times)
    return kind in (*FACT_KINDS, Kind.REMARK) and all(value % 1 == 0 for value in values)


def _fact_columns(cells: Cells, anchor: Anchor, headings: list[str], rows: _Rows, hints: Hints) -> list[int]:
    """The columns that describe the samples. The rest are measurements."""
    wide = len(headings) > _MOST_FACT_COLUMNS
    probe = rows.samples[:: 1 + len(rows.samples) // (20 if wide else HEAD)]
    facts, factors = [], []
    for c, heading in enumerate(headings):
        kind = kind_of(heading)
        if c == anchor.column or not holds_numbers(cells.column(c, probe)):
            facts.append(c)
        elif (
            (wide and kind is Kind.UNKNOWN)
            or kind in (Kind.BLANK, Kind.VALUE)
            or CYCLES.fullmatch(heading)
            and kind is not Kind.PHASE
        ):
            continue
        elif kind is Kind.PHASE and is_cycle_column(cells, anchor.header or 0, c, rows.samples, hints):
            continue
        elif _holds_facts(kind, cells.column(c, rows.samples), rows.times, hints.decimal):
            (factors if kind is Kind.UNKNOWN else facts).append(c)
    return sorted(facts + factors) if len(facts + factors) < len(headings) else facts


def _header_lines(cells: Cells, header_rows: list[int], series: list[int]) -> list[Line]:
    """The header rows as facts about the series. A blank continues the cell before it, unless the row above changes."""
    lines: list[Line] = []
    for r in header_rows:
        labels = [
            "" if kind_of(cell) is Kind.BLANK and len(cell) > 1 else cell for cell in map(cells.rows[r].at, series)
        ]
        for s in range(1, len(series)):
            same_above = all(line.cells[s] == line.cells[s - 1] for line in lines)
            if not labels[s] and same_above and not SPREAD.fullmatch(labels[s - 1]):
                labels[s] = labels[s - 1]
        lines.append(Line.of(row_label(cells, r, series[0]), labels, cells.line(r), r))
    return lines


def _series_columns(
    cells: Cells, candidates: list[int], header_rows: list[int], rows: _Rows, hints: Hints
) -> list[int]:
    """The columns that have a heading, and those without one that follow such a column as its replicates."""

    def is_headed(column: int) -> bool:
        return any(kind_of(cells.rows[r].at(column)) is not Kind.BLANK for r in header_rows)

    def filled(column: int) -> int:
        return sum(map(is_number, cells.column(column, rows.samples)))

    series: list[int] = []
    marks = []  # for each series, whether it has a heading
    for c in candidates:
        if is_headed(c):
            series.append(c)
            marks.append("headed")
        elif series and series[-1] == c - 1 and 2 * filled(c) >= max(filled(c - 1), 1):
            series.append(c)
            marks.append("")
    lengths = run_lengths(marks)
    if len(lengths) > 1 and lengths[-1] > max(lengths[:-1]):
        refuse_long_rows(cells, rows.samples, series[-lengths[-1]] + max(lengths[:-1]), exact=False)
    pairs = [(series[s - 1], series[s]) for s in range(1, len(series)) if marks[s - 1] and not marks[s]]
    if pairs and all(
        looks_like_spread(cells.column(named, rows.samples), cells.column(blank, rows.samples), hints.decimal)
        for named, blank in pairs
    ):
        raise InputError(
            f"{cells.source}: column {pairs[0][1] + 1} has no heading, and could be a replicate of the column before "
            "it or, being much smaller, its SD. Head it with the same name, or with SD."
        )
    return series


def _sample_line(cells: Cells, heading: str, column: int, rows: _Rows) -> Line:
    line = Line.of(heading, cells.column(column, rows.samples), f"column {column + 1}", column)
    if line.kind is not Kind.REMARK and is_written_once(line.cells):
        line.cells = carried(line.cells)
    if line.kind is Kind.UNKNOWN and holds_numbers(line.cells) and _is_factor(line.cells, rows.times):
        line.kind = Kind.CONDITION
    return line


def _table_width(cells: Cells, header_rows: list[int], rows: _Rows) -> int:
    """How many columns the table has. In text, a row with more than the header has been split wrongly."""
    longest = max(len(cells.rows[r].cells) for r in rows.samples)
    if not header_rows:
        return longest
    headed = max(len(cells.rows[r].cells) for r in header_rows)
    written = max(cells.rows[r].written for r in header_rows)
    if cells.delimiter and (cells.delimiter == " " or max(cells.rows[r].written for r in rows.samples) > written):
        refuse_long_rows(cells, rows.samples, headed, exact=cells.delimiter == " ")
    return max(headed, longest)


def lay_out_down(cells: Cells, anchor: Anchor, hints: Hints, sheet: Sheet | None, account: Account) -> Layout:
    rows = _sort_rows(cells, anchor, hints, sheet, account)
    own_rows = [] if anchor.header is None else [anchor.header, *rows.headers]
    above = [] if anchor.header is None else rows_above(cells, anchor.header, (anchor.column or 0) + 1)
    width = _table_width(cells, own_rows and above + own_rows, rows)
    headings = [next((h for r in own_rows[:2] if (h := cells.rows[r].at(c))), "") for c in range(width)]
    facts = _fact_columns(cells, anchor, headings, rows, hints)
    series = sorted(set(range(width)) - set(facts))
    if anchor.header is None:
        account.notes.append("The table has no header, so its columns are called 1, 2, 3 and so on.")
        series_facts = [Line("", [str(c + 1) for c in series], "the column numbers")]
    else:
        series = _series_columns(cells, series, above + own_rows, rows, hints)
        series_facts = _header_lines(cells, above + own_rows, series) if series else []
    if not series:
        raise InputError(f"{cells.source} has times but no named series of numbers. Check --layout and --decimal.")
    sample_facts = [_sample_line(cells, headings[c], c, rows) for c in facts]
    time = next((line for line in sample_facts if line.position == anchor.column), None)
    if time:
        time.cells = rows.times
        units = [cells.rows[r].at(time.position or 0) for r in rows.headers + above[-1:]]
        time.heading = " ".join([time.heading, *filter(_states_unit, units)]).strip()
    if any(rows.sections):
        sample_facts.append(Line("", rows.sections, "the section titles", kind=Kind.GENOTYPE))
    main = next((line for line in series_facts if line.position == anchor.header), series_facts[0])
    if main.kind in (*GROUP_KINDS, Kind.REPLICATE, Kind.WELL, Kind.GENE) and facts != [anchor.column]:
        main.kind = Kind.UNKNOWN  # that cell heads a column of facts, not this row
    title = title_above(cells, min(above + own_rows, default=0))
    return Layout(cells, False, rows.samples, series, sample_facts, series_facts, time, main, title)


def _states_unit(cell: str) -> bool:
    unit = cell.strip("()[]")
    return unit in ("s", "d") or (kind_of(unit) in TIME_KINDS and not unit.lower().startswith("date"))
