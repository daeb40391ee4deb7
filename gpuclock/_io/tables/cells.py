"""A file as a grid of text, before anything is known about its meaning."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median_low
from typing import NamedTuple

from ..._errors import InputError

MAX_CELLS = 30_000_000
HEAD = 300
"""How many rows are searched for a header, or examined to tell what a column holds."""

_LOOK_ALIKES = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # full-width letters and digits
    **dict.fromkeys(map(ord, "\xa0\u202f\u2009\u3000"), " "),
    0x2212: "-",
    **dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff")),  # invisible
}


class Row(NamedTuple):
    """One row that is not blank."""

    cells: list[str]  # no blank ones at the end
    line: int  # where it stands in the file
    written: int  # how many cells it had, counting blank ones at the end

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")


@dataclass(frozen=True)
class Cells:
    rows: list[Row]
    source: str
    delimiter: str | None = None  # None unless the file is text
    is_padded: bool = False  # with blanks that the file does not have

    @cached_property
    def width(self) -> int:
        """The usual length of a row of data."""
        head = self.rows[:HEAD]
        lengths = [len(row.cells) for row in head[len(head) // 3 :]]
        return median_low([length for length in lengths if length > 1] or [1])

    def is_wide(self, row: int) -> bool:
        """Whether a row spans enough of the table to be part of it, unlike a title."""
        length = len(self.rows[row].cells)
        return (length > 1 or self.width == 1) and length >= self.width / 2

    def column(self, column: int, rows: Iterable[int]) -> list[str]:
        return [self.rows[row].at(column) for row in rows]

    def line(self, row: int) -> str:
        return f"{'line' if self.delimiter else 'row'} {self.rows[row].line}"

    def place(self, row: int) -> str:
        return f"{self.source}, {self.line(row)}"

    def with_rows(self, rows: list[Row]) -> "Cells":
        return replace(self, rows=rows)


def trimmed(cells: list[str], line: int) -> Row:
    written = len(cells)
    while cells and not cells[-1]:
        cells.pop()
    return Row(cells, line, written)


def check_size(cells: int, source: str) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{source} has over {MAX_CELLS:,} cells, the limit. Keep only the genes you need.")


def to_cells(numbered: Iterable[tuple[int, list[str]]], source: str, delimiter: str | None = None) -> Cells:
    """A grid from rows and their line numbers, without blank rows or the space around cells."""
    rows, size = [], 0
    for line, cells in numbered:
        size += len(cells)
        check_size(size, source)
        joined = "".join(cells)
        if not joined.isascii():
            cells = [cell.translate(_LOOK_ALIKES).strip() for cell in cells]
        elif " " in joined or "\t" in joined or "\n" in joined or "\r" in joined:
            cells = [cell.strip() for cell in cells]
        row = trimmed(cells, line)
        if row.cells:
            rows.append(row)
    if len(rows) < 2:
        raise InputError(f"{source} holds no table. It needs times and at least one series.")
    return Cells(rows, source, delimiter)
