"""Doubts about the list of series: one gene split into several, or a series that is no measurement."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations

import numpy as np

from .blanks import looks_like_spread
from .groups import has_wild_type
from .labels import read_labels
from .layout import Line, some
from .measure import Meter
from .names import counts_replicates
from .spacing import steps_by_one
from .table import Source, Table
from .words import CONTROL, GENE_LIKE, GROUP_KINDS, MEAN, REPLICATE_MARK, WEEKDAY, is_spread, kind_of

_FEWEST_FACTS = 12  # values, before a series that only rises is doubted


def _ages(sources: Sequence[Source]) -> list[str]:
    """The groups that are named for days in a row, as `4 dpf` and `5 dpf` are."""
    groups = list(dict.fromkeys(group for source in sources for group in source.groups))
    labels = zip(groups, read_labels(groups, "."), strict=True)
    ages = {group: label.stamp.value for group, label in labels if label and label.stamp.unit == "d"}
    return list(ages) if steps_by_one(list(ages.values())) else []


def _possible_days(table: Table, sources: Sequence[Source]) -> list[str]:
    """The labels of groups that may be days. Most are let be if a heading or a word says that they are groups."""
    groups = list(dict.fromkeys(" ".join(source.groups) for source in sources if source.name and source.groups))
    if len(groups) < 2:
        return []
    if np.ptp(table.hours) <= table.timing.day and (ages := _ages(sources)):
        return ages
    if any("ZT" in group.split() for group in groups):  # and then CT
        return groups
    lines = (*table.layout.sample_facts, *table.layout.series_facts)
    is_headed = any(kind_of(line.heading) in GROUP_KINDS and set(sources[0].groups) & set(line.cells) for line in lines)
    is_named = any(kind_of(word) in GROUP_KINDS for tag in sources[0].samples.tags for word in tag.split())
    if is_headed or is_named or has_wild_type(groups) or re.fullmatch(r"[a-z]{3}\d", groups[0]):
        return []
    numbers = [re.findall(r"\d{1,9}", group) for group in groups]
    marks = [found[0] for found in numbers if len(found) == 1]
    counts = len(marks) == len(groups) and (counts_replicates(marks) or steps_by_one(list(map(int, marks))))
    dates_a_clock = any(label.stamp.kind == "clock" and label.before for label in table.timing.labels or ())
    return groups if counts or dates_a_clock or all(map(WEEKDAY.fullmatch, groups)) else []


def _counting_lines(table: Table, sources: Sequence[Source]) -> Iterator[Line]:
    """Lines that make groups by counting, under a heading that does not say that they are groups."""
    groups = {group for source in sources for group in source.samples.groups}
    for line in table.layout.sample_facts:
        levels = set(line.cells)
        counts = levels <= groups and all(map(str.isdecimal, levels)) and steps_by_one(list(map(float, levels)))
        if counts and line.heading and line not in table.timing.used and kind_of(line.heading) not in GROUP_KINDS:
            yield line


def split_genes(table: Table, labels: Sequence[str]) -> Iterator[str]:
    """One gene that came out as several series, told apart by something that may be no group."""
    sources = [table.sources[label][0] for label in labels]
    columns = list(dict.fromkeys(source.series.name for source in sources if source.samples.name and not source.spare))
    if len(columns) > 1 and not has_wild_type(columns):
        yield f"Each gene has a series for {some(columns)}. Name the values with --value-column, or pick with --select."
    marks = [label for label in labels if REPLICATE_MARK.fullmatch(label)]
    if len(marks) > 1 and any(map(MEAN.fullmatch, labels)):
        yield f"Kept {some(marks)} apart, beside their mean. To average them, give --pool for each."
    if not table.hints.days and (days := _possible_days(table, sources)):
        yield (
            f"Kept {some(days)} apart. If they are days, give --days '{','.join(days[:12])}'; if replicates, "
            "--pool for each; if groups, --select or --days none."
        )
    elif not table.hints.days:
        for line in _counting_lines(table, sources):
            yield (
                f"Kept the numbers in {line} apart. If they are days, give --days '{line.heading}'; if replicates, "
                f"--pool '{line.heading}'; if groups, --select or --days none."
            )


def _faint_twins(values: Mapping[str, list[float]]) -> list[str]:
    """Series that are far smaller than a namesake, if each of several genes has such a one under the same words."""
    for gene_place in (0, -1):
        by_qualifier: dict[str, dict[str, str]] = defaultdict(dict)
        for label in values:
            words = re.split(r"[ _]+", label)
            gene = words.pop(gene_place)
            by_qualifier[" ".join(words)][gene] = label
        if len(by_qualifier) != 2 or has_wild_type(list(by_qualifier)) or all(map(GENE_LIKE.fullmatch, by_qualifier)):
            continue
        for means, others in permutations(by_qualifier.values()):
            are_genes = len(means) > 1 and any(map(GENE_LIKE.fullmatch, means)) and not has_wild_type(list(means))
            if not are_genes or means.keys() != others.keys():
                continue
            if all(looks_like_spread(values[means[gene]], values[others[gene]]) for gene in means):
                return list(others.values())
    return []


def _worded_spreads(values: Mapping[str, list[float]]) -> list[str]:
    """Series that have a word such as `SE` among others, and are far smaller than another series."""
    words = {label: re.findall(r"[^\W_]+", label) for label in values}
    all_words = {word for own in words.values() for word in own}
    return [
        label
        for label in values
        if len(words[label]) > 1
        and any(is_spread(word, all_words) for word in words[label])
        and any(looks_like_spread(means, values[label]) for means in values.values())
    ]


def _counts_up(values: Sequence[float]) -> bool:
    """Whether these are whole numbers that only rise, as those of animals do."""
    return len(values) >= _FEWEST_FACTS and all(np.diff(values) > 0) and all(value % 1 == 0 for value in values)


def no_measurements(meter: Meter, labels: Sequence[str]) -> Iterator[str]:
    """Series that may be spreads, controls, or facts about the samples."""
    values = {label: meter.values(label) for label in labels}
    if spreads := _faint_twins(values) or _worded_spreads(values):
        yield f"{some(spreads, 4)} may be spreads. Say what to read with --gene, --select or --value-column."
    facts = [label for label in labels if len(meter.traces[label]) == 1 and _counts_up(values[label])]
    controls = [label for label in labels if CONTROL.fullmatch(label) and not GENE_LIKE.fullmatch(label)]
    for doubted, doubt in ((facts, "may only describe the samples"), (controls, "may only be a control")):
        if 0 < len(doubted) < len(labels):
            yield f"{some(doubted, 4)} {doubt}. Say what to read with --gene."
