"""`simulate` and `score`."""

import json
import math
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from .._errors import InputError
from .options import (
    Candidate,
    ClosedLoop,
    FilesArgument,
    Json,
    Knockouts,
    Overexpressed,
    Overwrite,
    Scoring,
    SourceArgument,
    check_output,
    grouped,
    listed,
    pairs,
    save_figure,
    start_jax,
)
from .reading import Reading

_MOST_LISTED = 100_000

Thresholds = Annotated[str | None, Option(metavar="T,T,...", help="All thresholds, in the order of the genes.")]
Threshold = Annotated[list[str] | None, Option(metavar="GENE=T", help="One threshold.")]


def _print_batch(arguments: dict[str, Any], circuit: Any, columns: dict[str, Any], as_json: bool) -> None:
    """One row per member of a grid: what varies, then the outcomes."""
    from itertools import product

    from .._batch.candidates import grid_axes

    axes = grid_axes(circuit, **arguments)
    if math.prod(map(len, axes.values())) > _MOST_LISTED:
        raise InputError(f"The command lists at most {_MOST_LISTED:,} candidates. Use Python, or scripts/sweep.py.")
    outcomes = zip(*(column.ravel().tolist() for column in columns.values()), strict=True)
    rows = [
        {
            name: None if value != value else value
            for name, value in zip([*axes, *columns], point + outcome, strict=True)
        }
        for point, outcome in zip(product(*axes.values()), outcomes, strict=True)
    ]
    if as_json:
        print(json.dumps({"candidates": rows} if axes else rows[0]))
        return
    cells = [list(rows[0])] + [
        [f"{v:.6g}" if isinstance(v, float) else "-" if v is None else str(v) for v in row.values()] for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for line in cells:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def _candidates(
    circuit: Any, candidate: Candidate, thresholds: str | None, threshold: list[str] | None
) -> dict[str, Any]:
    levels = listed(thresholds, circuit.genes, "--thresholds") | pairs(
        threshold, "--threshold", "frq=0.4", circuit.genes
    )
    return candidate.keywords(circuit) | {"thresholds": levels}


def _announce(circuit: Any, base: Any, as_json: bool) -> None:
    from .._runtime.devices import describe_devices

    name = next((f" from '{name}'" for name, p in circuit.parameters.items() if p is base), "")
    print(f"{circuit.name}{name}, on {describe_devices()}", file=sys.stderr if as_json else sys.stdout)


def _with_result(scoring: Scoring, result: Any) -> dict[str, Any]:
    """The options as given, with those left out taken from a result."""
    given, unset = scoring.keywords(), Scoring().keywords()
    return (result.options if result else {}) | {name: value for name, value in given.items() if value != unset[name]}


@grouped
def score(
    model: SourceArgument,
    files: FilesArgument,
    *,
    candidate: Candidate,
    threshold: Threshold = None,
    thresholds: Thresholds = None,
    closed_loop: ClosedLoop = False,
    as_json: Json = False,
    scoring: Scoring,
    reading: Reading,
) -> None:
    """Give the cost of a parameter set. An x in --gates, or LOW:HIGH:STEP as a value, makes a grid."""
    start_jax()
    from .._verbs.score import score

    circuit, result, base = candidate.resolve(model)
    arguments = _candidates(circuit, candidate, thresholds, threshold)
    costs = score(
        circuit,
        reading.records(circuit, files),
        base,
        grid=True,
        closed_loop=closed_loop,
        **arguments,
        **_with_result(scoring, result),
    )
    _announce(circuit, base, as_json)
    _print_batch(arguments, circuit, {"cost": costs}, as_json)


@grouped
def simulate(
    model: SourceArgument,
    *,
    candidate: Candidate,
    hours: Annotated[
        float, Option(help="How much trajectory to write. The period is sought over at least 40 days.")
    ] = 120,
    history: Annotated[
        str | None, Option(metavar="off|on|data", help="What came before. [default: data if there are any, else off]")
    ] = None,
    knockout: Knockouts = None,
    overexpress: Overexpressed = None,
    data: Annotated[
        list[str] | None, Option(metavar="FILE", help="Also give the closed-loop cost against these data.")
    ] = None,
    threshold: Threshold = None,
    thresholds: Thresholds = None,
    out: Annotated[Path | None, Option(metavar="FILE.csv", help="Write the trajectory.")] = None,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw the trajectory.")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    scoring: Scoring,
    reading: Reading,
) -> None:
    """Run the rules freely under --light. An x in --gates, or LOW:HIGH:STEP as a value, makes a grid."""
    start_jax()
    import numpy as np

    from .._batch.simulation import Status, steps_in
    from .._files import csv_text, write_text
    from .._problem.dynamics import HORIZON_HOURS
    from .._verbs.simulate import simulate

    check_output([out, plot], overwrite)
    steps_in(hours, 1)
    circuit, result, base = candidate.resolve(model)
    records = reading.records(circuit, data) if data else result and result.records
    arguments = _candidates(circuit, candidate, thresholds, threshold) if records else candidate.keywords(circuit)
    run = simulate(
        circuit,
        base,
        grid=True,
        hours=max(hours, HORIZON_HOURS),
        light=reading.light,
        dawn=reading.dawn or 0.0,
        history=history or ("data" if records else "off"),
        knockout=knockout or (),
        overexpress=overexpress or (),
        data=records,
        **arguments,
        **_with_result(scoring, result),
    )
    if out or plot:
        frame = run.to_frame()
        if run.status.item() == Status.UNDEFINED:
            raise InputError("A cycle has no delay, so there is no trajectory to write. Give one of its edges a delay.")
        if plot:
            save_figure(run.plot(hours), plot)
        if out:
            write_text(out, csv_text([frame.columns, *frame[frame.time < hours].itertuples(index=False)]))
    _announce(circuit, base, as_json)
    columns = {
        "light": np.full(run.status.shape, str(run.light)),
        "status": np.array([status.name.lower() for status in Status])[run.status],
        "period": run.period.astype(float).round(4),
        "transient": run.transient.astype(float).round(4),
        "entrained": run.entrained,
    }
    _print_batch(arguments, circuit, columns | ({} if run.cost is None else {"cost": run.cost}), as_json)
