"""Which of several columns of numbers holds the values, and which others could as well."""

import re
from collections import defaultdict
from collections.abc import Sequence

from ..._errors import InputError, choices
from .headings import Heading
from .layout import Account, Cycles, Hints, Layout, some
from .words import MEASURED, REPLICATE_MARK, Kind, kind_of, plain, whole_words

_NOT_FROM_CYCLES = re.compile("quantity|signal|fluor", re.IGNORECASE)  # columns that a cycler fills by itself


def says_values(heading: Heading) -> bool:
    return kind_of(heading.name) is Kind.VALUE or bool(MEASURED.fullmatch(plain(heading.name)))


def named_values(layout: Layout, headings: Sequence[Heading], hints: Hints) -> list[str | None]:
    """For the series that --value-column points to, their names without that word; None for the others."""
    lines = [line.cells for line in layout.series_facts]
    word = whole_words(rf"(?<![ (^]-)(?<!^-){re.escape(hints.value_column or '')}")
    places = [-1 if layout.across else column for column in layout.series]
    chosen = [any(hints.names_values(cells[s], place) for cells in lines) for s, place in enumerate(places)]
    if not any(chosen):
        chosen = [any(word.search(cells[s]) for cells in lines) for s in range(len(places))]
    if not any(chosen):
        offered = choices(hints.value_column or "", dict.fromkeys(layout.main.cells))
        raise InputError(f"{layout.cells.source} has no column of numbers '{hints.value_column}'. {offered}")
    names = [word.sub("", heading.name).strip(" _.:-()") or heading.name for heading in headings]
    return [name if is_chosen else None for name, is_chosen in zip(names, chosen, strict=True)]


def _warn_of_rivals(chosen: str, rivals: Sequence[str], account: Account) -> None:
    if rivals:
        others = some(f"'{rival}'" for rival in dict.fromkeys(rivals))
        account.warn(f"Took the values from '{chosen}', but {others} could hold them. Choose with --value-column.")


def long_values(headings: Sequence[Heading], written: Sequence[str], hints: Hints, account: Account) -> list[int]:
    """In the long form, the places of the values. There are none if each column has a meaning of its own.

    Expression that the lab has worked out comes before cycles, unless the user asks for those; and cycles come
    before their differences.
    """
    usable = [s for s, heading in enumerate(headings) if heading.statistic != "spread"]
    numbered = [s for s in usable if REPLICATE_MARK.fullmatch(written[s])]
    sorts = {s: sort for s in usable if (sort := headings[s].cycles)}
    cycles = sorted((s for s in sorts if sorts[s].sign and not headings[s].name), key=lambda s: sorts[s].deltas)
    valued = [s for s in usable if not numbered and (says_values(headings[s]) or (s in sorts and not sorts[s].sign))]
    valued.sort(key=lambda s: s not in sorts and kind_of(headings[s].name) is not Kind.VALUE)
    expression = [s for s in valued if s in sorts or kind_of(headings[s].name) is Kind.VALUE]
    expression = [s for s in expression if not _NOT_FROM_CYCLES.search(written[s])]
    replicates = [s for s in usable if s in numbered or not (headings[s].name or s in sorts)]
    unknown = [s for s in usable if kind_of(headings[s].name) is Kind.UNKNOWN] or usable
    alone = unknown * (len({headings[s].name for s in unknown}) == 1)
    may_be_cycles = cycles * (hints.ct is not False)
    ranked = [may_be_cycles * hints.wants_cycles, expression, may_be_cycles, valued, replicates, cycles, alone]
    best = next(filter(None, ranked), [])
    if best and best is not replicates:
        best = [s for s in best if (headings[s].name, sorts.get(s)) == (headings[best[0]].name, sorts.get(best[0]))]
    if best and not hints.wants_cycles:
        rivals = cycles if best[0] in cycles else [] if sorts else [s for s in usable if not headings[s].statistic]
        _warn_of_rivals(written[best[0]], [written[s] for s in rivals if s not in best], account)
    return best


def one_sort_each(headings: Sequence[Heading], written: Sequence[str], hints: Hints, account: Account) -> list[bool]:
    """Where a gene has its Ct, dCt and so on side by side, which to keep: the last step, or Ct for a reference."""

    def progress(sort: Cycles | None) -> int:
        return (sort.deltas if sort and sort.sign else 3) * (-1 if hints.wants_cycles else 1)

    sorts: dict[str, dict[Cycles | None, str]] = defaultdict(dict)
    for heading, name in zip(headings, written, strict=True):
        if heading.name and heading.statistic != "spread":
            sorts[heading.name].setdefault(heading.cycles, name)
    best = {gene: max(found, key=progress) for gene, found in sorts.items() if len(found) > 1}
    for gene in list(best)[: not hints.wants_cycles]:
        rivals = [name for sort, name in sorts[gene].items() if sort != best[gene]]
        _warn_of_rivals(sorts[gene][best[gene]], rivals, account)
    return [best.get(heading.name, heading.cycles) == heading.cycles for heading in headings]
