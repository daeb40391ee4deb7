"""Planning the exact search: in which order to merge the genes' tables, and what that will take.

The cost is a sum of one table per gene, tied together only by shared thresholds and by the cycle bounds.
A *part* is a set of genes. Its table holds the least cost for each setting of its gates, each threshold
that it shares with the rest, and each state of the cycles that leave it. A state is a set of *axes*, each
either the exact sum of the delays along a path inside the part, or a budget that such sums must keep to.

When a part is split in two, a path that runs through both halves gets a *split* variable: the exact sum
in the first half. The second half gets what is left. Every candidate so has exactly one derivation, which
lets `walk` list candidates without repeats.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations, product
from typing import NamedTuple

import networkx as nx
import numpy as np

from .._errors import TooLargeError
from .._kernels.table import GeneSpec
from .._problem.problem import Problem

MAX_FREE_GATES = 18
MAX_REGULATORS = 4
MAX_CELLS = 2e12
_EVERY_TREE_UP_TO = 6  # genes; beyond that, only parts that are contiguous in a good order are tried

Path = frozenset[int]


class Amount(NamedTuple):
    """A number of steps: an axis of the parent (or the period bound, if -1) less a split; or a split itself."""

    axis: int | None
    split: int | None
    exact: bool


class Axis(NamedTuple):
    paths: tuple[Path, ...]
    exact: bool


_BOUND = Amount(-1, None, False)
Link = tuple[tuple[Amount, ...], ...]
"""Per axis of a child, everything that limits it."""


@dataclass(frozen=True, eq=False)
class Part:
    genes: tuple[int, ...]
    axes: tuple[Axis, ...]
    values: tuple[np.ndarray, ...]  # per axis, the sums that can occur
    open: tuple[int, ...]  # thresholds shared with other parts
    gates: tuple[int, ...]
    settings: int
    spec: GeneSpec | None = None  # set for a single gene
    children: tuple["Part", ...] = ()
    links: tuple[Link, ...] = ()
    splits: tuple[np.ndarray, ...] = ()
    thresholds: tuple[int, ...] = ()  # all that the children use; the last is the inner one
    cells: float = 0  # work in this merge
    stored: float = 0  # cells that it keeps
    block: float = 0  # the largest array per threshold combination

    @property
    def states(self) -> int:
        return math.prod(v.size for v in self.values)

    @cached_property
    def effort(self) -> float:
        return self.cells + 20 * self.stored + sum(child.effort for child in self.children)

    def merges(self) -> Iterator["Part"]:
        """Children first."""
        for child in self.children:
            yield from child.merges()
        if self.children:
            yield self

    def cell_indices(self, bound: int) -> tuple[list[np.ndarray], np.ndarray]:
        """Per child the cell that each [split, state] reads, and where the split is allowed."""
        grids = np.meshgrid(*self.splits, *self.values, indexing="ij", sparse=True)
        splits, axes = grids[: len(self.splits)], [*grids[len(self.splits) :], bound]
        shape = tuple(v.size for v in self.splits + self.values)

        def steps(amount: Amount) -> np.ndarray:
            split = 0 if amount.split is None else splits[amount.split]
            return np.asarray(split if amount.axis is None else axes[amount.axis] - split)

        allowed, cells = np.ones(shape, bool), []
        for child, link in zip(self.children, self.links, strict=True):
            cell = np.zeros(shape, np.int32)
            for values, amounts in zip(child.values, link, strict=True):
                index = (
                    np.searchsorted(values, np.minimum.reduce(np.broadcast_arrays(*map(steps, amounts))), "right") - 1
                )
                allowed &= index >= 0
                for amount in amounts:
                    if amount.exact:
                        allowed &= values[index] == steps(amount)
                cell = cell * values.size + np.maximum(index, 0)
            cells.append(cell.reshape(-1, self.states).astype(np.int32))
        return cells, allowed.reshape(-1, self.states)


class _Planner:
    def __init__(self, problem: Problem) -> None:
        self.problem, wiring = problem, problem.wiring
        self.edges = {g: frozenset(wiring.rules[g].edges) for g in wiring.predicted}
        self.uses = {g: {g, *(wiring.carriers[wiring.sources[e]] for e in edges)} for g, edges in self.edges.items()}
        self.best, self.sums, self.spec = cache(self._best), cache(self._sums), cache(self._spec)

    def _sums(self, path: Path) -> np.ndarray:
        sums = np.zeros(1, int)
        for e in path:
            sums = np.unique(sums[:, None] + self.problem.delays[e])
            sums = sums[sums <= self.problem.bound]
        return sums

    def _spec(self, gene: int) -> GeneSpec:
        problem, rule = self.problem, self.problem.wiring.rules[gene]
        pattern = [problem.settings.gates[g] for g in problem.wiring.gates_of(gene)]
        settings = tuple(product(*((0, 1) if digit == "x" else (int(digit),) for digit in pattern)))
        tables = [np.asarray(problem.packed.lights[k]) for k in rule.lights]
        lit = {int(w) for table in tables for w in np.flatnonzero((table != table[0]).any(0))}
        if not lit and any(len(table) > 1 for table in tables):
            lit = {0}
        return GeneSpec(
            gene, settings, tuple(tuple(problem.delays[e].tolist()) for e in rule.edges), tuple(sorted(lit))
        )

    def _open(self, genes: tuple[int, ...]) -> tuple[int, ...]:
        inside = set().union(*(self.uses[g] for g in genes))
        return tuple(sorted(inside & set().union(*(used for g, used in self.uses.items() if g not in genes))))

    def _child(self, genes: tuple[int, ...], limits: dict[Path, set[Amount]]) -> tuple[Part, Link]:
        """Turn the limits on the paths inside some genes into axes, and plan those genes."""
        if len(genes) == 1:
            spec, wiring = self.spec(genes[0]), self.problem.wiring
            paths = [frozenset([e]) for e in wiring.rules[genes[0]].edges]
            link = tuple(tuple(limits.get(path) or [_BOUND]) for path in paths)
            axes = tuple(Axis((p,), any(a.exact for a in amounts)) for p, amounts in zip(paths, link, strict=True))
            values, used = tuple(map(np.array, spec.delays)), tuple(sorted(self.uses[genes[0]]))
            return Part(genes, axes, values, used, wiring.gates_of(genes[0]), len(spec.settings), spec), link
        groups: dict[tuple[frozenset[Amount], Path | None], list[Path]] = defaultdict(list)
        ordered = sorted(limits, key=sorted)
        for path in ordered:
            if amounts := frozenset(limits[path] - {_BOUND}):
                groups[amounts, path if any(a.exact for a in amounts) else None].append(path)
        axes = tuple(Axis(tuple(paths), exact is not None) for (_, exact), paths in groups.items())
        closed = tuple(path for path in ordered if limits[path] == {_BOUND})
        return self.best(genes, axes, closed), tuple(tuple(amounts) for amounts, _ in groups)

    def merge(self, halves: tuple[tuple[int, ...], ...], axes: tuple[Axis, ...], closed: tuple[Path, ...]) -> Part:
        own = frozenset().union(*(self.edges[g] for g in halves[0]))
        wanted = [(p, Amount(i, None, axis.exact)) for i, axis in enumerate(axes) for p in axis.paths]
        limits: list[dict[Path, set[Amount]]] = [defaultdict(set), defaultdict(set)]
        splits: dict[Path, int] = {}
        for path, amount in wanted + [(path, _BOUND) for path in closed]:
            first, second = path & own, path - own
            if first and second:
                split = splits.setdefault(first, len(splits))
                limits[0][first].add(Amount(None, split, True))
                limits[1][second].add(amount._replace(split=split))
            else:
                limits[0 if first else 1][path].add(amount)
        children, links = zip(*map(self._child, halves, limits), strict=False)
        genes = tuple(sorted(sum(halves, ())))
        values = tuple(np.unique(np.concatenate([self.sums(p) for p in axis.paths])) for axis in axes)

        def lights(child: Part) -> int:
            return math.prod(
                self.problem.light_delays[k].size for k in self.problem.wiring.rules[child.genes[0]].lights
            )

        fresh = {c: float(c.settings) * c.states * lights(c) for c in children if c.spec}
        used = sorted(set().union(*(child.open for child in children)))
        inner = max(fresh, key=fresh.__getitem__).genes[0] if fresh else (used or genes)[-1]
        thresholds = (*(g for g in used if g != inner), inner)
        lanes = math.prod(float(self.problem.thresholds[g].size) for g in thresholds)
        settings = math.prod(child.settings for child in children)
        states = math.prod(float(v.size) for v in values)
        ways = math.prod(float(self.sums(path).size) for path in splits)
        # Tables cost more per cell than sums do, and more again when their weights are not shared.
        tables = sum(cells * (1 if child.genes[0] == inner else 3) for child, cells in fresh.items())
        sizes = [float(c.settings) * c.states * (1 + (lights(c) / 8 if c.spec else 0)) for c in children]
        return Part(
            genes,
            axes,
            values,
            self._open(genes),
            sum((child.gates for child in children), ()),
            settings,
            children=children,
            links=links,
            splits=tuple(map(self.sums, splits)),
            thresholds=thresholds,
            cells=lanes * (tables + settings * states * ways),
            stored=lanes * settings * states + 6 * states * ways,
            block=max(settings * states, *sizes),
        )

    @cached_property
    def _rank(self) -> dict[int, int]:
        graph = nx.Graph((g, h) for g in self.uses for h in self.uses[g] if h in self.uses)
        return {g: i for i, g in enumerate(nx.utils.cuthill_mckee_ordering(graph))}

    def _best(self, genes: tuple[int, ...], axes: tuple[Axis, ...], closed: tuple[Path, ...]) -> Part:
        if len(genes) == 1:
            return self.merge((genes,), axes, closed)
        if len(self.edges) <= _EVERY_TREE_UP_TO:
            firsts = [first for size in range(1, len(genes)) for first in combinations(genes, size)]
        else:
            line = sorted(genes, key=self._rank.__getitem__)
            cuts = range(1, len(line)) if len(self.edges) <= 10 else sorted({1, len(line) // 2})
            firsts = [tuple(sorted(half)) for cut in cuts for half in (line[:cut], line[cut:])]
            firsts = firsts[:: 1 if len(self.edges) <= 16 else 4]
        trees = (self.merge((first, tuple(g for g in genes if g not in first)), axes, closed) for first in firsts)
        return min(trees, key=lambda part: part.effort)


def _space(problem: Problem) -> float:
    """The number of candidates before the cycle bounds."""
    own = [grid for g, grid in enumerate(problem.thresholds) if problem.wiring.carriers[g] == g]
    grids = [*problem.delays, *problem.light_delays, *own]
    return 2.0 ** problem.settings.gates.count("x") * math.prod(float(grid.size) for grid in grids)


@dataclass(frozen=True)
class Plan:
    root: Part
    candidates: float
    cells: float
    memory: float  # bytes

    def __str__(self) -> str:
        return (
            f"{self.root.settings:,} configurations, {self.candidates:.2g} candidates before the cycle bounds; "
            f"{self.cells:.2g} table cells and about {max(self.memory / 1e9, 0.001):.2g} GB"
        )


def make_plan(problem: Problem, memory: int, max_cells: float = MAX_CELLS) -> Plan:
    """The cheapest plan found. It does not depend on the budgets, so neither does the tie-break."""
    remedy = "Shrink it with a longer --step, fewer --thresholds, a --max-delay, or --gates that fix what is known."
    free, wiring = problem.settings.gates.count("x"), problem.wiring
    regulators = max(len(rule.edges) for rule in wiring.rules)
    if free > MAX_FREE_GATES or regulators > MAX_REGULATORS:
        raise TooLargeError(
            f"The exact search handles {MAX_FREE_GATES} free gates and {MAX_REGULATORS} regulators per gene; this "
            f"problem has {free} and {regulators}, and {_space(problem):.2g} candidates. {remedy}"
        )
    planner = _Planner(problem)
    scored = frozenset().union(*planner.edges.values())
    cycles = [frozenset(cycle) & scored for cycle in problem.circuit.cycles]
    binding = tuple(c for c in cycles if sum(problem.delays[e][-1] for e in c) > problem.bound)
    root = planner.best(wiring.predicted, (), binding)
    merges = list(root.merges())
    working = max(part.block * problem.thresholds[part.thresholds[-1]].size for part in merges)
    needed = 4 * (1.1 * sum(part.stored for part in merges) + 16 * working) + 2500 * root.settings
    plan = Plan(root, _space(problem), sum(part.cells for part in merges), needed)
    if plan.memory > memory or plan.cells > max_cells:
        raise TooLargeError(
            f"The exact search is too large: {plan}. The budget is {max_cells:.2g} cells (--max-cells) and "
            f"{memory / 1e9:.2g} GB (--memory). {remedy}"
        )
    return plan
