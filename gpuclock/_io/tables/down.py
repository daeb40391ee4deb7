"""The layout of a table in which time runs down: a row for each sample."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from ..._errors import InputError
from .anchor import Anchor
from .blanks import carried, check_unheaded, is_written_once
from .cells import HEAD, Cells
from .cycles import is_cycle_column
from .down_rows import MOST_FACT_COLUMNS, Rows, sort_rows
from .header import FACT_KINDS, could_be_times, refuse_long_rows, row_label, rows_above, title_above
from .layout import Account, Hints, Layout, Line
from .numbers import holds_numbers, is_number, numbers_in
from .sheet import Sheet
from .spacing import is_even, is_rising
from .words import CYCLES, GROUP_KINDS, MEASURED, SPREAD, TIME_KINDS, WILD_TYPE, Kind, kind_of, plain


def _is_factor(values: Sequence[str], times: Sequence[str]) -> bool:
    """Whether each of a few numbers has a whole time course to itself, as doses do and measurements do not."""
    levels, distinct_times = set(values), set(times)
    if not 1 < len(levels) <= len(values) / 3 or len(distinct_times) < 3 or "" in levels:
        return False
    sizes = Counter(Counter(zip(values, times, strict=True)).values())
    return sizes.most_common(1)[0][1] >= 0.8 * len(levels) * len(distinct_times)


def _holds_facts(heading: str, column: list[str], times: list[str], is_long: bool, decimal: str) -> bool:
    """Whether a column of numbers says something about the samples rather than being measured on them.

    A heading does not decide alone: facts recur, count, or keep step with the times, where measurements vary freely.
    """
    kind, values = kind_of(heading), numbers_in(column, decimal)
    varies_freely = 2 * len(set(values)) > len(values) and not (is_rising(values) and is_even(values))
    if varies_freely and (MEASURED.fullmatch(plain(heading)) or (is_long and kind in (Kind.CONDITION, Kind.COUNTER))):
        return False
    if kind in (Kind.TIME, Kind.DAY, Kind.CONDITION):
        return True
    if kind in TIME_KINDS:
        return could_be_times(heading, column, times, decimal)
    if kind in (Kind.GENE, Kind.IDENTIFIER, Kind.UNKNOWN):
        return _is_factor(column, times)
    return kind in (*FACT_KINDS, Kind.REMARK) and all(value % 1 == 0 for value in values)


def _fact_columns(cells: Cells, anchor: Anchor, headings: list[str], rows: Rows, hints: Hints) -> list[int]:
    """The columns that describe the samples. The rest are measurements."""
    wide = len(headings) > MOST_FACT_COLUMNS
    probe = rows.samples[:: 1 + len(rows.samples) // (20 if wide else HEAD)]
    numeric = {c for c in range(len(headings)) if c != anchor.column and holds_numbers(cells.column(c, probe))}
    text_kinds = {kind_of(heading) for c, heading in enumerate(headings) if c not in numeric and c != anchor.column}
    one_series = sum(kind_of(headings[c]) in (Kind.UNKNOWN, Kind.VALUE) for c in numeric) == 1
    is_long = Kind.GENE in text_kinds or (Kind.UNKNOWN in text_kinds and one_series)

    def is_measured(c: int) -> bool:
        kind = kind_of(headings[c])
        if kind in (Kind.BLANK, Kind.VALUE) or (wide and kind is Kind.UNKNOWN) or hints.names_values(headings[c], c):
            return True
        if CYCLES.fullmatch(headings[c]):
            return kind is not Kind.PHASE or is_cycle_column(cells, anchor.header or 0, c, rows.samples, hints)
        column = cells.column(c, rows.samples)
        return not (
            hints.names_days(headings[c]) or _holds_facts(headings[c], column, rows.times, is_long, hints.decimal)
        )

    measured = set(filter(is_measured, numeric)) or {c for c in numeric if kind_of(headings[c]) is Kind.UNKNOWN}
    return [c for c in range(len(headings)) if c not in measured]


def _header_lines(cells: Cells, header_rows: list[int], series: list[int], corner: list[int]) -> list[Line]:
    """The header rows as facts about the series.

    A blank continues the cell before it, as a merged cell does, unless a row above changes there.
    """
    lines: list[Line] = []
    names = [cells.rows[header_rows[-1]].at(c) for c in series]
    for r in header_rows:
        written = [cells.rows[r].at(c) for c in series]
        labels = ["" if len(cell) > 1 and kind_of(cell) is Kind.BLANK else cell for cell in written]
        label = row_label(cells, r, corner)
        if WILD_TYPE.fullmatch(label) and not labels[0]:  # a merged cell that starts above the times
            label, labels[0] = "", label
        # Where labels are written out for each column, a blank among them has been forgotten.
        spelt_out = any(earlier and earlier == later for earlier, later in pairwise(labels)) and len(header_rows) > 1
        for s in range(1, len(series)):
            same_above = all(line.cells[s] == line.cells[s - 1] for line in lines)
            # `SD` heads a block only where the names beneath it come round again.
            if (
                not labels[s]
                and same_above
                and (not SPREAD.fullmatch(labels[s - 1]) or names[s] in filter(None, names[:s]))
            ):
                labels[s] = "" if spelt_out and not lines else labels[s - 1]
        lines.append(Line.of(label, labels, cells.line(r), r))
    return lines


def _series_columns(cells: Cells, candidates: list[int], header_rows: list[int], rows: Rows, hints: Hints) -> list[int]:
    """The columns that have a heading, and those without one that follow such a column as its replicates."""

    def filled(column: int) -> int:
        return sum(map(is_number, cells.column(column, rows.samples)))

    headed: dict[int, bool] = {}
    for c in candidates:
        if any(kind_of(cells.rows[r].at(c)) is not Kind.BLANK for r in header_rows):
            headed[c] = True
        elif c - 1 in headed and 2 * filled(c) >= max(filled(c - 1), 1):
            headed[c] = False
    check_unheaded(cells, rows.samples, headed, hints.decimal)
    return list(headed)


def _sample_line(cells: Cells, heading: str, column: int, rows: Rows) -> Line:
    line = Line.of(heading, cells.column(column, rows.samples), f"column {column + 1}", column)
    if line.kind is not Kind.REMARK and is_written_once(line.cells):
        line.cells = carried(line.cells)
    if line.kind is Kind.UNKNOWN and holds_numbers(line.cells) and _is_factor(line.cells, rows.times):
        line.kind = Kind.CONDITION
    return line


def _check_widths(cells: Cells, header_rows: list[int], rows: Rows) -> None:
    """In text, a row with more cells than the header has been split wrongly."""
    headed = max(len(cells.rows[r].cells) for r in header_rows)
    overflows = max(cells.rows[r].written for r in rows.samples) > max(cells.rows[r].written for r in header_rows)
    if cells.delimiter == " " or (cells.delimiter and overflows):
        refuse_long_rows(cells, rows.samples, headed, exact=cells.delimiter == " ")


def _states_unit(cell: str) -> bool:
    unit = cell.strip("()[]")
    return unit in ("s", "d") or (kind_of(unit) in TIME_KINDS and not unit.lower().startswith("date"))


def _sample_facts(
    cells: Cells, anchor: Anchor, headings: dict[int, str], header_rows: list[int], rows: Rows
) -> list[Line]:
    lines = [_sample_line(cells, heading, column, rows) for column, heading in headings.items()]
    for line in lines:
        if line.position is not None and line.position == anchor.column:
            line.cells = rows.times
            units = [cells.rows[r].at(line.position) for r in header_rows if r != anchor.header]
            line.heading = " ".join([line.heading, *filter(_states_unit, units)]).strip()
    if any(rows.sections):
        lines.append(Line.of_sections(rows.sections))
    return lines


def _series_facts(
    cells: Cells, series: list[int], header_rows: list[int], corner: list[int], account: Account
) -> list[Line]:
    if not series:
        raise InputError(f"{cells.source} has times but no named series of numbers. Check --layout and --decimal.")
    if header_rows:
        return _header_lines(cells, header_rows, series, corner)
    account.notes.append("The table has no header, so its columns are called 1, 2, 3 and so on.")
    return [Line("", [str(c + 1) for c in series], "the column numbers")]


def lay_out_down(cells: Cells, anchor: Anchor, hints: Hints, sheet: Sheet | None, account: Account) -> Layout:
    rows = sort_rows(cells, anchor, hints, sheet, account)
    own_rows = [] if anchor.header is None else [anchor.header, *rows.headers]
    width = max(len(cells.rows[r].cells) for r in (*own_rows, *rows.samples))
    headings = [next(filter(None, cells.column(c, own_rows[:2])), "") for c in range(width)]
    facts = _fact_columns(cells, anchor, headings, rows, hints)
    series = sorted(set(range(width)) - set(facts))
    corner = [c for c in facts if c == anchor.column] + [c for c in facts if c < min(series, default=0)]
    header_rows = []
    if anchor.header is not None:
        header_rows = rows_above(cells, anchor.header, corner, series) + own_rows
        _check_widths(cells, header_rows, rows)
        series = _series_columns(cells, series, header_rows, rows, hints)
    series_facts = _series_facts(cells, series, header_rows, corner, account)
    sample_facts = _sample_facts(cells, anchor, {c: headings[c] for c in facts}, header_rows, rows)
    time = next((line for line in sample_facts if anchor.column is not None and line.position == anchor.column), None)
    main = next((line for line in series_facts if line.position == anchor.header), series_facts[0])
    if main.kind is not Kind.LABEL and facts != [anchor.column]:
        main.kind = Kind.UNKNOWN  # its label heads a column of facts, not this row
    if main.kind not in (Kind.LABEL, Kind.GENE, *GROUP_KINDS):
        main.heading = ""
    title = title_above(cells, min(header_rows, default=0))
    return Layout(cells, False, rows.samples, series, sample_facts, series_facts, time, main, title)
