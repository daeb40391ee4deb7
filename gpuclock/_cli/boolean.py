"""`fit`, `simulate` and `score`."""

import json
import math
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from .._errors import InputError
from .options import (
    Candidate,
    FilesArgument,
    Json,
    Knockouts,
    ModelArgument,
    Overexpressed,
    Overwrite,
    Reading,
    Scoring,
    Seed,
    SourceArgument,
    check_output,
    grouped,
    listed,
    pairs,
    save_figure,
    start_jax,
)

_LONG_RUN_CELLS = 1e11
_MOST_LISTED = 100_000

Thresholds = Annotated[str | None, Option(metavar="T,T,...", help="All thresholds, in the order of the genes.")]
Threshold = Annotated[list[str] | None, Option(metavar="GENE=T", help="One threshold.")]
ClosedLoop = Annotated[bool, Option("--closed-loop", help="Score free simulations instead of one-step predictions.")]


@dataclass
class Searching:
    method: Annotated[
        str,
        Option(
            metavar="auto|exact|search|paper",
            help="Past the budget, exact refuses and auto anneals; paper is coarse, then fine.",
        ),
    ] = "auto"
    strict: Annotated[
        bool,
        Option("--strict", help="Keep delays under half the period; a clock must start by itself and use every edge."),
    ] = False
    closed_loop: ClosedLoop = False
    candidates: Annotated[
        int | None, Option(help="How many candidates to simulate in looking for clocks. [default: 200000]")
    ] = None
    leaders: Annotated[int | None, Option(help="How many leading configurations to look into. [default: 20]")] = None
    seed: Seed = 0
    effort: Annotated[float, Option(help="A factor on the length of the global search.")] = 1.0
    memory: Annotated[float | None, Option(metavar="GB", help="The memory budget. [default: half the machine's]")] = (
        None
    )
    max_cells: Annotated[float | None, Option(help="The work budget of the exact search. [default: 2e12]")] = None


@dataclass
class Hosts:
    coordinator: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Join other processes. Under srun this is automatic.")
    ] = None
    processes: Annotated[int | None, Option(help="How many processes join.")] = None
    rank: Annotated[int | None, Option(help="Which process this is, from 0.")] = None


@grouped
def fit(
    model: ModelArgument,
    files: FilesArgument,
    *,
    thresholds: Annotated[str, Option(metavar="LOW:HIGH:STEP", help="The thresholds to try.")] = "0.2:0.8:0.025",
    gates: Annotated[str | None, Option(metavar="PATTERN", help="Fix some gates, as in 10011011xxx.")] = None,
    delay: Annotated[
        list[str] | None, Option(metavar="tau1=LOW:HIGH:STEP", help="The hours to try for one delay.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write the result, ranking, plots and report here.")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    top: Annotated[int, Option(min=0, help="How many configurations to print.")] = 3,
    plan_only: Annotated[bool, Option("--plan", help="State the size of the exact search, and stop.")] = False,
    checkpoint: Annotated[
        Path | None, Option(metavar="DIR", help="Keep finished chunks here, and resume from them.")
    ] = None,
    scoring: Scoring,
    reading: Reading,
    searching: Searching,
    hosts: Hosts,
) -> None:
    """Rank every logic configuration by its optimum, and mark the viable clocks."""
    from .._formats.model_file import load_model
    from .._runtime.cluster import join_cluster

    circuit = load_model(model)
    start_jax()
    writer = join_cluster(**vars(hosts))

    from .._formats.result_file import FILES, result_json
    from .._report.summary import summary_text
    from .._runtime.checkpoint import discard
    from .._search.run import Search, choose_plan, run_fit
    from .._verbs.inputs import open_problem
    from .._verbs.result import result_of

    check_output([out / name for name in FILES] if out else [], overwrite)
    search = Search(**{name: value for name, value in vars(searching).items() if value is not None})
    problem = open_problem(
        circuit,
        reading.records(circuit, files),
        gates=gates,
        thresholds=thresholds,
        delays=pairs(delay, "--delay", "tau1=0:12:1"),
        short=search.strict,
        **scoring.keywords(),
    )
    for warning in problem.warnings() if writer else ():
        print(f"Warning: {warning}", file=sys.stderr)
    plan, notice = choose_plan(problem, search)
    if plan_only:
        text = str(plan or notice or "Only the exact search has a plan.")
        print(json.dumps({"exact": plan is not None, "plan": text}) if as_json else text)
        return
    automatic = out / "checkpoint" if out and not checkpoint and (not plan or plan.cells > _LONG_RUN_CELLS) else None
    try:
        found = run_fit(problem, search, plan, notice, checkpoint or automatic, progress=True)
    except KeyboardInterrupt:
        kept = checkpoint or automatic
        advice = f"Repeat the command to resume from {kept}." if kept else "With --checkpoint DIR a run can be resumed."
        print(f"Interrupted. {advice}", file=sys.stderr)
        raise Exit(130) from None
    result = result_of(found)
    if writer:
        print(result_json(found) if as_json else summary_text(found, result.confidence, top), flush=True)
        if as_json and result.ties > 1:
            print(f"{result.ties:,} configurations tie for the best cost.", file=sys.stderr)
    if out:
        result.write(out, overwrite=overwrite)
    if out and writer:
        if automatic:
            discard(automatic)
        print(f"Wrote {', '.join(FILES)} in {out}.", file=sys.stderr)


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
