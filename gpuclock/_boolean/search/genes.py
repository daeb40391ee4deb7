"""One gene's table, for the few settings and thresholds that a walk or a profile comes to.

A merge builds these tables and throws them away, since they are far larger than its result. So they are counted again.
"""

import math
from collections.abc import Sequence

import jax
import numpy as np

from ..._runtime.devices import tile_bytes
from ..._runtime.runner import Runner
from ..._runtime.threads import overlapped
from ..._runtime.tiles import power_of_two
from ..kernels.cost import INFEASIBLE
from ..kernels.table import GeneData, GeneLanes, GeneShape, GeneSpec, lane_table, light_options, surcharges
from ..problem import Problem
from .parts import Gene, Merge

CACHE_BYTES = 48 << 20
"""For the tables of all the genes of one merge."""
_MOST_LANES = 4096
_MOST_RETURNED = 1 << 17  # cells per tile; padding comes back to the host too, and often only a few lanes are wanted
_WORTH_TUNING = 10_000  # cells per lane


def gene_spec(problem: Problem, part: Gene) -> GeneSpec:
    """The layout of a gene's table: one axis for all its shared delays, if any, then one for each of its own."""
    wiring, shared = problem.wiring, part.ties.delays
    first_own = 1 if shared else 0
    axes, steps = [], []
    for edge in wiring.rules[part.gene].edges:
        delay = wiring.leads[edge]
        if delay in shared:
            axes.append(0)
            steps.append(part.ties.steps[:, shared.index(delay)])
        else:
            axes.append(first_own + part.delays.index(delay))
            steps.append(problem.delays[delay])
    return GeneSpec(
        gene=part.gene,
        settings=wiring.settings(part.gene, problem.settings.gates),
        delays=tuple(tuple(values.tolist()) for values in steps),
        axes=tuple(axes),
        budgets=(False,) * first_own + tuple(not exact for exact in part.exact),
        lit_words=_lit_words(problem, part.gene),
    )


def _lit_words(problem: Problem, gene: int) -> tuple[int, ...]:
    """The words in which the light options differ; the first stands in if there are options and all are equal."""
    if not problem.wiring.rules[gene].lights:
        return ()
    tables = [np.asarray(problem.packed.lights[light]) for light in problem.wiring.rules[gene].lights]
    differs = np.any([(table != table[0]).any(0) for table in tables], axis=0)
    if not differs.any() and any(len(table) > 1 for table in tables):
        return (0,)
    return tuple(np.flatnonzero(differs).tolist())


class _Counter:
    """Runs `lane_table` for one gene. Per edge, `steps` are tried along the axis of the table given in `axes`."""

    def __init__(self, problem: Problem, gene: int, steps: Sequence[Sequence[int]], axes: tuple[int, ...]) -> None:
        wiring, packed = problem.wiring, problem.packed
        rule, mask = wiring.rules[gene], packed.masks[gene]
        sources = [wiring.sources[edge] for edge in rule.edges]
        self._gene, self._carriers = gene, [wiring.carriers[source] for source in sources]
        data = GeneData(
            regulators=tuple(packed.genes[source] for source in sources),
            steps=tuple(np.array(values, np.int32) for values in steps),  # type: ignore[arg-type]
            observed=packed.genes[gene][:, 0],
            light=light_options(wiring, packed, gene) if rule.lights else mask[None],
            mask=mask,
            unit=packed.unit,
        )
        shape = GeneShape(wiring.logic(gene), axes, rule.light_and or not rule.lights)
        delays = math.prod(dict(zip(axes, map(len, steps), strict=True)).values())
        cells, returned = delays * len(data.light), max(delays, len(data.light))
        tile = power_of_two(min(tile_bytes() / (4 * cells), _MOST_RETURNED / returned, _MOST_LANES))
        self._runner = Runner(
            lane_table, (problem.cost, shape), data, tile, brief=cells < _WORTH_TUNING, serial=True, barriers=True
        )

    def __call__(
        self, gates: np.ndarray, thresholds: np.ndarray, delays: np.ndarray | None, outside: np.ndarray | None
    ) -> np.ndarray:
        """[lane, cell]. `gates` and `delays` are the gene's own; `thresholds` has a row for every gene."""
        regulators = thresholds[self._carriers]
        fields = gates, regulators, np.zeros_like(regulators) if delays is None else delays, thresholds[self._gene]
        lanes = GeneLanes(*(np.asarray(field, np.int32) for field in fields), outside)  # type: ignore[arg-type]
        size, at_once = thresholds.shape[1], self._runner.lanes

        def count(start: int) -> np.ndarray:
            some = jax.tree.map(lambda field: field[..., start : start + at_once], lanes)
            return self._runner.tiled(some).reshape(at_once, -1)

        return np.concatenate(list(overlapped(count, range(0, size, at_once))))[:size]


def light_costs(problem: Problem, gene: int, gates: np.ndarray, delays: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """A gene's cost as [candidate, light option], for candidates whose gates, delays and thresholds are chosen."""
    edges = list(problem.wiring.rules[gene].edges)
    counter = _Counter(problem, gene, [[0]] * len(edges), (0,) * len(edges))
    nothing_outside = np.zeros((1, gates.shape[1]), np.int32)
    return counter(gates[list(problem.wiring.gates_of(gene))], levels, delays[edges], nothing_outside)


class GeneTables:
    """A gene's table for each setting and thresholds asked about, kept for as long as there is room.

    No call may be about more than `capacity` lanes. Thresholds are given as [gene, lane].
    """

    def __init__(self, problem: Problem, part: Gene, room: int) -> None:
        self.part, self.spec = part, gene_spec(problem, part)
        self.gates = np.array(self.spec.settings, np.uint8).reshape(part.settings, -1).T  # [gate, setting]
        self._surcharges = surcharges(problem.wiring, self.spec)
        self._count = _Counter(problem, part.gene, self.spec.delays, self.spec.axes)
        self._key_shape = (part.settings, *(problem.thresholds[gene].size for gene in part.open))

        # Version k of a table has delays on the first k budget axes, and running minima on the others.
        versions = 1 + sum(self.spec.budgets)
        self.capacity = max(room // (4 * versions * part.states + 100), 1)
        self._tables = np.empty((versions, self.capacity, part.states), np.int32)
        self._slots: dict[int, int] = {}

    def read(self, setting: np.ndarray, thresholds: np.ndarray, states: np.ndarray, chosen_axes: int = 0) -> np.ndarray:
        """The costs at `states` [lane, option]. On the first `chosen_axes` a state is a delay, never a budget."""
        slots = self._find(setting, thresholds)
        return self._version(chosen_axes).take(slots[:, None] * self.part.states + states)

    def whole(self, setting: np.ndarray, thresholds: np.ndarray, chosen_axes: int = 0) -> np.ndarray:
        """`read` for every state."""
        slots = self._find(setting, thresholds)
        return self._version(chosen_axes)[slots]

    def over_lights(self, setting: np.ndarray, thresholds: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """[lane, light option]: the least, over the delays, of the gene's cost plus `outside` [lane, *delay]."""
        outside = self._charged(outside, setting).reshape(setting.size, -1)
        return self._count(self.gates[:, setting], thresholds, None, outside.T)

    def _version(self, chosen_axes: int) -> np.ndarray:
        return self._tables[sum(self.spec.budgets[:chosen_axes])]

    def _find(self, setting: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        """The slot that holds each lane's table, after counting those that are missing."""
        keys = np.ravel_multi_index((setting, *thresholds[list(self.part.open)]), self._key_shape)
        distinct, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        is_new = np.array([key not in self._slots for key in distinct.tolist()])
        if len(self._slots) + is_new.sum() > self.capacity:
            self._slots.clear()
            is_new[:] = True
        if is_new.any():
            lanes, start = first[is_new], len(self._slots)
            self._fill(slice(start, start + lanes.size), setting[lanes], thresholds[:, lanes])
            self._slots.update(zip(distinct[is_new].tolist(), range(start, start + lanes.size), strict=True))
        return np.array([self._slots[key] for key in distinct.tolist()])[inverse]

    def _fill(self, slots: slice, setting: np.ndarray, thresholds: np.ndarray) -> None:
        table = self._count(self.gates[:, setting], thresholds, None, None).reshape(setting.size, *self.spec.shape)
        table = self._charged(table, setting)
        self._tables[-1, slots] = table.reshape(setting.size, -1)
        for version, axis in reversed(list(enumerate(np.flatnonzero(self.spec.budgets)))):
            table = np.minimum.accumulate(table, 1 + axis)
            self._tables[version, slots] = table.reshape(setting.size, -1)

    def _charged(self, table: np.ndarray, setting: np.ndarray) -> np.ndarray:
        for surcharge in self._surcharges:
            table = np.minimum(table + np.moveaxis(surcharge, -1, 0)[setting], INFEASIBLE)
        return table


def tables_for(problem: Problem, merge: Merge) -> dict[Gene, GeneTables]:
    """For the children of a merge that are genes."""
    genes = [child for child in merge.children if isinstance(child, Gene)]
    return {gene: GeneTables(problem, gene, CACHE_BYTES // len(genes)) for gene in genes}


def warm_up(problem: Problem, root: Merge) -> None:
    """Count one lane of every table that a walk will ask for, so that the kernels are compiled."""
    gates, delays = np.zeros((len(problem.settings.gates), 1), int), np.zeros((len(problem.delays), 1), int)
    thresholds = np.zeros((len(problem.thresholds), 1), int)
    for merge in root.merges():
        for part, tables in tables_for(problem, merge).items():
            tables.whole(np.zeros(1, int), thresholds)
            if part.light_options > 1:
                light_costs(problem, part.gene, gates, delays, thresholds)
