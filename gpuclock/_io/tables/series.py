"""The role of each line of facts about the series, and the sets of series that are replicates."""

from collections import Counter
from dataclasses import dataclass, field, replace
from enum import IntEnum

from .cycles import cycles_in
from .groups import has_wild_type, one_spelling, pooled
from .headings import Heading, read_headings, without_numbering, without_replicate_marks
from .layout import Account, Hints, Layout, Line, Part, Role, first_few, some, tells_apart
from .names import are_marks
from .numbers import holds_numbers, is_missing, is_whole
from .samples import SampleFacts
from .values import long_values, named_values, one_sort_each, only_candidate, says_values
from .words import (
    CYCLES,
    GENE_LIKE,
    GROUP_KINDS,
    MARK_KINDS,
    MEAN,
    REGIME,
    REPLICATE_MARK,
    UNIT,
    WILD_TYPE,
    Kind,
    is_spread,
    plain,
    says_statistics,
)

_EXAMINED = 500  # cells of a line, to tell what it holds


class _Naming(IntEnum):
    """How well a line would serve to name the genes."""

    NOT_AT_ALL = 0  # units, or mean and SD
    MARKS = 1  # wells or numbers
    GROUPS = 2
    TEXT = 3
    IDENTIFIERS = 4
    GENES = 5


@dataclass
class _Sorting:
    """What is known so far. Every list has an entry for each series."""

    written: list[str]  # the names as they stand in the file
    headings: list[Heading]
    groups: list[list[str]] = field(default_factory=list)
    tags: list[list[str]] = field(default_factory=list)  # all that --select may look for
    identifiers: list[list[str]] = field(default_factory=list)  # other names, such as probes
    wells: list[list[str]] = field(default_factory=list)  # names of single replicates

    def would_average(self, levels: list[str]) -> bool:
        """Whether, as things stand, series with different labels would be averaged."""
        return tells_apart(levels, zip(self.headings, *self.groups, *self.identifiers[:1], strict=True))


def _qualifies(line: Line) -> bool:
    return line.kind not in GROUP_KINDS and says_statistics(line.cells[:_EXAMINED], of_cycles=True)


def _naming(layout: Layout, line: Line) -> _Naming:
    cells = line.cells[:_EXAMINED]
    is_header = line is layout.main and not layout.across  # whose first cell heads a column, not this row
    if _qualifies(line) or all(map(UNIT.fullmatch, filter(None, cells))):
        return _Naming.NOT_AT_ALL
    if line.kind in (Kind.GENE, Kind.LABEL):
        return _Naming.GENES
    if line.kind is Kind.IDENTIFIER:
        return _Naming.IDENTIFIERS
    if holds_numbers(cells) or are_marks(cells) or (line.kind in (*MARK_KINDS, Kind.REMARK) and not is_header):
        return _Naming.MARKS
    names_groups = any(map(WILD_TYPE.fullmatch, cells)) or all(map(REGIME.fullmatch, cells))
    return _Naming.GROUPS if names_groups or line.kind in (*GROUP_KINDS, Kind.TECHNICAL) else _Naming.TEXT


def _name_line(layout: Layout) -> Line:
    """The line that names the genes."""
    main = layout.main
    best = max(layout.series_facts, key=lambda line: (_naming(layout, line), line is main))
    # A row with a label that means nothing here is metadata, unless the header's names need telling apart.
    is_metadata = best.kind is Kind.UNKNOWN and not layout.across
    return main if is_metadata and len(set(main.cells)) == len(main.cells) and not _qualifies(main) else best


def _qualified(headings: list[Heading], line: Line) -> list[Heading]:
    """The headings with what a line such as `mean, SD, mean, SD` says of each."""
    labels = set(line.cells)
    statistics = {
        label: "spread" if is_spread(label, labels) else "mean" * bool(MEAN.search(label)) for label in labels
    }
    cycles = {label: cycles_in(label) for label in labels if CYCLES.fullmatch(label)}
    return [
        Heading(heading.name, statistics[label] or heading.statistic, cycles.get(label, heading.cycles))
        for heading, label in zip(headings, line.cells, strict=True)
    ]


def _identifies(layout: Layout, line: Line, names: list[str]) -> bool:
    """Whether a line gives each gene another name."""
    if line.kind in (Kind.GENE, Kind.IDENTIFIER):
        return layout.across or line.kind is Kind.IDENTIFIER
    if not layout.across or line.kind not in (Kind.UNKNOWN, Kind.SAMPLE, Kind.BLANK, Kind.LABEL):
        return False
    filled = [cell for cell in line.cells if not is_missing(cell)]
    if holds_numbers(filled[:_EXAMINED]) or has_wild_type(filled[:_EXAMINED]) or are_marks(filled):
        return False
    could_be_group = line.kind is Kind.UNKNOWN or plain(line.heading).startswith("sample")
    names_recur = 2 * len(set(names)) <= len(names) and all(names)
    return len(set(filled)) > 0.9 * len(filled) and not (could_be_group and names_recur)


def _is_remark(layout: Layout, line: Line) -> bool:
    """Whether a line only comments on the series. A few whole numbers may be doses; others are periods or the like."""
    if line.kind is Kind.REMARK or (line.in_sheet and line.kind is Kind.TECHNICAL):
        return not any(map(WILD_TYPE.fullmatch, line.cells[:_EXAMINED]))
    if line.kind in GROUP_KINDS or not (line.heading or layout.across) or not holds_numbers(line.cells[:_EXAMINED]):
        return False
    return len(set(line.cells)) > 12 or not is_whole(line.cells)


def _sort_line(layout: Layout, sorting: _Sorting, line: Line, hints: Hints, account: Account) -> None:
    if line.kind not in GROUP_KINDS and any(line.cells) and (line.kind in MARK_KINDS or are_marks(line.cells)):
        account.assign(line, "replicate", first_few(line.cells))
        sorting.wells.append(line.cells)
        return
    if not _is_remark(layout, line):
        levels = without_replicate_marks(line.cells, renamed=not layout.across)
        usual = one_spelling(levels, sorting.headings)
        levels = pooled(line, [usual.get(level, level) for level in levels], hints, account)
        sorting.tags.append(levels)
        says_group = line.kind is Kind.GENOTYPE or has_wild_type(levels[:_EXAMINED])
        if len(set(levels)) > 1 and (says_group or sorting.would_average(levels)):
            sorting.groups.append(levels)
            account.assign(line, "group", some(level or "(none)" for level in dict.fromkeys(levels)))
            return
    if any(line.cells) and holds_numbers(line.cells[:_EXAMINED]):
        account.leave_out(str(line), "describes the series")
    elif any(line.cells):
        account.assign(line, "ignored", first_few(line.cells))


def _names(layout: Layout, sorting: _Sorting, samples: SampleFacts, hints: Hints, account: Account) -> list[str | None]:
    """What each series adds to its label. In the long form that is nothing, and None for a column set aside."""
    headings, written = sorting.headings, sorting.written
    names = [heading.name or cell for heading, cell in zip(headings, written, strict=True)]
    is_long = samples.names_genes or hints.layout == "long"
    has_groups = sorting.groups or any(part.groups for part in samples.parts)
    if hints.value_column is not None:
        named = named_values(layout, headings, hints)
        if all(
            heading.statistic == "spread" for heading, name in zip(headings, named, strict=True) if name is not None
        ):
            sorting.headings = [heading._replace(statistic="") for heading in headings]
        is_long = is_long or (bool(has_groups) and len(set(named) - {None}) == 1 and not layout.across)
        return [name if name is None else "" if is_long else name or names[s] for s, name in enumerate(named)]
    has_bare_cycles = any(heading.cycles and not heading.name for heading in headings)
    if not is_long and (samples.groups_may_be_genes or (has_groups and has_bare_cycles)):
        usable = [s for s, heading in enumerate(headings) if heading.statistic != "spread"]
        has_values = (
            has_bare_cycles or bool(only_candidate(headings, usable)) or any(says_values(headings[s]) for s in usable)
        )
        stems = [headings[s].name for s in usable if not REPLICATE_MARK.fullmatch(headings[s].name)]
        is_long = has_values and not any(map(GENE_LIKE.fullmatch, stems))
    if is_long and (chosen := set(long_values(layout, headings, written, hints, account))):
        return ["" if s in chosen else None for s in range(len(names))]
    if has_groups and all(map(REPLICATE_MARK.fullmatch, names)):
        return [""] * len(names)
    if not any(heading.cycles for heading in headings):
        return list(names)
    return [
        name if kept else None
        for name, kept in zip(names, one_sort_each(headings, written, hints, account), strict=True)
    ]


@dataclass
class _Collector:
    """Gathers the series into parts."""

    layout: Layout
    sorting: _Sorting
    parts: dict[tuple[object, ...], Part] = field(default_factory=dict)

    def groups(self, s: int) -> tuple[str, ...]:
        return tuple(levels[s] for levels in self.sorting.groups if levels[s]) if self.sorting.groups else ()

    def add(self, s: int, groups: tuple[str, ...], name: str, spare: bool = False, identity: str = "") -> None:
        cycles = self.sorting.headings[s].cycles
        key = (groups, name, spare, identity, cycles)
        if key not in self.parts:
            tags = tuple([levels[s] for levels in self.sorting.tags])
            self.parts[key] = Part(groups, name, [], tags, spare, cycles, identity)
        self.parts[key].members.append(self.layout.series[s])


def _why_left_out(heading: Heading, name: str | None, has_replicates: bool, is_known: bool) -> str | None:
    if heading.statistic == "spread":
        return "a spread"
    if name is None:
        return "not the column of values"
    if heading.statistic == "mean" and has_replicates:
        return "a mean of replicates that are read"
    return None if is_known else "no name"


def _collect(
    collector: _Collector, names: list[str | None], references: tuple[str, ...], account: Account
) -> list[int]:
    """Put each series in a part under each of its names. Returns those that are read."""
    layout, sorting = collector.layout, collector.sorting
    plain_values = [s for s, heading in enumerate(sorting.headings) if not heading.statistic]
    replicated = {(collector.groups(s), names[s]) for s in plain_values} if len(plain_values) < len(names) else set()
    used = []
    for s, (heading, name, written) in enumerate(zip(sorting.headings, names, sorting.written, strict=True)):
        groups = collector.groups(s)
        other_names = [line[s] for line in sorting.identifiers if not is_missing(line[s])]
        reason = _why_left_out(heading, name, (groups, name) in replicated, bool(written or other_names or groups))
        if written and (written != name or reason):
            collector.add(s, groups, written, spare=True)
        if name is None and heading.name != written and heading.name in references:
            collector.add(s, groups, heading.name, spare=True)
        if reason or name is None:
            place = layout.series_place(layout.series[s])
            account.leave_out(f"{place} '{written[:30]}'" if written else place, reason or "")
            continue
        used.append(s)
        identity = other_names[0] if other_names else ""
        for each in dict.fromkeys([*other_names, name or identity]):
            collector.add(s, groups, each, identity="" if each == identity else identity)
    return used


def _parts(layout: Layout, sorting: _Sorting, samples: SampleFacts, hints: Hints, account: Account) -> list[Part]:
    collector = _Collector(layout, sorting)
    used = _collect(collector, _names(layout, sorting, samples, hints, account), hints.references, account)
    if samples.groups_may_be_genes and len(layout.series) == 1:
        collector.add(0, (), "", spare=True)
    for wells in sorting.wells:
        counts = Counter(wells)
        for s in used:
            if counts[wells[s]] == 1 and wells[s] and not wells[s].isdecimal():
                collector.add(s, (), wells[s], spare=True)
    if used:
        first, last = (layout.series_place(layout.series[s]) for s in (used[0], used[-1]))
        account.roles.append(Role(first if first == last else f"{first} to {last}", "value", f"{len(used):,} in all"))
    return list(collector.parts.values())


def sort_series(layout: Layout, samples: SampleFacts, hints: Hints, account: Account) -> list[Part]:
    name_line = _name_line(layout)
    lines = [line for line in layout.series_facts if line is not name_line]
    qualifiers = [line for line in lines if _qualifies(line)]
    identifiers = [line for line in lines if line not in qualifiers and _identifies(layout, line, name_line.cells)]
    written = ["" if identifiers and is_missing(cell) else cell for cell in name_line.cells]
    names = without_replicate_marks(without_numbering(written), renamed=not layout.across)
    unpooled, names = names, pooled(replace(name_line, heading=""), names, hints, account)
    if not lines and not samples.names_genes:  # nothing else would name what is pooled
        common = name_line.heading if name_line.kind is Kind.UNKNOWN and name_line.heading else "value"
        names = [name or (before and common) for name, before in zip(names, unpooled, strict=True)]
    sorting = _Sorting(written, read_headings(names, not layout.across, samples.names_genes))
    if not samples.names_genes:
        account.assign(name_line, "gene", first_few(names, 4))
    for line in qualifiers:
        sorting.headings = _qualified(sorting.headings, line)
        account.assign(line, "spread", "says what sort of number each series is")
    for line in identifiers:
        sorting.identifiers.append(without_replicate_marks(line.cells, renamed=False))
        account.assign(line, "gene", "another name")
    for line in sorted(lines, key=lambda line: line.kind not in GROUP_KINDS):
        if line not in qualifiers + identifiers:
            _sort_line(layout, sorting, line, hints, account)
    return _parts(layout, sorting, samples, hints, account)
