"""Delimited text, whatever the delimiter."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from ..._errors import InputError
from ..._files import decode
from .cells import Cells, check_size, to_cells
from .numbers import is_number

_DELIMITERS = "\t;,|"
_DECLARED = re.compile(r'"?sep=(.)"?[\t;,]*\n')


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +", "", text.replace("\t", " "))
    elif '"' not in text:  # several times faster, and the same
        return ((number, line.split(delimiter) if line else []) for number, line in enumerate(text.split("\n"), 1))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    return ((reader.line_num, row) for row in reader)


class _Trial(NamedTuple):
    """What a delimiter makes of the first lines. The greater, the better."""

    numbers: int
    share_split: float


def _trial(sample: str, delimiter: str) -> _Trial:
    try:
        rows = [row for _, row in _split(sample, delimiter) if row]
    except csv.Error:
        return _Trial(0, 0)
    split = [row for row in rows if len(row) > 1]
    numbers = sum(is_number(cell.strip()) for row in split for cell in row)
    return _Trial(numbers, len(split) / max(len(rows), 1))


def _delimiter(text: str) -> str:
    """The delimiter that sets the most numbers free."""
    if "\n!series_matrix_table_begin" in text[:5_000_000]:
        return "\t"
    sample = "\n".join(text[:300_000].split("\n")[:200])
    trials = {delimiter: _trial(sample, delimiter) for delimiter in _DELIMITERS}
    best = max(trials, key=trials.__getitem__)
    # Commas and spaces also occur inside cells, so they give way to a delimiter that is on every line.
    for rarer in "\t;":
        if best == "," and trials[rarer].share_split == 1 > trials[","].share_split:
            return rarer
    if trials[best].share_split < 1 and _trial(sample, " ") > (2 * trials[best].numbers, trials[best].share_split):
        return " "
    return best


def text_cells(raw: bytes, source: str, encoding: str | None) -> Cells:
    text = decode(raw, source, encoding)
    if declared := _DECLARED.match(text):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(text)
    check_size(text.count("\n") + text.count(delimiter) * (delimiter != " "), source)
    try:
        cells = to_cells(_split(text, delimiter), source, delimiter)
    except (csv.Error, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{source} is not a readable table: {error}. Look for an unclosed quote.") from None
    if '"' in text:
        _refuse_swallowed_rows(cells, delimiter)
    return cells


def _refuse_swallowed_rows(cells: Cells, delimiter: str) -> None:
    """An unclosed quote turns the rows after it into one cell."""
    for row in cells.rows:
        if "\n" not in "".join(row.cells):
            continue
        for cell in row.cells:
            later_lines = cell.split("\n")[1:]
            if any(delimiter in line and is_number(line.rpartition(delimiter)[2]) for line in later_lines):
                line = row.line - len(later_lines)
                raise InputError(f"{cells.source}: a quote near line {line} is not closed. Close it or remove it.")
