"""The circuit that `infer` hands to `fit`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._model.circuit import Circuit
from .._model.findings import Findings, Link
from .model_parser import parse_circuit
from .toml import Node

MOST_GENES = 12
MOST_EDGES = 16
MOST_REGULATORS = 3


class Proposal(NamedTuple):
    circuit: Circuit
    guessed: tuple[Link, ...]  # in the circuit, though not called
    omitted: tuple[Link, ...]  # called, but past the limits

    @property
    def description(self) -> str:
        return self.circuit.description


def _within_limits(links: Sequence[Link], mutated: set[str], regulators: int) -> list[Link]:
    """The best links that keep the circuit small enough to fit. A study's mutated genes must be in it too."""
    kept: list[Link] = []
    for link in links:
        genes = mutated | {gene for other in (*kept, link) for gene in (other.source, other.target)}
        has_room = sum(other.target == link.target for other in kept) < regulators
        if has_room and len(kept) < MOST_EDGES and (len(genes) <= MOST_GENES or not kept):
            kept.append(link)
    return kept


def _describe(findings: Findings, guessed: Sequence[Link], omitted: Sequence[Link]) -> str:
    if guessed:
        return "A GUESS: infer called no edge, so each gene has its best-ranked regulator. The data do not support it."
    cut = f" The weakest {len(omitted)} are left out, to keep it small enough to fit." if omitted else ""
    return f"The edges that infer called at a false-discovery rate of {findings.fdr:g}.{cut}"


def _timing(findings: Findings) -> tuple[float, float]:
    """The period bound and the longest delay.

    Delays stay under half a period, beyond which a repression passes for an activation. `fit` does not score the
    first samples of a record, for as long as the longest delay, so that is at most a third of the shortest record.
    """
    days = [day for record in findings.records if record.light for day in record.light.days]
    period = days[0] if days else float(f"{findings.period or 24:.2g}")
    spans = [float(np.ptp(record.times)) / 3 for record in findings.records if not record.periodic]
    longest = min(period / 3, *spans, 12) if spans else min(period / 3, 12)
    return period, max(float(np.floor(longest)), 1.0)


def _free_run(findings: Findings) -> str:
    """The constant light that the records have more of. With none, LL if light activates some gene."""
    spells = [spell for record in findings.records if record.light for spell in record.light.spells]
    balance = sum(1 if spell.on else -1 for spell in spells if not spell.cyclic)
    return "LL" if balance > 0 or (balance == 0 and _lit(findings)) else "DD"


def _lit(findings: Findings) -> list[str]:
    """The genes that light is called to activate. A circuit's light inputs cannot repress."""
    return [link.target for link in findings.light_links if link.called and link.sign > 0]


def propose(findings: Findings) -> Proposal:
    """The called edges with their signs fixed, and free delays and AND/OR gates; failing any, a labelled guess."""
    mutated = {gene for record in findings.records for gene in record.knockout + record.overexpress}
    mutated &= set(findings.genes)
    called = findings.called
    possible = [link for link in findings.links if link.given != "forbidden"]
    links = _within_limits(called, mutated, MOST_REGULATORS) if called else _within_limits(possible, mutated, 1)
    guessed, omitted = [link for link in links if not link.called], [link for link in called if link not in links]
    used = mutated | {gene for link in links for gene in (link.source, link.target)}
    # A study that names a gene's column is refused by a circuit without that gene, so a few are all kept.
    genes = [gene for gene in findings.genes if gene in used or len(findings.genes) <= MOST_GENES]
    period, longest = _timing(findings)
    links.sort(key=lambda link: genes.index(link.target))
    words = {1: "activates", -1: "represses"}
    document = {
        "format": 1,
        "description": _describe(findings, guessed, omitted),
        "free_run": _free_run(findings),
        "period": period,
        "genes": genes,
        "edges": [{"from": x.source, "to": x.target, "sign": words[x.sign], "delay": [0, longest]} for x in links],
        "lights": [{"to": gene, "delay": [0, longest]} for gene in genes if gene in _lit(findings)],
    }
    name = "guess" if guessed else "inferred"
    return Proposal(parse_circuit(Node(document, name), name), tuple(guessed), tuple(omitted))
