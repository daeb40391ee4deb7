"""Which genes and edges `infer` may use: names, mutants, and the user's requirements."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from .._core.record import Record
from .._core.wording import listed
from .._errors import InputError, choices
from .findings import LIGHT
from .rules import MOST_REGULATORS

MAX_GENES = 500
ANY = "*"

Pairs = Iterable[Sequence[str]]


class Roster(NamedTuple):
    genes: tuple[str, ...]
    records: tuple[Record, ...]  # each measures a gene or names it as mutated, and not both
    warnings: tuple[str, ...]


class Constraints(NamedTuple):
    allowed: Bool[np.ndarray, "regulator target"]
    required: Bool[np.ndarray, "regulator target"]


def _find(name: str, known: Sequence[str]) -> str | None:
    """Case is ignored where that leaves no doubt."""
    alike = [name] if name in known else [other for other in known if other.lower() == name.lower()]
    return alike[0] if len(alike) == 1 else None


def _without_mutants(record: Record, names: Sequence[str]) -> Record:
    """A mutated gene's column, if it has one, says nothing of its protein, and its own regulation may be broken."""
    knockout, overexpress = (
        tuple(_find(gene, names) or gene for gene in genes) for genes in (record.knockout, record.overexpress)
    )
    if both := sorted(set(knockout) & set(overexpress)):
        raise InputError(f"{both[0]} is both knocked out and overexpressed in {record.name}. Choose one.")
    for gene, values in record.values.items():
        if np.isinf(values).any():
            raise InputError(f"{record.name} has an infinite value of {gene}. Leave that cell empty.")
    kept = [gene for gene in record.values if gene not in knockout + overexpress and record.series(gene)[0].size > 1]
    return replace(record, values={g: record.values[g] for g in kept}, knockout=knockout, overexpress=overexpress)


def make_roster(records: Sequence[Record]) -> Roster:
    """The genes are those that every record either measures or names as mutated."""
    names = list(dict.fromkeys(gene for record in records for gene in record.values))
    records = [_without_mutants(record, names) for record in records]
    known = [{*record.values, *record.knockout, *record.overexpress} for record in records]
    measured = {gene for record in records for gene in record.values}
    genes = tuple(gene for gene in names if gene in measured and all(gene in one for one in known))
    warnings = []
    if partial := [gene for gene in names if gene not in genes]:
        warnings.append(f"Left out {listed(partial)}: a gene must be measured, or named as mutated, in every record.")
    for record in records:
        for gene in record.knockout + record.overexpress:
            if gene not in names:
                warnings.append(
                    f"{gene} is mutated in {record.name}, but is not among the genes, so its effect there may be put "
                    f"down to others. {choices(gene, genes)}"
                )
    if len(genes) < 2:
        raise InputError(
            f"A network needs two genes that every record has, and these data have {listed(genes) or 'none'}. "
            + (f"Give the same names to {listed(partial)} in all records." if partial else "Add genes.")
        )
    if len(genes) > MAX_GENES:
        raise InputError(
            f"There are {len(genes):,} genes, and the limit is {MAX_GENES}. "
            "Choose some with --gene (columns= in Python)."
        )
    return Roster(genes, tuple(records), tuple(warnings))


def _mask(pairs: Pairs, sources: Sequence[str], genes: Sequence[str], option: str) -> Bool[np.ndarray, "source gene"]:
    def positions(name: str, known: Sequence[str]) -> int | slice:
        if found := _find(name, known):
            return known.index(found)
        if name == ANY and option == "forbid":
            return slice(None)
        advice = "Light is a source only, and only if it varies." if name == LIGHT else choices(name, known)
        raise InputError(f"Cannot {option} an edge with '{name}'. {advice}")

    mask = np.zeros((len(sources), len(genes)), bool)
    for pair in pairs if isinstance(pairs, Iterable) else [pairs]:
        if not (isinstance(pair, list | tuple) and len(pair) == 2 and all(isinstance(name, str) for name in pair)):
            raise InputError(f"Cannot {option} {pairs!r}. Give a list of pairs, as in [('LHY', 'TOC1')].")
        source, target = positions(pair[0], sources), positions(pair[1], genes)
        if isinstance(source, int) and source == target:
            raise InputError(f"Cannot {option} {pair[0]} -> {pair[1]}: a gene's own past is its decay, not an edge.")
        mask[source, target] = True
    return mask


def make_constraints(
    sources: Sequence[str], genes: Sequence[str], usable: Bool[np.ndarray, "source gene"], require: Pairs, forbid: Pairs
) -> tuple[Constraints, Bool[np.ndarray, "source gene"]]:
    """Also returns what the user forbade. `usable` leaves out the edges that the data can say nothing about."""
    required, forbidden = _mask(require, sources, genes, "require"), _mask(forbid, sources, genes, "forbid")
    for source, target in np.argwhere(required & (forbidden | ~usable)):
        why = "it is forbidden too" if forbidden[source, target] else "one of the two never changes"
        raise InputError(f"Cannot require {sources[source]} -> {genes[target]}, because {why}. Leave it out.")
    for target in np.flatnonzero(required.sum(axis=0) > MOST_REGULATORS).tolist():
        raise InputError(f"A rule has at most {MOST_REGULATORS} regulators. Require fewer for {genes[target]}.")
    return Constraints(usable & ~forbidden, required), forbidden
