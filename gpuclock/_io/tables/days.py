"""Times that start again each day, and what says which day it is."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..._errors import InputError
from .labels import read_labels
from .layout import Account, Hints, Layout, Line, tells_apart
from .names import day_numbers
from .time_lines import TOLERANCE, TimeLine, Timing, goes_backwards
from .words import TIME_KINDS, TIME_OF_DAY, Kind, plain


def _days_to_add(time: TimeLine, day: TimeLine, layout: Layout) -> np.ndarray | None:
    """Hours to add for a line of days or dates, or None if it only tells when the times fell."""
    is_date = "date" in day.kinds
    starts = 24 * (day.hours // 24 if is_date else np.array([label.stamp.value for label in day.labels]))
    if time.kinds == {"clock"} or not is_date:
        return starts - starts.min()
    if not tells_apart(starts.tolist(), time.hours.tolist()) and not goes_backwards(time.hours):
        return None
    # Dates turn at midnight, and ZT turns at dawn.
    turns_early = (np.diff(starts) == 24) & (np.diff(time.hours) > 0)
    if turns_early.any():
        raise InputError(
            f"{layout.cells.source}: {day.line} changes in the middle of the cycle in {time.line}, so the day of each "
            "sample is unclear. Write hours since the start."
        )
    return starts - starts.min()


def _unwrapped(time: TimeLine, others: list[TimeLine]) -> tuple[np.ndarray, Line] | None:
    """Times that start again each day, carried on by another line that keeps running."""
    for other in others:
        if not tells_apart(other.hours.round().tolist(), time.hours.tolist()) and not goes_backwards(time.hours):
            continue
        first = other.hours.argmin()
        running = other.hours - other.hours[first]
        if other.counts and other.line.kind in TIME_KINDS:
            later = np.flatnonzero(running == 1)
            running = running * ((time.hours[later[0]] - time.hours[first]) % 24 if later.size else 0)
        elif not other.is_stated:
            continue
        days = (running + time.hours[first] - time.hours) / 24
        if np.ptp(days) > 0.5 and np.abs(days - days.round()).max() <= TOLERANCE / 24:
            return 24 * (days.round() - min(days.round().min(), 0)), other.line
    return None


def _restarts_with_each_series(time: TimeLine, layout: Layout) -> bool:
    """Whether the times go back only to their start, and only for a new gene, group or replicate."""
    lines = [line.cells for line in layout.sample_facts if line.kind not in TIME_KINDS and line is not time.line]
    keys = list(zip(*(cells for cells in lines if 2 * len(set(cells)) <= len(cells)), strict=True))
    restarts = np.flatnonzero(np.diff(time.hours) < 0) + 1
    return bool(keys) and all(time.hours[s] == time.hours[0] and keys[s] != keys[s - 1] for s in restarts)


def _counts_cycles(other: TimeLine, time: TimeLine) -> bool:
    """Whether `Cycle` numbers whole days, each with several times, rather than the reads of an instrument."""
    return plain(other.line.heading).startswith("cycle") and tells_apart(time.hours.tolist(), other.hours.tolist())


def add_days(timing: Timing, time: TimeLine, others: list[TimeLine], layout: Layout, account: Account) -> None:
    """Add whole days to times that lie within one."""
    hours = time.hours
    if "date" in time.kinds or hours.min() < 0 or hours.max() > 24:
        return
    days = [other for other in others if other.line.kind is Kind.DAY or _counts_cycles(other, time)]
    if days and (added := _days_to_add(time, days[0], layout)) is not None:
        account.notes += [note for note in days[0].notes if time.kinds == {"clock"}]
        account.notes.append(f"Added 24 h for each day in {days[0].line}.")
        account.assign(days[0].line, "time", "the day")
        timing.used.append(days[0].line)
    elif numbers := day_numbers(time.labels):
        added, timing.days_in_names = 24 * (np.array(numbers) - min(numbers)), True
        account.notes.append("Added 24 h for each day in the names of the samples.")
    elif unwrapped := _unwrapped(time, [other for other in others if other not in days]):
        added = unwrapped[0]
        account.notes.append(f"The times start again each day; took the day from {unwrapped[1]}.")
    elif time.kinds == {"clock"} and goes_backwards(hours) and not _restarts_with_each_series(time, layout):
        raise InputError(
            f"{layout.cells.source}: the times look like times of day and go backwards, so the day of each is unknown. "
            "Write hours since the start, add a column of dates, or write times such as 2024-03-01 08:00."
        )
    else:
        return
    timing.hours = (hours + added).round(9).tolist()


def refuse_unread_days(layout: Layout, time: TimeLine, hints: Hints) -> None:
    """A day such as `Monday` cannot be added, and without it different days would be averaged."""
    for line in layout.sample_facts:
        if (
            line.kind is Kind.DAY
            and line is not time.line
            and time.hours.max() <= 24
            and not (line.in_sheet and "date" in plain(line.heading))
        ):
            unread = not all(read_labels(line.cells, hints.decimal))
            if unread and len(set(line.cells)) > 1 and not all(map(TIME_OF_DAY.fullmatch, line.cells)):
                raise InputError(f"{layout.cells.source}: write {line} as day numbers or as 2024-03-01, on every row.")


def note_restarts(hours: Sequence[float], account: Account) -> None:
    """ZT0 to ZT20 and then ZT0 again is either a second replicate or a second day, and nothing says which."""
    steps = {(later - earlier) % 24 for earlier, later in pairwise(hours)}
    if len(steps) == 1 and max(hours) < 24 and list(hours) != sorted(hours):
        account.notes.append(
            "The times start again after 24 h, and are all taken to lie in one day. If they run on into later days, "
            "write 24, 28 ... or add the day."
        )
