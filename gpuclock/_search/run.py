"""Choosing a search for a problem, running it, and ranking what it finds."""

import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np

from .._errors import InputError, TooLargeError, choices
from .._files import PathLike
from .._kernels.bits import Batch
from .._model.ranking import Configuration, Ranking
from .._problem.batches import subset
from .._problem.fit import Fit
from .._problem.problem import Problem
from .._problem.viability import REASONS, Viability
from .._runtime.checkpoint import Checkpoint
from .._runtime.devices import describe_devices, is_writer
from .._runtime.memory import memory_budget
from .._runtime.threads import in_background
from .anneal import anneal
from .clocks import Clocks, find_clocks
from .plan import MAX_CELLS, Plan, make_plan
from .protocol import coarse_then_fine
from .solve import solve
from .walk import Walker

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
) -> Fit:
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
    ranking = Ranking(
        configurations=tuple(sorted(ranked, key=lambda c: (c.cost, not c.viable, c.gates))),
        exact=plan is not None,
        clock_bound=bound,
        search=asdict(search) | facts | {"device": describe_devices()},
        warnings=tuple(filter(None, [*problem.warnings(), notice])),
        versions={name: version(name) for name in ("gpuclock", "jax", "numpy")} | {"python": sys.version.split()[0]},
        model=problem.circuit,
        records=problem.records,
        tolerance=problem.tolerance,
    )
    return Fit(ranking, problem)
