"""The circuit that `infer` hands to `fit`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.circuit import Circuit
from .._io.model_parser import parse_circuit
from .._io.toml import Node
from .findings import NetworkFindings, RankedEdge

MOST_GENES = 12
MOST_EDGES = 16
MOST_REGULATORS = 3
INFERRED, GUESS = "inferred", "guess"  # the names by which a report knows such a circuit


class Proposal(NamedTuple):
    circuit: Circuit
    is_guess: bool  # no edge was called
    omitted: tuple[RankedEdge, ...]  # called, but past the limits

    @property
    def description(self) -> str:
        return self.circuit.description


def _within_limits(links: Sequence[RankedEdge], mutated: set[str], regulators: int) -> list[RankedEdge]:
    """The best links that keep the circuit small enough to fit. A study's mutated genes must be in it too."""
    kept: list[RankedEdge] = []
    for link in links:
        genes = mutated | {gene for other in (*kept, link) for gene in (other.source, other.target)}
        has_room = sum(other.target == link.target for other in kept) < regulators
        if has_room and len(kept) < MOST_EDGES and (len(genes) <= MOST_GENES or not kept):
            kept.append(link)
    return kept


def _closing(possible: Sequence[RankedEdge], links: Sequence[RankedEdge]) -> list[RankedEdge]:
    """The best-ranked regulator of each gene that has none, since a clock cannot run while one of its genes is idle."""
    driven = {link.target for link in links}
    return list({link.target: link for link in reversed(possible) if link.target not in driven}.values())


def _lights(findings: NetworkFindings, genes: Sequence[str]) -> list[RankedEdge]:
    """The called light inputs; failing any the best-ranked, without which no clock could follow a light cycle.

    A circuit's light inputs cannot repress.
    """
    possible = [x for x in findings.light_links if x.sign > 0 and x.target in genes and x.given != "forbidden"]
    return [link for link in possible if link.called] or possible[:1]


def _describe(findings: NetworkFindings, links: Sequence[RankedEdge], omitted: Sequence[RankedEdge]) -> str:
    if not findings.called:
        return "A GUESS: infer called no edge, so each gene has its best-ranked regulator. The data do not support it."
    sentences = [f"The edges that infer called at a false-discovery rate of {findings.fdr:g}."]
    if omitted:
        sentences.append(f"{len(omitted)} of them are left out, to keep it small enough to fit.")
    if added := [f"{link.source} to {link.target}" for link in links if not link.called]:
        sentences.append(f"NOT CALLED, but added as the best guesses that let it run as a clock: {', '.join(added)}.")
    return " ".join(sentences)


def _timing(findings: NetworkFindings) -> tuple[float, float]:
    """The period bound and the longest delay.

    Delays stay within a third of a period, since near a half a repression passes for an activation. `fit` does not
    score a record until the longest delay has passed, so that is also at most a third of the shortest record.
    """
    days = [day for record in findings.records if record.light for day in record.light.days]
    period = days[0] if days else float(f"{findings.period or 24:.2g}")
    spans = [float(np.ptp(record.times)) / 3 for record in findings.records if not record.periodic]
    longest = min([period / 3, *spans, 12])
    return period, max(float(np.floor(longest)), 1.0)


def _free_run(findings: NetworkFindings) -> str:
    """The constant light that the records have more of."""
    spells = [spell for record in findings.records if record.light for spell in record.light.spells]
    return "LL" if sum(1 if spell.on else -1 for spell in spells if not spell.cyclic) > 0 else "DD"


def propose(findings: NetworkFindings) -> Proposal:
    """The called edges with their signs fixed, and free delays and AND/OR gates; failing any, a labelled guess."""
    mutated = {gene for record in findings.records for gene in record.knockout + record.overexpress}
    mutated &= set(findings.genes)
    called = findings.called
    possible = [link for link in findings.links if link.given != "forbidden"]
    links = _within_limits(called, mutated, MOST_REGULATORS) if called else _within_limits(possible, mutated, 1)
    omitted = [link for link in called if link not in links]
    used = mutated | {gene for link in links for gene in (link.source, link.target)}
    # A study that names a gene's column is refused by a circuit without that gene, so a few are all kept.
    genes = [gene for gene in findings.genes if gene in used or len(findings.genes) <= MOST_GENES]
    if any(record.light for record in findings.records):
        links += _closing([link for link in possible if {link.source, link.target} <= {*genes}], links)
    links.sort(key=lambda link: genes.index(link.target))
    lights = _lights(findings, genes)
    period, longest = _timing(findings)
    words = {1: "activates", -1: "represses"}
    document = {
        "format": 1,
        "description": _describe(findings, links + lights, omitted),
        "free_run": _free_run(findings),
        "period": period,
        "genes": genes,
        "edges": [{"from": x.source, "to": x.target, "sign": words[x.sign], "delay": [0, longest]} for x in links],
        "lights": [{"to": link.target, "delay": [0, longest]} for link in lights],
    }
    name = INFERRED if called else GUESS
    return Proposal(parse_circuit(Node(document, name), name), not called, tuple(omitted))
