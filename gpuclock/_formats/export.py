"""Writing a circuit for other tools: BoolNet's temporal format and GraphML."""

import re
from pathlib import Path

import networkx as nx
import numpy as np

from .._errors import InputError
from .._files import PathLike, write_text
from .._model.circuit import Circuit, Parameters, check_pattern, named_parameters, wiring_of
from .._model.light import Light, check_step, whole_steps
from .model_file import Model, load_model

_RESERVED = {"true", "false", "all", "any", "maj", "sumis", "sumgt", "sumlt", "timeis", "timegt", "timelt"}
_MAX_RULE = 100_000


def _identifiers(names: list[str]) -> list[str]:
    out: list[str] = []
    for name in names:
        safe = re.sub(r"[^A-Za-z0-9_]", "_", name)
        safe = safe if safe[0].isalpha() and safe.lower() not in _RESERVED else f"g_{safe}"
        while safe in out:
            safe += "_"
        out.append(safe)
    return out


def _light_rule(name: str, first_day: np.ndarray) -> str:
    """A delayed light input: spelt out over the first day, then a copy of the day before."""
    if first_day.all() or not first_day.any():
        return str(int(first_day[0]))
    ends = np.flatnonzero(np.diff(first_day, prepend=False, append=False)).reshape(-1, 2)
    # BoolNet computes step k + 1 at time k, and its predicates take only positive times.
    spans = [f"(timelt({stop + 1})" + (f" & timegt({start}))" if start else ")") for start, stop in ends]
    return "(" + " | ".join([*spans, f"(timegt({first_day.size}) & {name}[-{first_day.size}])"]) + ")"


def _boolnet(circuit: Circuit, p: Parameters, light: Light, step: float) -> str:
    if len(light.spells) > 1:
        raise InputError("A BoolNet export takes one steady light regime. Leave out the switch.")
    check_step(step, light.days)
    wiring, edges, genes = wiring_of(circuit), len(circuit.edges), len(circuit.genes)
    names = _identifiers([*circuit.genes, *(k.name for k in circuit.lights)])
    hours = [p.delays[name] for name in circuit.delay_names]
    steps = [whole_steps(h, step) for h in hours[:edges]]
    if None in steps:
        raise InputError(f"tau{steps.index(None) + 1} is not a multiple of the {step:g} h step. Choose another --step.")
    day = step * np.arange(round(light.days[0] / step) if light.days else 1)
    lights = [
        _light_rule(names[genes + k], light.signal(day - hours[edges + k], source.pulse))
        for k, source in enumerate(circuit.lights)
    ]

    def rule(g: int, inside: tuple[int, ...]) -> str:
        if g in inside:
            loop = " -> ".join(circuit.genes[i] for i in reversed((*inside[inside.index(g) :], g)))
            raise InputError(
                f"The cycle {loop} has no delay, so it has no solution and BoolNet cannot express it. "
                "Export a viable configuration."
            )
        own = wiring.rules[g]
        terms = []
        for e in own.edges:
            source = f"{names[wiring.sources[e]]}[-{steps[e]}]" if steps[e] else rule(wiring.sources[e], (*inside, g))
            terms.append(f"!({source})" if p.gates[wiring.signs[e]] == "1" else source)
        joins = ["|&"[int(p.gates[j])] for j in own.joins]
        if own.lights:
            joins += ["&" if own.light_and else "|"] * bool(terms)
            terms.append("(" + " | ".join(lights[k] for k in own.lights) + ")")
        text = terms[0] if terms else f"{names[g]}[-1]"
        for join, term in zip(joins, terms[1:], strict=True):
            text = f"({text} {join} {term})"
        if len(text) > _MAX_RULE:
            raise InputError(
                "Substituting the zero delays makes a rule too long. Give those edges a delay of one step."
            )
        return text

    lines = [f"{names[g]}, {rule(g, ())}" for g in range(genes)]
    lines += [f"{name}, {text}" for name, text in zip(names[genes:], lights, strict=True) if len(text) > 1]
    about = f"# One step is {step:g} h, under {light}. An input with no delay is replaced by its own rule."
    return "\n".join([about, "targets, factors", *lines, ""])


def _graphml(circuit: Circuit, p: Parameters | None) -> str:
    gates = p.gates if p else circuit.pattern
    graph = nx.DiGraph(name=circuit.name, gates=gates, free_run=circuit.free_run)
    for gene, rule in zip(circuit.genes, circuit.rules(gates, p and p.delays), strict=True):
        level = {"threshold": float(p.thresholds[gene])} if p and gene in p.thresholds else {}
        graph.add_node(gene, label=gene, kind="gene", rule=rule, **level)
    links = [
        (e.source, e.target, {"0": "activates", "1": "represses", "x": "free"}[gates[e.gate]]) for e in circuit.edges
    ]
    for k, light in enumerate(circuit.lights):
        graph.add_node(f"light {k + 1}", label=light.name, kind="light")
        links.append((f"light {k + 1}", light.target, "light"))
    for name, (source, target, sign) in zip(circuit.delay_names, links, strict=True):
        graph.add_edge(source, target, name=name, interaction=sign, **({"delay": float(p.delays[name])} if p else {}))
    return '<?xml version="1.0" encoding="utf-8"?>\n' + "\n".join(nx.generate_graphml(graph)) + "\n"


def export(
    model: Model,
    path: PathLike,
    parameters: str | Parameters | None = None,
    *,
    light: str | None = None,
    step: float = 0.5,
    overwrite: bool = False,
) -> None:
    """Write a `.bnet` file for BoolNet, or a `.graphml` file.

    Args:
        parameters: A named set or a `Configuration`. GraphML can do without.
        light, step: For BoolNet: the regime to build in (by default the free run), and the hours per step.
    """
    circuit, suffix = load_model(model), Path(path).suffix.lower()
    p = None if parameters is None else named_parameters(circuit, parameters)
    if p and ("x" in check_pattern(circuit, p.gates) or set(p.delays) != set(circuit.delay_names)):
        raise InputError(f"These parameters do not suit {circuit.name}. Give every gate and every delay.")
    if suffix == ".graphml":
        text = _graphml(circuit, p)
    elif suffix != ".bnet":
        raise InputError(f"Cannot tell a format from the name {path}. End it in .bnet or .graphml.")
    elif p is None:
        raise InputError("A BoolNet export needs gates and delays. Name a parameter set, or export a result.")
    else:
        text = _boolnet(circuit, p, Light.parse(light or circuit.free_run), step)
    write_text(path, text, overwrite)
