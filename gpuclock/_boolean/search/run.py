"""Choosing a search for a problem, running it, and ranking what it finds."""

import sys
from dataclasses import asdict, dataclass, replace
from functools import partial
from importlib.metadata import version
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, TooLargeError, choices
from ..._files import PathLike
from ..._runtime.checkpoint import Checkpoint
from ..._runtime.devices import describe_devices, is_writer, memory_budget
from ..batches import subset
from ..fit import Fit
from ..kernels.bits import Batch
from ..problem import Problem
from ..ranking import Configuration, Ranking
from ..viability import REASONS, Viability, ViabilityOutcome
from .anneal import CHAINS, ISLANDS, MOST_CONFIGURATIONS, anneal
from .clocks import ViableClocks, find_clocks
from .footprint import annealing_footprint
from .genes import warm_up
from .grids import finest_exact_grid
from .paper import coarse_then_fine
from .plan import MAX_CELLS, Plan, make_plan, structural_limit
from .solve import solve
from .walk import Walker

METHODS = ("auto", "exact", "search", "paper")
MAX_CANDIDATES = 20_000_000
_RANGES = {
    "candidates": (0, MAX_CANDIDATES),
    "leaders": (0, 1 << 18),
    "seed": (0, 2**31 - 1),
    "effort": (1e-3, 1e4),
    "max_cells": (1, 1e18),
}
_JUDGED_AT_ONCE = 1 << 15  # a simulation holds days of every gene, far more than its candidate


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
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            if not isinstance(value, int | float | np.number) or not low <= value <= high:
                raise InputError(f"--{name.replace('_', '-')} must be from {low:g} to {high:g}.")


class SearchChoice(NamedTuple):
    plan: Plan | None  # of the exact search, if that is the one to run
    notice: str | None  # what the user should know of the choice


def choose_plan(problem: Problem, search: Search) -> SearchChoice:
    """Decide how to search, or refuse, before any work starts."""
    budget = memory_budget(search.memory)
    plan, notices = None, []
    if search.method in ("auto", "exact") and not search.closed_loop:
        plan, excess = _exact_plan(problem, search, budget)
        if excess and search.method == "exact":
            raise TooLargeError(f"{excess} Or use --method search, which proves nothing.")
        if excess:
            notices.append(f"{excess} Falling back to the global search, whose results are not proven optima.")

    footprint = plan.footprint if plan else annealing_footprint(problem, ISLANDS * CHAINS, MOST_CONFIGURATIONS)
    if search.method != "paper" and not footprint.fits(budget):
        raise TooLargeError(
            f"Even the global search needs about {footprint.total / 1e9:.2g} GB, and the budget is "
            f"{footprint.describe_budget(budget)}. Raise it, or use a longer --step or fewer --thresholds."
        )
    if footprint.total > budget:
        notices.append(
            f"The memory budget of {budget / 1e9:.2g} GB cannot be kept: the program itself takes up to "
            f"{footprint.program / 1e9:.2g} GB. The search adds little to that."
        )
    return SearchChoice(plan, " ".join(notices) or None)


def _exact_plan(problem: Problem, search: Search, budget: int) -> SearchChoice:
    """The plan; or else why there is none, and what would give one."""
    if reason := structural_limit(problem):
        return SearchChoice(None, reason)
    within_budget = partial(make_plan, memory=budget, max_cells=search.max_cells, simulations=search.candidates)
    try:
        return SearchChoice(within_budget(problem), None)
    except TooLargeError as error:
        grid = finest_exact_grid(problem, partial(within_budget, hasty=True))
        if grid is None:
            return SearchChoice(None, f"{error} No grid alone is coarse enough.")
        size = f"{grid.plan.cells:.2g} cells, {grid.plan.footprint.total / 1e9:.2g} GB"
        return SearchChoice(None, f"{error} The finest grid that would be exact is {grid.options()} ({size}).")


class _Found(NamedTuple):
    """What one of the searches found."""

    configurations: list[Configuration]
    clock_bound: float | None
    facts: dict[str, float]


def _judge(viability: Viability, batch: Batch, explain: bool) -> ViabilityOutcome:
    starts = range(0, batch.thresholds.shape[1], _JUDGED_AT_ONCE)
    verdicts = [viability(subset(batch, slice(start, start + _JUDGED_AT_ONCE)), explain) for start in starts]
    return ViabilityOutcome(*map(np.concatenate, zip(*verdicts, strict=True)))


def _configurations(problem: Problem, costs: np.ndarray, batch: Batch, viability: Viability) -> list[Configuration]:
    verdict = _judge(viability, batch, explain=True)
    numbers: dict[float, float] = {}

    def shared(values: dict[str, float]) -> dict[str, float]:
        """With one object for each distinct number, which nearly halves the memory of a long ranking."""
        return {name: numbers.setdefault(value, value) for name, value in values.items()}

    configurations = []
    for index, cost in enumerate(costs.tolist()):
        parameters, period = problem.parameters(batch, index), float(verdict.period[index])
        configuration = Configuration(
            parameters.gates,
            shared(parameters.delays),
            shared(parameters.thresholds),
            cost=cost / problem.scale,
            viable=bool(verdict.viable[index]),
            period=None if np.isnan(period) else period,
            reason=REASONS[verdict.reason[index]],
        )
        configurations.append(configuration)
    return configurations


def _exact(
    problem: Problem, search: Search, plan: Plan, viability: Viability, folder: PathLike | None, progress: bool
) -> _Found:
    checkpoint = Checkpoint(folder, "exact", problem.wiring, asdict(problem.settings), problem.packed, problem.delays)
    needed_later = viability.warm_up, partial(warm_up, problem, plan.root)
    walker = Walker(problem, plan, solve(problem, plan, checkpoint, search.memory, progress, needed_later))
    _, optima, batch = walker.optimal()
    ranked = _configurations(problem, optima, batch, viability)

    def is_viable(candidates: Batch) -> np.ndarray:
        return _judge(viability, candidates, explain=False).viable

    viable = np.array([configuration.viable for configuration in ranked])
    clocks = ViableClocks(cost=np.where(viable, optima, np.inf), bound=optima.astype(float), batch=batch)
    if problem.circuit.cycles:
        find_clocks(walker, clocks, is_viable, search.leaders, search.candidates, progress)
    else:
        clocks.bound[:] = np.inf  # without feedback nothing oscillates

    behind = np.flatnonzero(np.isfinite(clocks.cost) & ~viable)
    if behind.size:
        found = _configurations(problem, clocks.cost[behind], subset(clocks.batch, behind), viability)
        for index, clock in zip(behind, found, strict=True):
            # A clock that ties with the optimum is an optimum too, and the better one to show.
            ranked[index] = clock if clocks.cost[index] == optima[index] else replace(ranked[index], clock=clock)
    facts = {"space": plan.candidates, "cells": plan.cells, "simulated": clocks.simulated}
    return _Found(ranked, float(clocks.bound.min()) / problem.scale, facts)


def _paper(problem: Problem, search: Search, viability: Viability, progress: bool) -> _Found:
    within_budget = partial(make_plan, memory=memory_budget(search.memory), max_cells=search.max_cells)
    costs, batch = coarse_then_fine(problem, within_budget, search.leaders, search.memory, progress)
    return _Found(_configurations(problem, costs, batch, viability), None, {})


def _annealed(
    problem: Problem, search: Search, viability: Viability, folder: PathLike | None, progress: bool
) -> _Found:
    costs, batch, scored = anneal(problem, search.closed_loop, search.seed, search.effort, folder, progress)
    if not costs.size:
        raise InputError("Every candidate has a cycle with no delay, so none can be simulated. Allow longer delays.")
    return _Found(_configurations(problem, costs, batch, viability), None, {"scored": scored})


def _announce(search: Search, plan: Plan | None, notice: str | None) -> None:
    if notice:
        print(notice, file=sys.stderr)
    if plan:
        print(f"Exact search on {describe_devices()}: {plan}.", file=sys.stderr)
    else:
        kind = "Coarse-then-fine" if search.method == "paper" else "Global"
        print(f"{kind} search on {describe_devices()}.", file=sys.stderr)


def run_fit(
    problem: Problem, search: Search, plan: Plan | None, notice: str | None, folder: PathLike | None, progress: bool
) -> Fit:
    """Run the search that `choose_plan` chose. `folder` holds the checkpoint, if there is to be one."""
    if progress and is_writer():
        _announce(search, plan, notice)
    viability = Viability(problem, search.strict)
    if plan:
        found = _exact(problem, search, plan, viability, folder, progress)
    elif search.method == "paper":
        found = _paper(problem, search, viability, progress)
    else:
        found = _annealed(problem, search, viability, folder, progress)

    found.configurations.sort(key=lambda optimum: (optimum.cost, not optimum.viable, optimum.gates))
    versions = {name: version(name) for name in ("gpuclock", "jax", "numpy")}
    ranking = Ranking(
        configurations=tuple(found.configurations),
        exact=plan is not None,
        clock_bound=found.clock_bound,
        search=asdict(search) | found.facts | {"device": describe_devices()},
        warnings=tuple(filter(None, [*problem.warnings(), notice])),
        versions=versions | {"python": sys.version.split()[0]},
        model=problem.circuit,
        records=problem.records,
        tolerance=problem.tolerance,
    )
    return Fit(ranking, problem)
