"""Choosing a search for a problem, running it, and ranking what it finds."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from importlib.metadata import version
from typing import NamedTuple

import numpy as np

from ..._core.arguments import MAX_KEY_SEED
from ..._core.circuit import Parameters
from ..._errors import InputError, TooLargeError, choices
from ..._files import PathLike
from ..._runtime.backends import describe_backend
from ..._runtime.checkpoint import Checkpoint
from ..._runtime.devices import describe_devices, is_writer, memory_budget
from ..._runtime.progress import progress_bar
from ..kernels.bits import Batch, subset
from ..problem import Problem
from ..ranking import Configuration, Fit, Ranking
from ..viability import REASONS, Viability, ViabilityOutcome
from .anneal import CHAINS, ISLANDS, MOST_CONFIGURATIONS, anneal
from .clocks import ViableClocks, find_clocks
from .genes import warm_up
from .plan import MAX_CELLS, Plan, annealing_footprint, finest_exact_grid, make_plan, structural_limit
from .solve import solve
from .walk import Walker

_DELAY_REACH, _THRESHOLD_REACH = 3, 5  # fine steps on each side

Grids = Mapping[str, np.ndarray]
"""By the name of a delay, its hours; or by gene, its thresholds."""

METHODS = ("auto", "exact", "search", "paper")
FALLING_BACK = "Falling back to the global search, whose results are not proven optima."
MAX_CANDIDATES = 20_000_000
_RANGES = {
    "candidates": (0, MAX_CANDIDATES),
    "leaders": (0, 1 << 18),
    "seed": (0, MAX_KEY_SEED),
    "effort": (1e-3, 1e4),
    "max_cells": (1, 1e18),
}
_JUDGED_AT_ONCE = 1 << 15  # a simulation holds days of every gene, far more than its candidate


class _LatticeOptimum(NamedTuple):
    cost: int
    parameters: Parameters


def _every_second(grids: Grids) -> Grids:
    return {name: grid[::2] for name, grid in grids.items()}


def _around(grids: Grids, centre: Mapping[str, float], reach: int) -> Grids:
    windows = {}
    for name, grid in grids.items():
        middle = int(np.abs(grid - centre[name]).argmin())
        windows[name] = grid[max(middle - reach, 0) : middle + reach + 1]
    return windows


def _narrowed(problem: Problem, gates: str, delays: Grids, thresholds: Grids) -> Problem:
    def as_tuples(grids: Grids) -> dict[str, tuple[float, ...]]:
        return {name: tuple(grid.tolist()) for name, grid in grids.items()}

    settings = replace(problem.settings, gates=gates, delays=as_tuples(delays), thresholds=as_tuples(thresholds))
    return Problem(problem.circuit, problem.records, settings)


def _coarse_then_fine(
    problem: Problem, make_plan: Callable[[Problem], Plan], leaders: int, memory: float | None, progress: bool
) -> tuple[np.ndarray, Batch]:
    """The paper's protocol: every configuration's optimum on every second grid value, then a window for the leaders.

    Both lattices are subsets of the problem's grid and are scored on the same samples. Each is searched exactly.
    """
    hours = [steps * problem.step for steps in problem.delays] + problem.light_delays
    delays = dict(zip(problem.circuit.link_delays, hours, strict=True))
    thresholds = dict(zip(problem.circuit.genes, problem.thresholds, strict=True))

    def optima(narrowed: Problem) -> list[_LatticeOptimum]:
        plan = make_plan(narrowed)
        listing = Walker(narrowed, plan, solve(narrowed, plan, Checkpoint(None), memory, progress)).optimal()
        return [
            _LatticeOptimum(int(cost), narrowed.parameters(listing.batch, i)) for i, cost in enumerate(listing.costs)
        ]

    coarse = _narrowed(problem, problem.settings.gates, _every_second(delays), _every_second(thresholds))
    found = sorted(optima(coarse), key=lambda optimum: optimum.cost)
    with progress_bar(min(leaders, len(found)), "refining the leaders", progress) as bar:
        for rank, (_, centre) in enumerate(found[:leaders]):
            near_delays = _around(delays, centre.delays, _DELAY_REACH)
            near_thresholds = _around(thresholds, centre.thresholds, _THRESHOLD_REACH)
            (found[rank],) = optima(_narrowed(problem, centre.gates, near_delays, near_thresholds))
            bar.update()
    return np.array([optimum.cost for optimum in found]), problem.batch([optimum.parameters for optimum in found])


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
    if search.method == "paper" and problem.wiring.hidden:
        raise InputError(f"{structural_limit(problem)} The paper's protocol needs one. Use --method search.")
    if search.method in ("auto", "exact") and not search.closed_loop:
        plan, excess = _exact_plan(problem, search, budget)
        if excess and search.method == "exact":
            raise TooLargeError(f"{excess} Or use --method search, which proves nothing.")
        if excess:
            notices.append(f"{excess} {FALLING_BACK}")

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
    costs, batch = _coarse_then_fine(problem, within_budget, search.leaders, search.memory, progress)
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
    where = f"{describe_devices()}, simulating with {describe_backend()}"
    if plan:
        print(f"Exact search on {where}: {plan}.", file=sys.stderr)
    else:
        kind = "Coarse-then-fine" if search.method == "paper" else "Global"
        print(f"{kind} search on {where}.", file=sys.stderr)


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
