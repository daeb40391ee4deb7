"""`models` and `export`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import gpuclock as gc

from .options import Candidate, Given, Json, OneLight, Overwrite, SourceArgument, grouped, start_jax
from .output import check_output
from .sbml import SbmlFlags, describe_ode, is_ode_file, refuse_sbml_flags

if TYPE_CHECKING:
    from .._core.circuit import Circuit

_MOST_BOUNDS = 40


def _one_line(circuit: "Circuit") -> str:
    from .._core.circuit import count_configurations

    size = f"{len(circuit.genes)} genes {count_configurations(circuit):6,} configurations"
    return f"{circuit.name:20} {size}  {circuit.description}"


def _gate_lines(circuit: "Circuit") -> list[str]:
    from .._core.circuit import gate_meanings

    lines = []
    for gate, (governs, zero, one) in enumerate(gate_meanings(circuit)):
        fixed = "" if circuit.pattern[gate] == "x" else f"; fixed at {circuit.pattern[gate]}"
        lines.append(f"  g{gate + 1}  {governs}: {zero}, {one}{fixed}")
    return lines


def _bound_lines(circuit: "Circuit") -> list[str]:
    """With shared delays, several cycles have the same bound."""
    names = circuit.delay_names
    sums = (sorted((circuit.link_delays[edge] for edge in cycle), key=names.index) for cycle in circuit.cycles)
    lines = list(dict.fromkeys(f"  {' + '.join(terms)} <= {circuit.period:g} h" for terms in sums))
    if len(lines) > _MOST_BOUNDS:
        return [*lines[:_MOST_BOUNDS], f"  and {len(lines) - _MOST_BOUNDS:,} more"]
    return lines


def _describe(circuit: "Circuit") -> list[str]:
    from .._core.circuit import delay_meanings

    delays = zip(circuit.delay_names, delay_meanings(circuit), strict=True)
    lines = [
        f"{circuit.name}: {circuit.description}",
        f"Free run in {circuit.free_run}; period bound {circuit.period:g} h",
        "Rules:",
        *(f"  {rule}" for rule in circuit.rules()),
        "Gates (0, 1):",
        *_gate_lines(circuit),
        "Delays:",
        *(f"  {name}  {meaning}" for name, meaning in delays),
        "Cycle bounds:",
        *_bound_lines(circuit),
    ]
    if any(edge.keep is not None for edge in circuit.edges):
        lines.append(f"Each optional edge that is kept adds {circuit.charge:g} to its target's cost")
    lines += [f"{gene} stands for {', '.join(names)}" for gene, names in circuit.columns.items()]
    lines += [f"{gene} is also called {', '.join(names)}" for gene, names in circuit.aliases.items()]
    return [*lines, f"Parameter sets: {', '.join(circuit.parameters) or 'none'}"]


@grouped
def models(
    model: Annotated[
        str | None, Argument(metavar="[MODEL]", help="Describe this circuit or ODE file, and check it.")
    ] = None,
    *,
    toml: Annotated[bool, Option("--toml", help="Print the model as TOML, to copy and edit.")] = False,
    as_json: Json = False,
    sbml: SbmlFlags,
    given: Given,
) -> None:
    """List the built-in circuits, or describe a circuit or an ODE model."""
    from .._io.model_file import circuit_document, model_toml

    if model is not None and is_ode_file(model):
        given.refuse("toml", because=f"{model} is an ODE model", remedy="`digitise` makes a circuit of it.")
        start_jax()
        describe_ode(model, sbml, as_json, given)
        return
    refuse_sbml_flags(given, "no SBML file is named")
    if model is None:
        given.warn("toml", because="no model is named")
        circuits = [gc.load_model(name) for name in gc.models()]
        if as_json:
            print(json.dumps({"models": [circuit_document(circuit) for circuit in circuits]}))
        else:
            print("\n".join(map(_one_line, circuits)))
    elif toml:
        given.warn("as_json", because="--toml is given too")
        print(model_toml(model), end="")
    else:
        circuit = gc.load_model(model)
        print(json.dumps(circuit_document(circuit)) if as_json else "\n".join(_describe(circuit)))


@grouped
def export(
    model: SourceArgument,
    out: Annotated[Path, Argument(metavar="OUT", help="A .bnet file for BoolNet, or a .graphml file.")],
    *,
    parameters: Annotated[
        str | None, Option(metavar="NAME", help="A parameter set; for a result, a configuration's gates.")
    ] = None,
    light: OneLight = None,
    step: Annotated[
        float | None, Option(metavar="HOURS", help="Hours per BoolNet step. [default: the fit's, or 0.5]")
    ] = None,
    overwrite: Overwrite = False,
    given: Given,
) -> None:
    """Write a model, or the best viable clock of a result, for another tool."""
    check_output([out], overwrite)
    circuit, result, chosen = Candidate(parameters).resolve(model)
    if out.suffix.lower() == ".graphml":
        given.warn("light", "step", because="GraphML holds only the circuit; it is for a .bnet file")
        gc.export(circuit, out, chosen, overwrite=overwrite)
    else:
        if step is None:
            step = float(result.options["step"]) if result else 0.5
        gc.export(circuit, out, chosen, light=light, step=step, overwrite=overwrite)
    gates = f" {chosen.gates}" if chosen else ""
    print(f"Wrote {circuit.name}{gates} to {out}.")
