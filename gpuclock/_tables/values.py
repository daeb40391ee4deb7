"""Numbers and times as people write them."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

from .._errors import InputError

HOURS_IN = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0}
_UNITS = {"s": "s|secs?|seconds?", "min": "m|mins?|minutes?", "h": "h|hrs?|hours?", "d": "d|days?"}
_ANY_UNIT = "|".join(_UNITS.values())
_MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a", "<na>", "nd", "n.d.", "missing", *"-.?\u2013\u2014"}
_GROUPING = "[' \xa0\u202f\u2019]"


def _written_with(point: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}((\{group}|{_GROUPING})\d{{3}})+"
    return re.compile(rf"[-+\u2212]?((\d+|{grouped})(\{point}\d*)?|\{point}\d+)([eE][-+\u2212]?\d+)?")


_NUMBER = {".": _written_with(".", ","), ",": _written_with(",", ".")}
_LABEL = re.compile(
    rf"(?P<prefix>zt|ct|ll|dd|tp|time|t|x|{_ANY_UNIT})?[ _.=]?(?P<number>-?\d+(?:[.,]\d+)?) ?(?P<unit>{_ANY_UNIT})?"
    r"(?P<replicate>[ _.-]*(?:rep(?:licate)?|r)[ _.-]?\w+|[_.-]\d+|[ _.-]?[a-c]|[_-][a-z]\d*)?",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def to_number(cell: str, decimal: str) -> float | None:
    """NaN for a missing value, and None for anything else that is not a finite number."""
    if not _NUMBER[decimal].fullmatch(cell):
        return math.nan if is_missing(cell) else None
    digits = re.sub(rf"{_GROUPING}|\{',' if decimal == '.' else '.'}", "", cell)
    value = float(digits.replace(",", ".").replace("\u2212", "-"))
    return value if math.isfinite(value) else None


def decimal_mark(cells: Iterable[str], source: str, delimiter: str | None) -> str:
    """The decimal mark that the numbers prove. `1,234` alone proves nothing."""
    open_case = None
    for cell in cells:
        if "." in cell or "," in cell:
            fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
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


def unit_in(text: str) -> str | None:
    """The time unit that a heading such as `Time (min)` or `time_days` names."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", text)
    if "of" in words:
        return None
    if {"ms", "msec", "week", "weeks"} & {word.lower() for word in words}:
        raise InputError(f"Cannot use the time unit in '{text}'. Convert the times to s, min, h or days.")
    return next((u for w in words for u, spelt in _UNITS.items() if re.fullmatch(spelt, w.lower())), None)


class Stamp(NamedTuple):
    value: float
    unit: str | None  # as written in the cell
    kind: str  # number, label (ZT4, 6h), clock (12:30) or date
    digits: str = ""


def to_stamp(cell: str, decimal: str = ".") -> Stamp | None:
    number = to_number(cell, decimal)
    if number is not None:
        return None if math.isnan(number) else Stamp(number, None, "number", cell)
    if label := _LABEL.fullmatch(cell):
        prefix = label["prefix"] or ""
        # D1, H2 or S3 is a well or a sample, not a time.
        if (prefix or label["unit"] or label["replicate"]) and prefix.lower() not in ("d", "h", "m", "s"):
            unit = unit_in((label["unit"] or prefix).lower()) or ("h" if prefix.lower() in ("zt", "ct") else None)
            digits = "" if label["replicate"] else label["number"]
            return Stamp(float(label["number"].replace(",", ".")), unit, "label", digits)
    if clock := _CLOCK.fullmatch(cell):
        return Stamp(int(clock[1]) + int(clock[2]) / 60 + float(clock[3] or 0) / 3600, "h", "clock")
    if re.match(r"\d{4}-\d\d-\d\d", cell):
        try:
            moment = datetime.fromisoformat(cell)
        except ValueError:
            return None
        return Stamp((moment - datetime(2000, 1, 1, tzinfo=moment.tzinfo)).total_seconds() / 3600, "h", "date")
    return None


def _dotted_replicates(stamps: Sequence[Stamp]) -> bool:
    """Whether CT2.1, CT2.2, CT4.1 ... count replicates, as R and pandas number repeated names."""
    groups: dict[str, set[int]] = defaultdict(set)
    for stamp in stamps:
        whole, _, part = stamp.digits.partition(".")
        if not whole or part.startswith("0") or not (part or "0").isdecimal():
            return False
        groups[whole].add(int(part or 0))
    counted = all(max(g) - min(g) == len(g) - 1 and min(g) <= 1 for g in groups.values())
    tenths = any(g == set(range(10)) for g in groups.values())
    return counted and not tenths and len(groups) > 1 and any(len(g) > 1 for g in groups.values())


def to_hours(
    stamps: Sequence[Stamp], unit: str | None, source: str, *, headings: bool, trust: bool
) -> tuple[list[float], list[str]]:
    """Times in hours, and notes on how they were read. `unit` applies to cells that name none."""
    notes, kinds = [], {stamp.kind for stamp in stamps}
    values = [stamp.value for stamp in stamps]
    if (headings or kinds == {"label"}) and _dotted_replicates(stamps):
        values = [float(math.trunc(value)) for value in values]
        notes.append("In the time labels, the digits after the point number the replicates.")
    if "date" in kinds:
        if kinds != {"date"}:
            raise InputError(f"{source}: the times mix dates with other forms. Write them all one way.")
        midnight = 24 * (min(values) // 24)
        values = [value - midnight for value in values]
        notes.append("Times count from midnight on the first date; set --dawn to match.")
    if kinds == {"clock"} and max(values) < 24 and values != sorted(values):
        raise InputError(
            f"{source}: the times look like times of day and go backwards, so the day of each is unknown. "
            "Write hours since the start, or dates such as 2024-03-01 08:00."
        )
    written = {stamp.unit for stamp in stamps} - {None}
    unit = unit or (written.pop() if len(written) == 1 else None)
    distinct = sorted(set(values))
    span = distinct[-1] - distinct[0]
    odd = (span >= 600 and span >= 5 * len(distinct)) or (span <= 12 and len(distinct) > 2 * span + 2)
    if odd and not trust and unit is None and not all(stamp.unit for stamp in stamps):
        raise InputError(
            f"{source}: the times run from {distinct[0]:g} to {distinct[-1]:g}, which does not look like hours. "
            f"Give their unit with --time-unit ({', '.join(HOURS_IN)})."
        )
    if unit not in (None, "h"):
        notes.append(f"Converted times from {unit} to hours.")
    return [round(v * HOURS_IN[s.unit or unit or "h"], 9) for v, s in zip(values, stamps, strict=True)], notes
