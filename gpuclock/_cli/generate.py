"""`generate`."""

import json
import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .options import Overwrite, Seed, check_output, start_jax


def generate(
    model: Annotated[str, Argument(metavar="MODEL", help="One of the paper's four ODE clocks, or a saved ODE model.")],
    out: Annotated[Path, Option(metavar="DIR", help="Where to write a table per record, and a study file.")],
    light: Annotated[
        list[str] | None, Option(metavar="SPEC", help="One record for each. [default: LD12:12 and the free run]")
    ] = None,
    knockout: Annotated[
        list[str] | None, Option(metavar="GENE", help="Add this knockout, in the last regime; 'all' for every gene.")
    ] = None,
    hours: float = 120,
    step: Annotated[float, Option(metavar="HOURS", help="The sampling interval.")] = 0.5,
    size: Annotated[float | None, Option(help="The system size. [default: the paper's]")] = None,
    noise: Annotated[bool, Option(help="Gillespie's algorithm, or else the ODE.")] = True,
    seed: Seed = 0,
    overwrite: Overwrite = False,
) -> None:
    """Simulate an ODE clock, and write data that are ready for fit."""
    start_jax()
    from .. import ode
    from .._files import csv_text, write_text

    clock = ode.load(model)
    stem = re.sub(r"[^\w.-]+", "-", clock.name)
    study = out / f"{stem}_study.toml"
    check_output([study], overwrite)
    lost = clock.genes if knockout == ["all"] else knockout or ()
    records = ode.generate(clock, light, knockouts=lost, hours=hours, step=step, size=size, noise=noise, seed=seed)
    labels = (re.sub(r"[^\w.-]+", "-", record.name.replace("LD12:12", "LD")) for record in records)
    # The numbers keep frq and FRQ apart on file systems that ignore case.
    paths = [
        out / f"{stem}_{f'{i + 1}-' * r.mutant}{label}.csv"
        for i, (r, label) in enumerate(zip(records, labels, strict=True))
    ]
    check_output(paths, overwrite)
    lines = ["format = 1"]
    for record, path in zip(records, paths, strict=True):
        rows = ([float(f"{x:.10g}") for x in row] for row in zip(record.times, *record.values.values(), strict=True))
        write_text(path, csv_text([["time", *record.values], *rows]))
        keys = {
            "name": record.name,
            "file": path.name,
            "light": str(record.light),
            "knockout": record.knockout,
            "scale_as": record.scale_as,
        }
        lines += ["", "[[experiment]]", *(f"{key} = {json.dumps(value)}" for key, value in keys.items() if value)]
    write_text(study, "\n".join(lines) + "\n")
    wrote = "1 record. Fit it" if len(records) == 1 else f"{len(records)} records. Fit them"
    print(f"Wrote {wrote} with: gpuclock fit {clock.name if clock.name == model else 'MODEL'} {study}")
