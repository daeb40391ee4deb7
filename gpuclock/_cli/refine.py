"""`refine`."""

import json
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from .._errors import InputError
from .options import Json, OneLight, Overwrite, Seed, start_jax
from .output import check_output, save_plot, warn

if TYPE_CHECKING:
    from ..ode import Refined

_TOP = 5


def _row(refined: "Refined") -> dict[str, Any]:
    return {
        "gates": refined.configuration.gates,
        "loss": refined.loss if math.isfinite(refined.loss) else None,
        "r_squared": refined.r_squared if math.isfinite(refined.r_squared) else None,
        "boolean_cost": getattr(refined.configuration, "cost", None),
        "period": refined.period,
        "entrains": refined.entrains,
        "viable": refined.viable,
        "ode_gates": refined.gates,
        "rhythm": refined.rhythm.verdict,
    }


def _line(refined: "Refined") -> str:
    row, rhythm = _row(refined), refined.rhythm
    name = row["gates"] if refined.gates == row["gates"] else f"{row['gates']}, revised to {refined.gates}"
    scores = f"ODE loss {refined.loss:.4f}  R2 {refined.r_squared:.3f}  Boolean cost {row['boolean_cost']:.4f}"
    free_run = rhythm.verdict + ("" if math.isnan(rhythm.period) else f", period {rhythm.period:.2f} h")
    entrains = "entrains" if refined.entrains else "does not entrain"
    return f"{name}  {scores}  {free_run}, {entrains}: {'viable' if refined.viable else 'not viable'}"


def refine(
    result: Annotated[Path, Argument(metavar="RESULT", help="The folder or result.json that fit wrote.")],
    top: Annotated[
        int | None, Option(min=1, help=f"How many of the leading viable clocks to refine. [default: {_TOP}]")
    ] = None,
    gates: Annotated[
        list[str] | None, Option(metavar="BITS", help="Refine this configuration instead, and keep its logic.")
    ] = None,
    starts: Annotated[int, Option(help="Starts per configuration.")] = 8,
    steps: Annotated[int, Option(help="The length of the descent.")] = 400,
    seed: Seed = 0,
    light: OneLight = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write. [default: 'refined', beside the result]")
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Turn the leading Boolean clocks into ODE models, fit them, and rank them again.

    Each is written as JSON, as SBML under --light, and as a plot.
    """
    start_jax()
    from .. import ode
    from .._core.light import Light
    from .._files import csv_text, write_text
    from .._runtime.devices import describe_devices
    from .._verbs.result import load_result
    from ..ode._refine import chosen_configurations

    if gates and top:
        warn("--top has no effect beside --gates.")
    if len(Light.parse(light or "DD").spells) > 1:
        raise InputError("--light is built into the SBML, which takes one steady regime. Leave out the switch.")
    fit, wanted = load_result(result), list(dict.fromkeys(gates or ())) or top or _TOP
    out = out or (result if result.is_dir() else result.parent) / "refined"
    names = [configuration.gates for configuration in chosen_configurations(fit, wanted)]
    files = [out / f"{name}.{kind}" for name in names for kind in ("json", "xml", "png")]
    check_output([out / "ranking.csv", *files], overwrite)

    print(f"Refining on {describe_devices()}.", file=sys.stderr)
    ranked = ode.refine(fit, wanted, starts=starts, steps=steps, seed=seed)
    rows = [_row(refined) for refined in ranked]
    write_text(out / "ranking.csv", csv_text([rows[0], *(row.values() for row in rows)]))
    for refined in ranked:
        ode.save(refined.model, out / f"{refined.configuration.gates}.json", overwrite=True)
        ode.write_sbml(refined.model, out / f"{refined.configuration.gates}.xml", light, overwrite=True)
    for refined in ranked:
        save_plot(refined.plot, out / f"{refined.configuration.gates}.png")

    if as_json:
        print(json.dumps({"configurations": rows}))
    else:
        print("\n".join(f"{place}. {_line(refined)}" for place, refined in enumerate(ranked, 1)))
        print("Even a close fit may predict badly: `gpuclock predict` tests the models on unseen records.")
    print(f"Wrote the ranking, and each model as JSON, SBML and a plot, in {out}.", file=sys.stderr)
