"""Runs of samples, or of series, that repeat one another: replicates, days, or separate experiments."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import groupby, pairwise

import numpy as np

from .layout import Layout
from .numbers import holds_numbers, is_whole
from .time_lines import Timing
from .words import TIME_KINDS, TIME_OF_DAY

_BARE_NUMBER = re.compile(r"^\d[ _.-]$")  # in front of a time, as in 2_ZT4, it may as well be the day


def course_marks(layout: Layout, timing: Timing) -> list[tuple[str, ...]]:
    """For each sample, the words about it that recur at other times: its gene, its group and its replicate."""
    lines = [line.cells for line in layout.sample_facts if line.kind not in TIME_KINDS and line not in timing.used]
    rests = [f"{_BARE_NUMBER.sub('', label.before)} {label.prefix} {label.after}" for label in timing.labels or ()]
    lines.append(rests or [""] * len(timing.hours))
    marks = []
    for cells in lines:
        words = {cell: re.findall(r"[^\W_]+", cell) for cell in set(cells)}
        times = defaultdict(set)
        for cell, hour in set(zip(cells, timing.hours, strict=True)):
            for word in words[cell]:
                times[word].add(hour)
        recurring = {word for word, found in times.items() if len(found) > 1 and not TIME_OF_DAY.fullmatch(word)}
        kept = {cell: " ".join(word for word in found if word in recurring) for cell, found in words.items()}
        is_measured = holds_numbers(words) and not is_whole(words)
        marks.append(["" if is_measured else kept[cell] for cell in cells])
    return list(zip(*marks, strict=True))


def course_starts(layout: Layout, timing: Timing) -> np.ndarray:
    """For each sample, whether a new gene, group or replicate starts there, and covers times that have come before."""
    hours = np.array(timing.hours)
    earliest, latest = np.minimum.accumulate(hours), np.maximum.accumulate(hours)
    courses = defaultdict(list)
    for sample, marks in enumerate(course_marks(layout, timing)):
        courses[marks].append(sample)
    starts = np.zeros(hours.size, bool)
    for samples in courses.values():
        before = samples[0] - 1
        starts[samples[0]] = hours[samples].min() <= latest[before] and hours[samples].max() >= earliest[before]
    return starts


def runs_of_times(members: Sequence[int], hours: Sequence[float]) -> list[list[int]]:
    """Samples, cut wherever their times start again. They stay whole if they are in no order."""
    runs: list[list[int]] = [[]]
    for previous, sample in pairwise([members[0], *members]):
        if hours[sample] < hours[previous] and hours[runs[-1][0]] < hours[previous]:
            runs.append([])
        runs[-1].append(sample)
    least = min(3, len({hours[sample] for sample in members}))
    is_ordered = all(len({hours[sample] for sample in run}) >= least for run in runs)
    overlap = all(hours[run[-1]] > hours[before[0]] for before, run in pairwise(runs))
    return runs if is_ordered and overlap else [list(members)]


def repeats_of_times(members: Sequence[int], hours: Sequence[float]) -> list[list[int]]:
    """The first sample at each time, then the second at each time, and so on."""
    seen: Counter[float] = Counter()
    repeats = defaultdict(list)
    for sample in members:
        repeats[seen[hours[sample]]].append(sample)
        seen[hours[sample]] += 1
    return list(repeats.values())


def runs_of_series(members: Sequence[int]) -> list[list[int]]:
    """Series of one name, in sets that stand together; or each by itself if they all do."""
    runs = [[series for _, series in run] for _, run in groupby(enumerate(members), lambda entry: entry[1] - entry[0])]
    return runs if len(runs) > 1 else [[series] for series in members]
