"""Doubts about series that have been read, which rest on their numbers and places rather than on words."""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, pairwise

import numpy as np

from .blocks import course_marks, repeats_of_times, runs_of_times
from .cycles import MAYBE_MINUS, mentions_cycles
from .layout import some
from .measure import Meter, Trace
from .spurious import no_measurements, split_genes
from .table import Source, Table

_MOST_CHECKED = 200  # series
_MOST_COPIES = 60  # of each
_SCATTER = 0.75  # of the variation over time, beyond which copies that nothing marks as replicates are doubted
_GAP = 4  # a factor that lies between marked replicates at every time
_SURE = 3.5  # standard errors
_SAYS_LOG = re.compile(r"(?<![A-Za-z])(?:[lL]og(?:2|10|cpm|CPM)?|ln|vst|VST|rlog)(?![a-z])")
_UNLIKE = (
    "Averaged rows or columns of {} that do not look like replicates. Give --block 1, 2 ... to read one of them, "
    "--block all for a record each, or --pool blocks if they are replicates."
)


def _copies(table: Table, source: Source, traces: Sequence[Trace]) -> np.ndarray:
    """The courses that are averaged, at the times that they all span: shape (copies, times). Logs if possible."""
    members, hours = source.samples.members, table.timing.hours
    runs = [repeat for run in runs_of_times(members, hours) for repeat in repeats_of_times(run, hours)]
    courses = []
    for trace in traces[:_MOST_COPIES]:
        for run in runs[: _MOST_COPIES // len(traces) + 2]:
            places = np.flatnonzero(np.isin(trace.samples, run) & ~np.isnan(trace.values))
            places = places[trace.times[places].argsort()]
            courses.append((trace.times[places], trace.values[places]))
    longest = max((times.size for times, _ in courses), default=0)
    courses = [course for course in courses if course[0].size >= max(2, longest / 2)]
    times = np.unique(np.concatenate([np.empty(0), *(times for times, _ in courses)]))
    copies = np.array([np.interp(times, own, values, np.nan, np.nan) for own, values in courses], ndmin=2)
    copies = copies[:, ~np.isnan(copies).any(axis=0)]
    return copies if table.hints.logged or (copies <= 0).any() else np.log2(copies)


def _scatter_hides_course(copies: np.ndarray) -> bool:
    return np.sqrt(copies.var(axis=0, ddof=1).mean()) > _SCATTER * copies.mean(axis=0).std(ddof=1)


def _differ_throughout(copies: np.ndarray) -> bool:
    """Whether copies fall into two sets with a wide gap between, or each runs smoothly but its own way."""
    by_level = copies[np.median(copies, axis=1).argsort()]
    gaps = (by_level[cut:].min(axis=0) - by_level[:cut].max(axis=0) for cut in range(1, len(copies)))
    if copies.shape[1] > 2 and any((gap > np.log2(_GAP)).all() for gap in gaps):
        return True
    if copies.shape[1] < 6 or not np.ptp(copies, axis=1).all():
        return False
    scores = (copies - copies.mean(axis=1, keepdims=True)) / copies.std(axis=1, keepdims=True)
    smoothness = (scores[:, 1:] * scores[:, :-1]).mean()
    agreement = np.corrcoef(scores)[np.triu_indices(len(scores), 1)].mean()
    fisher = np.arctanh(np.clip([smoothness, agreement], -0.99, 0.99))
    return agreement < 0.2 and (fisher[0] - fisher[1]) * np.sqrt((copies.shape[1] - 3) / 2) > _SURE


def _texts(table: Table, source: Source) -> list[tuple[str, ...]]:
    """What the file writes beside each row, or above each column, of a series."""
    layout = table.layout
    places = [bisect_left(layout.series, member) for member in source.series.members]
    if layout.series[places[0] : places[0] + 1] != source.series.members[:1]:
        return [()]  # a line of facts, such as the temperature, that was asked for by name
    return [tuple(line.cells[place] for line in layout.series_facts) for place in places]


def _unlike_replicates(table: Table, traces: Mapping[str, list[Trace]]) -> list[str]:
    """The series whose averaged values do not behave as replicates. Of many noisy series, a few will by chance."""
    marks: list[tuple[str, ...]] = []
    sizes = Counter(len(table.sources[label][0].series.members) > 1 for label in table.labels[:5000])
    stray, unmarked, marked = [], {}, {}
    for label, own in islice(traces.items(), _MOST_CHECKED):
        source = table.sources[label][0]
        members = source.series.members
        if len(own) == 1 and np.unique(own[0].times).size == own[0].times.size:
            continue
        repeats = len(members) > 1 and len(set(_texts(table, source))) == 1 and not table.timing.shifts
        stand_apart = np.ptp(members) >= len(members)
        if repeats and table.layout.across and sizes[False] >= sizes[True]:
            stray.append(label)
        copies = _copies(table, source, own)
        if min(copies.shape) < 2:
            continue
        runs = runs_of_times(source.samples.members, table.timing.hours)
        marks = marks or (course_marks(table.layout, table.timing) if len(runs) > 1 else [])
        run_marks = [{marks[sample] for sample in run} for run in runs if marks]
        if (repeats and stand_apart) or any(earlier == later for earlier, later in pairwise(run_marks)):
            unmarked[label] = _scatter_hides_course(copies) or _differ_throughout(copies)
        elif not table.hints.pool:
            marked[label] = _differ_throughout(copies)
    for verdicts, share in ((unmarked, 0.4), (marked, 0.1)):
        unlike = [label for label, is_unlike in verdicts.items() if is_unlike]
        stray += unlike * (len(unlike) >= share * len(verdicts))
    return list(dict.fromkeys(stray))


def _scale_doubts(meter: Meter, label: str) -> Iterator[str]:
    """What a heading or a title says of the scale, and the reading did not act on."""
    table, hints = meter.table, meter.table.hints
    source = table.sources[label][0]
    heading = " ".join(_texts(table, source)[0])
    text = f"{table.layout.title} {heading}"
    values = meter.values(label)
    if label in meter.from_cycles:
        if hints.ct is None and MAYBE_MINUS.search(heading) and meter.from_cycles[label].sign < 0:
            yield "Took a higher dCt to mean less of {}. Confirm with --ct, or for -dCt give --no-ct --logged 2."
    elif hints.logged or source.series.cycles:
        return
    elif hints.ct is None and mentions_cycles(text, values):
        yield (
            "Cannot tell how {} came from Ct, so the values stand as they are. Give --ct if a higher one means less, "
            "--logged 2 if each unit more is a doubling, or --no-ct if they are levels."
        )
    elif meter.references and (_SAYS_LOG.search(text) or min(values, default=0) < 0):
        yield "Divided {} by the reference, but these look like logarithms. Give --logged 2 to subtract it."
    elif hints.log and _SAYS_LOG.search(text):
        yield "Took logarithms of {}, which may be logarithms already. If so, give --logged 2 in place of --log."


def doubts(meter: Meter, labels: Sequence[str], are_chosen: bool) -> list[str]:
    """Warnings about these series, which the meter has read. They `are_chosen` if the user or a model names them."""
    table = meter.table
    found: dict[str, list[str]] = {}
    for label in labels[:_MOST_CHECKED]:
        for doubt in _scale_doubts(meter, label):
            found.setdefault(doubt, []).append(label)
    corners = Counter(table.sources[label][0].corner for label in labels)
    if twice := [label for label in labels if corners[table.sources[label][0].corner] > 1]:
        found["The same values were read under several names: {}. Ask for each gene once."] = twice
    traces = {label: meter.traces[label] for label in labels}
    if not table.hints.pools_blocks and (unlike := _unlike_replicates(table, traces)):
        found[_UNLIKE] = unlike
    messages = [doubt.format(some(named, 4)) for doubt, named in found.items()]
    messages += split_genes(table, labels[:_MOST_CHECKED])
    if not are_chosen:
        messages += no_measurements(meter, labels[:_MOST_CHECKED])
    return messages
