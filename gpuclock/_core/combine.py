"""One series for a gene that stands for several measured ones, such as CCA1 and LHY.

The geometric mean gives each an equal say whatever its units or abundance, and changes by one factor in all
records when a member's units change, so a mutant stays on the wild type's scale. Values that can be negative
are logarithms or scores already, and get the plain mean.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from .columns import ColumnChoice
from .record import MOST_OTHERS, Course, Record, Samples


def _centre(values: np.ndarray, geometric: bool) -> np.ndarray:
    """From shape (members, n) to (n,)."""
    return np.prod(values ** (1 / len(values)), axis=0) if geometric else values.mean(axis=0)


def combined(members: Sequence[Course], transformed: bool) -> tuple[Course, str]:
    """The members as one course, and the name of the mean that was taken.

    A member that lacks a time is interpolated there, since the others alone would make a spike. Replicates
    are paired in the order in which they were read.
    """
    members = [member for member in members if member.mean.times.size] or members[:1]
    geometric = not transformed and all((member.single.values >= 0).all() for member in members)
    word = "geometric mean" if geometric else "mean"
    if len(members) == 1:
        return members[0], word
    times = np.unique(np.concatenate([member.mean.times for member in members]))
    levels = _centre(np.array([np.interp(times, *member.mean, np.nan, np.nan) for member in members]), geometric)
    mean = Samples(times[~np.isnan(levels)], levels[~np.isnan(levels)])
    single_times, single_values = [np.empty(0)], [np.empty(0)]
    for time, level in zip(*mean, strict=True):
        at_time = [
            member.single.values[
                member.single.times.searchsorted(time) : member.single.times.searchsorted(time, "right")
            ]
            for member in members
        ]
        pairs = min(map(len, at_time))
        single_times.append(np.full(max(pairs, 1), time))
        single_values.append(
            _centre(np.array([each[:pairs] for each in at_time]), geometric) if pairs else np.array([level])
        )
    return Course(mean, Samples(np.concatenate(single_times), np.concatenate(single_values))), word


def on_common_times(courses: Mapping[str, Course]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Every time at which anything was measured, and each gene's values at those times, with NaN for gaps."""
    times = np.unique(np.concatenate([course.mean.times for course in courses.values()]))
    values = {gene: np.full(times.size, np.nan) for gene in courses}
    for gene, course in courses.items():
        values[gene][np.searchsorted(times, course.mean.times)] = course.mean.values
    return times, values


def describe(gene: str, choice: ColumnChoice, mean: str) -> str | None:
    """Where a gene's values came from, unless that is obvious."""
    quoted = [f"'{column}'" for column in choice.columns]
    listed = " and ".join(filter(None, [", ".join(quoted[:-1]), quoted[-1]]))
    lacking = f" (there is no {' or '.join(choice.lacking)})" if choice.lacking else ""
    if choice.are_replicates:
        return f"{gene} from the replicates {listed}{lacking}"
    if len(choice.columns) > 1:
        return f"{gene} as the {mean} of {listed}{lacking}"
    return None if choice.columns == (gene,) and not lacking else f"{gene} from {listed}{lacking}"


def by_gene(record: Record, picked: Mapping[str, ColumnChoice]) -> Record:
    """A record with its series named by gene, and combined where a gene has several."""
    values, samples, told = {}, {}, []
    for gene, choice in picked.items():
        members = [Course(Samples(*record.series(column)), record.samples(column)) for column in choice.columns]
        course, mean = combined(members, transformed=record.log or record.detrend != "none" or choice.are_replicates)
        values[gene] = np.full(record.times.size, np.nan)
        values[gene][np.isin(record.times, course.mean.times)] = course.mean.values
        samples[gene] = course.single
        if len(choice.columns) > 1 or choice.lacking:
            told.append(f"Took {describe(gene, choice, mean)}.")
    used = {column for choice in picked.values() for column in choice.columns}
    left = {column: series for column, series in record.values.items() if column not in used}
    kept = {name: series for name, series in record.others.items() if series.shape == record.times.shape}
    others = dict(islice(((name, series) for name, series in (left | kept).items() if name not in values), MOST_OTHERS))
    renamed = replace(
        record, values=values, notes=(*record.notes, *told), unused=(*record.unused, *left), others=others
    )
    return renamed.with_samples(samples)
