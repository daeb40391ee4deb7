"""`generate`."""

import json
import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import gpuclock as gc

from .._files import csv_text, write_text
from .given import Given
from .options import Overwrite, Seed, grouped, start_jax
from .output import check_output

if TYPE_CHECKING:
    from .._core.record import Record


def _plain(name: str) -> str:
    """Fit for a file's name."""
    return re.sub(r"[^\w.-]+", "-", name)


def _file_name(stem: str, number: int, record: "Record") -> str:
    # The number keeps the knockouts of frq and FRQ apart on file systems that ignore case.
    prefix = f"{number}-" if record.mutant else ""
    return f"{stem}_{prefix}{_plain(record.name.replace('LD12:12', 'LD'))}.csv"


def _table_text(record: "Record") -> str:
    rows = zip(record.times, *record.values.values(), strict=True)
    return csv_text([["time", *record.values], *([float(f"{value:.10g}") for value in row] for row in rows)])


def _experiment_text(record: "Record", path: Path) -> str:
    keys = {
        "name": record.name,
        "file": path.name,
        "light": str(record.light),
        "knockout": record.knockout,
        "scale_as": record.scale_as,
    }
    # JSON's strings and lists are TOML's too.
    return "\n[[experiment]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items() if value)


@grouped
def generate(
    model: Annotated[str, Argument(metavar="MODEL", help="One of the paper's four ODE clocks, or a saved ODE model.")],
    *,
    out: Annotated[Path, Option(metavar="DIR", help="Where to write a table per record, and a study file.")],
    light: Annotated[
        list[str] | None, Option(metavar="SPEC", help="One record for each. [default: LD12:12 and the free run]")
    ] = None,
    knockout: Annotated[
        list[str] | None, Option(metavar="GENE", help="Add this knockout, in the last regime; 'all' for every gene.")
    ] = None,
    hours: Annotated[float, Option(help="The length of each record.")] = 120,
    step: Annotated[float, Option(metavar="HOURS", help="The sampling interval.")] = 0.5,
    size: Annotated[float | None, Option(help="The system size. [default: the paper's]")] = None,
    noise: Annotated[bool, Option(help="Gillespie's algorithm, or else the ODE.")] = True,
    seed: Seed = 0,
    overwrite: Overwrite = False,
    given: Given,
) -> None:
    """Simulate an ODE clock, and write data that are ready for fit."""
    start_jax()
    clock = gc.ode.load(model)
    stem = _plain(clock.name)
    study = out / f"{stem}_study.toml"
    check_output([study], overwrite)
    if not noise:
        given.warn("size", "seed", because="--no-noise solves the ODE")
        size, seed = None, 0
    lost = [gene for name in knockout or () for gene in (clock.genes if name == "all" else [name])]
    records = gc.ode.generate(clock, light, knockouts=lost, hours=hours, step=step, size=size, noise=noise, seed=seed)

    paths = [out / _file_name(stem, number, record) for number, record in enumerate(records, 1)]
    check_output(paths, overwrite)
    for record, path in zip(records, paths, strict=True):
        write_text(path, _table_text(record))
    write_text(study, "format = 1\n" + "".join(map(_experiment_text, records, paths)))
    wrote = "1 record. Fit it" if len(records) == 1 else f"{len(records)} records. Fit them"
    circuit = model if clock.name == model else "MODEL"
    print(f"Wrote {wrote} with: gpuclock fit {circuit} {shlex.quote(str(study))}")
