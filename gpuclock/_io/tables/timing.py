"""The time of each sample, from whichever lines of facts give it."""

import numpy as np

from ..._errors import InputError
from .days import add_days
from .interval import by_interval
from .layout import Account, Hints, Layout, first_few, tells_apart
from .stamps import HOURS_IN
from .time_lines import TOLERANCE, TimeLine, Timing, goes_backwards, time_lines
from .words import TIME_KINDS, Kind

_FULL_DAY = 24  # samples; a shorter count is more likely an index than hourly times
_FEWEST_IN_A_DAY = 4  # samples, that could show a rhythm


def _agree(one: TimeLine, other: TimeLine) -> bool:
    """Whether two lines keep step with each other, apart from whole days and a different start."""
    drift = (one.hours - other.hours) - (one.hours[0] - other.hours[0])
    return bool(np.abs((drift + 12) % 24 - 12).max() <= TOLERANCE)


def _in_other_unit(bare: TimeLine, other: TimeLine) -> bool:
    """Whether a line with no unit is the other one in seconds, minutes or days."""
    spans = [np.ptp(bare.hours) * factor for factor in HOURS_IN.values()]
    return not bare.has_unit and other.has_unit and bool(np.isclose(spans, np.ptp(other.hours), rtol=0.02).any())


def _improves_on(best: TimeLine, other: TimeLine, hints: Hints) -> bool:
    """Of two lines that agree, whether the second is better: ZT, or hours that keep running, beside a clock."""
    if not best.kinds <= {"clock", "date"} or other.kinds & {"clock", "date"}:
        return False
    starts_at_dawn = other.line.kind is Kind.PHASE or all(label.prefix for label in other.labels)
    wraps = goes_backwards(best.hours) or (
        best.hours.max() < 24 and tells_apart(other.hours.round().tolist(), best.hours)
    )
    return (starts_at_dawn and not hints.has_dawn) or (best.kinds == {"clock"} and wraps)


def _choose(candidates: list[TimeLine], layout: Layout, hints: Hints) -> TimeLine:
    """The line to take the times from. Headed lines that contradict each other are refused."""
    stated = [time for time in candidates if time.is_stated]
    if not stated:
        return min(candidates, key=lambda time: time.counts or time.line.kind is Kind.COUNTER)
    best = stated[0]
    for other in stated[1:]:
        is_sure = other.line.kind in TIME_KINDS[:2] or all(label.prefix in ("ZT", "CT") for label in other.labels)
        if _agree(best, other):
            best = other if _improves_on(best, other, hints) else best
        elif other.counts or _in_other_unit(other, best):
            continue
        elif _in_other_unit(best, other) or (best.counts and not tells_apart(other.hours.tolist(), best.hours)):
            best = other
        elif is_sure:
            raise InputError(
                f"{layout.cells.source}: the times could be {best.shown} or {other.shown}, which disagree. "
                "Choose with --time-column."
            )
    return best


def _check_count(time: TimeLine, layout: Layout, hints: Hints, account: Account) -> None:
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


def _check_unit(time: TimeLine, layout: Layout, hints: Hints, account: Account) -> None:
    distinct = np.unique(time.hours)
    span = float(np.ptp(distinct))
    odd = (span >= 600 and span >= 5 * distinct.size) or (span <= 12 and distinct.size > 2 * span + 2)
    if odd and not time.has_unit and not hints.any_scale:
        raise InputError(
            f"{layout.cells.source}: the times run from {distinct[0]:g} to {distinct[-1]:g}, which does not look like "
            f"hours. Give their unit with --time-unit ({', '.join(HOURS_IN)}, or hhmm for times of day)."
        )
    if odd and not hints.time_unit and distinct[-1] <= 2400 and all(hour % 100 in (0, 30) for hour in distinct):
        account.warn(f"Took {time.shown} as they stand. Confirm with --time-unit h, or give hhmm for times of day.")
    if negative := [cell for cell, label in zip(time.line.cells, time.labels, strict=True) if label.is_mangled]:
        account.warn(f"Took {first_few(negative)} to lie before 0 h, as R writes ZT-4. If that is wrong, drop the dot.")
    own_units = {label.stamp.unit for label in time.labels}
    reads_a_clock = "clock" in time.kinds and hints.time_unit in ("hhmm", "min")
    if hints.time_unit and None not in own_units and own_units != {hints.time_unit} and not reads_a_clock:
        account.warn("--time-unit has no effect, because the times state their own unit.")
    if converted := sorted({unit or time.unit or "h" for unit in own_units} - {"h"}):
        account.notes.append(f"Converted times from {' and '.join(converted)} to hours.")


def _check_whole_days(time: TimeLine, hints: Hints, account: Account) -> None:
    """Many samples on each day, with no hour, suggest that the hour stands under a heading that is not known."""
    are_days = time.line.kind is Kind.DAY and not (time.hours % 24).any()
    if are_days and hints.time_column is None and time.hours.size >= _FEWEST_IN_A_DAY * np.unique(time.hours).size:
        account.warn(f"The times in {time.line} are whole days. Name the hours, or confirm, with --time-column.")


def _set_aside_repeats(timing: Timing, time: TimeLine, others: list[TimeLine], account: Account) -> None:
    """Other ways of writing the same times, and counts of the samples, say nothing new about them."""
    for other in others:
        repeats = other.line.kind in TIME_KINDS and (other.counts or _agree(time, other) or _in_other_unit(other, time))
        if other.line not in timing.used and not other.in_names and (repeats or other.line.kind is Kind.COUNTER):
            account.leave_out(str(other.line), f"the times are those of {time.line}")
            timing.used.append(other.line)


def find_times(layout: Layout, hints: Hints, account: Account) -> Timing:
    candidates = time_lines(layout, hints)
    if hints.interval is not None:
        if len(hints.days) == 1:
            account.warn("--days has no effect, because the times come from --interval.")
        return by_interval(candidates, layout, hints, account)
    if not candidates:
        raise InputError(f"{layout.cells.source} has fewer than two times with values. Check --layout.")
    days = [time for time in candidates if time.line.kind is Kind.DAY]
    finer = [time for time in candidates if time not in days and (time.is_stated or time.line is layout.anchor)]
    time = _choose(finer or days or candidates, layout, hints)
    _check_count(time, layout, hints, account)
    _check_unit(time, layout, hints, account)
    _check_whole_days(time, hints, account)
    account.notes += time.notes
    account.assign(time.line, "time", first_few(time.line.cells))
    timing = Timing(time.hours.round(9).tolist(), time.line, time.labels, [time.line])
    others = [other for other in candidates if other is not time]
    add_days(timing, time, others, layout, hints, account)
    if time.in_names:
        example = f"{timing.hours[-1]:g} h from '{time.line.cells[-1]}'"
        account.notes.append(f"Read the times from the names of the samples, as {example}.")
    _set_aside_repeats(timing, time, others, account)
    return timing
