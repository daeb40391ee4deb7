"""In the long form, which of several columns of numbers holds the values."""

import re
from collections.abc import Sequence

from .headings import Heading
from .layout import Hints
from .words import REPLICATE_MARK, Kind, kind_of

_DIFFERENCE = re.compile("delta|^d|[\u0394\u2206]", re.IGNORECASE)
_NOT_FROM_CYCLES = re.compile("quantity|signal|fluor", re.IGNORECASE)  # columns that a cycler fills by itself


def value_columns(headings: Sequence[Heading], written: Sequence[str], hints: Hints) -> list[int] | None:
    """The places of the values among the headings, or None if each column has a meaning of its own.

    Expression that the lab has worked out comes before cycles, unless the user asks for those; and cycles come
    before their differences.
    """
    usable = [s for s, heading in enumerate(headings) if heading.statistic != "spread"]
    numbered = [s for s in usable if REPLICATE_MARK.fullmatch(written[s])]
    unnamed = [s for s in usable if not headings[s].name or s in numbered]
    cycles = [s for s in unnamed if headings[s].cycles]
    valued = [s for s in usable if kind_of(headings[s].name) is Kind.VALUE]
    expression = [s for s in valued if not _NOT_FROM_CYCLES.search(written[s])]
    if cycles and hints.ct is not False and (hints.wants_cycles or not expression):
        return [s for s in cycles if not _DIFFERENCE.search(written[s])] or cycles[-1:]
    if valued and not numbered:
        first = headings[(expression or valued)[0]].name
        return [s for s in valued if headings[s].name == first]
    if replicates := [s for s in unnamed if s not in cycles]:
        return replicates
    return cycles or (usable if len({headings[s].name for s in usable}) == 1 else None)
