"""`models` and `export`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from .options import Candidate, Json, OneLight, Overwrite, SourceArgument

if TYPE_CHECKING:
    from .._model.circuit import Circuit


def _describe(circuit: "Circuit") -> list[str]:
    from .._model.circuit import gate_meanings

    lines = [
        f"{circuit.name}: {circuit.description}",
        f"Free run in {circuit.free_run}; period bound {circuit.period:g} h",
    ]
    lines += ["Rules:", *(f"  {rule}" for rule in circuit.rules()), "Gates (0, 1):"]
    for g, (governs, zero, one) in enumerate(gate_meanings(circuit)):
        lines.append(
            f"  g{g + 1}  {governs}: {zero}, {one}" + f"; fixed at {circuit.pattern[g]}" * (circuit.pattern[g] != "x")
        )
    lines += [
        "Cycle bounds:",
        *(f"  {' + '.join(f'tau{e + 1}' for e in c)} <= {circuit.period:g} h" for c in circuit.cycles),
    ]
    lines += [f"{gene} is also called {', '.join(names)}" for gene, names in circuit.aliases.items()]
    return lines + [f"Parameter sets: {', '.join(circuit.parameters) or 'none'}"]


def models(
    model: Annotated[str | None, Argument(metavar="[MODEL]", help="Describe this model, and check its file.")] = None,
    toml: Annotated[bool, Option("--toml", help="Print the model as TOML, to copy and edit.")] = False,
    as_json: Json = False,
) -> None:
    """List the built-in circuits, or describe one."""
    from .._formats.model_file import circuit_document, load_model, model_toml, models

    if model is None:
        circuits = list(map(load_model, models()))
        lines = [
            f"{c.name:20} {len(c.genes)} genes {2 ** c.pattern.count('x'):6,} configurations  {c.description}"
            for c in circuits
        ]
        print(json.dumps({"models": list(map(circuit_document, circuits))}) if as_json else "\n".join(lines))
    elif toml:
        print(model_toml(model), end="")
    else:
        circuit = load_model(model)
        print(json.dumps(circuit_document(circuit)) if as_json else "\n".join(_describe(circuit)))


def export(
    model: SourceArgument,
    out: Annotated[Path, Argument(metavar="OUT", help="A .bnet file for BoolNet, or a .graphml file.")],
    parameters: Annotated[
        str | None, Option(metavar="NAME", help="A parameter set; for a result, a configuration's gates.")
    ] = None,
    light: OneLight = None,
    step: Annotated[
        float | None, Option(metavar="HOURS", help="Hours per BoolNet step. [default: the fit's, or 0.5]")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a model, or the best viable clock of a result, for another tool."""
    from .._formats.export import export

    circuit, result, base = Candidate(parameters).resolve(model)
    own = result.options["step"] if result else 0.5
    export(circuit, out, base, light=light, step=own if step is None else step, overwrite=overwrite)
    print(f"Wrote {circuit.name}{f' {base.gates}' if base else ''} to {out}.")
