"""Finding each gene of a circuit among the series of a record."""

import re
from collections.abc import Mapping, Sequence

from .._errors import InputError, choices
from .circuit import Circuit, gene_index


def pick_columns(circuit: Circuit, available: Sequence[str], mapping: Mapping[str, str], source: str) -> dict[str, str]:
    """The column of each gene that has one: the mapped one, else its own name, else another name for it."""
    mapped = {circuit.genes[gene_index(circuit, gene)]: str(column) for gene, column in mapping.items()}
    picked = {}
    for gene in circuit.genes:
        if gene in mapped and mapped[gene] not in available:
            raise InputError(f"{source} has no column '{mapped[gene]}'. {choices(mapped[gene], available)}")
        names = [mapped[gene]] if gene in mapped else [gene, *circuit.aliases.get(gene, ())]
        if found := [name for name in names if name in available]:
            picked[gene] = found[0]
    return picked


def missing_column(gene: str, source: str, available: Sequence[str]) -> InputError:
    groups = [
        name.removesuffix(gene).strip(" _:-") for name in available if re.search(rf"[ _:-]{re.escape(gene)}$", name)
    ]
    select = f" Or choose a group with --select {' or --select '.join(groups[:4])}." if groups else ""
    return InputError(
        f"{source} has no column for {gene}. Name one with --map {gene}=COLUMN. {choices(gene, available)}{select}"
    )
