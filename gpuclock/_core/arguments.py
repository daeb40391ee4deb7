"""Checking the numbers, flags, lists and grids that users pass."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import InputError

MAX_KEY_SEED = 2**31 - 1
"""A kernel makes its random key from one 32-bit word. NumPy takes any seed."""

MAX_THRESHOLDS = 1000
DEFAULT_THRESHOLDS = "0.2:0.8:0.025"
Grid = str | Sequence[float] | np.ndarray


def check_number(value: Any, name: str, *, finite: bool = False) -> None:
    """A NumPy or JAX array with no axes will do."""
    is_scalar_array = getattr(value, "ndim", None) == 0 and value.dtype.kind in "fiu"
    is_number = is_scalar_array or (isinstance(value, numbers.Real) and not isinstance(value, bool))
    if not is_number or (finite and not math.isfinite(value)):
        raise InputError(f"`{name}` must be a number, not {value!r}.")


def whole_number(value: Any, name: str, lowest: int, highest: float = math.inf) -> int:
    check_number(value, name)
    if not (lowest <= value <= highest and value % 1 == 0):
        allowed = f"of at least {lowest:,}" if highest == math.inf else f"from {lowest:,} to {highest:,}"
        raise InputError(f"`{name}` must be a whole number {allowed}, not {value!r}.")
    return int(value)


def checked_seed(seed: Any, highest: float = math.inf) -> int:
    return whole_number(seed, "seed", 0, highest)


def check_flags(**flags: Any) -> None:
    """A string such as "no" would otherwise count as true."""
    for name, value in flags.items():
        if value is not None and not (isinstance(value, numbers.Integral | np.bool_) and value in (0, 1)):
            raise InputError(f"`{name}` must be True or False, not {value!r}.")


def checked_shares(knockdown: Any) -> dict[str, float]:
    """By gene, the share of its activity that a knock-down leaves."""
    if knockdown is None:
        return {}
    if not isinstance(knockdown, Mapping) or not all(isinstance(gene, str) for gene in knockdown):
        raise InputError("`knockdown` gives each gene the share of its activity that is left, as in {'Per2': 0.2}.")
    for gene, share in knockdown.items():
        check_number(share, f"the knock-down of {gene}")
        if not 0 <= share < 1:
            raise InputError(
                f"The knock-down of {gene} is {share}. Give the share of its activity that is left, from 0 to "
                "under 1: an 80% knock-down is 0.2."
            )
    return {gene: float(share) for gene, share in knockdown.items()}


def as_list(one_or_more: Any) -> list[Any]:
    """Text counts as one, and None as none."""
    if isinstance(one_or_more, Iterable) and not isinstance(one_or_more, str | bytes):
        return list(one_or_more)
    return [] if one_or_more is None else [one_or_more]


def parse_grid(grid: Grid, what: str) -> tuple[float, ...]:
    """Values from `LOW:HIGH:STEP`, from `A,B,C`, or from a list."""
    try:
        if isinstance(grid, str) and ":" in grid:
            low, high, step = map(float, grid.split(":"))
            count = int((high - low) / step + 1e-9) + 1 if step > 0 and high >= low else 0
            values = low + step * np.arange(min(count, 10 * MAX_THRESHOLDS))
        else:
            values = unmasked(grid.split(",") if isinstance(grid, str) else grid).ravel()
    except (ValueError, TypeError, OverflowError):
        values = np.empty(0)
    if isinstance(grid, bool) or not 0 < values.size <= MAX_THRESHOLDS or not np.isfinite(values).all():
        raise InputError(
            f"Cannot use '{grid}' as {what}. Write LOW:HIGH:STEP with LOW <= HIGH, or a list, "
            f"of at most {MAX_THRESHOLDS:,} values."
        )
    return tuple(np.unique(np.round(values, 10)).tolist())


def positive_hours(value: Any, what: str) -> float:
    try:
        hours = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        hours = math.nan
    if not 0 < hours < math.inf:
        raise InputError(f"The {what} must be a positive number of hours, not {value}.")
    return hours


def unmasked(values: object) -> np.ndarray:
    """As floats, with NaN for whatever is masked. NumPy's own conversion would bring the hidden numbers back."""
    return np.ma.asarray(values, float).filled(np.nan)  # type: ignore[arg-type]
