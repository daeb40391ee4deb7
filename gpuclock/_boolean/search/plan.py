"""What the exact search of a problem will take, and whether that is within the budgets."""

import math
from dataclasses import dataclass

from ..._core.circuit import count_configurations
from ..._errors import TooLargeError
from ..problem import Problem
from .footprint import Footprint, exact_footprint
from .parts import Merge, Work
from .planner import cheapest_tree

MAX_CONFIGURATIONS = 1 << 18
MAX_REGULATORS = 5
MAX_CELLS = 2e12
_WORTH_STATING = 1e14
"""Effort. Below this a refusal gives the size of the best plan, since someone may raise the budgets to meet it."""


@dataclass(frozen=True)
class Plan:
    root: Merge
    candidates: float  # before the cycle bounds
    cells: float
    footprint: Footprint

    def __str__(self) -> str:
        return (
            f"{self.root.settings:,} configurations, {self.candidates:.2g} candidates before the cycle bounds; "
            f"{self.cells:.2g} table cells and about {self.footprint.total / 1e9:.2g} GB"
        )


def count_candidates(problem: Problem) -> float:
    """Before the cycle bounds."""
    wiring = problem.wiring
    grids = [problem.delays[edge] for edge in set(wiring.leads)]
    grids += problem.light_delays
    grids += [problem.thresholds[gene] for gene in set(wiring.carriers)]
    configurations = float(count_configurations(problem.circuit, problem.settings.gates))
    return configurations * math.prod(float(grid.size) for grid in grids)


def structural_limit(problem: Problem) -> str | None:
    """Why no grid and no budget would make the search exact, if that is so."""
    configurations = count_configurations(problem.circuit, problem.settings.gates)
    regulators = max(len(rule.edges) for rule in problem.wiring.rules)
    if regulators > MAX_REGULATORS:
        return f"The exact search handles {MAX_REGULATORS} regulators per gene, and this circuit has {regulators}."
    if configurations > MAX_CONFIGURATIONS:
        return (
            f"The exact search handles {MAX_CONFIGURATIONS:,} configurations (18 free gates), and this problem has "
            f"{configurations:,}, with {count_candidates(problem):.2g} candidates. No --step or --thresholds changes "
            "that. Fix what is known with --gates, or in the model file."
        )
    return None


def make_plan(
    problem: Problem, memory: float, max_cells: float = MAX_CELLS, simulations: int = 0, hasty: bool = False
) -> Plan:
    """The cheapest plan found, or `TooLargeError` if it needs over `memory` bytes or `max_cells` cells.

    `simulations` is how many candidates may be tried in looking for clocks. With `hasty` a refusal comes sooner,
    but may overstate the size.
    """
    if reason := structural_limit(problem):
        raise TooLargeError(reason)
    affordable = Work(cells=max_cells, stored=memory / 4, block=0).effort
    root = cheapest_tree(problem, affordable if hasty else max(affordable, _WORTH_STATING))
    cells = sum(part.work.cells for part in root.merges())
    plan = Plan(root, count_candidates(problem), cells, exact_footprint(problem, root, simulations))
    if plan.cells > max_cells or not plan.footprint.fits(memory):
        raise TooLargeError(
            f"The exact search is too large: {plan}. The budget is {max_cells:.2g} cells (--max-cells) and "
            f"{plan.footprint.describe_budget(memory)}. Shrink it with a longer --step, fewer --thresholds, a "
            "--max-delay, or --gates that fix what is known."
        )
    return plan
