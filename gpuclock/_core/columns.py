"""Finding each gene among the series of a table or a record, and combining those that stand for one."""

import re
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from .._errors import DataWarning, InputError, choices
from .circuit import Circuit, gene_index
from .record import MOST_OTHERS, Course, Record, Samples
from .wording import listed

Columns = Sequence[str] | Mapping[str, str | Sequence[str]]
"""The series to keep, or for each gene its series or a list of series to combine."""

_LOCUS = r"AT[1-5CM]G\d{5}|ENS[A-Z]*G\d+|NCU\d{5}|FBgn\d+|[NX]M_\d+"
_DECORATED = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:gene[:-]|transcript:)?({_LOCUS})(?:[._-][a-z]{{0,2}}\d+|T\d|(?:_[sxa])?_at)?",  # AT1G01060.1
        rf"({_LOCUS})(?:\.\d+)?(?:[_|:]| ?\()([^\s()|]+)\)?",  # AT1G01060_LHY
        rf"([^\s()|]+?)(?:\||[ _]?\()({_LOCUS})(?:\.\d+)?\)?",  # LHY (AT1G01060)
        r"(?-i:pro|p(?=[A-Z]))?(\S+?)(?-i:pro|p(?=:))?(?:::?|[_-])(?:d?luc|[gyc]fp|venus)[2+]?",  # pCCA1::LUC
    )
]
_NUMBERED = re.compile(r"(.+?)[ _.](\d\d?|[a-hA-H])")


class ColumnChoice(NamedTuple):
    """The series that stand for one gene."""

    columns: tuple[str, ...]
    are_replicates: bool = False  # rather than different things to combine
    lacking: tuple[str, ...] = ()  # members of the gene that have no series


class Finder:
    """Looks a name up exactly; then in any case; then with a suffix or a reporter; then as numbered replicates."""

    def __init__(self, available: Collection[str], source: str) -> None:
        self.available = available
        self.source = source

    @cached_property
    def _folded(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for column in self.available:
            found[column.casefold()].append(column)
        return found

    @cached_property
    def _decorated(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for column in self.available:
            match = None if column.isalnum() else next(filter(None, (p.fullmatch(column) for p in _DECORATED)), None)
            for name in match.groups() if match else ():
                found[name.casefold()].append(column)
        return found

    def _numbered(self, name: str) -> ColumnChoice | None:
        matches = [_NUMBERED.fullmatch(column) for column in self.available if column.startswith(name)]
        marks = {match[2].lower(): match[0] for match in matches if match and match[1] == name}
        counts = [str(number + 1) for number in range(len(marks))], list("abcdefgh"[: len(marks)])
        if len(marks) < 2 or re.fullmatch(_LOCUS, name, re.IGNORECASE) or not any(set(c) == set(marks) for c in counts):
            return None
        return ColumnChoice(tuple(marks.values()), are_replicates=True)

    def find(self, names: Sequence[str], others: Iterable[str] = ()) -> ColumnChoice | None:
        """The series of a gene with these names. Case matters wherever it tells them from the `others`."""
        if exact := [name for name in names if name in self.available]:
            return ColumnChoice((exact[0],))
        taken = {other.casefold() for other in others if other not in names}
        for index in (self._folded, self._decorated):
            for name in names:
                found = index.get(name.casefold(), [])
                if name.casefold() in taken:
                    found = [column for column in found if name in column]
                if len(found) > 1:
                    raise InputError(
                        f"{self.source}: {names[0]} could be {' or '.join(map(repr, found[:8]))}. Choose with "
                        f"--map {names[0]}={found[0]}, or combine them with --map {names[0]}={found[0]}+{found[1]}."
                    )
                if found:
                    return ColumnChoice((found[0],))
        return next(filter(None, map(self._numbered, names)), None)

    def named(self, wanted: str | Sequence[str], others: Iterable[str] = ()) -> ColumnChoice:
        """The series that the user named: one, a list, or several joined by `+`."""
        if isinstance(wanted, str):
            if found := self.find([wanted], others):
                return found
            if "+" not in wanted.strip("+"):
                advice = f"{choices(wanted, self.available)}{_select_advice(wanted, self.available)}"
                raise InputError(f"{self.source} has no column '{wanted}'. {advice}")
            wanted = [part.strip() for part in wanted.split("+")]
        parts = [self.named(part, others) for part in wanted]
        return parts[0] if len(parts) == 1 else ColumnChoice(tuple(column for part in parts for column in part.columns))


def as_mapping(columns: Columns | None) -> dict[str, str | list[str]]:
    """What a user may pass as `columns`, checked."""

    def is_name(name: object) -> bool:
        return isinstance(name, str) or (hasattr(name, "__index__") and not hasattr(name, "__len__"))

    def checked(wanted: object) -> str | list[str]:
        if is_name(wanted):
            return str(wanted)
        if isinstance(wanted, list | tuple) and wanted and all(map(is_name, wanted)):
            return list(map(str, wanted))
        raise InputError(
            f"Cannot use {wanted!r} in columns=. Give a list of names, or a mapping such as "
            "{'LHY': 'CCA1'} or {'CL': ['CCA1', 'LHY']}."
        )

    if columns is None:
        return {}
    if isinstance(columns, Mapping):
        return {str(gene): checked(wanted) for gene, wanted in columns.items()}
    names = list(columns) if isinstance(columns, Iterable) and not isinstance(columns, str | bytes) else [columns]
    return {name: name for name in (checked(names) if names else [])}


def _by_owner(circuit: Circuit, mapping: Mapping[str, str | Sequence[str]]) -> dict[str, str | Sequence[str]]:
    """The mapping with the circuit's own names for its genes, and for the members of genes."""
    members = {member.casefold(): member for group in circuit.columns.values() for member in group}
    mapped = {}
    for name, wanted in mapping.items():
        is_member = name.casefold() in members and name not in circuit.genes
        owner = members[name.casefold()] if is_member else circuit.genes[gene_index(circuit, name)]
        if mapped.setdefault(owner, wanted) != wanted:
            raise InputError(f"{owner} is mapped twice. To combine columns, write --map {owner}=FIRST+SECOND.")
    return mapped


def pick_columns(
    circuit: Circuit, finder: Finder, mapping: Mapping[str, str | Sequence[str]], skip: Collection[str] = ()
) -> dict[str, ColumnChoice]:
    """The series of each gene that has any: the mapped ones, else its own or another name's, else its members'."""
    mapped = _by_owner(circuit, mapping)
    owners = [*circuit.genes, *(member for group in circuit.columns.values() for member in group)]
    names = {owner: [owner, *circuit.aliases.get(owner, ())] for owner in owners}
    every_name = [name for known in names.values() for name in known]

    def choice(owner: str) -> ColumnChoice | None:
        return finder.named(mapped[owner]) if owner in mapped else finder.find(names[owner], every_name)

    picked = {}
    for gene in circuit.genes:
        if gene in skip:
            continue
        members = circuit.columns.get(gene, ())
        by_members = gene not in mapped and any(member in mapped for member in members)
        if not by_members and (own := choice(gene)):
            picked[gene] = own
            continue
        found = {member: choice(member) for member in members}
        present = [part for part in found.values() if part]
        if present:
            columns = tuple(column for part in present for column in part.columns)
            lacking = tuple(member for member, part in found.items() if part is None)
            picked[gene] = ColumnChoice(columns, len(present) == 1 and present[0].are_replicates, lacking)
    _warn_of_sharing(picked, finder.source)
    return picked


def _warn_of_sharing(picked: Mapping[str, ColumnChoice], source: str) -> None:
    first: dict[tuple[str, ...], str] = {}
    for gene, choice in picked.items():
        if (other := first.setdefault(choice.columns, gene)) != gene:
            message = f"{source}: {other} and {gene} both come from '{choice.columns[0]}', so each predicts the other."
            warnings.warn(f"{message} Check --map.", DataWarning, stacklevel=2)


def pick_named(
    finder: Finder, mapping: Mapping[str, str | Sequence[str]], optional: Collection[str]
) -> dict[str, ColumnChoice]:
    """Without a circuit, the series that the user named. Those of the `optional` genes may be absent."""
    others = [wanted for wanted in mapping.values() if isinstance(wanted, str)]
    return {
        gene: finder.named(wanted, others)
        for gene, wanted in mapping.items()
        if gene not in optional or not isinstance(wanted, str) or finder.find([wanted], others)
    }


def _select_advice(gene: str, available: Collection[str]) -> str:
    """What to do if a gene is there, but with other words before or after its name."""
    ending = re.compile(rf"[ _:-]{re.escape(gene)}$", re.IGNORECASE)
    groups = [ending.sub("", name).strip(" _:-") for name in available if ending.search(name)]
    columns = [name[len(gene) + 1 :] for name in available if name.startswith(f"{gene} ")]
    words = [f'"{word}"' if " " in word else word for word in (groups or columns)[:12]]
    choice = " or ".join(f"{'--select' if groups else '--value-column'} {word}" for word in words[:4])
    advice = f" Or choose a {'group' if groups else 'column'} with {choice}." if words else ""
    if len(words) > 1:
        pooling, days = " ".join(f"--pool {word}" for word in words), ",".join((groups or columns)[:12])
        advice += f' If they are replicates, give {pooling}; if they are days, --days "{days}".'
    return advice


def missing_column(gene: str, source: str, available: Sequence[str]) -> InputError:
    return InputError(
        f"{source} has no column for {gene}. Name one with --map {gene}=COLUMN, or give --unmeasured {gene}. "
        f"{choices(gene, available)}{_select_advice(gene, available)}"
    )


def _centre(values: np.ndarray, geometric: bool) -> np.ndarray:
    """From shape (members, n) to (n,)."""
    return np.prod(values ** (1 / len(values)), axis=0) if geometric else values.mean(axis=0)


def combined(members: Sequence[Course], transformed: bool) -> tuple[Course, str]:
    """The members as one course, and the name of the mean that was taken.

    A member that lacks a time is interpolated there, since the others alone would make a spike. Replicates
    are paired in the order in which they were read.

    The geometric mean gives each member an equal say whatever its units or abundance, and changes by one factor in
    all records when a member's units change, so a mutant stays on the wild type's scale. Values that can be negative
    are logarithms or scores already, and get the plain mean.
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
    columns = listed((f"'{column}'" for column in choice.columns), most=len(choice.columns))
    lacking = f" (there is no {' or '.join(choice.lacking)})" if choice.lacking else ""
    if choice.are_replicates:
        return f"{gene} from the replicates {columns}{lacking}"
    if len(choice.columns) > 1:
        return f"{gene} as the {mean} of {columns}{lacking}"
    return None if choice.columns == (gene,) and not lacking else f"{gene} from {columns}{lacking}"


def other_names(picked: Mapping[str, ColumnChoice]) -> dict[str, tuple[str, ...]]:
    """`Record.columns`."""
    return {gene: each.columns for gene, each in picked.items() if each.columns != (gene,) and not each.are_replicates}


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
    return replace(renamed, columns={**record.columns, **other_names(picked)}).with_samples(samples)
