"""Writing a circuit for other tools: BoolNet's temporal format and GraphML."""

import math
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from .._core.circuit import Circuit, Parameters, check_pattern, edge_signs, named_parameters, wiring_of
from .._core.light import Light, check_light_is_seen, whole_steps
from .._core.logic import Input, Term
from .._errors import DataWarning, InputError
from .._files import PathLike, write_text
from .model_file import Model, load_model
from .topology import CONSTANTS, FUNCTIONS, OPERATOR_WORDS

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
            _light_formula(name, light.signal(day - delay, source.pulse, source.acute))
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


def _boolnet_text(circuit: Circuit, parameters: Parameters, light: Light, step: float) -> str:
    if len(light.spells) > 1:
        raise InputError("A BoolNet export takes one steady light regime. Leave out the switch.")
    check_light_is_seen(step, light)
    writer = _BoolNetWriter(circuit, parameters, light, step)
    lines = [f"# One step is {step:g} h, under {light}. An input with no delay is replaced by its own rule."]
    lines += ["targets, factors"]
    lines += [f"{writer.names[gene]}, {writer.gene(gene).text}" for gene in range(len(circuit.genes))]
    for name, formula in zip(writer.light_names, writer.lights, strict=True):
        if formula.constant is None:
            lines.append(f"{name}, {formula.text}")
    return "\n".join([*lines, ""])


def _gene_attributes(circuit: Circuit, gene: str, parameters: Parameters | None) -> dict[str, Any]:
    attributes: dict[str, Any] = {}
    if parameters and gene in parameters.thresholds:
        attributes["threshold"] = float(parameters.thresholds[gene])
    if gene in circuit.columns:
        attributes["columns"] = ", ".join(circuit.columns[gene])
    return attributes


def _graphml(circuit: Circuit, parameters: Parameters | None) -> str:
    """A dropped edge is left out, since other tools would draw it like any other."""
    gates, delays = (parameters.gates, parameters.delays) if parameters else (circuit.pattern, None)
    graph = nx.DiGraph(name=circuit.name, gates=gates, free_run=circuit.free_run)
    for gene, rule in zip(circuit.genes, circuit.rules(gates, delays), strict=True):
        graph.add_node(gene, label=gene, kind="gene", rule=rule, **_gene_attributes(circuit, gene, parameters))

    def delay(link: int) -> dict[str, Any]:
        name = circuit.link_delays[link]
        return {"name": name} | ({"delay": float(delays[name])} if delays else {})

    for e, (edge, sign) in enumerate(zip(circuit.edges, edge_signs(circuit, gates), strict=True)):
        if sign != "dropped":
            optional = {} if edge.keep is None else {"optional": True}
            graph.add_edge(edge.source, edge.target, interaction=sign, **delay(e), **optional)
    for k, light in enumerate(circuit.lights):
        node = f"light {k + 1}"
        while node in graph:
            node += "_"
        graph.add_node(node, label=light.name, kind="light")
        graph.add_edge(node, light.target, interaction="light", **delay(len(circuit.edges) + k))
    return '<?xml version="1.0" encoding="utf-8"?>\n' + "\n".join(nx.generate_graphml(graph)) + "\n"


def _is_amount(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf


def _whole_parameters(circuit: Circuit, given: str | Parameters) -> Parameters:
    """The parameters with the circuit's fixed gates filled in, once it is sure that none is missing."""
    parameters = named_parameters(circuit, given)
    gates, delays, thresholds = check_pattern(circuit, parameters.gates), parameters.delays, parameters.thresholds
    by_name = isinstance(delays, Mapping) and isinstance(thresholds, Mapping)
    if "x" in gates or not by_name or set(delays) != set(circuit.delay_names):
        raise InputError(
            f"These parameters do not suit {circuit.name}. Give every gate, and every delay by its name: "
            f"{', '.join(circuit.delay_names)}."
        )
    for name, value in (*delays.items(), *thresholds.items()):
        if not _is_amount(value):
            raise InputError(f"{name} must be a number that is not negative, not {value!r}.")
    return replace(parameters, gates=gates)


def export(
    model: Model,
    path: PathLike,
    parameters: str | Parameters | None = None,
    *,
    light: str | None = None,
    step: float | None = None,
    overwrite: bool = False,
) -> None:
    """Write a `.bnet` file for BoolNet, or a `.graphml` file.

    Args:
        model: Whatever `load_model` takes.
        path: Where to write. Its ending chooses the format.
        parameters: A named set or a `Configuration`. GraphML can do without.
        light: For BoolNet, the regime to build in. By default it is the free run.
        step: For BoolNet, the hours per step. By default it is 0.5.
        overwrite: Whether to replace a file that exists.
    """
    circuit = load_model(model)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of the file to write, such as 'clock.bnet', not {type(path).__name__}.")
    if step is not None and not _is_amount(step):
        raise InputError(f"The step must be a positive number of hours, not {step!r}.")
    chosen = None if parameters is None else _whole_parameters(circuit, parameters)
    suffix = Path(path).suffix.lower()
    if suffix == ".graphml":
        write_text(path, _graphml(circuit, chosen), overwrite)
        if light is not None or step is not None:
            message = "GraphML holds no light regime and no step, so they have no effect. They are for a .bnet file."
            warnings.warn(message, DataWarning, stacklevel=2)
    elif suffix != ".bnet":
        raise InputError(f"Cannot tell a format from the name {path}. End it in .bnet or .graphml.")
    elif chosen is None:
        raise InputError("A BoolNet export needs gates and delays. Name a parameter set, or export a result.")
    else:
        regime = Light.parse(circuit.free_run if light is None else light)
        write_text(path, _boolnet_text(circuit, chosen, regime, 0.5 if step is None else step), overwrite)
