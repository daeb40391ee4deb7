"""Times that start again each day, and what says which day it is."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._errors import InputError
from .blocks import course_starts
from .labels import read_labels
from .layout import Account, Hints, Layout, Line, tells_apart
from .spacing import steps_by_one
from .stamps import date_hours, to_stamp
from .time_lines import TOLERANCE, TimeLine, Timing, goes_backwards
from .words import TIME_KINDS, TIME_OF_DAY, Kind, plain, whole_words

_DAY_IN_NAME = whole_words(r"day[ _.-]?\d{1,3}|d\d{1,3}")
_CYCLE_IN_NAME = whole_words(r"(?:cycle[ _.-]?|ll|dd|ld)\d\d?")


def day_numbers(labels: Sequence[str]) -> np.ndarray:
    """Days since the first: by the labels' numbers or dates if they have them, and else by their order."""
    distinct = list(dict.fromkeys(map(plain, labels)))
    numbered = [match for label in distinct if (match := re.fullmatch(r"(\D*?) ?(\d{1,6})(?: 0)?", label))]
    dates = [stamp for label in labels if (stamp := to_stamp(label, ".")) and stamp.kind == "date"]
    if len(dates) == len(labels):
        return np.array(date_hours(dates, "--days", [])) // 24
    numbers = dict(zip(distinct, range(len(distinct)), strict=True))
    if len(numbered) == len(distinct) and len({match[1] for match in numbered}) == 1:
        numbers = {match[0]: int(match[2]) for match in numbered}
    return np.array([numbers[plain(label)] for label in labels]) - min(numbers.values())


def _whole_line(line: Line, timing: Timing) -> np.ndarray:
    days = day_numbers(line.cells)
    line.cells = [""] * len(days)
    timing.used.append(line)
    return days


def _under_heading(timing: Timing, layout: Layout, hints: Hints) -> tuple[np.ndarray, Line]:
    for line in (*layout.sample_facts, *layout.series_facts):
        if hints.names_days(line.heading) and all(line.cells) and line not in (timing.line, layout.main):
            return _whole_line(line, timing), line
    raise InputError(
        f"{layout.cells.source}: '{hints.days[0]}' does not give the day of every sample. Give --days the heading "
        "of the days, all their labels as in Mon,Tue, or the word order or none."
    )


def _in_names(timing: Timing, time: TimeLine, layout: Layout, hints: Hints, account: Account) -> np.ndarray | None:
    """The days in names such as `day2_ZT4` or `LL2_ZT4`. They are taken out of the names, so as to make no groups."""
    for pattern in (_DAY_IN_NAME, _CYCLE_IN_NAME):
        found = [pattern.findall(f"{label.before}_{label.after}") for label in time.labels]
        labels = [own[0] for own in found if len(own) == 1]
        is_chosen = set(map(plain, labels)) & set(map(plain, (*hints.select, *hints.pool)))
        if len(labels) < len(found) or len(set(labels)) < 2 or is_chosen:
            continue
        days = day_numbers(labels)
        if pattern is _CYCLE_IN_NAME:
            if not steps_by_one(days.tolist()) or len({label[:2] for label in labels}) > 1:
                continue
            named = ",".join(dict.fromkeys(labels))
            account.warn(f"Took {named} as days. Confirm with --days {named}, or keep them apart with --days none.")
        without = partial(pattern.sub, "")
        timing.labels = [
            label._replace(before=without(label.before), after=without(label.after)) for label in time.labels
        ]
        for line in layout.sample_facts:
            if line.kind is Kind.SAMPLE and line is not time.line:
                line.cells = list(map(without, line.cells))
        return days
    return None


def _counts_days(line: Line) -> bool:
    return line.kind is Kind.DAY or plain(line.heading).startswith("cycle")


def _in_day_line(time: TimeLine, day: TimeLine, length: float, layout: Layout) -> np.ndarray | None:
    """The days in a line of numbers or dates, or None if it only tells when the times fell."""
    is_date = "date" in day.kinds
    days = day.hours // 24 if is_date else np.array([label.stamp.value for label in day.labels])
    if day.line.kind is not Kind.DAY and not tells_apart(time.hours.tolist(), days):
        return None  # the cycles of an instrument, each with its own time
    if time.hours.min() < 0 or time.hours.max() > length:
        first_times = [time.hours[days == each].min() for each in np.unique(days)]
        if np.ptp(first_times) > length / 2 or np.ptp(time.hours) > 1.25 * length:
            return None  # the times keep running
    if is_date and time.kinds != {"clock"}:
        if not tells_apart(days.tolist(), time.hours.tolist()) and not goes_backwards(time.hours):
            return None
        if ((np.diff(days) == 1) & (np.diff(time.hours) > 0)).any():  # dates turn at midnight, and ZT at dawn
            raise InputError(
                f"{layout.cells.source}: {day.line} changes in the middle of the cycle in {time.line}, so the day of "
                "each sample is unclear. Give --days order, or write hours since the start."
            )
    return days - days.min()


def _unwrapped(time: TimeLine, other: TimeLine) -> np.ndarray | None:
    """The days that another line shows, by running on where the times start again."""
    if not tells_apart(other.hours.round().tolist(), time.hours.tolist()) and not goes_backwards(time.hours):
        return None
    first = other.hours.argmin()
    running = other.hours - other.hours[first]
    if other.counts and other.line.kind in TIME_KINDS:
        later = np.flatnonzero(running == 1)
        running = running * ((time.hours[later[0]] - time.hours[first]) % 24 if later.size else 0)
    elif not other.is_stated:
        return None
    days = (running + time.hours[first] - time.hours) / 24
    agrees = np.ptp(days) > 0.5 and np.abs(days - days.round()).max() <= TOLERANCE / 24
    return days.round() - min(days.round().min(), 0) if agrees else None


def _by_order(timing: Timing, layout: Layout) -> np.ndarray:
    """A new day wherever the times of one course go back."""
    turns = np.cumsum(np.diff(timing.hours, prepend=-np.inf) < 0)
    return turns - np.maximum.accumulate(turns * course_starts(layout, timing))


def _check_order(timing: Timing, time: TimeLine, layout: Layout, hints: Hints, account: Account) -> None:
    """Times that go back with nothing to say why are sorted into one day, but may as well run into the next."""
    if np.ptp(time.hours) >= timing.day or (np.diff(time.hours) >= 0).all():
        return
    days = _by_order(timing, layout)
    if days.any() and time.kinds == {"clock"} and time.hours.max() < 24:
        raise InputError(
            f"{layout.cells.source}: the times look like times of day and go backwards, so the day of each is unknown. "
            "Give --days order if they run on into the next day, or --days none if they all lie in one."
        )
    steps = np.diff(time.hours + timing.day * days).round(6)
    steps = steps[steps > 0]
    says_phase = time.line.kind is not Kind.TIME or all(label.prefix for label in time.labels)
    are_days_or_replicates = says_phase and np.unique(steps).size == 1 and not (hints.block or hints.pools_blocks)
    could_run_on = time.hours[0] > time.hours.min() or are_days_or_replicates
    if days.any() and could_run_on and steps.max(initial=0) <= timing.day / 2:
        account.warn(
            f"The times in {time.line} go back, and were sorted into one day. Give --days order if they run on into "
            "the next day, or --days none if that is right."
        )


def _refuse_unread_days(layout: Layout, hints: Hints) -> None:
    """A day such as `Monday` cannot be added, and without it different days would be averaged."""
    for line in layout.sample_facts:
        varies = len(set(line.cells)) > 1 and not all(map(TIME_OF_DAY.fullmatch, line.cells))
        is_day = _counts_days(line) and not (line.in_sheet and "date" in plain(line.heading))
        if is_day and varies and not all(read_labels(line.cells, hints.decimal)):
            raise InputError(
                f"{layout.cells.source}: write {line} as day numbers or as 2024-03-01, on every row; or give "
                f"--days '{line.heading}' if its labels are days in a row, or --days none."
            )


def _guessed(
    timing: Timing, time: TimeLine, others: list[TimeLine], layout: Layout, hints: Hints, account: Account
) -> tuple[np.ndarray, Line] | None:
    within_a_day = time.hours.min() >= -6 and time.hours.max() <= max(hints.day, 24)
    if within_a_day:
        _refuse_unread_days(layout, hints)
    for other in filter(lambda other: _counts_days(other.line), others):
        if (days := _in_day_line(time, other, timing.day, layout)) is not None:
            account.notes += [note for note in other.notes if time.kinds == {"clock"}]
            timing.used.append(other.line)
            return days, other.line
    if not within_a_day:
        return None
    if (days := _in_names(timing, time, layout, hints, account)) is not None:
        return days, time.line
    for other in others:
        if not _counts_days(other.line) and (days := _unwrapped(time, other)) is not None:
            return days, other.line
    for line in filter(_counts_days, layout.series_facts):
        if line is not layout.main and len(set(line.cells)) > 1 and all(map(str.isdecimal, line.cells)):
            return _whole_line(line, timing), line
    return None


def add_days(
    timing: Timing, time: TimeLine, others: list[TimeLine], layout: Layout, hints: Hints, account: Account
) -> None:
    """Add whole days to times that start again. Days that --days gives as labels are joined later, as groups."""
    timing.day = 24 if time.kinds & {"clock", "date"} else hints.day
    if hints.days == ("none",) or (not hints.days and ("date" in time.kinds or time.line.kind is Kind.DAY)):
        return
    if hints.days and np.ptp(time.hours) > 1.25 * timing.day:
        raise InputError(f"{layout.cells.source}: the times run past a day already. Leave out --days, or give --pool.")
    if len(hints.days) > 1:
        return
    if hints.days == ("order",):
        found = _by_order(timing, layout), time.line
        if not found[0].any():
            account.warn("--days order has no effect: no group's times go back. To join groups, give --days A,B.")
    elif hints.days:
        found = _under_heading(timing, layout, hints)
    else:
        found = _guessed(timing, time, others, layout, hints, account)
    if found is None:
        _check_order(timing, time, layout, hints, account)
        return
    days, line = found
    if line in layout.sample_facts:
        timing.hours = (time.hours + timing.day * days).round(9).tolist()
    else:
        timing.shifts = dict(zip(layout.series, (timing.day * days).tolist(), strict=True))
    account.notes.append(f"Added {timing.day:g} h for each day in {line}.")
    account.assign(line, "time", "the day")
