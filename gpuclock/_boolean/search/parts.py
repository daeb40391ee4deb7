"""The tree along which the exact search merges the genes' tables.

The cost is a sum of one table per gene. The tables are tied together only by the thresholds and delays that genes
share, and by the cycle bounds. A *part* is a set of genes. Its table holds the least cost for each setting of its
gates, each threshold that it shares with the rest, and each *state*. A state is all that the rest needs to know about
the delays inside: the values of those that it shares, and one number per *axis*. That number is either the exact sum
of the delays along a path inside the part, or a budget that such sums must keep to.

When a path runs through several children of a part, its exact sum in each child but the last is a *split*, and the
last child gets what is left. Every candidate so has exactly one derivation, which lets `walk` list candidates without
repeats.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Literal, NamedTuple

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


class Quantity(NamedTuple):
    """A number of steps that is known within a merge."""

    kind: Literal["bound", "axis", "split", "shared"]
    which: int = 0  # the position of an axis or a split, or the name of a shared delay


class Limit(NamedTuple):
    """What a sum of delays may be: at most, or exactly, `start` less all that is `spent` elsewhere."""

    start: Quantity
    spent: tuple[Quantity, ...] = ()
    exact: bool = False


PERIOD_BOUND = Limit(Quantity("bound"))


@dataclass(frozen=True, eq=False)
class Subcircuit:
    genes: tuple[int, ...]
    settings: int  # how many ways there are to set its gates
    open: tuple[int, ...]  # the genes whose thresholds index its table
    ties: Ties  # the delays that it shares with other parts
    values: tuple[np.ndarray, ...]  # per axis, the sums that can occur

    @property
    def state_shape(self) -> tuple[int, ...]:
        return (len(self.ties.steps), *(values.size for values in self.values))

    @property
    def states(self) -> int:
        return math.prod(self.state_shape)

    @cached_property
    def states_estimate(self) -> float:
        return self.ties.estimate * math.prod(float(values.size) for values in self.values)


@dataclass(frozen=True, eq=False)
class Gene(Subcircuit):
    """A leaf. Its axes are the delays that no other gene has. Its table is built when needed, and never stored."""

    delays: tuple[int, ...]  # per axis
    exact: tuple[bool, ...]  # per axis: whether the merge reads it at one delay, or at the best up to a budget
    light_options: int

    @property
    def gene(self) -> int:
        return self.genes[0]


class Work(NamedTuple):
    """What one merge takes, in table cells."""

    cells: float  # computed
    stored: float  # kept, routes included
    block: float  # in its largest array, per combination of thresholds

    @property
    def effort(self) -> float:
        """What the planner minimises. Storing a cell takes about as long as computing twenty."""
        return self.cells + 20 * self.stored


class Routes(NamedTuple):
    """Where each way to split each state of a merge leads."""

    cells: tuple[np.ndarray, ...]  # per child, [split, state]: the child's state
    allowed: np.ndarray  # [split, state]: whether that split can occur


@dataclass(frozen=True, eq=False)
class Merge(Subcircuit):
    children: tuple["Gene | Merge", ...]
    limits: tuple[tuple[tuple[Limit, ...], ...], ...]  # per child and axis of that child, all that limits it
    checks: tuple[Limit, ...]  # on paths that shared delays make up alone, so that nothing is left for a child
    settled: Ties  # the delays that the children share with each other and with nobody else
    splits: tuple[np.ndarray, ...]  # per split, the sums that can occur
    outer: tuple[int, ...]  # the genes whose thresholds are dealt out in chunks
    inner: int  # the gene whose thresholds are all in every chunk
    work: Work

    @property
    def closed(self) -> tuple[int, ...]:
        """The genes whose thresholds are chosen here, since no other part uses them."""
        used = {gene for child in self.children for gene in child.open}
        return tuple(sorted(used - set(self.open)))

    @property
    def ways(self) -> float:
        """About how many ways there are to split a state."""
        return self.settled.estimate * math.prod(float(sums.size) for sums in self.splits)

    @cached_property
    def effort(self) -> float:
        """Of this merge and all below it."""
        below = sum(child.effort for child in self.children if isinstance(child, Merge))
        return self.work.effort + below

    def merges(self) -> Iterator["Merge"]:
        """This merge and all below it, children first."""
        for child in self.children:
            if isinstance(child, Merge):
                yield from child.merges()
        yield self

    def routes(self) -> Routes:
        """Tabulate the limits, so that the kernel only has to look cells up."""
        split_shape = (len(self.settled.steps), *(sums.size for sums in self.splits))
        shape = split_shape + self.state_shape
        known = self._known_steps(np.indices(shape, sparse=True))
        shared = {term.which: steps for term, steps in known.items() if term.kind == "shared"}

        allowed = np.ones(shape, bool)
        for check in self.checks:
            left = _steps_left(check, known)
            allowed &= left == 0 if check.exact else left >= 0
        cells = []
        for child, limits in zip(self.children, self.limits, strict=True):
            indices = [child.ties.find(shared)]
            indices += [_axis_index(values, own, known) for values, own in zip(child.values, limits, strict=True)]
            cell = np.zeros(shape, np.int32)
            for index, size in zip(indices, child.state_shape, strict=True):
                allowed &= index >= 0
                cell *= size
                cell += np.maximum(index, 0)
            cells.append(cell.reshape(-1, self.states))
        return Routes(tuple(cells), allowed.reshape(-1, self.states))

    def _known_steps(self, indices: tuple[np.ndarray, ...]) -> dict[Quantity, np.ndarray]:
        """The value of every term, as an array that broadcasts over [*split, *state]."""
        settled, *splits = indices[: 1 + len(self.splits)]
        tied, *axes = indices[1 + len(self.splits) :]
        known = {PERIOD_BOUND.start: np.asarray(self.ties.bound)}
        for ties, index in ((self.settled, settled), (self.ties, tied)):
            for delay, steps in zip(ties.delays, ties.steps.T, strict=True):
                known[Quantity("shared", delay)] = steps[index]
        for position, index in enumerate(splits):
            known[Quantity("split", position)] = self.splits[position][index]
        for position, index in enumerate(axes):
            known[Quantity("axis", position)] = self.values[position][index]
        return known


def _steps_left(limit: Limit, known: dict[Quantity, np.ndarray]) -> np.ndarray:
    return known[limit.start] - sum(known[term] for term in limit.spent)


def _axis_index(values: np.ndarray, limits: tuple[Limit, ...], known: dict[Quantity, np.ndarray]) -> np.ndarray:
    """The position of the largest of `values` that meets all the limits, or -1 if none does."""
    tightest = reduce(np.minimum, [_steps_left(limit, known) for limit in limits])
    index = np.searchsorted(values, tightest, "right") - 1
    for limit in limits:
        if limit.exact:
            index = np.where(values[index] == _steps_left(limit, known), index, -1)
    return index
