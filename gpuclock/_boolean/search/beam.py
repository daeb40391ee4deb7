"""A beam of partial candidates, which keeps the best few of each configuration."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._core.circuit import Circuit
from ..batches import make_batch
from ..kernels.bits import Batch
from ..kernels.cost import INFEASIBLE
from .parts import Subcircuit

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
