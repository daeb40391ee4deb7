"""`fit` and `validate`."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

import gpuclock as gc

from .options import (
    ClosedLoop,
    FilesArgument,
    Given,
    Json,
    ModelArgument,
    Overwrite,
    Scoring,
    Seed,
    grouped,
    pairs,
    start_jax,
)
from .output import check_output, check_picture, may_fail, save_plot, warn
from .reading import ReadingFlags

if TYPE_CHECKING:
    from .._boolean.problem import Problem
    from .._boolean.ranking import Fit
    from .._boolean.search.plan import Plan
    from .._boolean.search.run import Search
    from .._evidence.confidence import Confidence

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


def _warn_of_idle_search_options(given: Given, search: "Search", exact: bool) -> None:
    if exact:
        given.warn("effort", because="the search is exact")
    elif search.method == "paper":
        given.warn("effort", "candidates", "checkpoint", because="the paper's protocol is one fixed pass")
    else:
        given.warn("candidates", "leaders", because="only the exact search looks behind its optima for clocks")
        if search.method == "search" or search.closed_loop:
            given.warn("max_cells", because="no exact search is tried")


def _print_plan(given: Given, plan: "Plan | None", notice: str | None, as_json: bool) -> None:
    idle = ("out", "diagram", "verdicts", "overwrite", "checkpoint", "top", "seed", "effort", "candidates", "leaders")
    given.warn(*idle, because="--plan stops before the search")
    text = str(plan or notice or "Only the exact search has a plan.")
    print(json.dumps({"exact": plan is not None, "plan": text}) if as_json else text)


def _search(
    problem: "Problem",
    search: "Search",
    plan: "Plan | None",
    notice: str | None,
    checkpoint: Path | None,
    verdicts: bool,
) -> "Fit":
    from .._boolean.search.run import run_fit
    from .._evidence.verdicts import with_evidence, without_evidence

    try:
        found = run_fit(problem, search, plan, notice, checkpoint, progress=True)
        return with_evidence(found) if verdicts else without_evidence(found)
    except KeyboardInterrupt:
        advice = "With --checkpoint DIR a run can be resumed."
        if checkpoint:
            advice = f"Repeat the command to resume from {checkpoint}."
        print(f"Interrupted. {advice}", file=sys.stderr)
        raise Exit(130) from None


def _print_json(found: "Fit") -> None:
    from .._io.result_file import result_json

    ranking = found.ranking
    for warning in ranking.evidence.warnings if ranking.evidence else ():
        warn(warning)
    for piece in result_json(found):
        print(piece, end="")
    if ranking.ties > 1:
        print(f"{ranking.ties:,} configurations tie for the best cost.", file=sys.stderr)


def _write(found: "Fit", confidence: "Confidence", folder: Path | None, overwrite: bool) -> list[str]:
    from .. import _report

    if folder:
        with may_fail(f"the files in {folder}"):
            return _report.write_folder(found, confidence, folder, overwrite)
    return []


def _deliver(found: "Fit", out: Path | None, diagram: Path | None, overwrite: bool, as_json: bool, top: int) -> bool:
    """Write, then print, and say whether every file could be made.

    Every host takes part, because plots and summaries simulate on all of them together.
    """
    from .. import _report
    from .._evidence.confidence import Confidence
    from .._io.result_file import FILES
    from .._runtime.devices import is_writer

    confidence = Confidence(found)
    written = _write(found, confidence, out, overwrite)
    summary = None if as_json else _report.summary_text(found, confidence, top)
    if not is_writer():
        return True
    save_plot(lambda: _report.support_plot(found, confidence), diagram)
    if summary is None:
        _print_json(found)
    else:
        print(summary)
    if written:
        print(f"Wrote {', '.join(written)} in {out}.", file=sys.stderr)
    if diagram and diagram.exists():
        print(f"Wrote {diagram}.", file=sys.stderr)
    return not out or len(written) == (len(FILES) if found.ranking.has_verdicts else 2)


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
    diagram: Annotated[
        Path | None, Option(metavar="FILE.svg", help="Draw the circuit with its verdicts; or .pdf, .png.")
    ] = None,
    verdicts: Annotated[
        bool, Option("--verdicts/--no-verdicts", help="Without them, only rank: no checks, verdicts or report.")
    ] = True,
    overwrite: Overwrite = False,
    as_json: Json = False,
    top: Annotated[int, Option(min=0, help="How many configurations to print.")] = 3,
    plan_only: Annotated[bool, Option("--plan", help="State the size of the exact search, and stop.")] = False,
    checkpoint: Annotated[
        Path | None, Option(metavar="DIR", help="Keep finished chunks here, and resume from them.")
    ] = None,
    scoring: Scoring,
    reading: ReadingFlags,
    searching: Searching,
    hosts: Hosts,
    given: Given,
) -> None:
    """Rank every logic configuration, mark the viable clocks, and say what the data decide."""
    from .._io.model_file import load_model
    from .._runtime.devices import join_cluster

    circuit = load_model(model)
    start_jax()
    writer = join_cluster(**vars(hosts))

    from .._boolean.search.run import Search, choose_plan
    from .._io.result_file import FILES
    from .._runtime.checkpoint import discard
    from .._verbs.inputs import open_problem

    check_picture(diagram)
    if not verdicts:
        given.refuse("diagram", because="it shows the verdicts", remedy="Leave out --no-verdicts.")
    check_output([] if plan_only else [diagram, *(out / name for name in FILES if out)], overwrite)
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
        warn(warning)
    plan, notice = choose_plan(problem, search)
    if plan_only:
        _print_plan(given, plan, notice, as_json)
        return
    _warn_of_idle_search_options(given, search, exact=plan is not None)
    if as_json:
        given.warn("top", because="--json lists every configuration")
    if not out and not diagram:
        given.warn("overwrite", because="nothing is written without --out")

    is_long = plan is None or plan.cells > _LONG_RUN_CELLS
    automatic = out / "checkpoint" if out and is_long and not checkpoint else None
    found = _search(problem, search, plan, notice, checkpoint or automatic, verdicts)
    complete = _deliver(found, out, diagram, overwrite, as_json, top)
    if automatic and writer and complete:
        discard(automatic)
    if not complete:
        raise Exit(1)


@grouped
def validate(
    result: Annotated[Path, Argument(metavar="RESULT", help="The folder or result.json that fit wrote.")],
    *,
    ode: Annotated[
        bool, Option("--ode/--no-ode", help="Also score an ODE model, which takes most of the time.")
    ] = True,
    seed: Seed = 0,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write the result and its report here. [default: the result's own folder]"),
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    given: Given,
) -> None:
    """Test a fit on left-out data beside a naive baseline, and try decoys."""
    start_jax()

    from .._files import claim
    from .._io.result_file import FILES, validation_document
    from .._verbs.fit import validate as validate_fit
    from .._verbs.result import fit_of, result_path

    home = result if result.is_dir() else result.parent
    claim([result_path(result), *(home / name for name in FILES)])  # a newer fit may land there meanwhile
    stored = gc.load_result(result)
    # Only a folder that `fit --out` wrote is brought up to date unasked.
    is_own_folder = result.is_dir() or (result.name == FILES[0] and all((home / name).exists() for name in FILES))
    folder = out or (home if is_own_folder else None)
    if out is None:
        given.warn("overwrite", because="only --out can meet files of another fit")
    check_output([folder / name for name in FILES] if folder else [], overwrite or out is None)

    validation = validate_fit(stored, ode=ode, seed=seed)
    validated = stored.with_validation(validation)
    written = _write(fit_of(validated), validated.confidence, folder, overwrite=True)
    warnings = validated.confidence.warnings
    if as_json:
        for warning in warnings:
            warn(warning)
        print(json.dumps({"warnings": warnings} | validation_document(validation)))
    else:
        print(*(f"Warning: {warning}\n" for warning in warnings), validation, sep="\n")
    if not folder:
        print("Nothing was written. With --out DIR, these scores are stored and shown in a report.", file=sys.stderr)
        return
    if written:
        print(f"Wrote {', '.join(written)} in {folder}.", file=sys.stderr)
    if len(written) < len(FILES):
        raise Exit(1)
