"""Which of several columns of numbers holds the values, and which others could as well."""

import re
from collections import defaultdict
from collections.abc import Sequence

from ..._errors import InputError, choices
from .headings import Heading
from .layout import Account, Cycles, Hints, Layout, some
from .words import MEASURED, REPLICATE_MARK, Kind, is_spread, kind_of, plain, whole_words

_NOT_FROM_CYCLES = re.compile("quantity|signal|fluor", re.IGNORECASE)  # columns that a cycler fills by itself


def says_values(heading: Heading) -> bool:
    return kind_of(heading.name) is Kind.VALUE or bool(MEASURED.fullmatch(plain(heading.name)))


def only_candidate(headings: Sequence[Heading], usable: Sequence[int]) -> list[int]:
    """The columns of one name, if all others are headed as doses or counts are."""
    unknown = [s for s in usable if kind_of(headings[s].name) not in (Kind.CONDITION, Kind.COUNTER)] or list(usable)
    return unknown if len({headings[s].name for s in unknown}) == 1 else []


def named_values(layout: Layout, headings: Sequence[Heading], hints: Hints) -> list[str | None]:
    """For the series that --value-column points to, their names without that word; None for the others."""
    lines = [line.cells for line in layout.series_facts]
    word = whole_words(rf"(?<![ (^]-)(?<!^-){re.escape(hints.value_column or '')}")
    places = [-1 if layout.across else column for column in layout.series]
    chosen = [any(hints.names_values(cells[s], place) for cells in lines) for s, place in enumerate(places)]
    if not any(chosen):
        chosen = [bool(word.search(" ".join(cells[s] for cells in lines))) for s in range(len(places))]
    if not any(chosen):
        offered = choices(hints.value_column or "", dict.fromkeys(layout.main.cells))
        raise InputError(f"{layout.cells.source} has no column of numbers '{hints.value_column}'. {offered}")
    names = [word.sub("", heading.name).strip(" _.:-()") or heading.name for heading in headings]
    return [name if is_chosen else None for name, is_chosen in zip(names, chosen, strict=True)]


def _warn_of_rivals(chosen: str, rivals: Sequence[str], account: Account) -> None:
    if rivals:
        others = some(f"'{rival}'" for rival in dict.fromkeys(rivals))
        account.warn(f"Took the values from '{chosen}', but {others} could hold them. Choose with --value-column.")


def _varies(layout: Layout, s: int) -> float:
    """The share of a column's cells that are different. A fact about the samples recurs for each gene."""
    return len({layout.cell(sample, layout.series[s]) for sample in layout.samples}) / len(layout.samples)


def long_values(
    layout: Layout, headings: Sequence[Heading], written: Sequence[str], hints: Hints, account: Account
) -> list[int]:
    """In the long form, the places of the values. There are none if each column has a meaning of its own.

    Expression that the lab has worked out comes before cycles, unless the user asks for those; and cycles come
    before their differences.
    """
    usable = [s for s, heading in enumerate(headings) if heading.statistic != "spread"]
    if len(usable) < len(headings):  # beside a mean and its SD, `count` and `max` are statistics too
        usable = [s for s in usable if not is_spread(written[s], written)]
    usable = [s for s in usable if not {headings[s].name, written[s]} & set(hints.references)]
    numbered = [s for s in usable if REPLICATE_MARK.fullmatch(written[s])]
    sorts = {s: sort for s in usable if (sort := headings[s].cycles)}
    cycles = sorted((s for s in sorts if sorts[s].sign and not headings[s].name), key=lambda s: sorts[s].deltas)
    valued = [s for s in usable if not numbered and (says_values(headings[s]) or (s in sorts and not sorts[s].sign))]
    plainly = [s for s in valued if s in sorts or kind_of(headings[s].name) is Kind.VALUE]
    expression = [s for s in plainly if not _NOT_FROM_CYCLES.search(written[s])]
    replicates = [s for s in usable if s in numbered or not (headings[s].name or s in sorts)]
    may_be_cycles = cycles * (hints.ct is not False)
    ranked = [may_be_cycles * hints.wants_cycles, expression, may_be_cycles, plainly, valued, replicates, cycles]
    best = next(filter(None, ranked), only_candidate(headings, usable))
    if best and best is not replicates:
        best = [s for s in best if (headings[s].name, sorts.get(s)) == (headings[best[0]].name, sorts.get(best[0]))]
    if best and not hints.wants_cycles:
        others = [s for s in usable if s not in best and not headings[s].statistic]
        if sorts:  # a cycler's other columns are its own, and expression is the better of the two
            others = [s for s in others if s in sorts and best[0] not in valued]
        rivals = [written[s] for s in others if _varies(layout, s) > 0.55 * _varies(layout, best[0])]
        _warn_of_rivals(written[best[0]], rivals, account)
    return best


def one_sort_each(headings: Sequence[Heading], written: Sequence[str], hints: Hints, account: Account) -> list[bool]:
    """Where a gene has its Ct, dCt and so on side by side, which to keep: the last step, or Ct for a reference."""

    def progress(sort: Cycles | None) -> int:
        return (sort.deltas if sort and sort.sign else 3) * (-1 if hints.wants_cycles else 1)

    sorts: dict[str, dict[Cycles | None, str]] = defaultdict(dict)
    for heading, name in zip(headings, written, strict=True):
        if heading.statistic != "spread" and (heading.name or heading.cycles):
            sort = heading.cycles
            term = f" {('2^-', '-', '')[sort.sign]}{'d' * sort.deltas}Ct" if sort and name == heading.name else ""
            sorts[heading.name].setdefault(sort, name + term)
    worked_out = [name for sort, name in sorts.pop("", {}).items() if sort != Cycles()]
    raw = [found[Cycles()] for found in sorts.values() if Cycles() in found]
    if raw and not hints.wants_cycles:
        _warn_of_rivals(raw[0], worked_out, account)
    best = {gene: max(found, key=progress) for gene, found in sorts.items() if len(found) > 1}
    for gene in list(best)[: not hints.wants_cycles]:
        rivals = [name for sort, name in sorts[gene].items() if sort != best[gene]]
        _warn_of_rivals(sorts[gene][best[gene]], rivals, account)
    return [best.get(heading.name, heading.cycles) == heading.cycles for heading in headings]
