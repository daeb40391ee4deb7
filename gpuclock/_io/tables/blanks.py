"""Blank cells that mean "as before", as merged cells become when they are saved."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import median

from ..._errors import InputError
from .cells import HEAD, Cells
from .header import refuse_long_rows
from .numbers import numbers_in


def carried(cells: Sequence[str]) -> list[str]:
    """Each blank replaced by the last cell before it that is filled."""
    out, last = [], ""
    for cell in cells:
        last = cell or last
        out.append(last)
    return out


def run_lengths(cells: Sequence[object]) -> list[int]:
    """For each filled cell, how many places it covers with the blanks after it."""
    starts = [place for place, cell in enumerate(cells) if cell]
    return [later - earlier for earlier, later in pairwise([*starts, len(cells)])]


def is_written_once(cells: Sequence[str]) -> bool:
    """Whether each label heads a block of blanks, rather than a cell having been forgotten here or there."""
    repeats = any(earlier == later for earlier, later in pairwise(filter(None, cells)))  # blank is then a label too
    return bool(cells and cells[0]) and min(run_lengths(cells)) > 1 and not repeats


def is_regular(cells: Sequence[str]) -> bool:
    """Whether each label heads a block of blanks, and most blocks are of one size."""
    lengths = run_lengths(cells)
    return is_written_once(cells) and len(lengths) > 1 and 2 * lengths.count(int(median(lengths))) > len(lengths)


def looks_like_spread(means: Sequence[float], others: Sequence[float]) -> bool:
    """Whether the other values are more like the SDs of these means than like their replicates."""
    if not means or not others or min(others) < 0:
        return False
    beside_scores = min(means) < 0 and max(others) < max(means) / 2  # which change sign, as an SD cannot
    return beside_scores or median(others) < 0.3 * median(map(abs, means))


def check_unheaded(cells: Cells, rows: Sequence[int], headed: Mapping[int, bool], decimal: str) -> None:
    """Refuse columns that have no heading and do not look like replicates of the one before them.

    Args:
        cells: The table.
        rows: Its rows of data.
        headed: For each column of values, whether it has a heading.
        decimal: The decimal mark.
    """
    columns = list(headed)
    lengths = run_lengths(list(headed.values()))
    if len(lengths) > 1 and lengths[-1] > max(lengths[:-1]):
        refuse_long_rows(cells, rows, columns[-lengths[-1]] + max(lengths[:-1]), exact=False)
    pairs = [(named, blank) for named, blank in pairwise(columns) if headed[named] and not headed[blank]]
    values = {column: numbers_in(cells.column(column, rows[:HEAD]), decimal) for pair in pairs for column in pair}
    if pairs and all(looks_like_spread(values[named], values[blank]) for named, blank in pairs):
        raise InputError(
            f"{cells.source}: column {pairs[0][1] + 1} has no heading, and could be a replicate of the column before "
            "it or, being much smaller, its SD. Give it the same heading, or SD."
        )
