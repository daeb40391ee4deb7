"""A sample sheet: a second table that says what each sample, or each well, is."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ..._errors import InputError
from .cells import Cells, Row
from .dialects import with_corner
from .labels import read_labels
from .layout import Line
from .words import TIME_KINDS, WELL, Kind, kind_of

_MOST_SAMPLES = 100_000
_NOT_FACTS = (Kind.TECHNICAL, Kind.REMARK)


def _key(name: str) -> tuple[str, ...]:
    """A name as it survives R, which turns `1-a` into `X1.a`, and plate readers, which write A01 for A1."""
    if WELL.fullmatch(name):
        name = re.sub(r"(?<=\D)0(?=\d)", "", name)
    name = name.replace("Aligned.", ".")  # STAR adds this with no separator
    return tuple(re.findall(r"[^\W_]+", re.sub(r"^X(?=\d)", "", name).casefold()))


class _Index:
    """The rows of a sheet by the names in one of its columns."""

    def __init__(self, names: Sequence[str]) -> None:
        self.exact: dict[str, list[int]] = defaultdict(list)
        self.loose: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for row, name in enumerate(names):
            if _key(name):
                self.exact[name].append(row)
                self.loose[_key(name)].append(row)

    def find(self, name: str) -> list[int]:
        """The rows of a name, or of the one longest name that is a part of it, as `S1` is of `bam/S1.sorted.bam`."""
        key = _key(name)[:30]
        if found := self.exact.get(name) or self.loose.get(key):
            return found
        for length in range(len(key) - 1, 0, -1):
            parts = {key[start : start + length] for start in range(len(key) - length + 1)}
            known = [part for part in parts if part in self.loose and not "".join(part).isdecimal()]
            if known:
                return self.loose[known[0]] if len(known) == 1 else []
        return []


@dataclass(frozen=True)
class Match:
    """Which rows of a sheet describe each of some names."""

    column: int  # of the sheet, holding the names
    rows: list[list[int]]

    @property
    def count(self) -> int:
        """How many different entries of the sheet were found."""
        return len({rows[0] for rows in self.rows if rows})


@dataclass(frozen=True)
class Sheet:
    source: str
    columns: list[Line]
    places: list[str]  # of its rows

    @cached_property
    def _indices(self) -> dict[int, _Index]:
        named = [c for c, column in enumerate(self.columns) if c == 0 or column.kind not in TIME_KINDS]
        return {c: _Index(self.columns[c].cells) for c in named[:60]}

    @cached_property
    def has_times(self) -> bool:
        if any(column.kind in TIME_KINDS[:3] for column in self.columns):
            return True
        return any(all(label and label.sure for label in read_labels(column.cells, ".")) for column in self.columns)

    def match(self, names: Sequence[str]) -> Match:
        """The names looked up in whichever column of the sheet knows the most of them."""
        matches = []
        for column, index in self._indices.items():
            found = {name: index.find(name) for name in set(names)}
            matches.append(Match(column, [found[name] for name in names]))
        return max(matches, key=lambda match: match.count)

    def facts(self, match: Match) -> list[Line]:
        """The other columns, with a cell for each name that was looked up. Each name must have been found."""
        lines = []
        for c, column in enumerate(self.columns):
            if c == match.column:
                continue
            for rows in match.rows:
                if column.kind not in _NOT_FACTS and len({column.cells[row] for row in rows}) > 1:
                    raise InputError(
                        f"{self.source}, {self.places[rows[0]]} and {self.places[rows[-1]]} both describe "
                        f"'{self.columns[match.column].cells[rows[0]]}', with different '{column.heading}'. Keep one."
                    )
            cells = [column.cells[rows[0]] for rows in match.rows]
            lines.append(Line(column.heading, cells, column.where, None, column.kind, in_sheet=True))
        return lines

    def unmatched(self, match: Match) -> list[str]:
        found = {row for rows in match.rows for row in rows}
        return [name for row, name in enumerate(self.columns[match.column].cells) if name and row not in found]


def _known_headings(cells: Sequence[str]) -> int:
    return len({kind_of(cell) for cell in cells[:200]} - {Kind.UNKNOWN, Kind.BLANK})


def read_sheet(cells: Cells) -> Sheet:
    """A sheet has a header and then a row for each sample, or is that turned on its side."""
    cells = with_corner(cells, ".")
    rows: list[Row] = [row for row in cells.rows if row.written > 1]
    header = max(range(min(len(rows), 50)), key=lambda r: _known_headings(rows[r].cells), default=0)
    first_column = [row.cells[0] for row in rows]
    if not 1 < len(rows) <= _MOST_SAMPLES or not _known_headings(rows[header].cells + first_column):
        raise InputError(
            f"{cells.source} is not a sample sheet. It needs a header such as sample,time,genotype, and then "
            f"a row for each sample, up to {_MOST_SAMPLES:,}."
        )
    if _known_headings(first_column) > max(1, _known_headings(rows[header].cells)):
        width = max(len(row.cells) for row in rows)
        lines = [
            Line.of(row.cells[0], [row.at(c) for c in range(1, width)], f"sample sheet, line {row.line}")
            for row in rows[:200]
        ]
        return Sheet(cells.source, lines, [f"column {c + 1}" for c in range(1, width)])
    body = [row for row in rows[header + 1 :] if not row.cells[0].startswith("#")]
    headings = rows[header].cells[:200]
    for row in body:
        if len(row.cells) > len(rows[header].cells):
            raise InputError(
                f"{cells.source}, line {row.line} has {len(row.cells)} cells, but the header has {len(headings)}. "
                "Give every column a name."
            )
    lines = [
        Line.of(heading, [row.at(c) for row in body], f"sample sheet, column {c + 1}")
        for c, heading in enumerate(headings)
    ]
    return Sheet(cells.source, lines, [f"line {row.line}" for row in body])
