"""Finding each gene among the series of a table or a record."""

import re
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from .._errors import DataWarning, InputError, choices
from .circuit import Circuit, gene_index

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


def _select_advice(gene: str, available: Iterable[str]) -> str:
    ending = re.compile(rf"[ _:-]{re.escape(gene)}$", re.IGNORECASE)
    groups = [ending.sub("", name).strip(" _:-") for name in available if ending.search(name)]
    options = [f'--select "{group}"' if " " in group else f"--select {group}" for group in groups[:4]]
    return f" Or choose a group with {' or '.join(options)}." if groups else ""


def missing_column(gene: str, source: str, available: Sequence[str]) -> InputError:
    return InputError(
        f"{source} has no column for {gene}. Name one with --map {gene}=COLUMN. "
        f"{choices(gene, available)}{_select_advice(gene, available)}"
    )
