"""The paper's protocol: search a coarse lattice, then a fine window around the best points."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._kernels.bits import Batch
from .._model.circuit import Parameters
from .._problem.problem import Problem
from .._runtime.checkpoint import Checkpoint
from .._runtime.progress import progress_bar
from .plan import Plan
from .solve import solve
from .walk import Walker

_DELAY_REACH, _THRESHOLD_REACH = 3, 5  # fine steps on each side


def coarse_then_fine(
    problem: Problem, make_plan: Callable[[Problem], Plan], leaders: int, progress: bool
) -> tuple[np.ndarray, Batch]:
    """Every configuration's optimum on every second grid value, and for the leaders, that of the window.

    Both lattices are subsets of the problem's grid and are scored on the same samples.
    """
    circuit = problem.circuit
    delays = dict(
        zip(circuit.delay_names, [d * problem.step for d in problem.delays] + problem.light_delays, strict=True)
    )
    levels = dict(zip(circuit.genes, problem.thresholds, strict=True))

    def optima(gates: str, centre: Parameters | None) -> list[tuple[int, Parameters]]:
        def part(grids: dict[str, np.ndarray], values: dict[str, float], reach: int) -> dict[str, tuple[float, ...]]:
            near = {
                name: np.abs(np.arange(grid.size) - np.abs(grid - values[name]).argmin()) <= reach
                for name, grid in grids.items()
                if centre
            }
            return {name: tuple(grid[near.get(name, slice(None, None, 2))].tolist()) for name, grid in grids.items()}

        p = centre or Parameters(gates, {})
        grids = {
            "delays": part(delays, p.delays, _DELAY_REACH),
            "thresholds": part(levels, p.thresholds, _THRESHOLD_REACH),
        }
        small = Problem(circuit, problem.records, replace(problem.settings, gates=gates, **grids))
        plan = make_plan(small)
        _, costs, batch = Walker(small, plan, solve(small, plan, Checkpoint(None), None, progress)).best(
            np.arange(plan.root.settings), 1
        )
        return [(int(cost), small.parameters(batch, i)) for i, cost in enumerate(costs)]

    found = sorted(optima(problem.settings.gates, None), key=lambda entry: entry[0])
    with progress_bar(min(leaders, len(found)), "refining the leaders", progress) as bar:
        for i, (_, centre) in enumerate(found[:leaders]):
            found[i] = optima(centre.gates, centre)[0]
            bar.update()
    return np.array([cost for cost, _ in found]), problem.batch([p for _, p in found])
