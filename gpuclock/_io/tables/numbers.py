"""Numbers as people and instruments write them."""

import math
import re
from collections.abc import Iterable

from ..._errors import InputError

_MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "none", "<na>", "nat", "missing", "--", *"-.?\u2013\u2014"}
_UNDETECTED = r"undet(?:ermined|ected|\.)?|no ?(?:ct|cq|amp)|n\.?d\.?|not detected|bdl|under(?:flow)?"
NON_DETECT = re.compile(rf"{_UNDETECTED}|[<\u2264].*", re.IGNORECASE)
_FAILED = re.compile(
    rf"{_UNDETECTED}|no ?value|invalid|failed|excluded|masked"
    r"|ovrflw|over(?:flow)?|sat(?:urated)?\.?|error|[-+]?inf(?:inity)?|\?{2,}|\*+|#+"
    r"|#[^\W\d][\w/ ]*[!?]|#n/[ad]|#nv|#\u00a1[\w/]+!|err:\d+"  # a spreadsheet's errors, in any language
    r"|[<>\u2264\u2265]=? ?(?:[\d.,]+(?:e[-+]?\d+)?|l?lo[dq]|min|max)|\*?-?[\d.,]+\*",  # off scale; excluded in Prism
    re.IGNORECASE,
)
_SPREAD = re.compile(r"\s*(?:\u00b1|\+/-)\s*[\d.,]+(?:e[-+]?\d+)?$", re.IGNORECASE)
_GROUPING = "[' \xa0\u202f\u2009\u2019]"


def _written_with(point: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:\{group}|{_GROUPING})\d{{3}})+"
    return re.compile(rf"[-+\u2212]?(?:(?:\d+|{grouped})(?:\{point}\d*)?|\{point}\d+)(?:[eE][-+\u2212]?\d+)?")


_NUMBER = {".": _written_with(".", ","), ",": _written_with(",", ".")}
_NOT_DIGITS = {".": re.compile(rf"{_GROUPING}|,"), ",": re.compile(rf"{_GROUPING}|\.")}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_failed(cell: str) -> bool:
    """Whether an instrument or a spreadsheet says that there is no usable value, as with `Undetermined`."""
    return bool(_FAILED.fullmatch(cell))


def is_number(cell: str) -> bool:
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def is_whole(cells: Iterable[str]) -> bool:
    return all(cell.isdecimal() for cell in cells)


def without_spread(cell: str) -> str:
    """The mean in `12.3 ± 0.4`."""
    return _SPREAD.sub("", cell)


def holds_numbers(cells: Iterable[str]) -> bool:
    """Whether these are measurements: no more of them are text than are numbers."""
    balance = 0
    for cell in cells:
        if is_number(cell) or is_number(without_spread(cell)):
            balance += 1
        elif not is_missing(cell) and not is_failed(cell):
            balance -= 1
    return balance >= 0


def to_number(cell: str, decimal: str) -> float | None:
    """NaN for a missing value, and None for anything else that is not a finite number."""
    if not _NUMBER[decimal].fullmatch(cell):
        return math.nan if is_missing(cell) else None
    value = float(_NOT_DIGITS[decimal].sub("", cell).replace(",", ".").replace("\u2212", "-"))
    return value if math.isfinite(value) else None


def numbers_in(cells: Iterable[str], decimal: str) -> list[float]:
    """The cells that are numbers, as numbers."""
    values = (to_number(cell, decimal) for cell in cells)
    return [value for value in values if value is not None and not math.isnan(value)]


def decimal_mark(rows: Iterable[list[str]], source: str, delimiter: str | None) -> str:
    """The decimal mark that the numbers prove. `1,234` alone proves nothing."""
    open_case = None
    for row in rows:
        joined = "".join(row)
        if "." not in joined and "," not in joined:
            continue
        for cell in row:
            if "." not in cell and "," not in cell:
                continue
            fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(without_spread(cell))]
            if len(fits) == 1:
                return fits[0]
            if fits and ("," in cell or delimiter == ";"):
                open_case = cell
    if open_case:
        raise InputError(
            f"{source}: '{open_case}' could be a decimal or a number in the thousands. "
            "Say which mark is the decimal one, with --decimal . or --decimal ,"
        )
    return "."
