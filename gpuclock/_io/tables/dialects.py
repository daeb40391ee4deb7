"""The habits of particular programs, evened out before a table's layout is looked for."""

import re
from collections import defaultdict
from dataclasses import replace

from ..._errors import InputError
from .cells import HEAD, MAX_CELLS, Cells, Row, trimmed
from .labels import read_labels
from .numbers import is_number, numbers_in
from .spacing import is_rising, steps_by_one
from .words import TIME_KINDS, Kind, kind_of

_GEO_FACT = re.compile(r"([^:]{1,60}):\s*(.*)")


def from_geo(cells: Cells) -> Cells:
    """A GEO series matrix as a table with header rows: the titles, then each characteristic of the samples."""
    first_cells = [row.cells[0] for row in cells.rows[: 10 * HEAD]]
    if "!series_matrix_table_begin" not in first_cells:
        return cells
    begin = first_cells.index("!series_matrix_table_begin")
    table = [row for row in cells.rows[begin + 1 :] if not row.cells[0].startswith("!")]
    if len(table) < 2:
        raise InputError(
            f"{cells.source} describes the samples but holds no values, as is usual for sequencing. "
            "Use the table of counts among the series' supplementary files."
        )
    width = len(table[0].cells)
    header = []
    facts: dict[str, dict[int, str]] = defaultdict(dict)
    lines = {}
    for row in cells.rows[:begin]:
        if row.cells[0] in ("!Sample_title", "!Sample_source_name_ch1"):
            header.append(row._replace(cells=[row.cells[0].removeprefix("!Sample_"), *row.cells[1:]]))
        elif row.cells[0] == "!Sample_characteristics_ch1":
            # A characteristic need not stand on the same line for every sample.
            for column, cell in enumerate(row.cells[1:], 1):
                match = _GEO_FACT.fullmatch(cell)
                name, value = match.groups() if match else (f"characteristic on line {row.line}", cell)
                facts[name][column] = value
                lines.setdefault(name, row.line)
    for name, values in facts.items():
        if any(values.values()):
            header.append(Row([name, *(values.get(column) or "NA" for column in range(1, width))], lines[name], width))
    return cells.with_rows(header + table)


def _lacks_corner(header: Row, body: list[Row], decimal: str) -> bool:
    width = len(header.cells) + 1
    if not body or max(len(row.cells) for row in body) != width or header.written >= min(row.written for row in body):
        return False
    names = [row.cells[0] for row in body]
    corner = kind_of(header.cells[0])
    if not all(map(is_number, names)):
        holds_times = corner in TIME_KINDS and not all(read_labels([row.at(1) for row in body], decimal))
        names_rows = corner in (Kind.GENE, Kind.IDENTIFIER, Kind.SAMPLE, Kind.BLANK, Kind.LABEL)
        return not holds_times and (not names_rows or not is_number(body[0].at(1)))
    if not steps_by_one(numbers_in(names, decimal)):
        return not is_number(header.cells[0]) and all(read_labels(header.cells, decimal))
    second = read_labels([row.at(1) for row in body], decimal)
    times = [label.stamp.value for label in second if label]
    return corner not in TIME_KINDS or is_rising(times) or (times == sorted(times) and len(times) == len(body))


def with_corner(cells: Cells, decimal: str) -> Cells:
    """R's `write.table` omits the heading above the row names. Put a blank one there."""
    wide = [r for r, row in enumerate(cells.rows[:HEAD]) if row.written > 1 and not row.cells[0].startswith("#")]
    if not cells.delimiter or not wide:
        return cells
    header, body = cells.rows[wide[0]], [cells.rows[r] for r in wide[1:]]
    is_data = not header.cells[0][:1].isdigit() and all(map(is_number, header.cells[1:])) and len(header.cells) > 2
    if is_data or not _lacks_corner(header, body, decimal):
        return cells
    rows = list(cells.rows)
    rows[wide[0]] = Row(["", *header.cells], header.line, header.written + 1)
    return cells.with_rows(rows)


def restacked(cells: Cells, header: int, time_columns: list[int]) -> Cells:
    """Tables that stand side by side, each with its own times, as one table with the times in the first column.

    Each row becomes several, which are blank outside their own table.
    """
    body = cells.rows[header + 1 :]
    width = max(len(row.cells) for row in cells.rows[header:])
    if len(body) * width * len(time_columns) > MAX_CELLS:
        raise InputError(f"{cells.source} has too many tables side by side. Give them one column of times.")
    first = time_columns[0]
    top = []
    for row in cells.rows[: header + 1]:
        labels = [row.at(column) for column in range(width)]
        titles = row is not cells.rows[header] and any(labels[column] for column in time_columns[1:])
        for column in time_columns:
            if titles and column + 1 < width:  # a title above the times belongs to the series beside them
                labels[column + 1] = labels[column + 1] or labels[column]
            if titles or column != first:
                labels[column] = ""
        if any(labels):
            top.append(trimmed(labels, row.line))
    rows = []
    for start, stop in zip(time_columns, [*time_columns[1:], width], strict=True):
        for row in body:
            if any(row.cells[start:stop]):
                shared = [row.at(column) for column in range(first)]
                blank = [""] * (start - first)
                rows.append(trimmed([*shared, row.at(start), *blank, *row.cells[start + 1 : stop]], row.line))
    return replace(cells, rows=top + rows, is_padded=True)
