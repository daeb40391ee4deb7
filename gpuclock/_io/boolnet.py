"""A circuit with its parameters, in BoolNet's format for temporal networks."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.circuit import Circuit, Parameters, wiring_of
from .._core.light import Light, check_step, whole_steps
from .._core.logic import Input, Term
from .._errors import InputError

FUNCTIONS = {"all", "any", "maj", "sumis", "sumgt", "sumlt", "timeis", "timegt", "timelt"}
CONSTANTS = {"true", "false"}
OPERATOR_WORDS = {"and", "or", "not", "xor", "nand", "nor", "xnor"}
_MAX_RULE = 100_000


class _Formula(NamedTuple):
    """BoolNet takes `!0` for a knockout and does not count a constant, so constants are worked out here."""

    text: str
    constant: bool | None = None  # its value, if it mentions neither a gene nor the time


def _constant(value: bool) -> _Formula:
    return _Formula(str(int(value)), value)


def _negation(formula: _Formula) -> _Formula:
    return _Formula(f"!({formula.text})") if formula.constant is None else _constant(not formula.constant)


def _at_least(least: int, parts: Sequence[_Formula]) -> _Formula:
    varying = [part for part in parts if part.constant is None]
    still_needed = least - sum(part.constant is True for part in parts)
    if not varying:
        return _constant(still_needed <= 0)
    if least in (1, len(parts)):
        return _Formula("(" + (" | " if least == 1 else " & ").join(part.text for part in parts) + ")")
    if not 0 < still_needed <= len(varying):
        return _constant(still_needed <= 0)
    if len(varying) < len(parts):
        return _at_least(still_needed, varying)
    return _Formula(f"sumgt({', '.join(part.text for part in parts)}, {least - 1})")


def _identifiers(names: Sequence[str]) -> list[str]:
    """Distinct names that BoolNet accepts, and that read back as genes."""
    identifiers: list[str] = []
    for name in names:
        safe = re.sub(r"[^A-Za-z0-9_]", "_", name)
        if not safe[0].isalpha() or safe.lower() in FUNCTIONS | CONSTANTS | OPERATOR_WORDS:
            safe = f"g_{safe}"
        while safe in identifiers:
            safe += "_"
        identifiers.append(safe)
    return identifiers


def _light_formula(name: str, first_day: np.ndarray) -> _Formula:
    """A delayed light input: spelt out over the first day, then a copy of the day before."""
    if first_day.all() or not first_day.any():
        return _constant(bool(first_day[0]))
    ends = np.flatnonzero(np.diff(first_day, prepend=False, append=False)).reshape(-1, 2)
    # BoolNet computes step k + 1 at time k, and its predicates take only positive times.
    spans = [f"(timelt({stop + 1})" + (f" & timegt({start}))" if start else ")") for start, stop in ends]
    return _Formula("(" + " | ".join([*spans, f"(timegt({first_day.size}) & {name}[-{first_day.size}])"]) + ")")


class _BoolNetWriter:
    """BoolNet has no zero delay, so a regulator without one is replaced by its own rule."""

    def __init__(self, circuit: Circuit, parameters: Parameters, light: Light, step: float) -> None:
        self.circuit, self.wiring, self.parameters, self.step = circuit, wiring_of(circuit), parameters, step
        self.names = _identifiers([*circuit.genes, *(source.name for source in circuit.lights)])
        self.light_names = self.names[len(circuit.genes) :]
        delays = [parameters.delays[name] for name in circuit.link_delays[len(circuit.edges) :]]
        day = step * np.arange(round(light.days[0] / step) if light.days else 1)
        self.lights = [
            _light_formula(name, light.signal(day - delay, source.pulse))
            for name, delay, source in zip(self.light_names, delays, circuit.lights, strict=True)
        ]

    def gene(self, gene: int, inside: tuple[int, ...] = ()) -> _Formula:
        """`inside` holds the genes whose rules this one is being written into."""
        if gene in inside:
            loop = " -> ".join(self.circuit.genes[g] for g in reversed((*inside[inside.index(gene) :], gene)))
            raise InputError(
                f"The cycle {loop} has no delay, so it has no solution and BoolNet cannot express it. "
                "Export a viable configuration."
            )
        rule, tree = self.wiring.rules[gene], self.wiring.resolve(gene, self.parameters.gates)
        if rule.is_input:
            return _Formula(f"{self.names[gene]}[-1]")
        parts = [] if tree is None else [self._term(tree, gene, inside)]
        if rule.lights:
            parts.append(_at_least(1, [self.lights[k] for k in rule.lights]))
        formula = parts[0] if len(parts) == 1 else _at_least(2 if rule.light_and else 1, parts)
        if len(formula.text) > _MAX_RULE:
            raise InputError(
                "Substituting the zero delays makes a rule too long. Give those edges a delay of one step."
            )
        return formula

    def _term(self, term: Term, gene: int, inside: tuple[int, ...]) -> _Formula:
        if not isinstance(term, Input):
            return _at_least(term.least, [self._term(part, gene, inside) for part in term.parts])
        edge = self.wiring.rules[gene].edges[term.position]
        source, name = self.wiring.sources[edge], self.circuit.link_delays[edge]
        steps = whole_steps(self.parameters.delays[name], self.step)
        if steps is None:
            raise InputError(f"{name} is not a multiple of the {self.step:g} h step. Choose another --step.")
        formula = _Formula(f"{self.names[source]}[-{steps}]") if steps else self.gene(source, (*inside, gene))
        return _negation(formula) if term.negated else formula


def boolnet_text(circuit: Circuit, parameters: Parameters, light: Light, step: float) -> str:
    if len(light.spells) > 1:
        raise InputError("A BoolNet export takes one steady light regime. Leave out the switch.")
    check_step(step, light.days)
    writer = _BoolNetWriter(circuit, parameters, light, step)
    lines = [f"# One step is {step:g} h, under {light}. An input with no delay is replaced by its own rule."]
    lines += ["targets, factors"]
    lines += [f"{writer.names[gene]}, {writer.gene(gene).text}" for gene in range(len(circuit.genes))]
    for name, formula in zip(writer.light_names, writer.lights, strict=True):
        if formula.constant is None:
            lines.append(f"{name}, {formula.text}")
    return "\n".join([*lines, ""])
