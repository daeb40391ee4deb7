"""Delays that several genes share, and the values that they can take together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

Path = tuple[int, ...]
"""Delays that are summed, each named by the first edge that has it. Sorted; a shared delay may come twice."""

_MOST_COUNTED = 10_000


@dataclass(frozen=True, eq=False)
class Ties:
    """Some shared delays, taken together as one axis of a table.

    Only the combinations that the cycle bounds allow are listed. When five delays of 13 values lie on one cycle,
    that is 6,188 of 371,293. With no delays at all there is one combination, the empty one.
    """

    delays: tuple[int, ...]
    grids: Sequence[np.ndarray]  # the steps tried for every edge of the circuit
    cycles: Sequence[Path]
    bound: int

    @cached_property
    def steps(self) -> np.ndarray:
        """[combination, delay], in lexicographic order."""
        rows = np.zeros((1, 0), int)
        for _ in self.delays:
            rows = self._extended(rows)
        return rows

    @cached_property
    def estimate(self) -> float:
        """About `len(steps)`. The planner asks this of many sets, some far too large to list."""
        rows, weight = np.zeros((1, 0), int), 1.0
        for _ in self.delays:
            sample = rows[:: 1 + len(rows) // _MOST_COUNTED]
            weight *= len(rows) / len(sample)
            rows = self._extended(sample)
        return weight * len(rows)

    def _extended(self, rows: np.ndarray) -> np.ndarray:
        """Follow each row of first delays by each value of the next delay that leaves room for all the rest."""
        chosen = self.delays[: rows.shape[1]]
        delay = self.delays[len(chosen)]
        longest = np.full(len(rows), self.bound)
        for uses, repeats, room in self._cycles_through(delay, chosen):
            longest = np.minimum(longest, (room - rows @ uses) // repeats)
        row, value = np.nonzero(self.grids[delay] <= longest[:, None])
        return np.column_stack([rows[row], self.grids[delay][value]])

    def _cycles_through(self, delay: int, chosen: tuple[int, ...]) -> set[tuple[tuple[int, ...], int, int]]:
        """Per cycle: how often it has each chosen delay, how often this one, and the most steps left for them."""
        found = set()
        for cycle in self.cycles:
            if delay in cycle:
                others = sum(int(self.grids[other][0]) for other in cycle if other not in (*chosen, delay))
                found.add((tuple(map(cycle.count, chosen)), cycle.count(delay), self.bound - others))
        return found

    def find(self, steps: Mapping[int, np.ndarray]) -> np.ndarray:
        """The position of the combination in which each delay has its `steps`, or -1 if it is not listed.

        It is found one delay at a time, since one number for a whole combination could overflow.
        """
        position, listed = np.zeros((), int), np.ones((), bool)
        prefixes = np.zeros(len(self.steps), int)
        for delay, column in zip(self.delays, self.steps.T, strict=True):
            keys, prefixes = np.unique(prefixes * (self.bound + 1) + column, return_inverse=True)
            wanted = position * (self.bound + 1) + steps[delay]
            position = np.minimum(np.searchsorted(keys, wanted), keys.size - 1)
            listed = listed & (keys[position] == wanted)
        return np.where(listed, position, -1)
