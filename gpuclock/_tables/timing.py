"""The time of each sample, from whichever lines of facts give it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._errors import InputError
from .labels import Label, read_labels
from .layout import Account, Hints, Layout, Line, some, tells_apart
from .names import day_numbers
from .spacing import steps_by_one
from .stamps import HOURS_IN, Stamp, date_hours, unit_in
from .words import TIME_KINDS, TIME_OF_DAY, Kind, plain

_TOLERANCE = 0.75  # hours by which two lines of times may differ and still agree, as planned and actual times do
_FULL_DAY = 24  # samples; a shorter count is more likely an index than hourly times


@dataclass
class Timing:
    hours: list[float]
    line: Line | None  # that they came from
    labels: list[Label] | None  # what else its cells say, if they are names
    days_in_names: bool
    used: list[Line]  # every line that went into the times, or is another way to write them


@dataclass
class _Candidate:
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
    def shown(self) -> str:
        return f"{self.line} ({', '.join(list(dict.fromkeys(self.line.cells))[:3])} ...)"


def _candidate(layout: Layout, line: Line, hints: Hints, chosen: bool) -> _Candidate | None:
    insist = chosen and hints.time_unit is not None
    decimal = "," if line.in_sheet and any(re.fullmatch(r"\d+,\d+", cell) for cell in line.cells) else hints.decimal
    decimal = "." if line.in_sheet and any(re.fullmatch(r"\d+\.\d+", cell) for cell in line.cells) else decimal
    found = read_labels(line.cells, decimal, headings=layout.across and not line.in_sheet, insist=insist)
    labels = [label for label in found if label]
    if len(labels) < len(found):
        return None
    stamps = [label.stamp for label in labels]
    written = {stamp.unit for stamp in stamps} - {None}
    unit = hints.time_unit if chosen else None
    unit = unit or (unit_in(line.heading) if line.kind in TIME_KINDS else None)
    unit = unit or (written.pop() if len(written) == 1 else None)
    notes: list[str] = []
    if any(stamp.kind == "date" for stamp in stamps):
        hours = date_hours(stamps, layout.cells.source, notes)
    else:
        hours = [stamp.value * HOURS_IN[stamp.unit or unit or "h"] for stamp in stamps]
    return _Candidate(line, labels, unit, np.array(hours), notes)


def _candidates(layout: Layout, hints: Hints) -> list[_Candidate]:
    """The lines that could give the times, those with the surest headings first."""
    named = [line for line in layout.sample_facts if line.in_sheet and line.heading == hints.time_column]
    from_sheet = [line for line in layout.sample_facts if line.in_sheet and line.kind in TIME_KINDS[:3]]
    found = []
    for line in layout.sample_facts:
        is_named = line in named if named else line is layout.anchor
        if hints.time_column is not None and not is_named and line.kind is not Kind.DAY:
            continue
        if from_sheet and not line.in_sheet and hints.time_column is None:
            continue
        could_be = line.kind in (*TIME_KINDS, Kind.COUNTER) or is_named
        if could_be or line.kind in (Kind.SAMPLE, Kind.UNKNOWN, Kind.BLANK, Kind.GENOTYPE, Kind.CONDITION):
            candidate = _candidate(layout, line, hints, chosen=is_named or line in from_sheet[:1])
            if candidate is None and (line in named or line in from_sheet[:1]):
                raise _unreadable_in_sheet(layout, line, hints)
            if candidate and (could_be or candidate.is_stated) and np.ptp(candidate.hours) > 0:
                found.append(candidate)
    ranks = {kind: rank for rank, kind in enumerate(TIME_KINDS[:3])}
    return sorted(found, key=lambda c: (ranks.get(c.line.kind, 3), c.line is not layout.anchor))


def _unreadable_in_sheet(layout: Layout, line: Line, hints: Hints) -> InputError:
    labels = read_labels(line.cells, hints.decimal)
    place = next((place for place, label in enumerate(labels) if label is None), 0)
    sample = layout.anchor.cells[place] if layout.anchor else layout.sample_place(layout.samples[place])
    return InputError(
        f"The {line}: cannot read '{line.cells[place][:40]}' as the time of {sample}. Write 4, 4h or ZT4, or take "
        "that sample off the sheet."
    )


def _agree(one: _Candidate, other: _Candidate) -> bool:
    """Whether two lines keep step with each other, apart from whole days and a different start."""
    drift = (one.hours - other.hours) - (one.hours[0] - other.hours[0])
    return bool(np.abs((drift + 12) % 24 - 12).max() <= _TOLERANCE)


def _in_other_unit(bare: _Candidate, other: _Candidate) -> bool:
    """Whether a line with no unit is the other one in seconds, minutes or days."""
    spans = [np.ptp(bare.hours) * factor for factor in HOURS_IN.values()]
    return not bare.has_unit and other.has_unit and bool(np.isclose(spans, np.ptp(other.hours), rtol=0.02).any())


def _choose(candidates: list[_Candidate], layout: Layout, hints: Hints) -> _Candidate:
    """The line to take the times from. Headed lines that contradict each other are refused."""
    stated = [candidate for candidate in candidates if candidate.is_stated]
    if not stated:
        return next((c for c in candidates if not c.counts and c.line.kind is not Kind.COUNTER), candidates[0])
    best = stated[0]
    for other in stated[1:]:
        by_the_clock = best.kinds <= {"clock", "date"} and not other.kinds & {"clock", "date"}
        if _agree(best, other):
            starts_at_dawn = other.line.kind is Kind.PHASE or all(label.prefix for label in other.labels)
            wraps = best.kinds == {"clock"} and best.hours.max() < 24 and tells_apart(other.hours.round(), best.hours)
            goes_back = best.kinds == {"clock"} and _goes_backwards(best.hours)
            if by_the_clock and ((starts_at_dawn and not hints.has_dawn) or wraps or goes_back):
                best = other
        elif (best.counts and not other.counts and other.line.kind is not Kind.MAYBE_TIME) or _in_other_unit(
            best, other
        ):
            best = other
        elif other.line.kind in TIME_KINDS[:2] and not other.counts and not _in_other_unit(other, best):
            raise InputError(
                f"{layout.cells.source}: the times could be {best.shown} or {other.shown}, which disagree. "
                "Choose with --time-column."
            )
    return best


def _goes_backwards(hours: np.ndarray) -> bool:
    return bool(hours.max() < 24 and (np.diff(hours) < 0).any())


def _check_count(time: _Candidate, layout: Layout, hints: Hints, account: Account) -> None:
    """Numbers that nothing calls times are noted, and are refused if they are likely to be an index."""
    if time.is_stated or time.line.kind is Kind.LABEL or hints.time_column is not None or hints.time_unit is not None:
        return
    is_counter = time.line.kind is Kind.COUNTER
    if not is_counter and not time.counts:
        account.notes.append(f"Took {time.shown} as the times, in hours.")
        return
    has_header = layout.main.position is not None
    row_numbers = time.line.kind is Kind.BLANK and has_header and not layout.across and "label" not in time.kinds
    could_be_hourly = len(set(time.hours)) >= _FULL_DAY or (time.hours.min() == 0 and (layout.across or not has_header))
    message = f"{time.shown} may only count the samples"
    if could_be_hourly and not is_counter and not row_numbers:
        account.notes.append(f"Took the numbers as hours, but {message}. If so, give --interval.")
    elif hints.layout == "columns" and time.line.position == 0 and not row_numbers:
        account.warn(f"Took the numbers as hours, but {message}. If so, give --interval.")
    else:
        raise InputError(
            f"{layout.cells.source}: {message}, and nothing else gives their times. Give the hours between samples "
            "with --interval, a sample sheet with --samples, or --time-unit h if these are hours."
        )


def _check_unit(time: _Candidate, layout: Layout, hints: Hints, account: Account) -> None:
    distinct = np.unique(time.hours)
    span = float(np.ptp(distinct))
    odd = (span >= 600 and span >= 5 * distinct.size) or (span <= 12 and distinct.size > 2 * span + 2)
    if odd and not time.has_unit and not hints.any_scale:
        raise InputError(
            f"{layout.cells.source}: the times run from {distinct[0]:g} to {distinct[-1]:g}, which does not look like "
            f"hours. Give their unit with --time-unit ({', '.join(HOURS_IN)})."
        )
    own_units = {label.stamp.unit for label in time.labels}
    if hints.time_unit and None not in own_units and own_units != {hints.time_unit}:
        account.warn("--time-unit has no effect, because the times state their own unit.")
    if converted := sorted({unit or time.unit or "h" for unit in own_units} - {"h"}):
        account.notes.append(f"Converted times from {' and '.join(converted)} to hours.")


def _days_to_add(time: _Candidate, day: _Candidate, layout: Layout) -> np.ndarray | None:
    """Hours to add for a line of days or dates, or None if it only tells when the times fell."""
    is_date = "date" in day.kinds
    starts = 24 * (day.hours // 24 if is_date else np.array([label.stamp.value for label in day.labels]))
    if time.kinds == {"clock"} or not is_date:
        return starts - starts.min()
    if not tells_apart(starts.tolist(), time.hours.tolist()) and not _goes_backwards(time.hours):
        return None
    # Dates turn at midnight, and ZT turns at dawn.
    turns_early = (np.diff(starts) == 24) & (np.diff(time.hours) > 0)
    if turns_early.any():
        raise InputError(
            f"{layout.cells.source}: {day.line} changes in the middle of the cycle in {time.line}, so the day of each "
            "sample is unclear. Write hours since the start."
        )
    return starts - starts.min()


def _unwrapped(time: _Candidate, others: list[_Candidate]) -> tuple[np.ndarray, Line] | None:
    """Times that start again each day, carried on by another line that keeps running."""
    for other in others:
        if not tells_apart(other.hours.round().tolist(), time.hours.tolist()) and not _goes_backwards(time.hours):
            continue
        first = other.hours.argmin()
        running = other.hours - other.hours[first]
        if other.counts and other.line.kind in TIME_KINDS:
            later = np.flatnonzero(running == 1)
            running = running * ((time.hours[later[0]] - time.hours[first]) % 24 if later.size else 0)
        elif not other.is_stated:
            continue
        days = (running + time.hours[first] - time.hours) / 24
        if np.ptp(days) > 0.5 and np.abs(days - days.round()).max() <= _TOLERANCE / 24:
            return 24 * (days.round() - min(days.round().min(), 0)), other.line
    return None


def _restarts_with_each_series(time: _Candidate, layout: Layout) -> bool:
    """Whether the times go back only to their start, and only for a new gene, group or replicate."""
    lines = [line.cells for line in layout.sample_facts if line.kind not in TIME_KINDS and line is not time.line]
    keys = list(zip(*(cells for cells in lines if 2 * len(set(cells)) <= len(cells)), strict=True))
    restarts = np.flatnonzero(np.diff(time.hours) < 0) + 1
    return bool(keys) and all(time.hours[s] == time.hours[0] and keys[s] != keys[s - 1] for s in restarts)


def _with_days(timing: Timing, time: _Candidate, others: list[_Candidate], layout: Layout, account: Account) -> None:
    """Add whole days to times that lie within one."""
    hours = time.hours
    if "date" in time.kinds or hours.min() < 0 or hours.max() > 24:
        return
    days = [other for other in others if other.line.kind is Kind.DAY]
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
    elif time.kinds == {"clock"} and _goes_backwards(hours) and not _restarts_with_each_series(time, layout):
        raise InputError(
            f"{layout.cells.source}: the times look like times of day and go backwards, so the day of each is unknown. "
            "Write hours since the start, add a column of dates, or write times such as 2024-03-01 08:00."
        )
    else:
        return
    timing.hours = (hours + added).round(9).tolist()


def _refuse_unread_days(layout: Layout, time: _Candidate, hints: Hints) -> None:
    """A day such as `Monday` cannot be added, and without it different days would be averaged."""
    for line in layout.sample_facts:
        if line.kind is Kind.DAY and line is not time.line and time.hours.max() <= 24 and not line.in_sheet:
            unread = not all(read_labels(line.cells, hints.decimal))
            if unread and len(set(line.cells)) > 1 and not all(map(TIME_OF_DAY.fullmatch, line.cells)):
                raise InputError(f"{layout.cells.source}: write {line} as day numbers or as 2024-03-01, on every row.")


def _serial_labels(line: Line) -> list[Label] | None:
    """The running number in names such as `S1`, `S2` or `WT_1_rep2`, with the rest of each name."""
    numbers = [list(re.finditer(r"\d{1,9}", cell)) for cell in line.cells]
    slots = [[found[slot] for found in numbers] for slot in range(-min(map(len, numbers)), 0)]
    best = max(slots, key=lambda matches: len({match[0] for match in matches}), default=[])
    if not steps_by_one([int(match[0]) for match in best]):
        return None
    return [Label(Stamp(int(m[0]), None, "label"), m.string[: m.start()], m.string[m.end() :]) for m in best]


def _by_position(layout: Layout) -> list[int]:
    """Each sample's place among those that have the same facts."""
    lines = [
        line
        for line in layout.sample_facts
        if line.kind not in (Kind.REMARK, Kind.CONDITION) or not any(map(re.compile(r"[\d.,]+$").match, line.cells))
        if 2 * len(set(line.cells)) <= len(line.cells) and not all(map(TIME_OF_DAY.fullmatch, line.cells))
    ]
    seen: Counter[tuple[str, ...]] = Counter()
    places = []
    for s in range(len(layout.samples)):
        key = tuple(line.cells[s] for line in lines if line.kind is not Kind.REMARK)
        places.append(seen[key])
        seen[key] += 1
    return places


def _by_interval(candidates: list[_Candidate], layout: Layout, hints: Hints, account: Account) -> Timing:
    for candidate in candidates:
        is_count = candidate.counts or candidate.line.kind is Kind.COUNTER or hints.time_column is not None
        if not is_count and candidate.line.kind is not Kind.DAY:
            raise InputError(
                f"--interval is for a table with no times, but {layout.cells.source} has {candidate.shown}. "
                "Leave it out, or name the column that counts the samples with --time-column."
            )
    counters = [(c.line, c.labels) for c in candidates if c.line.kind is not Kind.DAY]
    names = [line for line in layout.sample_facts if line.kind in (Kind.SAMPLE, Kind.BLANK)]
    counters += [(line, labels) for line in names if (labels := _serial_labels(line)) and len(labels) > 2]
    line, labels = counters[0] if counters else (None, None)
    counts = np.array([label.stamp.value for label in labels] if labels else _by_position(layout))
    hours = (counts - counts.min()) * (hints.interval or 0)
    account.notes.append(
        f"Took the samples to be {hints.interval:g} h apart from 0 h, in the order of {line or 'the file'}."
    )
    if line:
        account.assign(line, "time", "a count of the samples")
    return Timing(hours.round(9).tolist(), line, labels, False, [line] if line else [])


def _note_restarts(hours: Sequence[float], account: Account) -> None:
    """ZT0 to ZT20 and then ZT0 again is either a second replicate or a second day, and nothing says which."""
    steps = {(later - earlier) % 24 for earlier, later in pairwise(hours)}
    if len(steps) == 1 and max(hours) < 24 and len(set(hours)) < len(hours):
        account.notes.append(
            "The times start again after a day. Repeats of a time are taken as the same time; if they are later days, "
            "write 24, 28 ... or add the day."
        )


def find_times(layout: Layout, hints: Hints, account: Account) -> Timing:
    candidates = _candidates(layout, hints)
    if hints.interval is not None:
        return _by_interval(candidates, layout, hints, account)
    within_day = [c for c in candidates if c.line.kind is not Kind.DAY and (c.is_stated or c.line is layout.anchor)]
    if not candidates:
        raise InputError(f"{layout.cells.source} has fewer than two times with values. Check --layout.")
    time = _choose(within_day or [c for c in candidates if c.line.kind is Kind.DAY] or candidates, layout, hints)
    _check_count(time, layout, hints, account)
    _check_unit(time, layout, hints, account)
    _refuse_unread_days(layout, time, hints)
    account.notes += time.notes
    account.assign(time.line, "time", some(dict.fromkeys(time.line.cells), 3))
    in_names = [
        (cell, label) for cell, label in zip(time.line.cells, time.labels, strict=True) if label.before or label.after
    ]
    if in_names:
        cell, label = in_names[-1]
        hour = time.hours[time.line.cells.index(cell)]
        account.notes.append(f"Read the times from the names of the samples, as {hour:g} h from '{cell}'.")
    timing = Timing(time.hours.round(9).tolist(), time.line, time.labels, False, [time.line])
    others = [candidate for candidate in candidates if candidate is not time]
    _with_days(timing, time, others, layout, account)
    if layout.across:
        _note_restarts(timing.hours, account)
    for other in others:
        is_name = any(label.before or label.after for label in other.labels)
        repeats = other.line.kind in (*TIME_KINDS, Kind.COUNTER) and (other.counts or _agree(time, other))
        if other.line not in timing.used and not is_name and (repeats or other.line.kind is Kind.COUNTER):
            account.leave_out(str(other.line), f"the times are those of {time.line}")
            timing.used.append(other.line)
    return timing
