"""`fit`."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from .options import (
    ClosedLoop,
    FilesArgument,
    Json,
    ModelArgument,
    Overwrite,
    Scoring,
    Seed,
    check_output,
    grouped,
    pairs,
    start_jax,
)
from .reading import Reading

_LONG_RUN_CELLS = 1e11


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
