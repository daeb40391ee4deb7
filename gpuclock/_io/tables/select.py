"""Choosing one group of a table, wherever its label stood, or one of its blocks."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import chain

from ..._errors import InputError, choices
from .blocks import repeats_of_times, runs_of_series, runs_of_times
from .days import day_numbers
from .layout import Part, some
from .table import Table
from .words import WILD_TYPE, plain

_BETWEEN = r"[ _:-]+"
_MOST_BLOCKS = 500

Matcher = Callable[[Part], Part | None]
"""Gives a part without the word that selected it, or None if the part does not have the word."""


def _whole_label(same: Callable[[str], bool]) -> Matcher:
    def match(part: Part) -> Part | None:
        if any(map(same, part.groups)):
            return replace(part, groups=tuple(group for group in part.groups if not same(group)))
        return part if any(map(same, part.tags)) else None

    return match


def _word(term: str, flags: int, anywhere: bool) -> Matcher:
    """Matches a word at the start or end of a label or, if `anywhere`, in the middle too."""
    word = r"[ _]+".join(map(re.escape, re.split(r"[ _]+", term)))
    middle = rf"|[ _:]+{word}(?=[ _:])" if anywhere else ""
    # In a group, a hyphen is part of a word: `prr7` must not find the double mutant `prr7-prr9`.
    in_group = re.compile(rf"^{word}(?:[ _:]+|$)|[ _:]+{word}${middle}", flags)
    in_name = re.compile(rf"^{word}(?!-\d+[ _:]){_BETWEEN}(?=.)|(?<=.){_BETWEEN}{word}${middle}", flags)

    def match(part: Part) -> Part | None:
        if any(map(in_group.search, part.groups)):
            return replace(part, groups=tuple(filter(None, (in_group.sub("", group, 1) for group in part.groups))))
        if in_name.search(part.name):
            return replace(part, name=in_name.sub("", part.name, 1))
        return part if any(map(in_group.search, part.tags)) else None

    return match


def _whole_name(term: str) -> Matcher:
    """Matches a column that is named for a group, as in `time,gene,WT,KO`."""
    return lambda part: replace(part, name="") if part.name.casefold() == term.casefold() else None


def _matchers(term: str) -> list[Matcher]:
    """From the strictest to the loosest."""
    flags = re.IGNORECASE if WILD_TYPE.fullmatch(term) else 0
    return [
        _whole_label(lambda label: label == term),
        _word(term, flags, anywhere=False),
        _whole_label(lambda label: plain(label) == plain(term)),
        _word(term, re.IGNORECASE, anywhere=True),
    ]


def _selections(table: Table, term: str) -> Iterator[Table]:
    for matcher in _matchers(term):
        if kept := [part for part in map(matcher, table.sample_parts) if part]:
            yield replace(table, sample_parts=kept)
        if kept := [part for part in map(matcher, table.series_parts) if part]:
            yield replace(table, series_parts=kept)
    if kept := [part for part in map(_whole_name(term), table.series_parts) if part]:
        yield replace(table, series_parts=kept)


def _selected(table: Table, term: str) -> Table | None:
    """The strictest match. One that finds only what was left out, such as `WT avg`, is the last resort."""
    read = (each for each in _selections(table, term) if not all(part.spare for part in each.series_parts))
    return next(chain(read, _selections(table, term)), None)


def group_names(table: Table) -> list[str]:
    parts = (*table.sample_parts, *table.series_parts)
    return list(dict.fromkeys(group for part in parts for group in part.groups))


def _with_names(table: Table, term: str) -> Table:
    """If the group was all that a series was called, call it by what the table says of it besides."""
    if any(part.name or part.groups for part in table.sample_parts):
        return table
    parts = [
        part
        if part.name or part.groups
        else replace(part, name=next((tag for tag in part.tags if tag and tag != term), term))
        for part in table.series_parts
    ]
    return replace(table, series_parts=parts)


def _labelled(table: Table, term: str) -> Table:
    chosen = _selected(table, term)
    words = [word for word in re.split(r"[,\s_]+", term) if word]
    if chosen is None and len(words) < 2:
        offered = choices(term, group_names(table) or table.labels)
        raise InputError(f"No series of {table.source} is labelled '{term}'. {offered}")
    return chosen or reduce(_labelled, words, table)


def select_group(table: Table, terms: Sequence[str]) -> Table:
    """The series that have every one of these labels, without those labels in their names."""
    for term in terms:
        table = _with_names(_labelled(table, term), term)
    return table


def join_days(table: Table, labels: Sequence[str]) -> Table:
    """The groups with these labels as days of one course."""
    days = [_labelled(table, label) for label in labels]
    of_samples = any(day.sample_parts is not table.sample_parts for day in days)
    shifts: dict[int, float] = {}
    joined: dict[tuple[object, ...], Part] = {}
    for day, number in zip(days, day_numbers(labels).tolist(), strict=True):
        for part in day.sample_parts if of_samples else day.series_parts:
            groups = tuple(group for group in part.groups if group not in ("ZT", "CT"))
            is_nameless = not (of_samples or part.name or groups or table.sample_parts[0].name)
            whole = replace(part, groups=groups, name=part.name or "value" * is_nameless, members=[])
            joined.setdefault((groups, part.name, part.spare, part.identity), whole).members += part.members
            shifts |= dict.fromkeys(part.members, float(number * table.timing.day))
    for part in table.sample_parts if of_samples else table.series_parts:
        if not part.spare and part.members[0] not in shifts:
            name = " ".join((*part.groups, part.name)).strip()
            raise InputError(f"{table.source}: --days gives no day to '{name}'. List the label of every day.")
    table.account.notes.append(f"Joined {some(labels)} as days of {table.timing.day:g} h.")
    if not of_samples:
        return replace(table, series_parts=list(joined.values()), timing=replace(table.timing, shifts=shifts))
    hours = [hour + shifts.get(sample, 0) for sample, hour in enumerate(table.timing.hours)]
    return replace(table, sample_parts=list(joined.values()), timing=replace(table.timing, hours=hours))


def _nth(parts: list[Part], blocks: list[list[list[int]]], place: int, keep_single: bool) -> list[Part]:
    return [
        replace(part, members=own[min(place, len(own) - 1)])
        for part, own in zip(parts, blocks, strict=True)
        if place < len(own) or (keep_single and len(own) == 1)
    ]


def split_blocks(table: Table, wanted: int | str) -> dict[int, Table]:
    """By its number, the block that is `wanted`, or `all`. A gene with one row is in every block of rows."""
    stacked = [runs_of_times(part.members, table.timing.hours) for part in table.sample_parts]
    repeated = [runs_of_series(part.members) for part in table.series_parts]
    of_series = max(map(len, stacked)) == 1 and max(map(len, repeated)) > 1
    if max(map(len, stacked)) == 1:
        stacked = [repeats_of_times(part.members, table.timing.hours) for part in table.sample_parts]
    count = max(map(len, repeated if of_series else stacked))
    if wanted != "all" and int(wanted) > count:
        raise InputError(f"{table.source} has no block {wanted}. Give --block a number from 1 to {count}, or all.")
    if wanted == "all" and count > _MOST_BLOCKS:
        raise InputError(
            f"{table.source} has {count:,} blocks, and the limit is {_MOST_BLOCKS}. Give --block a number."
        )
    if count == 1:
        table.account.warn("--block has no effect, because no time or name is repeated.")
    numbers = range(1, count + 1) if wanted == "all" else [int(wanted)]
    if of_series:
        return {n: replace(table, series_parts=_nth(table.series_parts, repeated, n - 1, True)) for n in numbers}
    return {n: replace(table, sample_parts=_nth(table.sample_parts, stacked, n - 1, False)) for n in numbers}
