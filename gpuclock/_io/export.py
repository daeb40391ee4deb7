"""Writing a circuit for other tools: BoolNet's temporal format and GraphML."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import networkx as nx

from .._core.circuit import Circuit, Parameters, check_pattern, edge_signs, named_parameters
from .._core.light import Light
from .._errors import DataWarning, InputError
from .._files import PathLike, write_text
from .boolnet import boolnet_text
from .model_file import Model, load_model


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
        write_text(path, boolnet_text(circuit, chosen, regime, 0.5 if step is None else step), overwrite)
