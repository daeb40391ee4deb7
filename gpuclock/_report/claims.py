"""The verdict on each gate, as a statement about genes."""

from typing import NamedTuple

from .._boolean.ranking import Fit
from .._core.circuit import edge_signs, gate_kinds
from .._evidence.confidence import Confidence
from .._network.circuit import GUESS, INFERRED
from .words import hours_range, listed, percent


class MeasuredEdge(NamedTuple):
    """An edge between measured genes. An unmeasured relay is stepped over."""

    source: str
    target: str
    through: str | None


class Claims:
    """About the model that the verdicts describe."""

    def __init__(self, fit: Fit, confidence: Confidence) -> None:
        self.circuit, self.problem = fit.ranking.model, fit.problem
        self.calls, self.edge_calls = confidence.gates, confidence.edges
        self.kinds = gate_kinds(self.circuit)
        self.signs = edge_signs(self.circuit, fit.ranking.described.gates)
        self.intervals = {interval.delay: interval for interval in confidence.delays}
        genes, wiring = self.circuit.genes, self.problem.wiring
        self.targets = {gate: gene for place, gene in enumerate(genes) for gate in wiring.gates_of(place)}
        self.edge_of = {gate: place for place, edge in enumerate(self.circuit.edges) for gate in (edge.gate, edge.keep)}
        relays = self.problem.settings.unmeasured
        self.tested = [gate for gate in range(len(self.calls)) if self.targets[gate] not in relays]

    def link(self, place: int) -> MeasuredEdge:
        edge, wiring = self.circuit.edges[place], self.problem.wiring
        source = self.circuit.genes[wiring.carriers[wiring.sources[place]]]
        return MeasuredEdge(source, edge.target, None if source == edge.source else edge.source)

    def _with_verdict(self, verdict: str) -> list[int]:
        return [gate for gate in self.tested if self.calls[gate].verdict == verdict]

    def _edge_statement(self, place: int) -> str:
        link = self.link(place)
        verb = self.signs[place] if self.signs[place] in ("activates", "represses") else "acts on"
        through = f" through {link.through}" if link.through else ""
        return f"{link.source} {verb} {'itself' if link.source == link.target else link.target}{through}"

    def _statement(self, gate: int) -> str:
        call, target, kind = self.calls[gate], self.targets[gate], self.kinds[gate]
        if kind == "sign":
            place = self.edge_of[gate]
            interval = self.intervals[self.circuit.link_delays[place]]
            return f"{self._edge_statement(place)}, after {hours_range(interval)}"
        if kind == "keep":
            link = self.link(self.edge_of[gate])
            is_dropped = self.signs[self.edge_of[gate]] == "dropped"
            return f"{link.source} is {'not ' if is_dropped else ''}needed to explain {target}"
        regulators = [edge for edge in self.circuit.edges if edge.target == target]
        if kind == "join" and len(regulators) == 2:
            allowing = "both of its regulators allow" if call.value == "AND" else "either of its regulators allows"
            return f"{target} is ON when {allowing} it ({call.value})"
        if kind == "count":
            return f"{target} {call.value} of its regulators to allow it"
        return f"The {call.governs} combine by {call.value}"

    def _with_support(self, gate: int) -> str:
        return f"{self._statement(gate)} (support {percent(self.calls[gate].support or 0)})"

    def _needed_edges(self, verdict: str) -> list[str]:
        """Edges that the data call for, or lean towards, although their sign was given or is open."""
        statements = []
        for place, (edge, call) in enumerate(zip(self.circuit.edges, self.edge_calls, strict=True)):
            sign_verdict = self.calls[edge.gate].verdict
            is_said_already = sign_verdict in ("decided", verdict) or edge.keep is not None
            if call.verdict != verdict or is_said_already or edge.gate not in self.tested:
                continue
            link, support = self.link(place), percent(call.support)
            if sign_verdict == "fixed":
                hours = hours_range(self.intervals[self.circuit.link_delays[place]])
                statements.append(
                    f"{self._edge_statement(place)}, after {hours} (support {support}; the sign was given)"
                )
            else:
                statements.append(f"{link.source} acts on {link.target} in some way (support {support})")
        return statements

    def supported(self) -> list[str]:
        statements = [self._with_support(gate) for gate in self._with_verdict("decided")]
        return [f"{statement}." for statement in statements + self._needed_edges("decided")]

    def _arrows(self, gates: list[int], kind: str) -> list[str]:
        links = [self.link(self.edge_of[gate]) for gate in gates if self.kinds[gate] == kind]
        return [f"{link.source} on {link.target}" for link in links]

    def open(self) -> list[str]:
        likely = [self._with_support(gate) for gate in self._with_verdict("narrow")] + self._needed_edges("narrow")
        sentences = [f"The data only lean towards this: {statement}." for statement in likely]
        undecided = self._with_verdict("undecided")
        if signs := self._arrows(undecided, "sign"):
            sentences.append(f"Activation or repression: the effect of {listed(signs, 10)}.")
        untested = [
            gate
            for gate in self._with_verdict("fixed")
            if self.kinds[gate] == "sign" and self.edge_calls[self.edge_of[gate]].verdict == "undecided"
        ]
        if doubtful := dict.fromkeys(self._arrows(undecided, "keep") + self._arrows(untested, "sign")):
            sentences.append(f"Needed or not: the effect of {listed(doubtful, 10)}.")
        if genes := dict.fromkeys(self.targets[gate] for gate in undecided if self.kinds[gate] in ("join", "count")):
            sentences.append(f"How the regulators combine at {listed(genes)}.")
        return sentences

    def assumed(self) -> list[str]:
        fixed = self._with_verdict("fixed")
        signs = sum(self.kinds[gate] == "sign" for gate in fixed)
        sentences = ["Who regulates whom comes from the circuit that you chose."]
        if signs:
            sentences.append(f"So do the signs of {signs} of its {len(self.circuit.edges)} edges.")
        if logic := dict.fromkeys(self.targets[gate] for gate in fixed if self.kinds[gate] in ("join", "count")):
            sentences.append(f"So does the logic at {listed(logic)}.")
        if self.circuit.name in (INFERRED, GUESS):
            sentences.append(
                "If `infer` picked this circuit from the same data, the fit does not confirm its edges: an indirect "
                "path can be supported as well as a true edge."
            )
        return sentences

    def unsettled_links(self) -> list[MeasuredEdge]:
        """Edges with an open gate of their own or at their target, or that the data do not call for."""
        open_gates = self._with_verdict("undecided") + self._with_verdict("narrow")
        open_logic = {self.targets[gate] for gate in open_gates if gate not in self.edge_of}
        links = []
        for place, edge in enumerate(self.circuit.edges):
            is_open = edge.gate in open_gates or edge.keep in open_gates or edge.target in open_logic
            is_relay = edge.target in self.problem.settings.unmeasured
            if not is_relay and (is_open or self.edge_calls[place].verdict != "decided"):
                links.append(self.link(place))
        return links
