"""The lists of values that a search or an analysis tries."""

from collections.abc import Sequence

import numpy as np

from .._errors import InputError

MAX_THRESHOLDS = 1000
DEFAULT_THRESHOLDS = "0.2:0.8:0.025"
Grid = str | Sequence[float] | np.ndarray


def parse_grid(grid: Grid, what: str) -> tuple[float, ...]:
    """Values from `LOW:HIGH:STEP`, from `A,B,C`, or from a list."""
    try:
        if isinstance(grid, str) and ":" in grid:
            low, high, step = map(float, grid.split(":"))
            count = int((high - low) / step + 1e-9) + 1 if step > 0 and high >= low else 0
            values = low + step * np.arange(min(count, 10 * MAX_THRESHOLDS))
        else:
            values = np.array(grid.split(",") if isinstance(grid, str) else grid, float).ravel()
    except (ValueError, TypeError, OverflowError):
        values = np.empty(0)
    if isinstance(grid, bool) or not 0 < values.size <= MAX_THRESHOLDS or not np.isfinite(values).all():
        raise InputError(
            f"Cannot use '{grid}' as {what}. Write LOW:HIGH:STEP with LOW <= HIGH, or a list, "
            f"of at most {MAX_THRESHOLDS:,} values."
        )
    return tuple(np.unique(np.round(values, 10)).tolist())
