"""Which lines of facts divide the samples into groups.

Samples of one time are averaged only if nothing tells them apart but a replicate mark. So each line is
tested against the groups found so far, and whatever still tells two such samples apart becomes a group.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from statistics import median

from ..._errors import InputError
from .groups import has_wild_type, one_spelling, pooled, without_common_words
from .labels import Label, read_labels
from .layout import Account, Hints, Layout, Line, first_few, some, tells_apart
from .names import name_facts
from .numbers import holds_numbers, numbers_in
from .time_lines import Timing
from .words import CYCLES, GROUP_KINDS, MARK_KINDS, REPLICATE_MARK, TIME_OF_DAY, Kind, plain


@dataclass
class Grouping:
    """What is known so far. Every list of cells has one for each sample."""

    layout: Layout
    timing: Timing
    hints: Hints
    account: Account
    genes: list[str]
    statistics: list[str]  # mean, SD, or nothing for a measurement
    groups: list[tuple[Line, list[str]]] = field(default_factory=list)
    tags: list[list[str]] = field(default_factory=list)  # all that --select may look for
    unused: list[Line] = field(default_factory=list)

    def courses(self) -> list[tuple[str, ...]]:
        """For each sample, the time course that it belongs to."""
        return list(zip(self.genes, *(levels for _, levels in self.groups), strict=True))

    def would_average(self, levels: Sequence[str]) -> bool:
        """Whether, as things stand, samples with different labels would be averaged."""
        return tells_apart(levels, zip(self.courses(), self.timing.hours, self.statistics, strict=True))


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


def _coverage(levels: Sequence[str], hours: Sequence[float]) -> list[float]:
    """For each label, the share of all times at which it occurs."""
    count = len(set(hours))
    return [len(times) / count if len(times) > 1 else 0 for times in _times_of(levels, hours).values()]


def _wavers(grouping: Grouping, line: Line, levels: list[str]) -> bool:
    """Whether numbers come and go, as a measured temperature or background does. A chosen one has its own course."""
    hours = grouping.timing.hours
    comes_back = len(list(groupby(levels))) > len(set(levels))
    if line.kind is Kind.GENOTYPE and (grouping.would_average(levels) or not comes_back):
        return False
    return median(_coverage(levels, hours)) < (0.3 if line.kind in GROUP_KINDS else 0.8)


def _is_group(grouping: Grouping, line: Line, levels: list[str]) -> bool:
    """Whether the cells of a line, taken whole, are groups."""
    hours = grouping.timing.hours
    if len(set(levels)) < 2:
        return False
    if line.kind is not Kind.DAY and holds_numbers(set(levels)) and _wavers(grouping, line, levels):
        return False
    if line.kind is Kind.GENOTYPE:
        return True
    if grouping.would_average(levels):
        return True
    values = numbers_in(set(levels), grouping.hints.decimal) if line.kind is Kind.CONDITION else []
    if len(values) > 1 and max(values) - min(values) < 0.03 * max(values):
        return False  # a plate's temperature
    if not tells_apart(levels, grouping.courses()) or all(map(TIME_OF_DAY.fullmatch, set(levels))):
        return False
    return has_wild_type(levels) or _take_turns(levels, hours)


def _tidied(grouping: Grouping, line: Line, levels: Sequence[str]) -> list[str]:
    """Labels without slips of case or what the user pools. --select can find them from now on."""
    usual = one_spelling(levels, grouping.timing.hours)
    if usual:
        slips = some(f"'{slip}' as '{spelling}'" for slip, spelling in usual.items())
        grouping.account.notes.append(f"In {line}, took {slips}.")
    tidy = pooled(line, [usual.get(level, level) for level in levels], grouping.hints, grouping.account)
    grouping.tags.append(tidy)
    return tidy


def _add_group(grouping: Grouping, line: Line, levels: list[str]) -> None:
    grouping.groups.append((line, levels))
    grouping.account.assign(line, "group", some(level or "(none)" for level in dict.fromkeys(levels)))


def _consider_labels(grouping: Grouping, line: Line) -> None:
    levels = _tidied(grouping, line, line.cells)
    if not _is_group(grouping, line, levels):
        grouping.unused.append(line)
        return
    if "" in line.cells:
        layout = grouping.layout
        place = layout.sample_place(layout.samples[line.cells.index("")])
        raise InputError(
            f"{layout.cells.source}, {place} has nothing in {line}, which tells {first_few(levels)} apart. "
            "Fill it in, or remove that sample."
        )
    _add_group(grouping, line, levels)


def _labels_in(grouping: Grouping, line: Line) -> list[Label] | None:
    """Where the time stands in each name, if these names hold the times too."""
    if line is grouping.timing.line:
        return grouping.timing.labels
    found = read_labels(line.cells, grouping.hints.decimal)
    labels = [label for label in found if label and label.stamp.kind != "number"]
    if len(labels) < len(found) or len({label.stamp for label in labels}) < 2:
        return None
    hours_of_day = [round(hour) % 24 for hour in grouping.timing.hours]
    return None if tells_apart(hours_of_day, (label.stamp for label in labels)) else labels


def _new_words(grouping: Grouping, levels: list[str]) -> list[str]:
    """Labels without the words that all share, or that other lines have said already."""
    said = {word for _, earlier in grouping.groups for level in set(earlier) for word in level.split()}
    short = {level: " ".join(word for word in level.split() if word not in said) for level in set(levels)}
    fresh = [short[level] for level in levels]
    loses_something = tells_apart(levels, zip(fresh, grouping.courses(), strict=True))
    return without_common_words(levels if loses_something else fresh)


def _consider_names(grouping: Grouping, line: Line) -> None:
    timing, groups_before = grouping.timing, len(grouping.groups)
    facts = name_facts(line.cells, _labels_in(grouping, line), timing.hours)
    if any(facts.statistics):
        grouping.statistics = facts.statistics
    words = _tidied(grouping, line, facts.groups)
    names_samples = line.kind in (Kind.SAMPLE, Kind.BLANK, Kind.GENOTYPE) or line is timing.line or has_wild_type(words)
    if tells_apart(words, grouping.courses()) if names_samples else grouping.would_average(words):
        _add_group(grouping, line, _new_words(grouping, words))
    phases = _tidied(grouping, line, facts.phases)
    is_night_and_day = any(TIME_OF_DAY.fullmatch(word) for phase in set(phases) for word in phase.split())
    if grouping.would_average(phases) or (_take_turns(phases, timing.hours) and not is_night_and_day):
        _add_group(grouping, line, _new_words(grouping, phases))
    if len(grouping.groups) == groups_before and line is not timing.line:
        grouping.account.assign(line, "replicate", first_few(line.cells))


def _holds_names(grouping: Grouping, line: Line) -> bool:
    """Whether a line names single samples, so that its words must be taken apart."""
    if line.kind is Kind.SAMPLE or line is grouping.timing.line:
        return True
    if line.kind not in GROUP_KINDS and all(map(REPLICATE_MARK.fullmatch, set(line.cells))):
        return True
    times = _times_of(line.cells, grouping.timing.hours)
    at_one_time = sum(len(times[cell]) == 1 for cell in line.cells if cell)
    return at_one_time >= 0.8 * len(line.cells) and not holds_numbers(times)


def _is_remark(grouping: Grouping, line: Line) -> bool:
    """Whether a line only comments on the samples."""
    if not any(line.cells) or plain(line.heading) == "omit":
        return True
    if line.in_sheet and (line.kind is Kind.TECHNICAL or "date" in plain(line.heading).split()):
        return True
    if line.kind in (*GROUP_KINDS, Kind.SAMPLE) or line is grouping.timing.line or has_wild_type(line.cells):
        return False
    hours = grouping.timing.hours
    is_qpcr = any(map(CYCLES.fullmatch, grouping.layout.main.cells[:200]))
    if is_qpcr or line.kind is Kind.REMARK:  # an instrument's flags, like notes, go with single samples
        return "" in line.cells or min(_coverage(line.cells, hours)) < 0.8
    times = _times_of(line.cells, hours)
    return "" in times and max(len(found) for level, found in times.items() if level) < 3


def _sort_line(grouping: Grouping, line: Line) -> None:
    facts = grouping.layout.sample_facts
    is_time = line is grouping.timing.line
    sheet_knows_better = any(fact.in_sheet and fact.kind in (*GROUP_KINDS, *MARK_KINDS) for fact in facts)
    if line.kind in MARK_KINDS and not is_time and not has_wild_type(line.cells):
        grouping.account.assign(line, "replicate", first_few(line.cells))
    elif line is grouping.layout.anchor and not is_time and sheet_knows_better:
        grouping.account.assign(line, "replicate", "names in the sample sheet")
    elif _is_remark(grouping, line):
        grouping.unused.append(line)
        if (
            line.kind is Kind.TECHNICAL
            and 2 * len(set(line.cells)) <= len(line.cells)
            and grouping.would_average(line.cells)
        ):
            grouping.account.notes.append(f"Averaged over {line}, which is only technical.")
    elif _holds_names(grouping, line) or line.kind in MARK_KINDS:
        _consider_names(grouping, line)
    else:
        _consider_labels(grouping, line)


def find_groups(grouping: Grouping, lines: list[Line]) -> None:
    """Give each line its role. Those headed as groups go first and names last, so that nothing is said twice."""
    for line in sorted(lines, key=lambda line: (line.kind not in GROUP_KINDS, _holds_names(grouping, line))):
        _sort_line(grouping, line)
