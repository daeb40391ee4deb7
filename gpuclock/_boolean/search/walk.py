"""The backward pass of the exact search: list each configuration's cheapest candidates, in order.

Choices are made from the root of the plan down: at each merge its closed thresholds, then how to split its state,
then the delays of the genes that join there. The light delays come last. The tables give the exact best completion
of every partial choice, so a `Beam` of width K keeps precisely the K best candidates, and width 1 is the optimum.
Among equals the earlier option wins: the lower threshold, then the shorter delay.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._core.circuit import Circuit
from ..kernels.bits import Batch, make_batch
from ..kernels.cost import INFEASIBLE
from ..problem import Problem
from .genes import GeneTables, light_costs, tables_for
from .parts import Gene, Merge, Subcircuit
from .plan import Plan
from .solve import Tables

CELLS_AT_ONCE = 1 << 19

OptionCosts = Callable[[np.ndarray], np.ndarray]
"""From some entries of the beam to the cost of their options, [entry, option]. Only differences within a row matter."""


@dataclass
class Position:
    """Per entry, where it stands in the table of a part that the walk has yet to finish."""

    setting: np.ndarray
    state: np.ndarray


class _Picks(NamedTuple):
    """Options that may stay in the beam."""

    entry: np.ndarray
    option: np.ndarray
    cost: np.ndarray


@dataclass
class Beam:
    """Entries sorted by group (a configuration), and within it by the least cost that they can still reach.

    The tables give that cost exactly, so every entry has a completion that costs no more, and a beam of width K ends
    with precisely the K best candidates. Among equals the earlier entry wins, and then the earlier option.
    """

    width: int
    group: np.ndarray
    cost: np.ndarray
    # The choices so far, with the entries on the last axis, as in a `Batch`.
    gates: np.ndarray
    delays: np.ndarray
    lights: np.ndarray
    thresholds: np.ndarray
    positions: dict[Subcircuit, Position] = field(default_factory=dict)

    @classmethod
    def start(cls, circuit: Circuit, costs: np.ndarray, width: int) -> "Beam":
        """One entry per group, with nothing chosen."""
        members = circuit.pattern, circuit.edges, circuit.lights, circuit.genes
        gates, delays, lights, thresholds = (np.zeros((len(kind), costs.size), np.int16) for kind in members)
        return cls(width, np.arange(costs.size), costs.astype(np.int64), gates, delays, lights, thresholds)

    def batch(self, carriers: tuple[int, ...]) -> Batch:
        return make_batch([self.gates, self.delays, self.lights, self.thresholds[list(carriers)]], self.group.size)

    def branch(self, options: int, costs: OptionCosts, most_entries: int = CELLS_AT_ONCE) -> np.ndarray:
        """Extend every entry by each option, keep the best, and return the option that each survivor took.

        `costs` is never asked about more than `most_entries` at once.
        """
        if options == 1:
            return np.zeros(self.group.size, np.intp)
        at_once = max(min(CELLS_AT_ONCE // options, most_entries), 1)
        if self.width == 1:
            chunks = np.split(np.arange(self.group.size), range(at_once, self.group.size, at_once))
            return np.concatenate([costs(entries).argmin(1) for entries in chunks])
        picks = self._best_options(costs, at_once)
        self._keep(picks.entry)
        self.cost = picks.cost
        return picks.option

    def _best_options(self, costs: OptionCosts, at_once: int) -> _Picks:
        """Take the first entry of every group, then the second, and so on.

        Once a group's picks fill the beam, only what is cheaper than the last of them can get in. That spares most of
        the later entries from being looked at.
        """
        ranks = _ranks(self.group)
        waiting = np.argsort(ranks, kind="stable")
        ceiling = np.full(self.group[-1] + 1, INFEASIBLE - 1)  # per group: the highest cost that can get in
        is_last = ranks == self.width - 1
        ceiling[self.group[is_last]] = self.cost[is_last]

        kept = _Picks(*np.empty((3, 0), np.int64))
        fresh: list[_Picks] = []
        while waiting.size:
            entries, waiting = waiting[:at_once], waiting[at_once:]
            fresh.append(self._options_within(entries, costs(entries), ceiling))
            # Sorting after every chunk would take longer than it saves.
            if not waiting.size or 2 * sum(picks.entry.size for picks in fresh) >= kept.entry.size:
                kept, fresh = self._cheapest([kept, *fresh], ceiling), []
                waiting = waiting[self.cost[waiting] <= ceiling[self.group[waiting]]]
        return kept

    def _options_within(self, entries: np.ndarray, table: np.ndarray, ceiling: np.ndarray) -> _Picks:
        offset = self.cost[entries] - table.min(1)  # from a row of the table to whole costs
        highest = np.minimum(ceiling[self.group[entries]] - offset, INFEASIBLE - 1)
        if table.shape[1] > 4 * self.width:
            highest = np.minimum(highest, np.partition(table, self.width - 1)[:, self.width - 1])
        row, option = np.nonzero(table <= highest.astype(table.dtype)[:, None])
        return _Picks(entries[row], option, offset[row] + table[row, option])

    def _cheapest(self, lists: list[_Picks], ceiling: np.ndarray) -> _Picks:
        """The first `width` picks of each group, in order. It lowers the ceiling of the groups that are full."""
        picks = _Picks(*map(np.concatenate, zip(*lists, strict=True)))
        group = self.group[picks.entry]
        order = np.argsort(group << 32 | picks.cost, kind="stable")
        ranks = _ranks(group[order])
        last = order[ranks == self.width - 1]
        ceiling[group[last]] = picks.cost[last] - 1
        best = order[ranks < self.width]
        return _Picks(picks.entry[best], picks.option[best], picks.cost[best])

    def _keep(self, entries: np.ndarray) -> None:
        self.group = self.group[entries]
        self.gates = self.gates.take(entries, 1)
        self.delays = self.delays.take(entries, 1)
        self.lights = self.lights.take(entries, 1)
        self.thresholds = self.thresholds.take(entries, 1)
        for position in self.positions.values():
            position.setting = position.setting[entries]
            position.state = position.state[entries]


def _ranks(groups: np.ndarray) -> np.ndarray:
    """The position of each member within its run of a sorted array."""
    index = np.arange(groups.size)
    is_first = np.diff(groups, prepend=-1) != 0
    return index - np.maximum.accumulate(np.where(is_first, index, 0))


class Listing(NamedTuple):
    """Candidates, sorted by group and then by cost."""

    group: np.ndarray  # the position of each one's configuration among those asked for
    costs: np.ndarray
    batch: Batch


class Walker:
    """Reads candidates out of solved tables."""

    def __init__(self, problem: Problem, plan: Plan, tables: Tables) -> None:
        self.problem, self.root, self.tables = problem, plan.root, tables
        self.optima = tables[plan.root].least.reshape(-1)  # per configuration

    def optimal(self) -> Listing:
        """The best candidate of every configuration."""
        return self.best(np.arange(self.optima.size), 1)

    def best(self, configurations: np.ndarray, width: int) -> Listing:
        """The `width` best candidates of each configuration, or as many as it has."""
        wiring = self.problem.wiring
        beam = Beam.start(self.problem.circuit, self.optima[configurations], width)
        beam.positions[self.root] = Position(setting=configurations, state=np.zeros_like(configurations))
        self._descend(beam, self.root)
        for gene in wiring.predicted:
            self._choose_lights(beam, gene)
        return Listing(beam.group, beam.cost, beam.batch(wiring.carriers))

    def _descend(self, beam: Beam, merge: Merge) -> None:
        self._choose_thresholds(beam, merge)
        self._finish(beam, merge)
        for child in merge.children:
            if isinstance(child, Merge):
                self._descend(beam, child)

    def _choose_thresholds(self, beam: Beam, merge: Merge) -> None:
        if not merge.closed:
            return
        position = beam.positions[merge]

        def costs(entries: np.ndarray) -> np.ndarray:
            thresholds = beam.thresholds[:, entries]
            return self.tables[merge].over_closed(position.state[entries], position.setting[entries], thresholds)

        shape = [self.problem.thresholds[gene].size for gene in merge.closed]
        choice = beam.branch(math.prod(shape), costs)
        beam.thresholds[list(merge.closed)] = np.unravel_index(choice, shape)

    def _finish(self, beam: Beam, merge: Merge) -> None:
        """Hand a merge's setting and state on to its children, and settle those that are genes."""
        genes = tables_for(self.problem, merge)
        settings = np.unravel_index(beam.positions[merge].setting, [child.settings for child in merge.children])
        for child, setting in zip(merge.children, settings, strict=True):
            beam.positions[child] = Position(setting, state=np.zeros_like(setting))
        self._choose_split(beam, merge, genes)
        del beam.positions[merge]
        for tables in genes.values():
            self._choose_delays(beam, tables)

    def _choose_split(self, beam: Beam, merge: Merge, genes: dict[Gene, GeneTables]) -> None:
        routes, position = self.tables[merge].routes, beam.positions[merge]

        def costs(entries: np.ndarray) -> np.ndarray:
            state, thresholds = position.state[entries], beam.thresholds[:, entries]
            total = np.where(routes.allowed.T[state], np.int32(0), np.int32(INFEASIBLE))
            for child, cells in zip(merge.children, routes.cells, strict=True):
                setting, child_states = beam.positions[child].setting[entries], cells.T[state]
                if isinstance(child, Gene):
                    total += genes[child].read(setting, thresholds, child_states)
                else:
                    open_thresholds = thresholds[list(child.open), :, None]
                    total += self.tables[child].least[child_states, setting[:, None], *open_thresholds]
                np.minimum(total, INFEASIBLE, out=total)
            return total

        most_entries = min((tables.capacity for tables in genes.values()), default=beam.group.size)
        split = beam.branch(len(routes.allowed), costs, most_entries)
        for child, cells in zip(merge.children, routes.cells, strict=True):
            beam.positions[child].state = cells[split, position.state]

    def _choose_delays(self, beam: Beam, tables: GeneTables) -> None:
        for axis, is_budget in enumerate(tables.spec.budgets):
            if is_budget:
                self._spend_budget(beam, tables, axis)
        spec, wiring = tables.spec, self.problem.wiring
        position = beam.positions.pop(tables.part)
        for edge, steps, axis in zip(wiring.rules[spec.gene].edges, spec.delays, spec.axes, strict=True):
            beam.delays[edge] = np.array(steps)[np.unravel_index(position.state, spec.shape)[axis]]
        beam.gates[list(wiring.gates_of(spec.gene))] = tables.gates[:, position.setting]

    def _spend_budget(self, beam: Beam, tables: GeneTables, axis: int) -> None:
        """On one axis of a gene's state, replace the budget by a delay within it."""
        position, shape = beam.positions[tables.part], tables.spec.shape
        options, stride = np.arange(shape[axis]), math.prod(shape[axis + 1 :])

        def budget(state: np.ndarray) -> np.ndarray:
            return state // stride % options.size

        def moved(state: np.ndarray, option: np.ndarray) -> np.ndarray:
            return state + (option - budget(state)) * stride

        def costs(entries: np.ndarray) -> np.ndarray:
            state, setting = position.state[entries, None], position.setting[entries]
            values = tables.read(setting, beam.thresholds[:, entries], moved(state, options), chosen_axes=axis + 1)
            return np.where(options <= budget(state), values, INFEASIBLE)

        choice = beam.branch(options.size, costs, tables.capacity)
        position.state = moved(position.state, choice)

    def _choose_lights(self, beam: Beam, gene: int) -> None:
        """The tables have the light delays minimised out, so their options are counted afresh."""
        lights = self.problem.wiring.rules[gene].lights
        shape = [self.problem.light_delays[light].size for light in lights]
        if math.prod(shape) == 1:
            return

        def costs(entries: np.ndarray) -> np.ndarray:
            gates, delays = beam.gates[:, entries], beam.delays[:, entries]
            return light_costs(self.problem, gene, gates, delays, beam.thresholds[:, entries])

        choice = beam.branch(math.prod(shape), costs)
        beam.lights[list(lights)] = np.unravel_index(choice, shape)
