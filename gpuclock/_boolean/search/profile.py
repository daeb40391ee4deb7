"""Profiles: for each value of one parameter, the least cost with all the others fitted again.

This is the inside-outside algorithm on the plan of the exact search. From the leaves up, each part learns its own
least cost for each of its states and open thresholds. From the root down, it is told the least cost of everything
beyond it. Outside plus inside is then the least cost of any candidate that passes through a cell, and a profile is
the minimum of that over the cells in which the parameter has one value.

One configuration is too little work to be worth compiling merges for. So they are done on the host, from the genes'
tables, which come from the kernels that the fit has compiled already.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..kernels.cost import INFEASIBLE
from ..problem import Problem
from .genes import GeneTables, tables_for
from .parts import Gene, Merge, Routes
from .plan import Plan, make_plan
from .solve import lower_rows
from .walk import CELLS_AT_ONCE

_MOST_CELLS, _MOST_SKETCHED = 2e8, 2e7
"""That a pass may handle on the host: some seconds' worth, or about one. A cell in a kernel counts for a fortieth."""


@dataclass(frozen=True)
class Profiles:
    """Integer costs over each parameter's grid. A value that breaks a cycle bound is INFEASIBLE."""

    levels: list[np.ndarray]  # per gene, the thresholds that were tried
    thinned: bool  # those are fewer than the fit's, so that a cost may be above the least on the fit's grid
    delays: dict[int, np.ndarray] = field(default_factory=dict)  # by edge; none for a delay that is not in use
    lights: dict[int, np.ndarray] = field(default_factory=dict)  # by light input, if it has delays to choose from
    thresholds: dict[int, np.ndarray] = field(default_factory=dict)  # by gene


def profiles(problem: Problem, gates: str, around: Mapping[str, float] | None = None, sketch: bool = False) -> Profiles:
    """For one configuration of a problem that the exact search has solved.

    Given the thresholds of a fit as `around`, a pass that would be slow tries only every second, third or later
    threshold on each side of them, and a `sketch` does so sooner. Holding the other parameters instead would make
    every value look well decided.
    """
    longest, stride = max(grid.size for grid in problem.thresholds), 1
    whole = Problem(problem.circuit, problem.records, replace(problem.settings, gates=gates))
    while True:
        thresholds = _thinned(problem, around, stride) if around else problem.settings.thresholds
        tried = Problem(problem.circuit, problem.records, replace(whole.settings, thresholds=thresholds))
        plan = make_plan(tried, math.inf, math.inf)  # one configuration needs less than all of them did
        if not around or _work(tried, plan) <= (_MOST_SKETCHED if sketch else _MOST_CELLS) or stride >= longest:
            return _profile(whole, plan, Profiles(tried.thresholds, thinned=stride > 1))
        stride += 1 + stride // 4


def _thinned(problem: Problem, around: Mapping[str, float], stride: int) -> dict[str, tuple[float, ...]]:
    grids = {}
    for gene, grid in problem.settings.thresholds.items():
        nearest = int(np.abs(np.array(grid) - around[gene]).argmin())
        grids[gene] = grid[nearest % stride :: stride]
    return grids


def _work(problem: Problem, plan: Plan) -> float:
    on_host = 0.0
    for merge in plan.root.merges():
        lanes = math.prod(float(problem.thresholds[gene].size) for gene in merge.open + merge.closed)
        on_host += lanes * max(merge.ways * merge.states_estimate, *(child.states_estimate for child in merge.children))
    return on_host + plan.cells / 40


def _profile(problem: Problem, plan: Plan, found: Profiles) -> Profiles:
    wiring, gates, passes = problem.wiring, problem.settings.gates, _InsideOutside(problem, found)
    for merge in plan.root.merges():
        if merge is not plan.root:
            passes.ascend(merge)
    passes.descend(plan.root, np.zeros((1, 1), np.int32))
    in_use = {wiring.leads[edge] for edge, keep in enumerate(wiring.keeps) if keep is None or gates[keep] == "1"}
    delays = {edge: found.delays[lead] for edge, lead in enumerate(wiring.leads) if lead in in_use & set(found.delays)}
    return replace(found, delays=delays)


def _lower(profiles: dict[int, np.ndarray], key: int, size: int, positions: np.ndarray, costs: np.ndarray) -> None:
    """Let a profile of `size` values know that `costs` can be reached at `positions` of its grid."""
    np.minimum.at(profiles.setdefault(key, np.full(size, INFEASIBLE, np.int32)), positions, costs)


def _along(table: np.ndarray, axis: int) -> np.ndarray:
    """The minimum over all the other axes."""
    return table.min(tuple(other for other in range(table.ndim) if other != axis))


class _Pairs:
    """The allowed pairs of a split and a state, at one merge."""

    def __init__(self, routes: Routes) -> None:
        self.states = np.nonzero(routes.allowed)[1]
        self.cells = [child_cells[routes.allowed] for child_cells in routes.cells]  # per child


class _InsideOutside:
    """Each combination of a merge's thresholds, open and closed, has a lane. Here lanes are on the first axis.

    Thresholds are positions among `found.levels`, which may be fewer than the problem's.
    """

    def __init__(self, problem: Problem, found: Profiles) -> None:
        self.problem, self.found = problem, found
        self._insides: dict[Merge, np.ndarray] = {}  # [combination of open thresholds, state]
        self._genes: dict[Merge, dict[Gene, GeneTables]] = {}  # kept from the way up, if they hold all their lanes
        grids = zip(problem.thresholds, found.levels, strict=True)
        self._places = [(grid[:, None] == levels).argmax(0) for grid, levels in grids]

    def _blank(self, merge: Merge) -> np.ndarray:
        return np.full((math.prod(self._shape(merge.open)), merge.states), INFEASIBLE, np.int32)

    def _terms(
        self, merge: Merge, genes: dict[Gene, GeneTables], pairs: _Pairs
    ) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
        """Chunks of thresholds [gene, lane], with each child's cost as [lane, pair]."""
        widest = max(pairs.states.size, *(child.states for child in merge.children))
        at_once = min([max(CELLS_AT_ONCE // widest, 1), *(tables.capacity for tables in genes.values())])
        for thresholds in self._lanes(merge, at_once):
            insides = [self._inside(child, genes, thresholds) for child in merge.children]
            yield thresholds, [inside.take(cells, 1) for inside, cells in zip(insides, pairs.cells, strict=True)]

    def ascend(self, merge: Merge) -> None:
        """Its children must have been."""
        genes, pairs, least = tables_for(self.problem, merge), _Pairs(merge.routes()), self._blank(merge)
        for thresholds, (first, *others) in self._terms(merge, genes, pairs):
            inside = _least_per_cell(sum(others, first.astype(np.int64)), pairs.states, merge.states)
            lower_rows(least, self._combination(merge.open, thresholds), inside)
        self._insides[merge] = least
        if all(math.prod(self._shape(gene.open)) <= tables.capacity for gene, tables in genes.items()):
            self._genes[merge] = genes

    def descend(self, merge: Merge, outside: np.ndarray) -> None:
        """`outside` is [combination of open thresholds, state]."""
        for child, below in self._visit(merge, outside).items():
            self.descend(child, below)

    def _visit(self, merge: Merge, outside: np.ndarray) -> dict[Merge, np.ndarray]:
        """Profile what is chosen at this merge, and return the outside costs of the merges below it."""
        genes, pairs = self._genes.pop(merge, None) or tables_for(self.problem, merge), _Pairs(merge.routes())
        below = {child: self._blank(child) for child in merge.children if isinstance(child, Merge)}
        for thresholds, terms in self._terms(merge, genes, pairs):
            beyond = outside[self._combination(merge.open, thresholds)].take(pairs.states, 1)
            through = sum(terms, beyond.astype(np.int64))
            best = np.minimum(through.min(1), INFEASIBLE).astype(np.int32)
            for gene in merge.closed:
                _lower(self.found.thresholds, gene, self.found.levels[gene].size, thresholds[gene], best)
            for child, child_cells, term in zip(merge.children, pairs.cells, terms, strict=True):
                child_outside = _least_per_cell(through - term, child_cells, child.states)
                if isinstance(child, Gene):
                    self._finish_gene(genes[child], self._on_grids(thresholds), child_outside)
                else:
                    lower_rows(below[child], self._combination(child.open, thresholds), child_outside)
        return below

    def _lanes(self, merge: Merge, at_once: int) -> Iterator[np.ndarray]:
        """Thresholds as [gene, lane], in chunks."""
        genes = merge.open + merge.closed
        count = math.prod(self._shape(genes))
        for start in range(0, count, at_once):
            lanes = np.arange(start, min(start + at_once, count))
            thresholds = np.zeros((len(self.problem.thresholds), lanes.size), np.intp)
            if genes:
                thresholds[list(genes)] = np.unravel_index(lanes, self._shape(genes))
            yield thresholds

    def _shape(self, genes: tuple[int, ...]) -> list[int]:
        return [self.found.levels[gene].size for gene in genes]

    def _combination(self, genes: tuple[int, ...], thresholds: np.ndarray) -> np.ndarray:
        if not genes:
            return np.zeros(thresholds.shape[1], np.intp)
        return np.asarray(np.ravel_multi_index(tuple(thresholds[list(genes)]), self._shape(genes)))

    def _inside(self, child: Gene | Merge, genes: dict[Gene, GeneTables], thresholds: np.ndarray) -> np.ndarray:
        """[lane, state]"""
        if isinstance(child, Gene):
            return genes[child].whole(np.zeros(thresholds.shape[1], np.intp), self._on_grids(thresholds))
        return self._insides[child][self._combination(child.open, thresholds)]

    def _on_grids(self, thresholds: np.ndarray) -> np.ndarray:
        """As positions in the problem's own grids."""
        return np.array([places[row] for places, row in zip(self._places, thresholds, strict=True)])

    def _finish_gene(self, tables: GeneTables, thresholds: np.ndarray, outside: np.ndarray) -> None:
        problem, spec = self.problem, tables.spec
        rule, setting = problem.wiring.rules[spec.gene], np.zeros(len(outside), np.intp)
        outside = outside.reshape(-1, *spec.shape)
        for axis in (axis for axis, is_budget in enumerate(spec.budgets, 1) if is_budget):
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
