"""Times for a table that has none, from the interval between its samples."""

import re
from collections import Counter

import numpy as np

from ..._errors import InputError
from .labels import Label
from .layout import Account, Hints, Layout, Line
from .numbers import holds_numbers, is_whole
from .spacing import steps_by_one
from .stamps import Stamp
from .time_lines import TimeLine, Timing
from .words import TIME_OF_DAY, Kind


def _serial_labels(line: Line) -> list[Label] | None:
    """The running number in names such as `S1`, `S2` or `WT_1_rep2`, with the rest of each name."""
    numbers = [list(re.finditer(r"\d{1,9}", cell)) for cell in line.cells]
    slots = [[found[slot] for found in numbers] for slot in range(-min(map(len, numbers)), 0)]
    best = max(slots, key=lambda matches: len({match[0] for match in matches}), default=[])
    if not steps_by_one([int(match[0]) for match in best]):
        return None
    return [
        Label(Stamp(int(match[0]), None, "label"), match.string[: match.start()], match.string[match.end() :])
        for match in best
    ]


def _by_position(layout: Layout) -> list[int]:
    """Each sample's place among those that have the same facts."""

    def starts_a_course(line: Line) -> bool:
        is_measured = line.kind is Kind.CONDITION and holds_numbers(line.cells) and not is_whole(line.cells)
        repeats = 2 * len(set(line.cells)) <= len(line.cells)
        follows_time = line.kind in (Kind.REMARK, Kind.DAY) or all(map(TIME_OF_DAY.fullmatch, set(line.cells)))
        return repeats and not is_measured and not follows_time

    columns = [line.cells for line in layout.sample_facts if starts_a_course(line)]
    seen: Counter[tuple[str, ...]] = Counter()
    places = []
    for sample in range(len(layout.samples)):
        key = tuple(cells[sample] for cells in columns)
        places.append(seen[key])
        seen[key] += 1
    return places


def by_interval(candidates: list[TimeLine], layout: Layout, hints: Hints, account: Account) -> Timing:
    for candidate in candidates:
        is_count = candidate.counts or candidate.line.kind is Kind.COUNTER or hints.time_column is not None
        if not is_count and candidate.line.kind is not Kind.DAY:
            raise InputError(
                f"--interval is for a table with no times, but {layout.cells.source} has {candidate.shown}. "
                "Leave it out, or name the column that counts the samples with --time-column."
            )
    counters = [(time.line, time.labels) for time in candidates if time.line.kind is not Kind.DAY]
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
    return Timing(hours.round(9).tolist(), line, labels, [line] if line else [])
