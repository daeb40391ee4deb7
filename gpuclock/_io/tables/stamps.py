"""Cells that are a time and nothing else: numbers, clock times, durations and dates."""

import math
import re
from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import Literal, NamedTuple

from ..._errors import InputError
from .numbers import to_number
from .words import OTHER_UNITS, UNITS

HOURS_IN = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0}

_MONTHS: list[str] = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CLOCK = r"(?P<hour>\d{1,6}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?(?:\s?(?P<half>[ap])\.?m\.?)?"
_DURATION = re.compile(rf"(?:(?P<days>\d{{1,4}})(?: ?days?,? |d ?|\.(?=\d\d:\d\d:)))?{_CLOCK}(?: ?h| uhr)?", re.I)
_HALF_DAY = re.compile(r"(?P<hour>1[0-2]|\d) ?(?P<half>[ap])m", re.I)
_DATE = re.compile(
    r"(?P<first>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ])(?P<middle>\d{1,2}|[a-z]{3,9}),?(?P=mark)(?P<last>\d{4}|\d\d?)"
    rf"(?:(?:T|,? +|_){_CLOCK} ?(?P<offset>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)
_EXCEL_START = date(1899, 12, 31).toordinal()


class Stamp(NamedTuple):
    """One time, as it was written."""

    value: float
    unit: str | None  # None if the cell names none
    kind: Literal["number", "label", "clock", "date"]
    offset: float | None = None  # of a date, in hours east of UTC
    swapped: float | None = None  # of a date such as 01/02/2024, its value if the month comes first


def unit_named(word: str) -> str | None:
    return next((unit for unit, spellings in UNITS.items() if re.fullmatch(spellings, word.lower())), None)


def unit_in(heading: str) -> str | None:
    """The unit that a heading such as `Time (min)` or `timeDays` names."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())
    if re.search(r"\bof day\b|\bh+:m", " ".join(words) + " " + heading.lower()):
        return None
    if "hhmm" in words:
        return "hhmm"
    if re.search(r"\bhh?\.?mm\b", heading.lower()):
        raise InputError(f"Cannot use the times under '{heading}'. Write them with a colon, as in 4:30.")
    if any(re.fullmatch(OTHER_UNITS, word) for word in words):
        raise InputError(f"Cannot use the time unit in '{heading}'. Convert the times to s, min, h or days.")
    return next(filter(None, map(unit_named, words)), None)


def _clock_hours(match: re.Match[str]) -> float:
    parts = match.groupdict()
    hour = int(parts["hour"] or 0)
    if parts["half"] and hour <= 12:
        hour = hour % 12 + 12 * (parts["half"].lower() == "p")
    seconds = float((parts.get("second") or "0").replace(",", "."))
    return hour + int(parts.get("minute") or 0) / 60 + seconds / 3600


def _day_number(year: str, month: str, day: str) -> int | None:
    try:
        month_number = int(month) if month.isdecimal() else _MONTHS.index(month[:3].lower()) + 1
        return date(int(year) + 2000 * (len(year) == 2), month_number, int(day)).toordinal()
    except ValueError:
        return None


def _utc_offset(text: str | None) -> float | None:
    if text is None or text[0] not in "+-":
        return None if text is None else 0.0
    digits = text[1:].replace(":", "")
    return (int(digits[:2]) + int(digits[2:] or 0) / 60) * (-1 if text[0] == "-" else 1)


def _date_stamp(match: re.Match[str]) -> Stamp | None:
    first, middle, last = match.group("first", "middle", "last")
    if len(first) == 4 and first.isdecimal():
        days = [_day_number(first, middle, last)]
    elif len(last) == 1 or (match["mark"] == " " and (first + middle).isdecimal()):
        return None
    elif match["mark"] == ".":
        days = [_day_number(last, middle, first)]
    else:
        days = [_day_number(last, middle, first), _day_number(last, first, middle)]
    hours = [math.nan if day is None else 24 * day + _clock_hours(match) for day in days]
    if all(map(math.isnan, hours)):
        return None
    return Stamp(hours[0], "h", "date", _utc_offset(match["offset"]), hours[-1])


def to_stamp(cell: str, decimal: str) -> Stamp | None:
    number = to_number(cell, decimal)
    if number is not None:
        return Stamp(number, None, "number") if abs(number) < 1e15 else None
    if clock := _DURATION.fullmatch(cell) or _HALF_DAY.fullmatch(cell):
        days = clock.groupdict().get("days")
        return Stamp(24 * int(days or 0) + _clock_hours(clock), "h", "clock")
    if written := _DATE.fullmatch(cell):
        return _date_stamp(written)
    return None


def _longest_gap(hours: Sequence[float]) -> float:
    return max((later - earlier for earlier, later in pairwise(sorted(hours))), default=0)


def _date_order(stamps: Sequence[Stamp], source: str, notes: list[str]) -> list[float]:
    """Dates such as 01/02/2024, read in the one order that gives valid dates that are not months apart."""
    day_first = [stamp.value for stamp in stamps]
    month_first = [stamp.value if stamp.swapped is None else stamp.swapped for stamp in stamps]
    if day_first == month_first:
        return day_first
    orders = {"day": day_first, "month": month_first}
    valid = {order: hours for order, hours in orders.items() if not any(map(math.isnan, hours))}
    if len(valid) == 2 and len({hour // 24 for hour in day_first}) == 1:
        return day_first
    if len(valid) == 2:
        valid = {order: hours for order, hours in valid.items() if _longest_gap(hours) <= 7 * 24}
    if len(valid) != 1:
        raise InputError(f"{source}: cannot tell the day from the month in the dates. Write them as 2024-03-01.")
    order, hours = valid.popitem()
    notes.append(f"Read the dates with the {order} first.")
    return hours


def _excel_durations(stamps: Sequence[Stamp]) -> list[float] | None:
    """Hours, if these are clock times that a spreadsheet carried on into dates around 1900."""
    dates = [stamp.value for stamp in stamps if stamp.kind == "date"]
    start = 24 * min(_EXCEL_START, min(dates) // 24)
    if not all(value < start + 24 * 59 for value in dates) or min(dates) < 24 * (_EXCEL_START - 1):
        return None
    if len(dates) == len(stamps) and min(dates) >= start + 24:
        return None
    return [stamp.value - start * (stamp.kind == "date") for stamp in stamps]


def date_hours(stamps: Sequence[Stamp], source: str, notes: list[str]) -> list[float]:
    """Hours since midnight on the first date, by the clock of that date."""
    if {stamp.kind for stamp in stamps} <= {"date", "clock"} and (durations := _excel_durations(stamps)):
        return durations
    if any(stamp.kind != "date" for stamp in stamps) or len({stamp.offset is None for stamp in stamps}) > 1:
        raise InputError(f"{source}: the times mix dates with other forms. Write them all one way.")
    offsets = [stamp.offset or 0 for stamp in stamps]
    universal = [local - offset for local, offset in zip(_date_order(stamps, source, notes), offsets, strict=True)]
    first_offset = offsets[universal.index(min(universal))]
    midnight = 24 * ((min(universal) + first_offset) // 24) - first_offset
    if len(set(offsets)) > 1:
        notes.append("The UTC offset changes; times follow the clock of the first sample.")
    notes.append("Times count from midnight on the first date; set --dawn to match.")
    # A date in hours is a large number, so round away what the subtraction leaves of its last digits.
    return [round((hour - midnight) * 3600, 3) / 3600 for hour in universal]
