"""`fit`: from records to ranked configurations."""

import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np

from .._errors import DataWarning, InputError, TooLargeError, choices
from .._files import PathLike
from .._formats.model_file import Model
from .._kernels.bits import Batch
from .._problem.batches import subset
from .._problem.grids import DEFAULT_THRESHOLDS, Grid
from .._problem.problem import Problem
from .._problem.viability import REASONS, Viability
from .._runtime.checkpoint import Checkpoint
from .._runtime.devices import describe_devices, is_writer
from .._runtime.memory import memory_budget
from .._runtime.threads import in_background
from .._search.anneal import anneal
from .._search.clocks import Clocks, find_clocks
from .._search.plan import MAX_CELLS, Plan, make_plan
from .._search.protocol import coarse_then_fine
from .._search.solve import solve
from .._search.walk import Walker
from .inputs import Data, open_problem
from .result import Configuration, Result

METHODS = ("auto", "exact", "search", "paper")
MAX_CANDIDATES = 20_000_000


@dataclass(frozen=True)
class Search:
    """How to search, as opposed to what for."""

    method: str = "auto"
    strict: bool = False
    closed_loop: bool = False
    candidates: int = 200_000
    leaders: int = 20
    seed: int = 0
    effort: float = 1.0
    memory: float | None = None
    max_cells: float = MAX_CELLS

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"Unknown method '{self.method}'. {choices(str(self.method), METHODS)}")
        if self.closed_loop and self.method in ("exact", "paper"):
            raise InputError("The closed-loop cost has no exact search. Use --method search.")
        limits = {"candidates": (0, MAX_CANDIDATES), "leaders": (0, 1 << 18), "seed": (0, 2**31 - 1)}
        for name, (low, high) in (limits | {"effort": (1e-3, 1e4), "max_cells": (1, 1e18)}).items():
            if not low <= getattr(self, name) <= high:
                raise InputError(f"--{name.replace('_', '-')} must be from {low:g} to {high:g}.")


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
        seed, effort: The global search's seed, and a factor on its length.
        memory, max_cells: The exact search's budgets, in gigabytes (half the machine's) and table cells.
        checkpoint: A folder in which to keep finished chunks, and from which to resume.
        progress: Show the plan and progress on standard error.
        light: The light regime of the records that have none: one for all, or one for each.
        columns: The series that holds each gene, where the names differ.
        step: Hours per Boolean step; by default it follows the sampling interval.
        period: The period bound in hours, or `"auto"` to estimate it; by default the model's.
        max_delay: A cap on each regulatory delay, in hours.
        cost: `correlation` or `mismatch`.
        unmeasured: Relay genes that have no data.
    """
    search = Search(method, strict, closed_loop, int(candidates), int(leaders), int(seed), effort, memory, max_cells)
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
    return run_fit(problem, search, plan, notice, checkpoint, progress)


def choose_plan(problem: Problem, search: Search) -> tuple[Plan | None, str | None]:
    """The exact plan; or none, with a notice if the user did not ask for the global search."""
    budget = memory_budget(search.memory)
    if search.method in ("search", "paper") or search.closed_loop:
        return None, None
    try:
        return make_plan(problem, budget, search.max_cells), None
    except TooLargeError as error:
        if search.method == "exact":
            raise TooLargeError(f"{error} Or use --method search, which proves nothing.") from None
        return None, f"{error} Falling back to the global search, whose results are not proven optima."


def _configurations(problem: Problem, costs: np.ndarray, batch: Batch, judge: Viability) -> list[Configuration]:
    verdict = judge(batch)
    return [
        Configuration(
            **vars(problem.parameters(batch, i)),
            cost=float(cost) / problem.scale,
            viable=bool(verdict.viable[i]),
            period=None if np.isnan(verdict.period[i]) else float(verdict.period[i]),
            reason=REASONS[verdict.reason[i]],
        )
        for i, cost in enumerate(costs)
    ]


def _exact(
    problem: Problem, search: Search, plan: Plan, judge: Viability, folder: PathLike | None, progress: bool
) -> tuple[list[Configuration], float, dict[str, Any]]:
    checkpoint = Checkpoint(folder, "exact", problem.wiring, asdict(problem.settings), problem.packed, problem.delays)
    with in_background(judge.warm_up):
        walker = Walker(problem, plan, solve(problem, plan, checkpoint, search.memory, progress))
        _, costs, batch = walker.best(np.arange(plan.root.settings), 1)
    ranked = _configurations(problem, costs, batch, judge)
    viable = np.array([c.viable for c in ranked])
    clocks = Clocks(np.where(viable, costs, np.inf), costs.astype(float), batch)
    if problem.circuit.cycles:
        accept: Callable[[Batch], np.ndarray] = lambda some: judge(some, explain=False).viable  # noqa: E731
        find_clocks(walker, clocks, accept, search.leaders, search.candidates, progress)
    else:
        clocks.bound[:] = np.inf  # without feedback nothing oscillates
    found = np.flatnonzero(np.isfinite(clocks.cost) & ~viable)
    if found.size:
        for i, clock in zip(
            found, _configurations(problem, clocks.cost[found], subset(batch, found), judge), strict=True
        ):
            ranked[i] = clock if clocks.cost[i] == costs[i] else replace(ranked[i], clock=clock)
    facts = {"space": plan.candidates, "cells": plan.cells, "simulated": clocks.simulated}
    return ranked, float(clocks.bound.min()) / problem.scale, facts


def run_fit(
    problem: Problem, search: Search, plan: Plan | None, notice: str | None, folder: PathLike | None, progress: bool
) -> Result:
    if progress and is_writer():
        kind = "Exact" if plan else "Coarse-then-fine" if search.method == "paper" else "Global"
        doing = f"{kind} search on {describe_devices()}{f': {plan}' if plan else ''}."
        print(*filter(None, [notice, doing]), sep="\n", file=sys.stderr)
    judge = Viability(problem, search.strict)
    if plan:
        ranked, bound, facts = _exact(problem, search, plan, judge, folder, progress)
    elif search.method == "paper":
        planner = partial(make_plan, memory=memory_budget(search.memory), max_cells=search.max_cells)
        costs, batch = coarse_then_fine(problem, planner, search.leaders, progress)
        ranked, bound, facts = _configurations(problem, costs, batch, judge), None, {}
    else:
        costs, batch, scored = anneal(problem, search.closed_loop, search.seed, search.effort, folder, progress)
        if not costs.size:
            raise InputError(
                "Every candidate has a cycle with no delay, so none can be simulated. Allow longer delays."
            )
        ranked, bound, facts = _configurations(problem, costs, batch, judge), None, {"scored": scored}
    return Result(
        configurations=tuple(sorted(ranked, key=lambda c: (c.cost, not c.viable, c.gates))),
        exact=plan is not None,
        clock_bound=bound,
        search=asdict(search) | facts | {"device": describe_devices()},
        warnings=tuple(filter(None, [*problem.warnings(), notice])),
        versions={name: version(name) for name in ("gpuclock", "jax", "numpy")} | {"python": sys.version.split()[0]},
        _problem=problem,
    )
