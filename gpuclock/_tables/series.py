"""The role of each line of facts about the series, and the sets of series that are replicates."""

import re
from dataclasses import dataclass, field

from .groups import has_wild_type, one_spelling, pooled
from .headings import Heading, read_headings, without_numbering, without_replicate_marks
from .layout import Account, Hints, Layout, Line, Part, Role, some, tells_apart
from .names import are_marks
from .numbers import holds_numbers, is_missing
from .samples import SampleFacts
from .words import (
    CYCLES,
    GROUP_KINDS,
    MEAN,
    REGIME,
    REPLICATE_MARK,
    WILD_TYPE,
    Kind,
    is_spread,
    kind_of,
    plain,
)

_EXAMINED = 500  # cells of a line, to tell what it holds
_MARKS = (Kind.REPLICATE, Kind.WELL, Kind.COUNTER)
_NAME_RANKS = {Kind.GENE: 4, Kind.LABEL: 4, Kind.IDENTIFIER: 3}
_GENE_LIKE = re.compile(r"(?!(?i:rlu|tpm|cpm|[fr]pkm|mean|wert|expr|val|ct|cq)$)(?:\S*\d\S*|[A-Z]{2,6}|\w{2,4})")
_UNIT = re.compile(r"[(\[].*[)\]]|a\.?u\.?|r[lf]u|cp[sm]|counts?(?:/s(?:ec)?)?|%|°c|raw data.*", re.IGNORECASE)


@dataclass
class _Sorting:
    """What is known so far. Every list has an entry for each series."""

    written: list[str]  # the names as they stand in the file
    headings: list[Heading]
    groups: list[list[str]] = field(default_factory=list)
    tags: list[list[str]] = field(default_factory=list)
    identifiers: list[list[str]] = field(default_factory=list)  # other names, such as probes
    wells: list[list[str]] = field(default_factory=list)  # names of single replicates

    def keys(self) -> list[tuple[object, ...]]:
        return list(zip(self.headings, *self.groups, *self.identifiers[:1], strict=True))


def _qualifies(line: Line) -> bool:
    """Whether a line says what sort of number each series is: a mean, an SD, a Ct."""
    labels = set(line.cells[:_EXAMINED]) - {""}
    says = {label for label in labels if MEAN.fullmatch(label) or CYCLES.fullmatch(label) or is_spread(label, labels)}
    others = [label for label in labels - says if kind_of(label) is not Kind.VALUE and not _UNIT.fullmatch(label)]
    others = [label for label in others if not re.fullmatch(r"\d\d?|[a-h]", label, re.I)]
    return bool(says) and line.kind not in GROUP_KINDS and all(map(REPLICATE_MARK.fullmatch, others))


def _name_line(layout: Layout) -> Line:
    """The line that names the genes."""

    def rank(line: Line) -> tuple[int, bool]:
        cells = line.cells[:_EXAMINED]
        is_main = line is layout.main
        if _qualifies(line) or not any(cells) or all(map(_UNIT.fullmatch, filter(None, cells))):
            return -2, is_main
        if line.kind in _NAME_RANKS:
            return _NAME_RANKS[line.kind], is_main
        if holds_numbers(cells):
            return (
                1
                if is_main
                and not (line.kind in _MARKS and layout.across)
                and len(set(cells)) == len(cells)
                and line.kind is Kind.SAMPLE
                else -1
            ), is_main
        if are_marks(cells) or (line.kind in (*_MARKS, Kind.REMARK) and (layout.across or not is_main)):
            return -1, is_main
        groups_only = any(map(WILD_TYPE.fullmatch, cells)) or all(map(REGIME.fullmatch, cells))
        if groups_only or (line.kind in (*GROUP_KINDS, Kind.TECHNICAL) and line.position is not None):
            return 0, is_main
        return (1 if line.position is None else 1 + (is_main or layout.main.kind is not Kind.SAMPLE)), is_main

    best = max(layout.series_facts, key=rank)
    is_metadata = (
        best is not layout.main and best.kind is Kind.UNKNOWN and not layout.across and best.position is not None
    )
    return (
        layout.main
        if is_metadata and len(set(layout.main.cells)) == len(layout.main.cells) and not _qualifies(layout.main)
        else best
    )


def _qualified(headings: list[Heading], line: Line) -> list[Heading]:
    labels = set(line.cells)
    said = {
        label: Heading(
            "",
            "spread" if is_spread(label, labels) else "mean" * bool(MEAN.search(label)),
            bool(CYCLES.fullmatch(label)),
        )
        for label in labels
    }
    return [
        Heading(heading.name, said[label].statistic or heading.statistic, said[label].cycles or heading.cycles)
        for heading, label in zip(headings, line.cells, strict=True)
    ]


def _identifies(layout: Layout, line: Line, names: list[str]) -> bool:
    """Whether a line gives each gene another name."""
    if line.kind in (Kind.GENE, Kind.IDENTIFIER):
        return layout.across or line.kind is Kind.IDENTIFIER
    filled = [cell for cell in line.cells if not is_missing(cell)]
    if (
        not layout.across
        or line.kind not in (Kind.UNKNOWN, Kind.SAMPLE, Kind.BLANK, Kind.LABEL)
        or line.position is None
    ):
        return False
    is_text = not holds_numbers(filled[:_EXAMINED]) and not has_wild_type(filled[:_EXAMINED])
    could_be_group = line.kind is Kind.UNKNOWN or plain(line.heading).startswith("sample")
    names_recur = could_be_group and 2 * len(set(names)) <= len(names) and all(names)
    return is_text and not names_recur and len(set(filled)) > 0.9 * len(filled) and not are_marks(filled)


def _sort_line(layout: Layout, sorting: _Sorting, line: Line, hints: Hints, account: Account) -> None:
    shown = some(filter(None, dict.fromkeys(line.cells[:_EXAMINED])), 3)
    is_numeric = holds_numbers(line.cells[:_EXAMINED])
    if line.kind not in GROUP_KINDS and (line.kind in _MARKS or are_marks(line.cells)) and any(line.cells):
        account.assign(line, "replicate", shown)
        sorting.wells.append(line.cells)
        return
    levels = without_replicate_marks(line.cells, renamed=not layout.across)
    usual = one_spelling(levels, sorting.headings)
    levels = pooled(line, [usual.get(level, level) for level in levels], hints, account)
    measured = (
        is_numeric and line.kind not in GROUP_KINDS and (line.heading != "" or layout.across) and not _few(levels)
    )
    comments = line.kind is Kind.REMARK or measured or (line.in_sheet and line.kind is Kind.TECHNICAL)
    labelled = line.kind is Kind.GENOTYPE or has_wild_type(levels[:_EXAMINED])
    if not comments and len(set(levels)) > 1 and (labelled or tells_apart(levels, sorting.keys())):
        sorting.groups.append(levels)
        account.assign(line, "group", some(level or "(none)" for level in dict.fromkeys(levels)))
    elif is_numeric and any(line.cells):
        account.leave_out(str(line), "describes the series")
    else:
        account.assign(line, "ignored", shown)
    if not comments:
        sorting.tags.append(levels)


def _few(levels: list[str]) -> bool:
    """Whether numbers are a few whole ones, as doses or temperatures are and as periods or p-values are not."""
    return len(set(levels)) <= 12 and all(level.isdecimal() for level in levels)


def _long_values(sorting: _Sorting, hints: Hints) -> list[int] | None:
    """In the long form, the columns that hold the values, unless each column has a meaning of its own."""
    usable = [s for s, heading in enumerate(sorting.headings) if heading.statistic != "spread"]
    unnamed = [s for s in usable if not sorting.headings[s].name or REPLICATE_MARK.fullmatch(sorting.written[s])]
    cycles = [s for s in unnamed if sorting.headings[s].cycles]
    raw_cycles = [s for s in cycles if not re.search("(?i)delta|^d|[\u0394\u2206]", sorting.written[s])]
    valued = [s for s in usable if kind_of(sorting.headings[s].name) is Kind.VALUE]
    expression = [s for s in valued if not re.search("quantity|signal|fluor", plain(sorting.written[s]))]
    if cycles and hints.ct is not False and (hints.wants_cycles or not expression):
        first = sorting.headings[(raw_cycles or cycles)[0]]
        return [
            s
            for s in raw_cycles
            if sorting.headings[s].statistic == first.statistic or not sorting.headings[s].statistic
        ] or cycles[-1:]
    replicates = [s for s in unnamed if s not in cycles]
    if valued and not any(REPLICATE_MARK.fullmatch(sorting.written[s]) for s in replicates):
        first_name = sorting.headings[(expression or valued)[0]].name
        return [s for s in valued if sorting.headings[s].name == first_name]
    if replicates or len({sorting.headings[s].name for s in usable}) == 1:
        return replicates or usable
    return None


def _named(sorting: _Sorting, samples: SampleFacts, hints: Hints) -> tuple[list[str], set[int]]:
    """The name that each series adds to its label, and the series that are set aside for the one of values."""
    names = [heading.name or written for heading, written in zip(sorting.headings, sorting.written, strict=True)]
    one_column = len({heading.name for heading in sorting.headings if heading.statistic != "spread"}) == 1
    if (
        samples.names_genes
        or (samples.unsure_of_groups and one_column and not _GENE_LIKE.fullmatch(names[0]))
        or hints.layout == "long"
    ):
        values = _long_values(sorting, hints)
        if values is not None:
            return ["" if s in values else sorting.written[s] for s in range(len(names))], set(range(len(names))) - set(
                values
            )
    has_groups = any(part.groups for part in samples.parts) or sorting.groups
    if has_groups and all(map(REPLICATE_MARK.fullmatch, names)):
        return [""] * len(names), set()
    return names, set()


def _parts(layout: Layout, sorting: _Sorting, samples: SampleFacts, hints: Hints, account: Account) -> list[Part]:
    names, aside = _named(sorting, samples, hints)
    groups = [tuple(filter(None, levels)) for levels in zip(*sorting.groups, strict=True)] or [()] * len(names)
    tags = list(zip(*sorting.tags, strict=True)) or [()] * len(names)
    replicated = {
        (groups[s], names[s]) for s, heading in enumerate(sorting.headings) if not heading.statistic and s not in aside
    }
    parts: dict[tuple[object, ...], Part] = {}
    used = []

    def add(s: int, name: str, spare: bool, identity: str = "", grouped: bool = True) -> None:
        key = (groups[s] * grouped, name, spare, identity, sorting.headings[s].cycles)
        if key not in parts:
            parts[key] = Part(groups[s] * grouped, name, [], tags[s], spare, sorting.headings[s].cycles, identity)
        parts[key].members.append(layout.series[s])

    for s, heading in enumerate(sorting.headings):
        others = [line[s] for line in sorting.identifiers if not is_missing(line[s])]
        reason = "a spread" if heading.statistic == "spread" else "not the column of values" if s in aside else None
        if heading.statistic == "mean" and (groups[s], names[s]) in replicated:
            reason = "a mean of replicates that are read"
        if reason is None and not names[s] and not others and not groups[s] and not sorting.written[s]:
            reason = "no name"
        if reason:
            account.leave_out(
                f"{layout.series_place(layout.series[s])} '{sorting.written[s][:30]}'".removesuffix(" ''"), reason
            )
        else:
            used.append(layout.series[s])
            for name in dict.fromkeys([*others, names[s]] if names[s] or not others else others):
                add(s, name, False, others[0] if others and name != others[0] else "")
        if sorting.written[s] and (sorting.written[s] != names[s] or reason):
            add(s, sorting.written[s], True)
        if samples.unsure_of_groups and len(names) == 1:
            add(s, "", True)
        for wells in sorting.wells:
            if not reason and not wells[s].isdecimal() and wells.count(wells[s]) == 1 if len(wells) < 2000 else False:
                add(s, wells[s], True, grouped=False)
    if used:
        first, last = layout.series_place(used[0]), layout.series_place(used[-1])
        account.roles.append(Role(first if first == last else f"{first} to {last}", "value", f"{len(used):,} in all"))
    return list(parts.values())


def sort_series(layout: Layout, samples: SampleFacts, hints: Hints, account: Account) -> list[Part]:
    name_line = _name_line(layout)
    lines = [line for line in layout.series_facts if line is not name_line]
    has_others = any(_identifies(layout, line, name_line.cells) for line in lines)
    written = ["" if has_others and is_missing(cell) else cell for cell in name_line.cells]
    names = without_replicate_marks(without_numbering(written), renamed=not layout.across)
    headings = read_headings(names, in_header=not layout.across)
    stems = without_replicate_marks([heading.name for heading in headings], renamed=False)
    sorting = _Sorting(
        written,
        [
            heading._replace(name=stem) if stem != heading.name else heading
            for heading, stem in zip(headings, stems, strict=True)
        ],
    )
    account.assign(
        name_line,
        "gene" if not samples.names_genes else "value",
        some(filter(None, dict.fromkeys(names[:_EXAMINED])), 4),
    )
    for line in list(lines):
        if _qualifies(line):
            sorting.headings = _qualified(sorting.headings, line)
            account.assign(line, "spread", "says what sort of number each series is")
            lines.remove(line)
        elif _identifies(layout, line, name_line.cells):
            sorting.identifiers.append(without_replicate_marks(line.cells, renamed=False))
            account.assign(line, "gene", "another name")
            lines.remove(line)
    for line in sorted(lines, key=lambda line: line.kind not in GROUP_KINDS):
        _sort_line(layout, sorting, line, hints, account)
    return _parts(layout, sorting, samples, hints, account)
