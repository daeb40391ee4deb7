"""The lines of facts that could give the times, each read as hours."""

import re
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from ..._errors import InputError
from .labels import Label, read_labels
from .layout import Hints, Layout, Line, first_few
from .spacing import steps_by_one
from .stamps import HOURS_IN, Stamp, date_hours, unit_in
from .words import TIME_KINDS, Kind, is_duration, plain

_HEADED = (*TIME_KINDS, Kind.COUNTER)
_UNHEADED = (Kind.SAMPLE, Kind.UNKNOWN, Kind.BLANK, Kind.GENOTYPE, Kind.CONDITION)  # the cells may say it instead
_MINUTES_AND_SECONDS = re.compile(r"(?<![:\w])(?:mm?|min):(?:ss?|sec)\b", re.IGNORECASE)

TOLERANCE = 0.75  # hours by which two lines of times may differ and still agree, as planned and actual times do


@dataclass
class Timing:
    """The time of each sample, and where it came from."""

    hours: list[float]
    line: Line | None  # that they came from
    labels: list[Label] | None  # what else its cells say, if they are names
    used: list[Line]  # every line that went into the times, or is another way to write them
    day: float = 24  # hours
    shifts: dict[int, float] = field(default_factory=dict)  # hours to add, by series, where each day has its own


@dataclass(eq=False)
class TimeLine:
    """A line that could give the times."""

    line: Line
    labels: list[Label]
    unit: str | None  # for cells that name none
    hours: np.ndarray
    notes: list[str]

    @property
    def kinds(self) -> set[str]:
        return {label.stamp.kind for label in self.labels}

    @property
    def has_unit(self) -> bool:
        return self.unit is not None or all(label.stamp.unit for label in self.labels)

    @property
    def counts(self) -> bool:
        """Whether it goes up by one, in no unit."""
        return not self.has_unit and steps_by_one([label.stamp.value for label in self.labels])

    @property
    def is_stated(self) -> bool:
        """Whether its heading or its cells say that it is a time. `Timepoint` may as well head 1, 2, 3."""
        if re.fullmatch(r"time ?points?|tp", plain(self.line.heading)):
            return not self.counts
        return self.line.kind in TIME_KINDS or 2 * sum(label.sure for label in self.labels) >= len(self.labels)

    @property
    def in_names(self) -> bool:
        """Whether its cells say more than the time."""
        return any(label.before or label.after for label in self.labels)

    @property
    def shown(self) -> str:
        return f"{self.line} ({first_few(self.line.cells)})"


def _decimal_mark(line: Line, hints: Hints) -> str:
    """A sample sheet may have been saved by another program than the table."""
    marks = {match[1] for cell in set(line.cells) if (match := re.fullmatch(r"\d+([.,])\d+", cell))}
    return marks.pop() if line.in_sheet and len(marks) == 1 else hints.decimal


def _is_military(labels: list[Label]) -> bool:
    """Whether these are times of day such as 0000 and 0430, which their leading zero gives away."""
    if not all(re.fullmatch(r"(?:[01]\d|2[0-4])(?:00|15|30|45)", label.digits) for label in labels):
        return False
    written = {label.digits for label in labels if label.stamp.unit in (None, "h")}
    return bool(written) and min(written) < "1000" and max(written) >= "0100"


def _as_clock(label: Label, line: Line, layout: Layout) -> Label:
    hours, minutes = divmod(label.stamp.value, 100)
    if minutes >= 60 or minutes % 1 or label.stamp.kind in ("clock", "date"):
        raise InputError(f"{layout.cells.source}: '{label.digits}' in {line} is not hhmm. Check --time-unit.")
    return label._replace(stamp=Stamp(hours + minutes / 60, "h", "clock"))


def _in_minutes_and_seconds(line: Line, stamps: list[Stamp], unit: str | None, hours: np.ndarray) -> np.ndarray:
    """Which cells such as `30:00` are minutes: all if the unit says so, or those that come before `1:00:00`."""
    colons = np.array(
        [cell.count(":") * (stamp.kind == "clock") for cell, stamp in zip(line.cells, stamps, strict=True)]
    )
    if _MINUTES_AND_SECONDS.search(line.heading):
        return np.ones(hours.size, bool)
    as_minutes = np.where(colons == 1, hours / 60, hours)
    restores_order = (colons == 2).any() and (np.diff(as_minutes) < 0).sum() < (np.diff(hours) < 0).sum()
    return (colons == 1) & (unit == "min" or restores_order)


def _time_line(layout: Layout, line: Line, hints: Hints, chosen: bool) -> TimeLine | None:
    """A line as hours, if every cell is a time. --time-unit applies only to the `chosen` line."""
    given_unit = hints.time_unit if chosen else None
    headings = layout.across and not line.in_sheet
    found = read_labels(line.cells, _decimal_mark(line, hints), headings, insist=given_unit is not None)
    labels = [label for label in found if label]
    if len(labels) < len(found):
        return None
    unit = given_unit or (unit_in(line.heading) if line.kind in TIME_KINDS else None)
    if unit == "hhmm" or (unit in (None, "h") and not given_unit and _is_military(labels)):
        labels, unit = [_as_clock(label, line, layout) for label in labels], None
    stamps = [label.stamp for label in labels]
    written = {stamp.unit for stamp in stamps} - {None}
    unit = unit or (written.pop() if len(written) == 1 else None)
    notes: list[str] = []
    if any(stamp.kind == "date" for stamp in stamps):
        hours = np.array(date_hours(stamps, layout.cells.source, notes))
    else:
        hours = np.array([stamp.value * HOURS_IN[stamp.unit or unit or "h"] for stamp in stamps])
    hours[_in_minutes_and_seconds(line, stamps, unit, hours)] /= 60
    return TimeLine(line, labels, unit, hours, notes)


def _eligible(layout: Layout, hints: Hints) -> tuple[Line | None, list[Line]]:
    """The line that the user or the layout points to, and all that may compete with it."""
    lines = layout.sample_facts
    if hints.time_column is not None:
        named = next((line for line in lines if line.in_sheet and line.heading == hints.time_column), layout.anchor)
        return named, [line for line in lines if line is named or line.kind is Kind.DAY]
    from_sheet = [line for line in lines if line.in_sheet and line.kind in TIME_KINDS[:3]]
    if from_sheet:
        return from_sheet[0], [line for line in lines if line.in_sheet and line.kind in TIME_KINDS]
    return layout.anchor, [line for line in lines if line is layout.anchor or line.kind in (*_HEADED, *_UNHEADED)]


def time_lines(layout: Layout, hints: Hints) -> list[TimeLine]:
    """The lines that could give the times: the surest headings first, then those that tell the most times apart."""
    chosen, lines = _eligible(layout, hints)
    found = []
    for line in lines:
        time = (
            None
            if is_duration(line.heading) and line is not chosen
            else _time_line(layout, line, hints, line is chosen)
        )
        if time is None and line is chosen and line.in_sheet:
            raise _unreadable_in_sheet(layout, line, hints)
        if time and np.ptp(time.hours) > 0 and (line is chosen or line.kind in _HEADED or time.is_stated):
            found.append(time)

    def rank(time: TimeLine) -> tuple[int, int, bool]:
        if time.line.kind in TIME_KINDS[:3]:
            return TIME_KINDS.index(time.line.kind), 0, time.line is not chosen
        return len(TIME_KINDS), -np.unique(time.hours).size, time.line is not chosen

    # Two lengths of treatment, say, are no time course.
    is_main = [time.line is chosen or time.line.kind in _HEADED or np.unique(time.hours).size > 2 for time in found]
    return sorted(compress(found, is_main) if any(is_main) else found, key=rank)


def _unreadable_in_sheet(layout: Layout, line: Line, hints: Hints) -> InputError:
    labels = read_labels(line.cells, hints.decimal)
    place = next((place for place, label in enumerate(labels) if label is None), 0)
    sample = layout.anchor.cells[place] if layout.anchor else layout.sample_place(layout.samples[place])
    return InputError(
        f"The {line}: cannot read '{line.cells[place][:40]}' as the time of {sample}. Write 4, 4h or ZT4, or take "
        "that sample off the sheet."
    )


def goes_backwards(hours: np.ndarray) -> bool:
    """Whether times within one day ever step back."""
    return bool(hours.max() < 24 and (np.diff(hours) < 0).any())
