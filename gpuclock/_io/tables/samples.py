"""The role of each line of facts about the samples, and the sets of samples that belong together."""

import re
from collections import defaultdict
from dataclasses import dataclass

from ..._errors import InputError
from .groups import has_wild_type, one_spelling
from .layout import Account, Hints, Layout, Line, Part, first_few, some, tells_apart
from .numbers import holds_numbers, is_number
from .sample_groups import Grouping, find_groups
from .time_lines import Timing
from .words import GROUP_KINDS, MEAN, Kind, is_spread, kind_of, plain, says_statistics

_STRICT_GENES = re.compile(r"gene|target|symbol|detector|assay|primer")  # `Reporter` may only be the dye


@dataclass
class SampleFacts:
    parts: list[Part]
    specimens: list[tuple[str, ...]]  # for each sample, what it shares with the same sample's other genes
    names_genes: bool  # the table is in the long form
    groups_may_be_genes: bool  # they come from a column whose heading does not say
    unused: list[Line]  # lines that were given no role


def _gene_line(layout: Layout, lines: list[Line]) -> Line | None:
    """In the long form, the line that says which gene each value belongs to."""
    named = [line for line in lines if line.kind in (Kind.GENE, Kind.IDENTIFIER) and any(line.cells)]

    def merit(line: Line) -> tuple[bool, bool, bool]:
        return "" not in line.cells, line.kind is Kind.GENE, bool(_STRICT_GENES.search(plain(line.heading)))

    if layout.across:
        return None
    # Wells with nothing else to go by may hold different reporters, so each is a series, as in the wide form.
    wells = [line for line in lines if line.kind is Kind.WELL and 2 * len(set(line.cells)) <= len(line.cells)]
    only_wells = all(line.kind in (Kind.WELL, Kind.COUNTER) or holds_numbers(line.cells) for line in lines)
    unnamed = all(kind_of(name) is Kind.VALUE for name in layout.main.cells)
    return max(named or wells * (only_wells and unnamed), key=merit, default=None)


def _genes(layout: Layout, line: Line, hours: list[float], account: Account) -> list[str]:
    for sample, gene in zip(layout.samples, line.cells, strict=True):
        if not gene and any(is_number(layout.cell(sample, series)) for series in layout.series):
            place = layout.sample_place(sample)
            raise InputError(f"{layout.cells.source}, {place} names no gene. Fill in '{line.heading}' on every row.")
    usual = one_spelling(line.cells, hours, of_genes=True)
    if usual:
        account.notes.append(f"In {line}, took {some(f'{slip!r} as {name!r}' for slip, name in usual.items())}.")
    genes = [usual.get(gene, gene) for gene in line.cells]
    account.assign(line, "gene", first_few(genes, 6))
    return genes


def _kept_samples(grouping: Grouping) -> list[int]:
    """All but spreads, means that stand beside their own replicates, and wells that are marked as omitted."""
    layout, labels = grouping.layout, set(grouping.statistics)
    spreads = {label for label in labels if is_spread(label, labels)}
    means = {label for label in labels if MEAN.fullmatch(label)}
    points = list(zip(grouping.courses(), grouping.timing.hours, strict=True))
    statistics = spreads | means
    measured = {point for point, label in zip(points, grouping.statistics, strict=True) if label not in statistics}
    omit = next((line.cells for line in layout.sample_facts if plain(line.heading) == "omit"), None)
    kept = []
    for sample, label in enumerate(grouping.statistics):
        if label in spreads:
            reason = "a spread"
        elif label in means and points[sample] in measured:
            reason = "a mean of replicates that are read"
        elif omit and omit[sample].lower() in ("true", "yes", "1"):
            reason = "marked as omitted"
        else:
            kept.append(sample)
            continue
        grouping.account.leave_out(layout.sample_place(layout.samples[sample]), reason)
    return kept


def _parts(grouping: Grouping, identities: list[str]) -> list[Part]:
    in_file_order = sorted(grouping.groups, key=lambda group: grouping.layout.sample_facts.index(group[0]))
    members = defaultdict(list)
    for sample in _kept_samples(grouping):
        groups = tuple(levels[sample] for _, levels in in_file_order if levels[sample])
        members[groups, grouping.genes[sample], identities[sample]].append(sample)
    parts = []
    for (groups, gene, identity), samples in members.items():
        labels = [{levels[sample] for sample in samples} for levels in grouping.tags]
        tags = tuple(label for found in labels if len(found) == 1 for label in found if label)
        parts.append(Part(groups, gene, samples, tags, identity=identity))
        if identity and identity != gene:
            parts.append(Part(groups, identity, samples, tags, spare=True))
    return parts


def _specimens(layout: Layout, timing: Timing, genes: list[str]) -> list[tuple[str, ...]]:
    """What a gene's value shares with its reference gene's: the row or, in the long form, the sample's name."""
    lines = [line for line in layout.sample_facts if line.kind in (Kind.SAMPLE, Kind.REPLICATE) or line is timing.line]
    if shared := [line.cells for line in lines if tells_apart(genes, zip(line.cells, timing.hours, strict=True))]:
        return list(zip(*shared, strict=True))
    return [(str(sample),) for sample in layout.samples]


def sort_samples(layout: Layout, timing: Timing, hints: Hints, account: Account) -> SampleFacts:
    blank = [""] * len(layout.samples)
    lines = [line for line in layout.sample_facts if line not in timing.used]
    gene_line = _gene_line(layout, lines)
    lines = [line for line in lines if line is not gene_line]
    statistic = next((line for line in lines if line.kind not in GROUP_KINDS and says_statistics(line.cells)), None)
    identifier = next((line for line in lines if gene_line and line.kind is Kind.IDENTIFIER), None)
    if statistic:
        account.assign(statistic, "spread", "says which values are means, and which are no measurements")
    if identifier:
        account.assign(identifier, "gene", "another name")
    genes = _genes(layout, gene_line, timing.hours, account) if gene_line else blank
    grouping = Grouping(layout, timing, hints, account, genes, statistic.cells if statistic else blank)
    find_groups(grouping, [line for line in (*lines, timing.line) if line and line not in (statistic, identifier)])
    may_be_genes = any(
        line.kind in (Kind.UNKNOWN, Kind.SAMPLE) and line is not timing.line and not has_wild_type(levels)
        for line, levels in grouping.groups[-1:]
    )
    parts = _parts(grouping, identifier.cells if identifier else blank)
    return SampleFacts(parts, _specimens(layout, timing, genes), gene_line is not None, may_be_genes, grouping.unused)
