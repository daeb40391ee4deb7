"""The circuit diagram."""

from typing import Literal

from .._boolean.ranking import Fit
from .._core.circuit import Circuit, edge_signs, gate_kinds, wiring_of
from .._core.evidence import EdgeCall, GateCall
from .._core.logic import AtLeast
from .._evidence.confidence import Confidence
from .canvas import ORANGE, Canvas, gene_colours
from .network import Arrow, DiagramNode, network_plot
from .words import hours_range, percent

_HEADS: dict[str, Literal["arrow", "bar", "dot"]] = {"activates": "arrow", "represses": "bar"}
_OPEN = "#777777"


def _edge_arrow(arrow: Arrow, call: GateCall | EdgeCall, is_sign_given: bool, hours: str) -> Arrow:
    """The firmer the verdict, the heavier the line. An open sign gets neither an arrow nor a bar."""
    support = percent(call.support or 0)
    if call.verdict == "decided":
        return arrow._replace(width=2.6, label=f"{hours}\n{support}")
    if call.verdict == "narrow":
        return arrow._replace(dashed=True, label=f"{hours}\n{support}")
    if is_sign_given:
        return arrow._replace(colour=_OPEN, width=0.9)
    return arrow._replace(head="dot", colour=_OPEN, dashed=True, label="?")


def _logic_caption(circuit: Circuit, gates: str, calls: list[GateCall], gene: int) -> str:
    """A word or two for how a gene's regulators combine; nothing for a rule that needs brackets."""
    wiring, kinds = wiring_of(circuit), gate_kinds(circuit)
    verdicts = {calls[gate].verdict for gate in wiring.gates_of(gene) if kinds[gate] in ("join", "count")}
    if "undecided" in verdicts:
        return "logic open"
    rule = wiring.resolve(gene, gates)
    if not isinstance(rule, AtLeast) or len(rule.parts) < 2 or any(isinstance(part, AtLeast) for part in rule.parts):
        return ""
    word = {1: "OR", len(rule.parts): "AND"}.get(rule.least, f"{rule.least} of {len(rule.parts)}")
    return f"{word}?" if "narrow" in verdicts else word


def support_plot(fit: Fit, confidence: Confidence) -> Canvas:
    """The model that the verdicts describe, with the support for each edge."""
    circuit, calls, relays = fit.ranking.model, confidence.gates, fit.problem.settings.unmeasured
    intervals = {interval.delay: interval for interval in confidence.delays}
    hours = [hours_range(intervals[name], "\u2013") for name in circuit.link_delays]
    signs = edge_signs(circuit, fit.ranking.described.gates)
    arrows = []
    for edge, sign, need, delay in zip(circuit.edges, signs, confidence.edges, hours, strict=False):
        arrow = Arrow(edge.source, edge.target, _HEADS.get(sign, "dot"))
        call = calls[edge.gate]
        if call.verdict == "fixed" or sign == "dropped":
            call = need if edge.keep is None else calls[edge.keep]
        if sign != "dropped":
            arrows.append(
                _edge_arrow(arrow, call, calls[edge.gate].verdict == "fixed", "" if edge.target in relays else delay)
            )
        elif call.verdict in ("narrow", "undecided"):
            arrows.append(arrow._replace(colour=_OPEN, width=0.7, dashed=True, label="dropped?"))
    for light, delay in zip(circuit.lights, hours[len(circuit.edges) :], strict=True):
        name = "light" if light.pulse is None else "dawn pulse"
        arrows.append(
            Arrow(None, light.target, "arrow", ORANGE, label=f"{name}\n{delay}" if fit.problem.days else name)
        )
    colours = gene_colours(circuit.genes)
    captions = [
        "not measured" if gene in relays else _logic_caption(circuit, fit.ranking.described.gates, calls, place)
        for place, gene in enumerate(circuit.genes)
    ]
    return network_plot(
        [DiagramNode(gene, colours[gene], caption) for gene, caption in zip(circuit.genes, captions, strict=True)],
        arrows,
    )


def structure_plot(circuit: Circuit) -> Canvas:
    """A circuit before any fit, with the names of its gates and delays."""
    arrows = []
    for edge, sign, delay in zip(circuit.edges, edge_signs(circuit), circuit.link_delays, strict=False):
        arrows.append(Arrow(edge.source, edge.target, _HEADS.get(sign, "dot"), label=f"g{edge.gate + 1}, {delay}"))
    for light, delay in zip(circuit.lights, circuit.link_delays[len(circuit.edges) :], strict=True):
        arrows.append(Arrow(None, light.target, "arrow", ORANGE, label=f"{light.name}, {delay}"))
    kinds, colours, nodes = gate_kinds(circuit), gene_colours(circuit.genes), []
    for place, gene in enumerate(circuit.genes):
        logic = [f"g{gate + 1}" for gate in wiring_of(circuit).gates_of(place) if kinds[gate] in ("join", "count")]
        nodes.append(DiagramNode(gene, colours[gene], " ".join(logic)))
    return network_plot(nodes, arrows)
