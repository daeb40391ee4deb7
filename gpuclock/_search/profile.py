"""Profiles: for each value of one parameter, the least cost with all the others fitted again.

This is the outside pass that matches `solve`. From the root down, each part is told the least cost of everything
beyond it, for each of its states and open thresholds. Outside plus inside is then the least cost of any candidate
that passes through a cell, and a profile is the minimum of that over the cells in which the parameter has one value.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from .._kernels.cost import INFEASIBLE
from .._problem.problem import Problem
from .._runtime.checkpoint import Checkpoint
from .beam import CELLS_AT_ONCE
from .genes import GeneTables, tables_for
from .parts import Gene, Merge
from .plan import make_plan
from .solve import Tables, solve
from .store import lower_rows


@dataclass(frozen=True)
class Profiles:
    """Integer costs over each parameter's grid. A value that breaks a cycle bound is INFEASIBLE."""

    delays: dict[int, np.ndarray] = field(default_factory=dict)  # by edge; none for a delay that is not in use
    lights: dict[int, np.ndarray] = field(default_factory=dict)  # by light input, if it has delays to choose from
    thresholds: dict[int, np.ndarray] = field(default_factory=dict)  # by gene

    def __contains__(self, key: tuple[str, int]) -> bool:
        return key[1] in getattr(self, f"{key[0]}s")

    def __getitem__(self, key: tuple[str, int]) -> np.ndarray:
        return getattr(self, f"{key[0]}s")[key[1]]


def profiles(problem: Problem, gates: str, memory: float | None = None) -> Profiles:
    """For one configuration of a problem that the exact search has solved, within `memory` gigabytes."""
    fixed = Problem(problem.circuit, problem.records, replace(problem.settings, gates=gates))
    plan = make_plan(fixed, math.inf, math.inf)  # one configuration needs less than all of them did
    outside_pass = _OutsidePass(fixed, solve(fixed, plan, Checkpoint(None), memory, False))
    outside_pass.descend(plan.root, np.zeros((1, 1), np.int32))

    wiring, found = fixed.wiring, outside_pass.found
    in_use = {wiring.leads[edge] for edge, keep in enumerate(wiring.keeps) if keep is None or gates[keep] == "1"}
    delays = {edge: found.delays[lead] for edge, lead in enumerate(wiring.leads) if lead in in_use & set(found.delays)}
    return replace(found, delays=delays)


def _lower(profiles: dict[int, np.ndarray], key: int, size: int, positions: np.ndarray, costs: np.ndarray) -> None:
    """Let a profile of `size` values know that `costs` can be reached at `positions` of its grid."""
    np.minimum.at(profiles.setdefault(key, np.full(size, INFEASIBLE, np.int32)), positions, costs)


def _along(table: np.ndarray, axis: int) -> np.ndarray:
    """The minimum over all the other axes."""
    return table.min(tuple(other for other in range(table.ndim) if other != axis))


class _OutsidePass:
    """A lane is one combination of a merge's thresholds, open and closed. Tables have the lanes on their first axis."""

    def __init__(self, problem: Problem, tables: Tables) -> None:
        self.problem, self.tables, self.found = problem, tables, Profiles()

    def descend(self, merge: Merge, outside: np.ndarray) -> None:
        """`outside` is [combination of open thresholds, state]."""
        for child, below in self._visit(merge, outside).items():
            self.descend(child, below)

    def _visit(self, merge: Merge, outside: np.ndarray) -> dict[Merge, np.ndarray]:
        """Profile what is chosen at this merge, and return the outside costs of the merges below it."""
        genes = tables_for(self.problem, merge)
        below = {
            child: np.full((math.prod(self._shape(child.open)), child.states), INFEASIBLE, np.int32)
            for child in merge.children
            if isinstance(child, Merge)
        }
        routes = self.tables[merge].routes
        states = np.nonzero(routes.allowed)[1]  # per allowed pair of a split and a state
        cells = [child_cells[routes.allowed] for child_cells in routes.cells]
        widest = max(states.size, *(child.states for child in merge.children))
        at_once = min([max(CELLS_AT_ONCE // widest, 1), *(tables.capacity for tables in genes.values())])

        for thresholds in self._lanes(merge, outside, at_once, may_stop=not below):
            beyond = outside[self._combination(merge.open, thresholds)].take(states, 1)
            insides = [self._inside(child, genes, thresholds) for child in merge.children]
            terms = [inside.take(child_cells, 1) for inside, child_cells in zip(insides, cells, strict=True)]
            through = sum(terms, beyond.astype(np.int64))
            best = np.minimum(through.min(1), INFEASIBLE).astype(np.int32)
            for gene in merge.closed:
                _lower(self.found.thresholds, gene, self.problem.thresholds[gene].size, thresholds[gene], best)
            for child, child_cells, term in zip(merge.children, cells, terms, strict=True):
                child_outside = _least_per_cell(through - term, child_cells, child.states)
                if isinstance(child, Gene):
                    self._finish_gene(genes[child], thresholds, child_outside)
                else:
                    lower_rows(below[child], self._combination(child.open, thresholds), child_outside)
        return below

    def _lanes(self, merge: Merge, outside: np.ndarray, at_once: int, may_stop: bool) -> Iterator[np.ndarray]:
        """Thresholds [gene, lane], in chunks, with the most promising open ones first.

        If nothing below needs the outside costs, it stops once no lane left can lower any value of any profile.
        """
        inside = self.tables[merge].least.reshape(merge.states, -1)
        bounds = (outside + inside.T).min(1)
        order = np.argsort(bounds, kind="stable")
        genes = merge.open + merge.closed
        per_open = math.prod(self._shape(merge.closed))
        for start in range(0, order.size * per_open, at_once):
            if may_stop and start >= per_open and bounds[order[start // per_open]] >= self._ceiling(merge):
                return
            rank, closed = np.divmod(np.arange(start, min(start + at_once, order.size * per_open)), per_open)
            thresholds = np.zeros((len(self.problem.thresholds), rank.size), np.intp)
            if genes:
                thresholds[list(genes)] = np.unravel_index(order[rank] * per_open + closed, self._shape(genes))
            yield thresholds

    def _ceiling(self, merge: Merge) -> int:
        """The highest value in the profiles that a merge of genes adds to. What is infeasible is so in every lane."""
        wiring, found = self.problem.wiring, self.found
        rules = [wiring.rules[gene] for gene in merge.genes]
        own = [found.thresholds[gene] for gene in merge.closed]
        own += [found.delays[wiring.leads[edge]] for rule in rules for edge in rule.edges]
        own += [found.lights[light] for rule in rules for light in rule.lights if light in found.lights]
        return max((int(costs[costs < INFEASIBLE].max()) for costs in own), default=0)

    def _shape(self, genes: tuple[int, ...]) -> list[int]:
        return [self.problem.thresholds[gene].size for gene in genes]

    def _combination(self, genes: tuple[int, ...], thresholds: np.ndarray) -> np.ndarray:
        if not genes:
            return np.zeros(thresholds.shape[1], np.intp)
        return np.ravel_multi_index(tuple(thresholds[list(genes)]), self._shape(genes))

    def _inside(self, child: Gene | Merge, genes: dict[Gene, GeneTables], thresholds: np.ndarray) -> np.ndarray:
        """[lane, state]"""
        if isinstance(child, Gene):
            return genes[child].whole(np.zeros(thresholds.shape[1], np.intp), thresholds)
        least = self.tables[child].least.reshape(child.states, -1)
        return least.T[self._combination(child.open, thresholds)]

    def _finish_gene(self, tables: GeneTables, thresholds: np.ndarray, outside: np.ndarray) -> None:
        problem, spec = self.problem, tables.spec
        rule, setting = problem.wiring.rules[spec.gene], np.zeros(len(outside), np.intp)
        outside = outside.reshape(-1, *spec.shape)
        for axis in 1 + np.flatnonzero(spec.budgets):
            # A delay is open to every budget that is at least as long.
            outside = np.flip(np.minimum.accumulate(np.flip(outside, axis), axis), axis)

        inside = tables.whole(setting, thresholds, chosen_axes=len(spec.shape))
        through = (outside + inside.reshape(outside.shape)).min(0)
        for edge, steps, axis in zip(rule.edges, spec.delays, spec.axes, strict=True):
            grid = problem.delays[edge]
            positions = np.searchsorted(grid, steps)
            _lower(self.found.delays, problem.wiring.leads[edge], grid.size, positions, _along(through, axis))

        shape = [problem.light_delays[light].size for light in rule.lights]
        if math.prod(shape) > 1:
            through = tables.over_lights(setting, thresholds, outside).min(0).reshape(shape)
            for axis, light in enumerate(rule.lights):
                _lower(self.found.lights, light, shape[axis], np.arange(shape[axis]), _along(through, axis))


def _least_per_cell(costs: np.ndarray, cells: np.ndarray, size: int) -> np.ndarray:
    """From [lane, pair] and the cell of each pair, the least cost as [lane, cell]."""
    least = np.full(len(costs) * size, INFEASIBLE, np.int64)
    np.minimum.at(least, (size * np.arange(len(costs))[:, None] + cells).ravel(), costs.ravel())
    return least.reshape(-1, size).astype(np.int32)
