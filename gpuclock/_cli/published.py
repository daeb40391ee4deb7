"""The commands that start from a published ODE clock: `digitise` and `fit-constants`."""

import json
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import gpuclock as gc

from .._errors import DataWarning
from .._files import csv_text, write_text
from .options import FilesArgument, Given, Json, Overwrite, Seed, grouped, start_jax
from .output import check_output, may_fail, save_plot, say_written, without_nan
from .reading import ReadingFlags
from .sbml import OdeArgument, SbmlFlags

if TYPE_CHECKING:
    from ..ode import ConstantsFit, Model

_FITTED = ("constants.csv", "model.json", "model.xml", "fit.png")


def _twin_facts(twin: "gc.Twin") -> dict[str, Any]:
    figures = ("doubts", "viable", "period", "ode_period", "error", "baseline_error")
    rules = twin.circuit.rules(twin.parameters.gates, twin.parameters.delays)
    tables = {name: getattr(twin, name).to_dict("records") for name in ("phases", "knockouts")}
    return {name: getattr(twin, name) for name in figures} | vars(twin.parameters) | {"rules": rules} | tables


@grouped
def digitise(
    model: OdeArgument,
    *,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write the circuit, two tables and a report here.")] = None,
    sbml: SbmlFlags,
    free_signs: Annotated[
        bool, Option("--free-signs", help="Leave the signs to the search, to see whether it recovers them.")
    ] = False,
    effort: Annotated[float, Option(help="A factor on the length of the tuning.")] = 1.0,
    seed: Seed = 0,
    overwrite: Overwrite = False,
    as_json: Json = False,
    given: Given,
) -> None:
    """Make the Boolean twin of an ODE clock, and compare the two."""
    start_jax()
    from .._verbs.digitise import FILES, write_report, write_tables

    if not out:
        given.warn("overwrite", because="nothing is written without --out")
    check_output([out / name for name in FILES] if out else [], overwrite)
    clock = sbml.load(model, given)
    with warnings.catch_warnings():
        if not as_json:  # the summary opens with the doubts
            warnings.simplefilter("ignore", DataWarning)
        twin = gc.digitise(clock, free_signs=free_signs, effort=effort, seed=seed)
    print(json.dumps(without_nan(_twin_facts(twin))) if as_json else twin, flush=True)
    if out:
        write_tables(twin, out)
        with may_fail("the report"):
            write_report(twin, out)
        say_written(out, FILES)


def _constant_rows(start: "Model", found: "ConstantsFit") -> list[dict[str, Any]]:
    return [
        {"constant": name, "start": float(start.constants[name])} | interval._asdict() | {"fixed": interval.fixed}
        for name, interval in found.intervals.items()
    ]


def _print_constants(start: "Model", found: "ConstantsFit", rows: list[dict[str, Any]]) -> None:
    from .._core.wording import aligned

    print(
        f"{start.name} explains {max(found.r_squared, 0):.0%} of the variation, with each series weighted by its noise."
    )
    header = ["Constant", "Start", "Fitted", "90% interval", ""]
    cells = [
        [row["constant"], f"{row['start']:.4g}", f"{row['value']:.4g}", f"{row['low']:.3g} to {row['high']:.3g}"]
        + ["" if row["fixed"] else "not fixed by the data"]
        for row in rows
    ]
    print("\n".join(aligned([header, *cells])))


@grouped
def fit_constants(
    model: OdeArgument,
    files: FilesArgument,
    *,
    free: Annotated[
        list[str] | None, Option(metavar="ID,ID", help="The constants to fit. [default: all that are positive]")
    ] = None,
    frozen: Annotated[list[str] | None, Option(metavar="ID,ID", help="Constants to leave out of those.")] = None,
    scales: Annotated[bool, Option(help="Fit a scale for each series, or else take the model's units.")] = True,
    entrain: Annotated[
        int, Option(metavar="DAYS", help="Days in a light cycle before each record; 0 fits its first state instead.")
    ] = 0,
    starts: Annotated[int, Option(help="How many starts to descend from.")] = 8,
    steps: Annotated[int, Option(help="The length of the descent.")] = 400,
    seed: Seed = 0,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write the constants, the model as JSON and SBML, and a plot here.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    sbml: SbmlFlags,
    reading: ReadingFlags,
    given: Given,
) -> None:
    """Fit an ODE clock's constants to your data, and say which of them the data fix."""
    start_jax()
    from .._core.circuit import Circuit

    if not out:
        given.warn("overwrite", because="nothing is written without --out")
    given.warn("scaling", "periodic", "max_gap", because="an ODE model is fitted to the samples as they are")
    check_output([out / name for name in _FITTED] if out else [], overwrite)
    clock = sbml.load(model, given)
    # To the reader, a model is the names of its genes, any of which the data may lack.
    names = Circuit(clock.name, clock.genes, (), (), {}, "", clock.free_run, 24.0, optional=clock.genes)
    chosen, left = ([name.strip() for text in texts or () for name in text.split(",")] for texts in (free, frozen))
    options: dict[str, Any] = {"scales": scales, "entrain": entrain, "starts": starts, "steps": steps, "seed": seed}
    found = gc.ode.fit_constants(clock, reading.records(names, files), free=chosen or None, frozen=left, **options)
    rows = _constant_rows(clock, found)
    if as_json:
        print(json.dumps(without_nan({"r_squared": found.r_squared, "constants": rows, "scales": found.scales})))
    else:
        _print_constants(clock, found, rows)
    if out:
        write_text(out / "constants.csv", csv_text([rows[0], *(row.values() for row in rows)]))
        gc.ode.save(found.model, out / "model.json", overwrite=True)
        gc.ode.write_sbml(found.model, out / "model.xml", overwrite=True)
        save_plot(found.plot, out / "fit.png")
        say_written(out, _FITTED)
