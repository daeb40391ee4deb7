"""`refine`."""

import json
import math
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .._errors import InputError
from .options import Json, OneLight, Overwrite, Seed, check_output, save_figure, start_jax


def refine(
    result: Annotated[Path, Argument(metavar="RESULT", help="The folder or result.json that fit wrote.")],
    top: Annotated[int, Option(min=1, help="How many of the leading viable clocks to refine.")] = 5,
    gates: Annotated[list[str] | None, Option(metavar="BITS", help="Refine this configuration instead.")] = None,
    starts: Annotated[int, Option(help="Starts per configuration.")] = 8,
    steps: Annotated[int, Option(help="Steps of gradient descent.")] = 400,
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
    from .._files import csv_text, write_text
    from .._model.light import Light
    from .._runtime.devices import describe_devices
    from .._verbs.result import load_result

    fit = load_result(result)
    out = out or (result if result.is_dir() else result.parent) / "refined"
    names = gates or [clock.gates for clock in fit.clocks[:top]]
    check_output(
        [out / "ranking.csv", *(out / f"{name}.{kind}" for name in names for kind in ("json", "xml", "png"))], overwrite
    )
    if len(Light.parse(light or "DD").spells) > 1:
        raise InputError("--light is built into the SBML, which takes one steady regime. Leave out the switch.")
    print(f"Refining on {describe_devices()}.", file=sys.stderr)
    refined, rows = ode.refine(fit, gates or top, starts=starts, steps=steps, seed=seed), []
    for r in refined:
        name = r.configuration.gates
        loss, explained = (x if math.isfinite(x) else None for x in (r.loss, r.r_squared))
        rows.append(
            {
                "gates": name,
                "loss": loss,
                "r_squared": explained,
                "boolean_cost": r.configuration.cost,  # type: ignore[attr-defined]
                "period": r.period,
                "entrains": r.entrains,
                "viable": r.viable,
            }
        )
        ode.save(r.model, out / f"{name}.json", overwrite=True)
        ode.write_sbml(r.model, out / f"{name}.xml", light, overwrite=True)
        save_figure(r.plot(), out / f"{name}.png")
    write_text(out / "ranking.csv", csv_text([rows[0], *(row.values() for row in rows)]))
    if as_json:
        print(json.dumps({"configurations": rows}))
    else:
        for place, (r, row) in enumerate(zip(refined, rows, strict=True), 1):
            rhythm = f"period {r.period:g} h" if r.period else "no sustained rhythm"
            print(
                f"{place}. {row['gates']}  ODE loss {r.loss:.4f}  R2 {r.r_squared:.3f}  Boolean cost "
                f"{row['boolean_cost']:.4f}  "
                f"{rhythm}, {'entrains' if r.entrains else 'does not entrain'}: "
                f"{'viable' if r.viable else 'not viable'}"
            )
    print(f"Wrote the ranking, and each model as JSON, SBML and a plot, in {out}.", file=sys.stderr)
