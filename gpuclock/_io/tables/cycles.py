"""Recognising qPCR cycles, and what was worked out from them. `CT` is also circadian time, so its values decide."""

import re
from collections.abc import Sequence

from .cells import Cells
from .layout import Cycles, Hints
from .numbers import holds_numbers, is_failed, numbers_in
from .spacing import is_even, is_rising
from .words import CYCLES, DELTA, MINUS, POWER, Kind, kind_of

FEWEST_CYCLES, MOST_CYCLES = 3, 50

_SAYS_CYCLES = re.compile(r"(?<![\w\u0394\u2206^-])(?:C[tqp]|(?i:c[tq] values?|threshold cycles?))\b(?! ?\d)")
_PLAIN_CYCLES = re.compile(r"c[tqp]", re.IGNORECASE)
_OF_A_CYCLER = re.compile(r"c[tq][ _.](?:mean|sd|std.*|threshold)|(?:mean|avg)[ _.]c[tq]|tm ?1|task", re.I)
_SAYS_LEVELS = re.compile(rf"\b{POWER}-?\(?(?:{DELTA}|c[tq])|relative|fold|expression", re.IGNORECASE)
_SAYS_CONVERTED = re.compile(rf"{_SAYS_LEVELS.pattern}|delta|[\u0394\u2206]|normali[sz]ed|\d ?[-/] ?c", re.IGNORECASE)
_MENTION = re.compile(rf"(?<![^\W\d_])(?:(?i:{DELTA})+(?:C[tqTQ]|(?<![Dd])c[tq])|C[tq](?![ _.]?\d))(?![^\W\d_])")
MAYBE_MINUS = re.compile(rf"(?:\w-|- |\.\.|^X\.)(?:{DELTA}){{1,2}}c[tqp]", re.IGNORECASE)
"""A dash that may only set a gene apart from `dCt`, or what R makes of one."""


def cycles_in(term: str) -> Cycles:
    """What a heading that matches `CYCLES` holds."""
    sign = 0 if re.search(POWER, term, re.IGNORECASE) else 1 if re.search(rf"(?i)(?:^| ){MINUS}", term) else -1
    return Cycles(sign, len(re.findall(DELTA, term, re.IGNORECASE)))


def mentions_cycles(text: str, values: Sequence[float]) -> bool:
    """Whether text leaves it open that these values are on the scale of cycles."""
    return bool(_MENTION.search(text)) and not (_SAYS_LEVELS.search(text) and min(values, default=1) > 0)


def could_be_cycles(values: Sequence[float]) -> bool:
    return bool(values) and sum(FEWEST_CYCLES <= value <= MOST_CYCLES for value in values) >= 0.8 * len(values)


def title_says_cycles(title: str) -> bool:
    return bool(_SAYS_CYCLES.search(title)) and not _SAYS_CONVERTED.search(title)


def _has_other_values(cells: Cells, header: int, column: int, rows: Sequence[int]) -> bool:
    headings = cells.rows[header].cells
    measured = [
        c for c, heading in enumerate(headings) if c != column and kind_of(heading) in (Kind.UNKNOWN, Kind.VALUE)
    ]
    return any(holds_numbers(cells.column(c, rows)) for c in measured)


def is_cycle_column(cells: Cells, header: int, column: int, rows: Sequence[int], hints: Hints) -> bool:
    """Whether a column headed `CT` holds threshold cycles rather than circadian times."""
    headings = cells.rows[header].cells
    if not CYCLES.fullmatch(headings[column]):
        return False
    texts = cells.column(column, rows)
    values = numbers_in(texts, hints.decimal)
    is_alone = sum(bool(_PLAIN_CYCLES.fullmatch(heading)) for heading in headings) == 1
    if any(map(is_failed, texts)) or (is_alone and any(map(_OF_A_CYCLER.fullmatch, headings))):
        return True
    if not could_be_cycles([value for value in values if value]):
        return False
    if not is_alone:  # there is one of each
        return not (is_rising(values) and is_even(values))
    if headings[column] == "Ct" and column > 0:
        return True
    names_targets = any(kind_of(heading) in (Kind.GENE, Kind.WELL) for heading in headings)
    if not names_targets and any(re.search(r"(?i)\b(?:ll|dd)\b", heading) for heading in headings):
        return False  # beside `Hours in DD`, it is those hours in the clock's own time
    on_the_quarter_hour = all(4 * value % 1 == 0 for value in values)
    return not _has_other_values(cells, header, column, rows) or not (on_the_quarter_hour or is_rising(values))
