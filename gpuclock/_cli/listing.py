"""Printing what `score` and `simulate` find: a row for each member of a grid of candidates."""

import json
import math
from collections.abc import Mapping, Sequence
from itertools import product

from .._errors import InputError

_MOST_LISTED = 100_000
Cell = str | float | bool | None
Columns = Mapping[str, Sequence[Cell]]


def check_listable(axes: Columns) -> None:
    if math.prod(map(len, axes.values())) > _MOST_LISTED:
        raise InputError(f"The command lists at most {_MOST_LISTED:,} candidates. Use Python, or scripts/sweep.py.")


def without_nan(value: object) -> object:
    """With None for every number that JSON cannot hold."""
    if isinstance(value, Mapping):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _text(cell: Cell) -> str:
    if isinstance(cell, float):
        return "-" if math.isnan(cell) else f"{cell:.6g}"
    return str(cell)


def print_grid(axes: Columns, outcomes: Columns, as_json: bool) -> None:
    """`axes` holds the values of whatever varies, and `outcomes` an entry for each of their combinations."""
    header = [*axes, *outcomes]
    points, results = product(*axes.values()), zip(*outcomes.values(), strict=True)
    rows = [point + result for point, result in zip(points, results, strict=True)]
    if as_json:
        candidates = [dict(zip(header, row, strict=True)) for row in rows]
        print(json.dumps(without_nan({"candidates": candidates} if axes else candidates[0])))
        return
    lines = [header, *([_text(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())
