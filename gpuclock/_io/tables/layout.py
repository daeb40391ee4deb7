"""A proposal for how a table is laid out, and the account of what each row and column was taken for.

Whichever way a table is turned, it has samples along one side, each with a time, and series along the other.
Every other row or column is a line of facts, about the samples or about the series.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from .cells import Cells
from .words import Kind, kind_of, plain, says_statistics

LAYOUTS = ("columns", "rows", "long")


@dataclass(frozen=True)
class Hints:
    """What the user said about the table."""

    layout: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
    interval: float | None = None  # hours
    decimal: str = "."
    header_line: int | None = None
    pool: tuple[str, ...] = ()
    select: tuple[str, ...] = ()
    days: tuple[str, ...] = ()  # a heading, labels, `order` or `none`
    day: float = 24  # hours in a cycle of the light
    value_column: str | None = None
    block: int | str | None = None
    non_detects: float | str | None = None
    log: bool = False  # logarithms are to be taken, so a zero is a non-detect
    logged: bool = False
    ct: bool | None = None
    references: tuple[str, ...] = ()
    has_dawn: bool = False  # the user has said when dawn is, presumably by the clock
    any_scale: bool = False  # times with no unit are hours, however they are spaced

    @property
    def wants_cycles(self) -> bool:
        """Whether a column of Ct values is the one to use."""
        return bool(self.ct or self.references)

    @property
    def pools_blocks(self) -> bool:
        return "blocks" in self.pool

    def names_days(self, heading: str) -> bool:
        return bool(heading) and plain(heading) == plain(" ".join(self.days))

    def names_values(self, heading: str, column: int) -> bool:
        return self.value_column is not None and self.value_column.casefold() in (heading.casefold(), str(column + 1))


@dataclass(eq=False)
class Line:
    """A row or a column of facts, with a cell for each sample or for each series."""

    heading: str
    cells: list[str]
    where: str  # such as "column 2"
    position: int | None = None  # its row or column, if it is one of the table's own
    kind: Kind = Kind.UNKNOWN
    in_sheet: bool = False

    @classmethod
    def of(cls, heading: str, cells: list[str], where: str, position: int | None = None) -> "Line":
        return cls(heading, cells, where, position, kind_of(heading))

    @classmethod
    def of_sections(cls, titles: list[str]) -> "Line":
        """Titles are groups, unless they tell means from their spreads."""
        are_statistics = len(set(titles)) > 1 and says_statistics(titles)
        return cls("", titles, "the section titles", kind=Kind.UNKNOWN if are_statistics else Kind.GENOTYPE)

    def __str__(self) -> str:
        return f"{self.where} '{self.heading[:40]}'" if self.heading else self.where


@dataclass
class Layout:
    """Where everything stands."""

    cells: Cells
    across: bool  # whether time runs along the rows, so that each sample is a column
    samples: list[int]  # rows, or columns if across
    series: list[int]  # columns, or rows if across
    sample_facts: list[Line]
    series_facts: list[Line]
    anchor: Line | None  # the line of sample facts by which the samples were recognised
    main: Line  # the line of series facts that names them, unless another is better
    title: str = ""  # any text above the table

    def cell(self, sample: int, series: int) -> str:
        """The cell where two positions cross."""
        return self.cells.rows[series].at(sample) if self.across else self.cells.rows[sample].at(series)

    def sample_place(self, sample: int) -> str:
        return f"column {sample + 1}" if self.across else self.cells.line(sample)

    def series_place(self, series: int) -> str:
        return self.cells.line(series) if self.across else f"column {series + 1}"


class Role(NamedTuple):
    """What one part of a file was taken for."""

    where: str
    role: str  # time, gene, group, replicate, value, spread or ignored
    detail: str = ""


@dataclass
class Account:
    """Everything that reading has to tell the user."""

    roles: list[Role] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    left_out: dict[str, list[str]] = field(default_factory=dict)  # places that hold numbers, by reason
    pooled: set[str] = field(default_factory=set)  # the entries of --pool that were found

    def assign(self, line: Line, role: str, detail: str = "") -> None:
        self.roles.append(Role(str(line), role, detail))

    def leave_out(self, place: str, reason: str) -> None:
        self.left_out.setdefault(reason, []).append(place)

    def omissions(self, read: Collection[str]) -> dict[str, str]:
        """By reason, what was left out, other than what was then `read` by name."""
        endings = tuple(f" '{name}'" for name in read)
        left = {why: [p for p in places if not p.endswith(endings)] for why, places in self.left_out.items()}
        return {reason: some(places) for reason, places in left.items() if places}

    def warn(self, message: str) -> None:
        self.notes.append(message)
        self.warnings.append(message)


class Cycles(NamedTuple):
    """A sort of qPCR number. The level is 2 to the power of `sign` times it, or is the number itself if that is 0."""

    sign: int = -1
    deltas: int = 0  # 1 for dCt, 2 for ddCt


@dataclass(slots=True)
class Part:
    """Samples that share their facts, or series that do. A part of each side makes one series of a record."""

    groups: tuple[str, ...]
    name: str  # the gene, if this side names it
    members: list[int]  # indices into `Layout.samples`, or positions of series
    tags: tuple[str, ...] = ()  # facts that --select can match but that are no part of the label
    spare: bool = False  # read only if asked for by name
    cycles: Cycles | None = None
    identity: str = ""  # what tells it from other parts of the same name, such as its probe


def some(items: Iterable[str], most: int = 6) -> str:
    """The first few of a list, for a message."""
    items = list(items)
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def first_few(cells: Iterable[str], most: int = 3) -> str:
    """The first different cells of a line, to show what it holds."""
    distinct = list(islice(dict.fromkeys(filter(None, cells)), most + 1))
    return ", ".join(cell[:40] for cell in distinct[:most]) + " ..." * (len(distinct) > most)


def tells_apart(levels: Sequence[object], keys: Iterable[object]) -> bool:
    """Whether `levels` differ anywhere among entries that have the same key."""
    first: dict[object, object] = {}
    return any(first.setdefault(key, level) != level for key, level in zip(keys, levels, strict=True))
