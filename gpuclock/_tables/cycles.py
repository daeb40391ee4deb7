"""Recognising qPCR cycles. `CT` is also circadian time, so its values decide."""

import re
from collections.abc import Sequence

from .cells import Cells
from .layout import Hints
from .numbers import holds_numbers, is_failed, numbers_in
from .spacing import is_even, is_rising
from .words import CYCLES, SPREAD, Kind, kind_of

FEWEST_CYCLES, MOST_CYCLES = 3, 50

_SAYS_CYCLES = re.compile(r"(?<![\w\u0394\u2206^-])(?:C[tqp]|(?i:c[tq] values?|threshold cycles?))\b(?! ?\d)")
_SAYS_CONVERTED = re.compile(r"2 ?\^|delta|[\u0394\u2206]|relative|normali[sz]ed|fold|expression", re.IGNORECASE)


def could_be_cycles(values: Sequence[float]) -> bool:
    return bool(values) and sum(FEWEST_CYCLES <= value <= MOST_CYCLES for value in values) >= 0.9 * len(values)


def title_says_cycles(title: str) -> bool:
    return bool(_SAYS_CYCLES.search(title)) and not _SAYS_CONVERTED.search(title)


def is_cycle_column(cells: Cells, header: int, column: int, rows: Sequence[int], hints: Hints) -> bool:
    """Whether a column headed `CT` holds threshold cycles rather than circadian times."""
    headings = cells.rows[header].cells
    if not CYCLES.fullmatch(headings[column]):
        return False
    texts = cells.column(column, rows)
    values = numbers_in(texts, hints.decimal)
    if any(map(is_failed, texts)):
        return True
    if not could_be_cycles([value for value in values if value]):
        return False

    if is_rising(values) and is_even(values) and sum(len(h) < 4 and bool(CYCLES.fullmatch(h)) for h in headings) > 1:
        return False

    def is_other_value(other: int) -> bool:
        heading = headings[other]
        about_cycles = any(CYCLES.fullmatch(word) or SPREAD.fullmatch(word) for word in re.split(r"[ _.]", heading))
        is_measured = kind_of(heading) in (Kind.UNKNOWN, Kind.VALUE) and not about_cycles
        return other != column and is_measured and holds_numbers(cells.column(other, rows))

    if not any(map(is_other_value, range(len(headings)))) or (headings[column] == "Ct" and column > 0):
        return True
    on_the_quarter_hour = all(4 * value % 1 == 0 for value in values)
    return not on_the_quarter_hour and not is_rising(values)
