"""Choosing the tree of merges that takes least effort. `parts` explains the tree.

The tree decides which of several equally good candidates is reported, and what a checkpoint holds. So it depends on
the problem alone, never on a budget or a device.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import combinations
from typing import NamedTuple

import networkx as nx
import numpy as np

from ..problem import Problem
from .parts import PERIOD_BOUND, Gene, Limit, Merge, Path, Quantity, Subcircuit, Ties, Work

_EVERY_TREE_UP_TO = 6  # genes; beyond that, only parts that are contiguous in a good order are tried
_EVERY_CUT_UP_TO = 10
_BOTH_WAYS_UP_TO = 16

Genes = tuple[int, ...]
PathLimits = dict[Path, set[Limit]]


class StateAxis(NamedTuple):
    """One number of a state: the exact sum along one path, or a budget for one or more."""

    paths: tuple[Path, ...]
    exact: bool


class Demands(NamedTuple):
    """What the cycle bounds ask of the delays inside a part."""

    axes: tuple[StateAxis, ...]
    cycles: tuple[Path, ...]  # those that lie wholly inside it

    def limits(self) -> Iterator[tuple[Path, Limit]]:
        for position, axis in enumerate(self.axes):
            for path in axis.paths:
                yield path, Limit(Quantity("axis", position), exact=axis.exact)
        for cycle in self.cycles:
            yield cycle, PERIOD_BOUND


class _Child(NamedTuple):
    """A child as its parent sees it. Unless it is a gene, what lies inside has yet to be planned."""

    part: Subcircuit
    limits: tuple[tuple[Limit, ...], ...]  # per axis
    demands: Demands


class _MergeDraft(NamedTuple):
    """One way to divide a part, with the work of that merge alone."""

    children: list[_Child]
    division: "_Division"
    settled: Ties
    outer: Genes
    inner: int
    work: Work


@dataclass
class _Division:
    """The demands on a part, shared out between its children."""

    owned: list[set[int]]  # per child, the delays that only its genes have
    limits: list[PathLimits]  # per child
    splits: dict[Path, int] = field(default_factory=dict)  # their positions
    checks: set[Limit] = field(default_factory=set)

    def add(self, path: Path, limit: Limit) -> None:
        shared = [delay for delay in path if not any(delay in own for own in self.owned)]
        spent = [Quantity("shared", delay) for delay in shared]
        pieces = [tuple(delay for delay in path if delay in own) for own in self.owned]
        children = [child for child, piece in enumerate(pieces) if piece]
        for child in children[:-1]:
            split = Quantity("split", self.splits.setdefault(pieces[child], len(self.splits)))
            self.limits[child][pieces[child]].add(Limit(split, exact=True))
            spent.append(split)
        rest = limit._replace(spent=tuple(spent))
        if children:
            self.limits[children[-1]][pieces[children[-1]]].add(rest)
        else:
            self.checks.add(rest)


def cheapest_tree(problem: Problem, hopeless: float = math.inf) -> Merge:
    """If even that takes more effort than `hopeless`, the tree returned is only a quick guess at it."""
    planner = _Planner(problem, hopeless)
    return planner.best(problem.wiring.predicted, Demands((), planner.cycles))


class _Planner:
    def __init__(self, problem: Problem, hopeless: float) -> None:
        wiring = problem.wiring
        self.problem, self.hopeless = problem, hopeless
        self.delays: dict[int, tuple[int, ...]] = {}  # per gene
        self.thresholds: dict[int, set[int]] = {}  # per gene, the genes whose thresholds its cost depends on
        for gene in wiring.predicted:
            edges = wiring.rules[gene].edges
            self.delays[gene] = tuple(dict.fromkeys(wiring.leads[edge] for edge in edges))
            self.thresholds[gene] = {gene, *(wiring.carriers[wiring.sources[edge]] for edge in edges)}
        self.cycles = self._binding_cycles()
        # The same questions come up in many trees.
        self.best, self.sums, self.ties = cache(self._best), cache(self._sums), cache(self._ties)
        self.settings, self.split_delays = cache(self._settings), cache(self._split_delays)
        self.outline = cache(self._outline)

    def _binding_cycles(self) -> tuple[Path, ...]:
        """The cycles that could pass the bound. An edge into an unmeasured relay has no delay, and is left out."""
        problem, wiring = self.problem, self.problem.wiring
        scored = {edge for gene in wiring.predicted for edge in wiring.rules[gene].edges}
        paths = [tuple(sorted(wiring.leads[e] for e in cycle if e in scored)) for cycle in problem.circuit.cycles]
        binding = (path for path in paths if sum(problem.delays[delay][-1] for delay in path) > problem.bound)
        return tuple(dict.fromkeys(binding))

    def _sums(self, path: Path) -> np.ndarray:
        """The totals within the bound that a path's delays can have."""
        sums = np.zeros(1, int)
        for delay in set(path):
            sums = np.unique(sums[:, None] + path.count(delay) * self.problem.delays[delay])
            sums = sums[sums <= self.problem.bound]
        return sums

    def _ties(self, delays: frozenset[int]) -> Ties:
        return Ties(tuple(sorted(delays)), self.problem.delays, self.cycles, self.problem.bound)

    def _settings(self, gene: int) -> int:
        return self.problem.wiring.count_settings(gene, self.problem.settings.gates)

    def _split_delays(self, genes: Genes) -> tuple[set[int], Ties]:
        """The delays that only these genes have, and those that they share with others."""
        inside = {delay for gene in genes for delay in self.delays[gene]}
        outside = {delay for gene, delays in self.delays.items() if gene not in genes for delay in delays}
        return inside - outside, self.ties(frozenset(inside & outside))

    def _open(self, genes: Genes) -> Genes:
        inside = {used for gene in genes for used in self.thresholds[gene]}
        outside = {used for gene, uses in self.thresholds.items() if gene not in genes for used in uses}
        return tuple(sorted(inside & outside))

    def _best(self, genes: Genes, demands: Demands) -> Merge:
        """The tree of least effort, and among equals the first."""
        part = self.outline(genes, demands.axes)
        drafts = [self._draft(part, groups, demands) for groups in self._partitions(genes)]
        trees: dict[int, Merge] = {}
        for position in sorted(range(len(drafts)), key=lambda position: drafts[position].work.effort):
            if trees and drafts[position].work.effort > min(self.hopeless, *(tree.effort for tree in trees.values())):
                break
            trees[position] = self._complete(part, drafts[position])
        return min((trees[position] for position in sorted(trees)), key=lambda tree: tree.effort)

    def _partitions(self, genes: Genes) -> Iterator[tuple[Genes, ...]]:
        """The ways to divide some genes that are worth trying."""
        for first in self._first_halves(genes):
            yield first, tuple(gene for gene in genes if gene not in first)
        # Genes that share most of their delays leave nothing to minimise out until all have met, so the tables of
        # a binary tree would only grow. They are better merged all at once.
        if len(genes) == 1 or (len(genes) > 2 and self.problem.wiring.has_shared_delays):
            yield tuple((gene,) for gene in genes)

    def _first_halves(self, genes: Genes) -> list[Genes]:
        total = len(self.delays)
        if total <= _EVERY_TREE_UP_TO or len(genes) == 1:
            return [first for size in range(1, len(genes)) for first in combinations(genes, size)]
        line = sorted(genes, key=self._order.index)
        cuts = range(1, len(line)) if total <= _EVERY_CUT_UP_TO else sorted({1, len(line) // 2})
        halves = [tuple(sorted(half)) for cut in cuts for half in (line[:cut], line[cut:])]
        return halves if total <= _BOTH_WAYS_UP_TO else halves[:1]

    @cached_property
    def _order(self) -> list[int]:
        """The genes in a line, with those that share a threshold close together."""
        links = ((gene, used) for gene, uses in self.thresholds.items() for used in uses if used in self.thresholds)
        return list(nx.utils.cuthill_mckee_ordering(nx.Graph(links)))

    def _gene(self, gene: int, limits: PathLimits) -> _Child:
        problem = self.problem
        own, ties = self.split_delays((gene,))
        delays = tuple(delay for delay in self.delays[gene] if delay in own)
        per_axis = tuple(tuple(limits.get((delay,)) or [PERIOD_BOUND]) for delay in delays)
        part = Gene(
            genes=(gene,),
            settings=self.settings(gene),
            open=tuple(sorted(self.thresholds[gene])),
            ties=ties,
            values=tuple(problem.delays[delay] for delay in delays),
            delays=delays,
            exact=tuple(any(limit.exact for limit in axis) for axis in per_axis),
            light_options=math.prod(problem.light_delays[k].size for k in problem.wiring.rules[gene].lights),
        )
        return _Child(part, per_axis, Demands((), ()))

    def _child(self, genes: Genes, limits: PathLimits) -> _Child:
        """Turn the limits on the paths inside some genes into axes."""
        if len(genes) == 1:
            return self._gene(genes[0], limits)
        # Paths with the same budget share an axis. An exact sum needs one of its own.
        groups: dict[tuple[frozenset[Limit], Path | None], list[Path]] = defaultdict(list)
        cycles = []
        for path in sorted(limits):
            if own := frozenset(limits[path] - {PERIOD_BOUND}):
                exact_path = path if any(limit.exact for limit in own) else None
                groups[own, exact_path].append(path)
            else:
                cycles.append(path)
        axes = tuple(StateAxis(tuple(paths), exact_path is not None) for (_, exact_path), paths in groups.items())
        per_axis = tuple(tuple(own) for own, _ in groups)
        return _Child(self.outline(genes, axes), per_axis, Demands(axes, tuple(cycles)))

    def _outline(self, genes: Genes, axes: tuple[StateAxis, ...]) -> Subcircuit:
        """The shape of a part's table, which is the same however it is divided."""
        return Subcircuit(
            genes=genes,
            settings=math.prod(map(self.settings, genes)),
            open=self._open(genes),
            ties=self.split_delays(genes)[1],
            values=tuple(map(self._axis_values, axes)),
        )

    def _draft(self, part: Subcircuit, groups: tuple[Genes, ...], demands: Demands) -> _MergeDraft:
        division = _Division([self.split_delays(group)[0] for group in groups], [defaultdict(set) for _ in groups])
        for path, limit in demands.limits():
            division.add(path, limit)
        children = list(map(self._child, groups, division.limits))
        parts = [child.part for child in children]

        shared = frozenset(delay for child in parts for delay in child.ties.delays)
        settled = self.ties(shared - set(part.ties.delays))
        used = sorted({gene for child in parts for gene in child.open})
        inner = _inner_gene(parts, used or part.genes)
        outer = tuple(gene for gene in used if gene != inner)
        lanes = math.prod(float(self.problem.thresholds[gene].size) for gene in (*outer, inner))
        ways = settled.estimate * math.prod(float(self.sums(path).size) for path in division.splits)
        work = _work(parts, inner, lanes, part.states_estimate, ways)
        return _MergeDraft(children, division, settled, outer, inner, work)

    def _complete(self, part: Subcircuit, draft: _MergeDraft) -> Merge:
        children = [
            child.part if isinstance(child.part, Gene) else self.best(child.part.genes, child.demands)
            for child in draft.children
        ]
        return Merge(
            genes=part.genes,
            settings=part.settings,
            open=part.open,
            ties=part.ties,
            values=part.values,
            children=tuple(children),
            limits=tuple(child.limits for child in draft.children),
            checks=tuple(draft.division.checks),
            settled=draft.settled,
            splits=tuple(map(self.sums, draft.division.splits)),
            outer=draft.outer,
            inner=draft.inner,
            work=draft.work,
        )

    def _axis_values(self, axis: StateAxis) -> np.ndarray:
        if len(axis.paths) == 1:
            return self.sums(axis.paths[0])
        return np.unique(np.concatenate([self.sums(path) for path in axis.paths]))


def _table_cells(gene: Gene) -> float:
    return float(gene.settings) * gene.states_estimate * gene.light_options


def _inner_gene(children: Sequence[Subcircuit], otherwise: Sequence[int]) -> int:
    """The gene with the largest table to build, since that is quickest along the gene's own threshold."""
    genes = [child for child in children if isinstance(child, Gene)]
    return max(genes, key=_table_cells).gene if genes else otherwise[-1]


def _work(children: Sequence[Subcircuit], inner: int, lanes: float, states: float, ways: float) -> Work:
    """For a merge over `lanes` combinations of thresholds, with `ways` to split each of its `states`."""
    result = math.prod(child.settings for child in children) * states
    built, blocks = 0.0, [result]
    for child in children:
        size = float(child.settings) * child.states_estimate
        if isinstance(child, Gene):
            # Tables cost more per cell than sums do, and more again when their weights are not shared.
            built += _table_cells(child) * (1 if child.gene == inner else 3)
            size *= 1 + child.light_options / 8
        blocks.append(size)
    return Work(cells=lanes * (built + result * ways), stored=lanes * result + 6 * states * ways, block=max(blocks))
