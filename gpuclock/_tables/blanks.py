"""Blank cells that mean "as before", as merged cells become when they are saved."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from .numbers import numbers_in


def carried(cells: Sequence[str]) -> list[str]:
    """Each blank replaced by the last cell before it that is filled."""
    out, last = [], ""
    for cell in cells:
        last = cell or last
        out.append(last)
    return out


def run_lengths(cells: Sequence[str]) -> list[int]:
    """For each filled cell, how many places it covers with the blanks after it."""
    starts = [place for place, cell in enumerate(cells) if cell]
    return [later - earlier for earlier, later in pairwise([*starts, len(cells)])]


def is_written_once(cells: Sequence[str]) -> bool:
    """Whether each label heads a block of blanks, rather than a cell having been forgotten here or there."""
    lengths = run_lengths(cells)
    return bool(cells and cells[0]) and min(lengths) > 1


def is_regular(cells: Sequence[str]) -> bool:
    """Whether each label heads a block of blanks, and most blocks are of one size."""
    lengths = run_lengths(cells)
    return is_written_once(cells) and len(lengths) > 1 and 2 * lengths.count(int(median(lengths))) > len(lengths)


def looks_like_spread(headed: Sequence[str], unheaded: Sequence[str], decimal: str) -> bool:
    """Whether a column with no heading is more like the SD of the one before it than like a replicate."""
    means, others = numbers_in(headed, decimal), numbers_in(unheaded, decimal)
    if not means or not others or min(others) < 0:
        return False
    return median(others) < 0.3 * median(map(abs, means)) or min(means) < 0 < min(others) < max(others) < max(means) / 2
