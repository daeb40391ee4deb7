"""`fit`, from records to ranked configurations, and `validate`, which tests that on data it has not seen."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

from .._boolean.search.plan import MAX_CELLS
from .._boolean.search.run import Search, choose_plan, run_fit
from .._core.arguments import DEFAULT_THRESHOLDS, Grid, checked_seed
from .._core.evidence import Validation
from .._errors import DataWarning
from .._evidence.validate import run_validation
from .._evidence.verdicts import with_evidence, without_evidence
from .._files import PathLike
from .._io.model_file import Model
from .inputs import Data, open_problem
from .result import Result, fit_of, load_result, result_of


def fit(
    model: Model,
    data: Data,
    *,
    gates: str | None = None,
    thresholds: Grid | Mapping[str, Grid] = DEFAULT_THRESHOLDS,
    delays: Mapping[str, Grid] | None = None,
    strict: bool = False,
    method: str = Search.method,
    closed_loop: bool = False,
    candidates: int = Search.candidates,
    leaders: int = Search.leaders,
    seed: int = 0,
    effort: float = 1.0,
    memory: float | None = None,
    max_cells: float = MAX_CELLS,
    checkpoint: PathLike | None = None,
    progress: bool = True,
    light: str | Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    step: float | None = None,
    period: float | str | None = None,
    max_delay: float | None = None,
    cost: str = "correlation",
    unmeasured: Sequence[str] = (),
    verdicts: bool = True,
) -> Result:
    """Find the best delays and thresholds of every logic configuration, and mark the viable clocks.

    Args:
        model: A built-in name, a model file or a `Circuit`.
        data: One record or a list of them: paths, data frames, arrays (time first) or `Record`s.
        gates: A pattern such as `10011011xxx` that fixes some gates.
        thresholds: `LOW:HIGH:STEP` or a list, for all genes or by gene.
        delays: The hours to try for some delays, by name: `{"tau1": "0:12:1"}`.
        strict: The recipe that best recovers a true circuit: delays stay under half the period (unless
            `max_delay` is given), and a clock must start by itself and use every edge.
        method: `exact` refuses a problem past the budget, `search` anneals, and `auto` chooses.
            `paper` searches a coarse lattice, then refines the `leaders`, as Akman et al. did.
        closed_loop: Score free simulations instead of one-step predictions. Implies `search`.
        candidates: How many candidates may be simulated in looking for viable clocks.
        leaders: How many leading configurations to look into even once they cannot hold the best clock.
        seed: The seed of the global search, and of the resamples behind the verdicts.
        effort: A factor on the length of the global search.
        memory: The budget in gigabytes; by default half the machine's.
        max_cells: The exact search's budget of table cells.
        checkpoint: A folder in which to keep finished chunks, and from which to resume.
        progress: Show the plan and progress on standard error.
        light: The light regime of the records that have none: one for all, or one for each.
        columns: The series that holds each gene, where the names differ.
        step: Hours per Boolean step; by default it follows the sampling interval.
        period: The period bound in hours, or `"auto"` to estimate it; by default the model's.
        max_delay: A cap on each regulatory delay, in hours.
        cost: `correlation` or `mismatch`.
        unmeasured: Genes that have no data. Unless each is a plain relay, the search is not exact.
        verdicts: False skips the data checks, the verdicts and the report, as a sweep of many fits may want.

    Returns:
        The ranking, with verdicts in `confidence`. Data that cannot support a fit draw a `DataWarning`,
            which is also kept in `warnings`.
    """
    search = Search(method, strict, closed_loop, candidates, leaders, seed, effort, memory, max_cells)
    search = replace(search, candidates=int(candidates), leaders=int(leaders), seed=int(seed))  # 1e5 is allowed
    problem = open_problem(
        model,
        data,
        gates=gates,
        thresholds=thresholds,
        delays=delays,
        short=strict,
        light=light,
        columns=columns,
        step=step,
        period=period,
        max_delay=max_delay,
        cost=cost,
        unmeasured=unmeasured,
    )
    for warning in problem.warnings():
        warnings.warn(warning, DataWarning, stacklevel=2)
    plan, notice = choose_plan(problem, search)
    if notice and not progress:
        warnings.warn(notice, stacklevel=2)
    if plan and effort != 1:
        warnings.warn("effort has no effect, because the search is exact.", stacklevel=2)
    found = run_fit(problem, search, plan, notice, checkpoint, progress)
    if not verdicts:
        return result_of(without_evidence(found))
    result = result_of(with_evidence(found))
    for warning in result.confidence.evidence.warnings:
        warnings.warn(warning, DataWarning, stacklevel=2)
    return result


def validate(result: Result | PathLike, *, ode: bool = True, seed: int = 0, progress: bool = True) -> Validation:
    """Test a fit on data that it has not seen, beside a naive baseline.

    Each record is left out in turn, or the last blocks of time if there is only one. The circuit is fitted again
    without it, and its prediction is scored beside that of repeating the nearest wild-type record. Measured genes
    from outside the circuit are also tried in the place of each regulator.

    Args:
        result: What `fit` returned, or the path of a stored result.
        ode: Also refine each fit into an ODE model and score that, which takes most of the time.
        seed: The seed of the resamples and the ODE models' starts.
        progress: Show progress on standard error.

    Returns:
        The scores and conclusions. `result.with_validation(validation).write(folder)` puts them in the report.
    """
    seed = checked_seed(seed)
    if not isinstance(result, Result):
        result = load_result(result)
    return run_validation(fit_of(result), result.confidence.evidence, bool(ode), seed, progress)
