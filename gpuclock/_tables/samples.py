"""The role of each line of facts about the samples, and the sets of samples that belong together.

Samples of one time are averaged only if nothing tells them apart but a replicate mark. So each line is
tested against the groups found so far, and whatever still tells two such samples apart becomes a group.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from statistics import median

from .._errors import InputError
from .groups import has_wild_type, one_spelling, pooled, without_common_words
from .labels import Label, read_labels
from .layout import Account, Hints, Layout, Line, Part, some, tells_apart
from .names import name_facts
from .numbers import holds_numbers, is_number
from .timing import Timing
from .words import CYCLES, GROUP_KINDS, MEAN, REPLICATE_MARK, TIME_KINDS, TIME_OF_DAY, Kind, is_spread, plain

_MARKS = (Kind.REPLICATE, Kind.WELL, Kind.COUNTER)
_STRICT_GENES = re.compile(r"gene|target|symbol|detector|assay|primer")  # `Reporter` may only be the dye


@dataclass
class SampleFacts:
    parts: list[Part]
    specimens: list[tuple[str, ...]]  # for each sample, what it shares with the same sample's other genes
    names_genes: bool
    unsure_of_groups: bool  # the only groups come from a column with an unknown heading, which may hold genes
    unused: list[Line]  # lines of numbers that were given no role


@dataclass
class _Sorting:
    """What is known so far. Every list of cells has one for each sample."""

    layout: Layout
    timing: Timing
    hints: Hints
    account: Account
    genes: list[str]
    statistics: list[str]
    groups: list[tuple[Line, list[str]]] = field(default_factory=list)
    tags: list[list[str]] = field(default_factory=list)
    unused: list[Line] = field(default_factory=list)

    def keys(self, timed: bool) -> list[tuple[object, ...]]:
        columns = [self.genes, *(levels for _, levels in self.groups)]
        return list(zip(*columns, *([self.timing.hours, self.statistics] if timed else []), strict=True))

    def place(self, sample: int) -> str:
        return f"{self.layout.cells.source}, {self.layout.sample_place(self.layout.samples[sample])}"


def _times_of(levels: Sequence[str], hours: Sequence[float]) -> dict[str, set[float]]:
    times = defaultdict(set)
    for level, hour in zip(levels, hours, strict=True):
        times[level].add(hour)
    return times


def _take_turns(levels: Sequence[str], hours: Sequence[float]) -> bool:
    """Whether labels that never share a time are separate courses, rather than stages of one.

    They are if they alternate from each time to the next, or if each has its own block of rows while their
    times overlap.
    """
    by_time = [level for _, level in sorted(set(zip(hours, levels, strict=True)))]
    changes = sum(earlier != later for earlier, later in pairwise(by_time))
    if changes < len(set(levels)) or min(map(len, _times_of(levels, hours).values())) < 2:
        return False
    return changes >= 0.9 * (len(by_time) - 1) or len(list(groupby(levels))) == len(set(levels))


def _is_group(sorting: _Sorting, line: Line, levels: list[str], from_names: bool) -> bool:
    hours = sorting.timing.hours
    if len(set(levels)) < 2:
        return False
    if line.kind is Kind.GENOTYPE and not from_names:
        return True
    if line.kind is not Kind.DAY and not from_names and holds_numbers(levels):
        # A measured temperature wavers, where a chosen one has a course of its own.
        if median(map(len, _times_of(levels, hours).values())) < max(2, 0.3 * len(set(hours))):
            return False
    if tells_apart(levels, sorting.keys(timed=True)):
        return True
    if not tells_apart(levels, sorting.keys(timed=False)) or all(map(TIME_OF_DAY.fullmatch, set(levels))):
        return False
    is_named = from_names and (line.kind in (Kind.SAMPLE, Kind.BLANK, Kind.GENOTYPE) or line is sorting.timing.line)
    return is_named or has_wild_type(levels) or _take_turns(levels, hours)


def _consider(sorting: _Sorting, line: Line, levels: list[str], from_names: bool) -> bool:
    """Make these labels a group if they are one, and in any case let --select find them."""
    usual = one_spelling(levels, sorting.timing.hours)
    if usual:
        slips = some(f"'{slip}' as '{spelling}'" for slip, spelling in usual.items())
        sorting.account.notes.append(f"In {line}, took {slips}.")
    levels = pooled(line, [usual.get(level, level) for level in levels], sorting.hints, sorting.account)
    sorting.tags.append(levels)
    if not _is_group(sorting, line, levels, from_names):
        return False
    if not from_names and "" in line.cells and line.kind is not Kind.SAMPLE and any(levels):
        raise InputError(
            f"{sorting.place(line.cells.index(''))} has nothing in {line}, which tells "
            f"{some(filter(None, dict.fromkeys(levels)), 3)} apart. Fill it in, or remove that sample."
        )
    if from_names:
        known = {word for _, earlier in sorting.groups for level in set(earlier) for word in level.split()}
        fresh = [" ".join(word for word in level.split() if word not in known) for level in levels]
        levels = without_common_words(
            levels if tells_apart(levels, zip(fresh, sorting.keys(False), strict=True)) else fresh
        )
    sorting.groups.append((line, levels))
    sorting.account.assign(line, "group", some(level or "(none)" for level in dict.fromkeys(levels)))
    return True


def _labels_in(sorting: _Sorting, line: Line) -> list[Label] | None:
    """Where the time stands in each name, if these names hold the times too."""
    if line is sorting.timing.line:
        return sorting.timing.labels
    found = read_labels(line.cells, sorting.hints.decimal)
    labels = [label for label in found if label and label.stamp.kind != "number"]
    if len(labels) < len(found) or len({label.stamp for label in labels}) < 2:
        return None
    hours_of_day = [round(hour) % 24 for hour in sorting.timing.hours]
    return None if tells_apart(hours_of_day, (label.stamp for label in labels)) else labels


def _consider_names(sorting: _Sorting, line: Line) -> None:
    labels = _labels_in(sorting, line)
    facts = name_facts(line.cells, labels, sorting.timing.hours, sorting.timing.days_in_names)
    if any(facts.statistics):
        sorting.statistics = facts.statistics
    as_stage = Line(line.heading, line.cells, line.where, kind=Kind.SAMPLE if "" in facts.phases else Kind.CONDITION)
    grouped = _consider(sorting, line, facts.groups, from_names=True)
    is_stage = not tells_apart(facts.phases, sorting.keys(True)) and not _take_turns(facts.phases, sorting.timing.hours)
    if is_stage:
        sorting.tags.append(facts.phases)
    else:
        grouped = _consider(sorting, as_stage, facts.phases, from_names=True) or grouped
    if not grouped and line is not sorting.timing.line:
        sorting.account.assign(line, "replicate", some(dict.fromkeys(line.cells), 3))


def _holds_names(sorting: _Sorting, line: Line) -> bool:
    """Whether a line names single samples, so that its words must be taken apart."""
    if line.kind is Kind.SAMPLE or line is sorting.timing.line:
        return True
    if line.kind not in GROUP_KINDS and all(map(REPLICATE_MARK.fullmatch, set(line.cells))):
        return True
    times = _times_of(line.cells, sorting.timing.hours)
    single = sum(len(times[cell]) == 1 for cell in line.cells if cell)
    return single >= 0.8 * len(line.cells) and not (
        line.kind in (*GROUP_KINDS, *TIME_KINDS) and holds_numbers(line.cells)
    )


def _is_statistic(line: Line) -> bool:
    labels = set(line.cells) - {""}
    says = [MEAN.fullmatch(label) or is_spread(label, labels) for label in labels]
    return (
        any(says)
        and line.kind not in GROUP_KINDS
        and all(
            said or REPLICATE_MARK.fullmatch(label) or label.isdecimal() or plain(label) in ("value", "min", "max")
            for said, label in zip(says, labels, strict=True)
        )
    )


def _is_remark(sorting: _Sorting, line: Line, is_qpcr: bool) -> bool:
    """Whether a line only comments on the samples."""
    if line.kind is Kind.REMARK or not any(line.cells):
        return True
    if line.in_sheet and (line.kind in (Kind.TECHNICAL, Kind.DAY) or line.kind is Kind.GENE):
        return True
    if line.kind in (*GROUP_KINDS, Kind.SAMPLE) or line is sorting.timing.line:
        return False
    times = _times_of(line.cells, sorting.timing.hours)
    if is_qpcr:  # an instrument's flags, such as Amp Status, go with single wells
        return min(map(len, times.values())) < 0.8 * len(set(sorting.timing.hours)) and not has_wild_type(line.cells)
    return "" in times and max(len(found) for level, found in times.items() if level) < 3


def _sort_line(sorting: _Sorting, line: Line, is_qpcr: bool) -> None:
    described = any(other.in_sheet and other.kind in (*GROUP_KINDS, *_MARKS) for other in sorting.layout.sample_facts)
    if line.kind in _MARKS and line is not sorting.timing.line and not has_wild_type(line.cells):
        sorting.account.assign(line, "replicate", some(dict.fromkeys(line.cells), 3))
    elif line is sorting.layout.anchor and line is not sorting.timing.line and described:
        sorting.account.assign(line, "replicate", "names in the sample sheet")
    elif _is_remark(sorting, line, is_qpcr):
        sorting.unused.append(line)
    elif _holds_names(sorting, line) or line.kind in _MARKS:
        _consider_names(sorting, line)
    elif not _consider(sorting, line, line.cells, from_names=False):
        sorting.unused.append(line)


def _gene_line(layout: Layout, lines: list[Line]) -> Line | None:
    """In the long form, the line that says which gene each value belongs to."""
    named = [line for line in lines if line.kind in (Kind.GENE, Kind.IDENTIFIER) and any(line.cells)]
    named = [line for line in named if not layout.across]

    def merit(line: Line) -> tuple[bool, bool, bool]:
        return "" not in line.cells, line.kind is Kind.GENE, bool(_STRICT_GENES.search(plain(line.heading)))

    return max(named, key=merit, default=None)


def _genes(layout: Layout, line: Line, hours: list[float], account: Account) -> list[str]:
    for sample, gene in zip(layout.samples, line.cells, strict=True):
        if not gene and any(is_number(layout.cell(sample, series)) for series in layout.series):
            place = layout.sample_place(sample)
            raise InputError(f"{layout.cells.source}, {place} names no gene. Fill in '{line.heading}' on every row.")
    usual = one_spelling(line.cells, hours, of_genes=True)
    if usual:
        account.notes.append(f"In {line}, took {some(f'{slip!r} as {name!r}' for slip, name in usual.items())}.")
    genes = [usual.get(gene, gene) for gene in line.cells]
    account.assign(line, "gene", some(filter(None, dict.fromkeys(genes))))
    return genes


def _kept_samples(sorting: _Sorting) -> list[int]:
    """All but spreads, means that stand beside their own replicates, and wells that are marked as omitted."""
    labels = set(sorting.statistics)
    spreads = {label for label in labels if label and (is_spread(label, labels) or label.lower() in ("min", "max"))}
    means = {label for label in labels if MEAN.fullmatch(label)}
    keys = list(zip(sorting.keys(timed=False), sorting.timing.hours, strict=True))
    measured = {key for key, label in zip(keys, sorting.statistics, strict=True) if label not in spreads | means}
    omit = next((line.cells for line in sorting.layout.sample_facts if plain(line.heading) == "omit"), None)
    kept = []
    for s, label in enumerate(sorting.statistics):
        place = sorting.layout.sample_place(sorting.layout.samples[s])
        if label in spreads:
            sorting.account.leave_out(place, "a spread")
        elif label in means and keys[s] in measured:
            sorting.account.leave_out(place, "a mean of replicates that are read")
        elif omit and omit[s].lower() in ("true", "yes", "1"):
            sorting.account.leave_out(place, "marked as omitted")
        else:
            kept.append(s)
    return kept


def _parts(sorting: _Sorting, identities: list[str]) -> list[Part]:
    order = {id(line): place for place, line in enumerate(sorting.layout.sample_facts)}
    columns = [levels for line, levels in sorted(sorting.groups, key=lambda entry: order.get(id(entry[0]), len(order)))]
    members = defaultdict(list)
    for s in _kept_samples(sorting):
        members[tuple(filter(None, (levels[s] for levels in columns))), sorting.genes[s], identities[s]].append(s)
    parts = []
    for (groups, gene, identity), samples in members.items():
        tags = tuple(tag[samples[0]] for tag in sorting.tags if len({tag[s] for s in samples}) == 1 and tag[samples[0]])
        parts.append(Part(groups, gene, samples, tags, identity=identity))
        if identity and identity != gene:
            parts.append(Part(groups, identity, samples, tags, spare=True))
    return parts


def sort_samples(layout: Layout, timing: Timing, hints: Hints, account: Account) -> SampleFacts:
    blank = [""] * len(layout.samples)
    lines = [line for line in layout.sample_facts if line not in timing.used or line is timing.line]
    gene_line = _gene_line(layout, [line for line in lines if line is not timing.line])
    genes = _genes(layout, gene_line, timing.hours, account) if gene_line else blank
    sorting = _Sorting(layout, timing, hints, account, genes, blank)
    lines = [line for line in lines if line is not gene_line]
    identities = blank
    for line in list(lines):
        if line is not timing.line and _is_statistic(line):
            sorting.statistics = [
                cell if not (REPLICATE_MARK.fullmatch(cell) or cell.isdecimal()) else "" for cell in line.cells
            ]
            account.assign(line, "spread", "says which values are means, and which are not measurements")
            lines.remove(line)
        elif gene_line and line.kind is Kind.IDENTIFIER and identities is blank:
            identities = line.cells
            account.assign(line, "gene", "another name")
            lines.remove(line)
    is_qpcr = any(map(CYCLES.fullmatch, layout.main.cells))
    for line in sorted(lines, key=lambda line: (line.kind not in GROUP_KINDS, _holds_names(sorting, line))):
        _sort_line(sorting, line, is_qpcr)
    specimen_lines = [line for line in lines if line.kind in (Kind.SAMPLE, Kind.REPLICATE) or line is timing.line]
    if gene_line and specimen_lines:
        specimens = list(zip(*(line.cells for line in specimen_lines), strict=True))
    else:
        specimens = [(str(s),) for s in range(len(blank))]
    unsure = bool(sorting.groups) and all(
        line.kind in (Kind.UNKNOWN, Kind.SAMPLE) and line is not timing.line and not has_wild_type(levels)
        for line, levels in sorting.groups[-1:]
    )
    return SampleFacts(_parts(sorting, identities), specimens, gene_line is not None, unsure, sorting.unused)
