"""Finding the times and the series among the cells of a table."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median

import numpy as np

from .._errors import InputError, choices
from .cells import Cells
from .values import Stamp, decimal_mark, is_missing, is_number, to_hours, to_number, to_stamp, unit_in

LAYOUTS = ("columns", "rows", "long")
_HEAD = 300  # a header is looked for this far down


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"[#%\s]*(?:{pattern})\s*:?", re.IGNORECASE)


_UNIT = r"(?:[\s_./-]*(?:in )?[(\[]?(?:[a-z]{1,2}|secs?|seconds|mins?|minutes|hrs|hours?|days?|weeks?)[)\]]?)?"
_TIME = [
    _words(
        rf"(?:(?:elapsed|circadian|zeitgeber)[ _.]?)?(?:times?|time[ _.]?(?:points?|stamp)|zeit|temps|tiempo)"
        rf"{_UNIT}|time[ _(\[].*|date[ _/]?time"
    ),
    _words(rf"(?:zt|(?-i:CT|ct)|hours?|hrs?){_UNIT}|hours (?:in|after|since) .*"),
    _words(rf"t(?:[\s_./(\[]{_UNIT})?|h|min(?:ute)?s?|sec(?:ond)?s?|days?|date"),
]
_LABEL = _words(r"labels?")
_CORNER = _words(r"|id|index|name|sample")
_GENE = _words(r"(?:gene|target|probe|transcript|reporter)s?(?:[ _.]?(?:name|id|symbol))?|symbol|variable")
_CONDITION = _words(r"genotype|condition|treatment|strain|line|tissue|group|photoperiod|temperature|experiment")
_REPLICATE = _words(
    r"(?:bio\w*[ _.]?|tech\w*[ _.]?)?rep(?:licate)?s?(?:[ _.]?(?:id|no|nr))?|well|plant|animal|sample([ _.]?id)?"
)
_VALUE = _words(r"values?|expression|level|signal|mean|counts?|luminescence|tpm|fpkm")
_REPLICATE_SUFFIX = re.compile(r"(.+?)[ _.-]+(?:rep(?:licate)?[ _.]?\d+|r\d+)", re.IGNORECASE)

Trace = tuple[Sequence[int], Sequence[int], Sequence[float]]
"""One replicate: its rows, its columns and its times. One of the first two has a single member."""


@dataclass
class Table:
    """Where each series stands. Cells are converted only for the series that are asked for."""

    cells: Cells
    layout: str
    decimal: str
    traces: dict[str, list[Trace]] = field(default_factory=lambda: defaultdict(list))
    notes: list[str] = field(default_factory=list)

    def values(self, name: str, trace: Trace) -> np.ndarray:
        out = []
        for r in trace[0]:
            for c in trace[1]:
                cell = _at(self.cells.rows[r], c)
                if (value := to_number(cell, self.decimal)) is None:
                    raise InputError(
                        f"{self.cells.place(r)}: '{cell[:40]}' in {name} is not a number with '{self.decimal}' as "
                        "the decimal mark. Correct it, or write NA for a missing value."
                    )
                out.append(value)
        return np.array(out)


@dataclass(frozen=True)
class Hints:
    """What the user said about the table."""

    layout: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
    decimal: str | None = None
    header_line: int | None = None
    in_memory: bool = False


def _at(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _is_time(cell: str) -> bool:
    return is_number(cell) or to_stamp(cell) is not None


def _is_data(cell: str) -> bool:
    return is_number(cell) or is_missing(cell)


def _time_columns(row: list[str]) -> list[int]:
    found = ([c for c, cell in enumerate(row) if words.fullmatch(cell)] for words in _TIME)
    return next((columns for columns in found if columns), [])


def _counts_up(cells: Sequence[str], starts: tuple[int, ...] = (1,)) -> bool:
    return any(list(cells) == [str(i + start) for i in range(len(cells))] for start in starts)


def _rising(cells: Sequence[str], decimal: str) -> bool:
    values = [stamp.value for cell in cells if (stamp := to_stamp(cell, decimal))]
    return len(values) > 0.8 * len(cells) and values[0] < values[-1] and all(a <= b for a, b in pairwise(values))


def _width(cells: Cells) -> int:
    return int(np.median([len(row) for row in cells.rows[:_HEAD][len(cells.rows[:_HEAD]) // 2 :]]))


def _time_header(cells: Cells, hints: Hints) -> int | None:
    """The row that lists times across the table, if genes are in rows."""
    rows, width = cells.rows, _width(cells)
    for r, row in enumerate(rows[:_HEAD]):
        times = [cell for cell in row[1:] if _is_time(cell)]
        if hints.header_line not in (None, cells.lines[r]) or len(times) < max(3, (width - 1) / 2):
            continue
        if hints.layout == "rows":
            return r
        names = [_at(below, 0) for below in rows[r + 1 : r + _HEAD]]
        numbered = [name for name in names if _is_time(name)]
        labelled = not any(map(is_number, times))
        headed = any(len(above) >= width and _time_columns(above) for above in rows[:r])
        if headed or _is_time(row[0]) and not labelled or any(_LABEL.fullmatch(name) for name in names):
            return None
        if len(numbered) <= len(names) / 2:
            return r
        if labelled:
            return None if _time_columns(row[:1]) else r
        if _counts_up(row[1:]) != _counts_up(numbered):
            return r if _counts_up(numbered) else None
        raise InputError(
            f"{cells.place(r)}: both this row and the first column could be the times. "
            "Say where the genes are, with --layout columns or --layout rows."
        )
    if hints.layout == "rows":
        raise InputError(f"{cells.source}: no row lists times such as 0, 4, 8 or ZT0, ZT4. Try --layout columns.")
    return None


def _aligned(cells: Cells, header: int, body: Sequence[int], named_rows: bool) -> list[str]:
    """The header, moved right if it omits the cell above the row names, as R does."""
    names = cells.rows[header]
    lengths = [len(cells.rows[r]) for r in body]
    if named_rows and max(lengths) == len(names) + 1 and np.median(lengths) > len(names):
        names = ["", *names]
    for r, length in zip(body, lengths, strict=True):
        extra = any(map(is_number, cells.rows[r][len(names) :]))
        if extra or (cells.delimiter == " " and length != len(names)):
            raise InputError(
                f"{cells.place(r)} has {length} cells, but the header has {len(names)}. Give every column a name "
                "and every row a value or NA; numbers with decimal commas need quotes, or semicolons between."
            )
    return names


def _genes_in_rows(table: Table, header: int, hints: Hints) -> None:
    cells = table.cells
    body = [r for r in range(header + 1, len(cells.rows)) if len(cells.rows[r]) > 1]
    if not body:
        raise InputError(f"{cells.place(header)} lists times, but no series follow. Check --layout.")
    names = _aligned(cells, header, body, named_rows=_is_time(cells.rows[header][0]))
    stamps = {c: stamp for c, cell in enumerate(names) if (stamp := to_stamp(cell, table.decimal))}
    for c in range(min(stamps, default=0), len(names)):
        if c not in stamps and (c < max(stamps, default=len(names)) and names[c] or re.search(r"\d", names[c])):
            raise InputError(f"{cells.place(header)}: cannot read '{names[c]}' as a time. Write 4, 4h or ZT4_rep1.")
    unit = hints.time_unit or (unit_in(names[0]) if _time_columns(names[:1]) else None)
    hours, notes = to_hours(list(stamps.values()), unit, cells.source, headings=True, trust=hints.in_memory)
    table.notes += notes
    # Any cell beside the times, such as a probe or a symbol, can name the row.
    labels, columns = range(min(stamps)) or range(max(stamps) + 1, len(names)), list(stamps)
    if not labels:
        raise InputError(f"{cells.place(header)} lists times, but no column names the genes. Add one on the left.")
    labels = [c for c in labels if not _REPLICATE.fullmatch(names[c])] or labels
    conditions = [c for c in labels if _CONDITION.fullmatch(names[c])] if len(labels) > 1 else []
    for r in body:
        row = cells.rows[r]
        known_as = [_at(row, c) for c in labels if c not in conditions and (c == 0 or not is_number(_at(row, c)))]
        if not any(known_as) and any(is_number(_at(row, c)) for c in columns):
            table.notes.append(f"Left out {cells.place(r)}, which has no name.")
        for name in dict.fromkeys(filter(None, known_as)):
            name = match[1] if (match := _REPLICATE_SUFFIX.fullmatch(name)) else name
            table.traces[" ".join([*(_at(row, c) for c in conditions), name])].append(([r], columns, hours))


def _find_header(cells: Cells, hints: Hints) -> int | None:
    rows, width = cells.rows, _width(cells)
    if hints.header_line is not None:
        return cells.lines.index(hints.header_line)

    def holds_data(row: list[str]) -> bool:
        numbers = sum(map(is_number, row))
        return len(row) > 1 and (_is_time(row[0]) and numbers > 0 or numbers >= 2 and not _CORNER.fullmatch(row[0]))

    first = next((r for r, row in enumerate(rows[:_HEAD]) if _is_time(row[0]) and holds_data(row)), _HEAD)
    above = [r for r, row in enumerate(rows[:first]) if len(row) > 1]
    wide = [r for r in above if sum(map(bool, rows[r])) >= (width - 1) / 2]
    tests = [
        lambda row: hints.time_column is not None and hints.time_column in row and not is_number(hints.time_column),
        lambda row: _LABEL.fullmatch(row[0]) and not _time_columns(row),
        lambda row: any(words.fullmatch(cell) for words in _TIME[:2] for cell in row) and not any(map(is_number, row)),
        lambda row: _time_columns(row) and not any(map(is_number, row)),
        lambda row: _time_columns(row[:1]) and len(row) >= width,
    ]
    for test in tests:
        if found := [r for r in wide if test(rows[r])]:
            # Metadata such as "Time,10:32" stands above the header; a row of units stands below it.
            return max(found, key=lambda r: (len(set(rows[r])) >= width, not re.search(r"\d:\d", rows[r][1]), -r))
    full = [r for r in wide if len(rows[r]) >= width - 1 and not holds_data(rows[r])]
    corners = [r for r in full if _CORNER.fullmatch(rows[r][0])]
    if len(corners or full) > 1:
        lines = ", ".join(str(cells.lines[r]) for r in (corners or full)[:6])
        raise InputError(f"{cells.source}: any of lines {lines} could name the columns. Choose with --header-line.")
    return (corners or full or [None])[0]


def _find_time(table: Table, names: list[str], body: list[int], hints: Hints, headed: bool) -> int:
    cells = table.cells
    if hints.time_column is not None:
        if hints.time_column in names:
            return names.index(hints.time_column)
        if hints.time_column.isdecimal() and 1 <= int(hints.time_column) <= len(names):
            return int(hints.time_column) - 1
        raise InputError(f"{cells.source} has no column '{hints.time_column}'. {choices(hints.time_column, names)}")

    def column(c: int) -> list[str]:
        return [_at(cells.rows[r], c) for r in body[:2000]]

    found = _time_columns(names)
    if not found:
        first = column(0)
        rising = [c for c in range(min(len(names), 500)) if _rising(column(c), table.decimal)]
        labels = sum(_is_time(cell) and not is_number(cell) for cell in first) > len(first) / 2
        cornered = headed and (_CORNER.fullmatch(names[0]) or _LABEL.fullmatch(names[0]))
        if _counts_up(first, (0, 1)) and len(rising) > 1:
            found = rising
        elif labels or 0 in rising or (cornered and sum(map(_is_time, first)) > len(first) / 2):
            found = [0]
        elif not headed:
            found = rising
    if len(found) != 1:
        offered = ", ".join(f"'{names[c]}'" for c in found or range(min(len(names), 12)))
        raise InputError(
            f"{cells.source}: cannot tell which column holds the times ({offered}). Name it with --time-column, "
            "or use --layout rows if they run along a row."
        )
    return found[0]


def _timed_rows(table: Table, body: list[int], time: int) -> dict[int, Stamp]:
    """The rows of data. Text rows before and after them are metadata; one among them is an error."""
    cells = table.cells
    stamps = {r: stamp for r in body if (stamp := to_stamp(_at(cells.rows[r], time), table.decimal))}
    first, last = min(stamps, default=0), max(stamps, default=0)
    skipped = []
    for r in body:
        row, cell = cells.rows[r], _at(cells.rows[r], time)
        if r in stamps or re.match(r"#(?![A-Z/0]+[!?]?$)", row[0]):  # a comment, but not a spreadsheet's #N/A
            continue
        lost = any(map(is_number, row)) and (is_missing(cell) or re.match(r"\W*(\d|inf|div/0|ref!|value!)", cell, re.I))
        if lost or not stamps or (first < r < last and not all(map(is_missing, row))):
            raise InputError(
                f"{cells.place(r)}: cannot read '{cell[:40]}' as a time. Write times such as 4, 4h, ZT4, 28:30 or "
                "2024-03-01 08:00, and keep one table in a file; --time-column picks another column."
            )
        skipped.append(str(cells.lines[r]))
    if not stamps:
        raise InputError(f"{cells.source} has a header but no data.")
    if skipped:
        table.notes.append(f"Skipped lines that have no time: {', '.join(skipped[:10])}{' ...' * (len(skipped) > 10)}.")
    return stamps


def _separates(levels: list[str], hours: list[float]) -> bool:
    """Whether a text column splits the rows into series, rather than annotating them."""
    at_time, times_of = defaultdict(set), defaultdict(set)
    for level, hour in zip(levels, hours, strict=True):
        at_time[hour].add(level)
        times_of[level].add(hour)
    shared = any(len(found) > 1 for found in at_time.values())
    return shared and "" not in times_of and median(map(len, times_of.values())) >= 3


def _genes_in_columns(table: Table, hints: Hints) -> None:
    cells, header = table.cells, _find_header(table.cells, hints)
    body = [r for r in range(0 if header is None else header + 1, len(cells.rows)) if len(cells.rows[r]) > 1]
    if not body:
        raise InputError(f"{cells.source} has no rows of data with a time and a value. Check the separators.")
    if header is None:
        names = [str(c + 1) for c in range(max(len(cells.rows[r]) for r in body))]
        table.notes.append("The table has no header, so its columns are called 1, 2, 3 and so on.")
    else:
        dated = [r for r in body if any(map(is_number, cells.rows[r]))] or body
        names = _aligned(cells, header, dated, named_rows=_counts_up([cells.rows[r][0] for r in dated], (0, 1)))
    time = _find_time(table, names, body, hints, header is not None)
    stamps = _timed_rows(table, body, time)
    rows = list(stamps)
    headings = [names[time]] + [_at(cells.rows[r], time) for r in body if r < rows[0]]
    stated = [h for h in headings if _time_columns([h.strip("()[]")]) or h.strip("()[]") in ("s", "d")]
    unit = hints.time_unit or next(filter(None, map(unit_in, stated)), None)
    hours, notes = to_hours(list(stamps.values()), unit, cells.source, headings=False, trust=hints.in_memory)
    table.notes += notes
    if not _time_columns([names[time]]) and hints.time_column is None:
        table.notes.append(f"Took column {time + 1} as the time; --time-column picks another.")

    def column(c: int) -> list[str]:
        return [_at(cells.rows[r], c) for r in rows]

    others = [c for c, name in enumerate(names) if c != time and name and not _REPLICATE.fullmatch(name)]
    for c in [c for c in others if names[c].lower() in ("day", "date") and 0 <= min(hours) <= max(hours) <= 24]:
        days = [to_stamp(cell, table.decimal) for cell in column(c)]
        if not all(days):
            raise InputError(f"{cells.source}: write the '{names[c]}' column as day numbers or as 2024-03-01.")
        starts = np.array([day.value * (1 if day.kind == "date" else 24) for day in days if day])
        hours = list(hours + starts - starts.min())
        table.notes.append(f"Added 24 h for each day in '{names[c]}'.")
        others.remove(c)
    text = [c for c in others if 2 * sum(_is_data(_at(cells.rows[r], c)) for r in rows[:500]) < len(rows[:500])]
    genes = [c for c in others if _GENE.fullmatch(names[c])][:1]
    keys = [
        c
        for c in others
        if (c in text or _CONDITION.fullmatch(names[c]))
        and not _GENE.fullmatch(names[c])
        and _separates(column(c), hours)
    ] + genes
    measured = [c for c in others if c not in text and c not in keys]
    if keys and (valued := [c for c in measured if _VALUE.fullmatch(names[c])]):
        measured = valued[:1]
    long = bool(keys) and len(measured) == 1 and not all(_CONDITION.fullmatch(names[c]) for c in keys)
    if hints.layout == "long" and not long:
        raise InputError(f"{cells.source}: for the long form, name three columns time, gene and value.")
    table.layout = "long" if long else "columns"
    groups: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for i, r in enumerate(rows):
        if genes and not _at(cells.rows[r], genes[0]):
            raise InputError(f"{cells.place(r)} names no gene. Fill in '{names[genes[0]]}' on every row.")
        groups[tuple(_at(cells.rows[r], c) for c in keys)].append(i)
    for c in measured:
        match = _REPLICATE_SUFFIX.fullmatch(names[c])
        renamed = re.fullmatch(r"(.+)\.\d+", names[c])
        name = match[1] if match else renamed[1] if renamed and renamed[1] in names else names[c]
        nameless = long or (bool(genes) and bool(re.fullmatch(r"rep(licate)?[ _.]?\d+", name, re.IGNORECASE)))
        for key, members in groups.items():
            label = " ".join(key if nameless else (*key, name))
            table.traces[label].append(([rows[i] for i in members], [c], [hours[i] for i in members]))


def find_series(cells: Cells, hints: Hints) -> Table:
    if hints.header_line is not None and hints.header_line not in cells.lines:
        raise InputError(f"{cells.source} has nothing on line {hints.header_line}. Check --header-line.")
    numeric = (row for row in cells.rows[1:] if len(row) > 1)
    sample = (cell for row in [*numeric][::-1] for cell in row)
    decimal = hints.decimal or decimal_mark(sample, cells.source, cells.delimiter)
    table = Table(cells, "rows", decimal)
    across = hints.layout == "rows" or (hints.layout is None and hints.time_column is None)
    if across and (header := _time_header(cells, hints)) is not None:
        _genes_in_rows(table, header, hints)
    else:
        _genes_in_columns(table, hints)
    if not table.traces:
        raise InputError(f"{cells.source} has times but no named series of numbers. Check --layout and --decimal.")
    return table
