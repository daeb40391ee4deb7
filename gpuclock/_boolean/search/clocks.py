"""Looking for the best viable clock behind optima that are not clocks themselves.

Viability cannot be put into the tables, since it takes a simulation of the whole circuit. So each configuration's
candidates are listed in order of cost and simulated, ever deeper, until the first viable one turns up. Every listing
that finds none proves a lower bound.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._runtime.progress import progress_bar
from ..kernels.bits import Batch
from .walk import Listing, Walker

_FIRST_WIDTH, _GROWTH = 64, 8
_LEADER_WIDTH = 512  # how deep a leading configuration is walked once it can no longer hold the best clock


@dataclass
class ViableClocks:
    """What is known so far, per configuration."""

    cost: np.ndarray  # of its cheapest viable candidate; infinite until one is found
    bound: np.ndarray  # nothing cheaper is viable; infinite if nothing at all is
    batch: Batch  # that candidate, where there is one
    simulated: int = 0

    def learn(self, configurations: np.ndarray, width: int, listing: Listing, viable: np.ndarray) -> None:
        """Take in the `width` best candidates of some configurations, and which of them are viable."""
        listed = np.bincount(listing.group)
        dearest = listing.costs[np.cumsum(listed) - 1]
        self.bound[configurations] = np.where(listed < width, np.inf, dearest)

        passed = np.flatnonzero(viable)
        groups, first_of_group = np.unique(listing.group[passed], return_index=True)
        found, cheapest = configurations[groups], passed[first_of_group]
        self.cost[found] = self.bound[found] = listing.costs[cheapest]
        for kept, new in zip(self.batch, listing.batch, strict=True):
            np.asarray(kept)[:, found] = new[:, cheapest]
        self.simulated += listing.group.size


def _leading(optima: np.ndarray, leaders: int, tie: int) -> np.ndarray:
    """Which configurations are among the `leaders`, or tied with the last of them."""
    if not leaders:
        return np.zeros(optima.size, bool)
    return optima <= np.sort(optima)[min(leaders, optima.size) - 1] + tie


def find_clocks(
    walker: Walker,
    clocks: ViableClocks,
    is_viable: Callable[[Batch], np.ndarray],
    leaders: int,
    budget: int,
    progress: bool,
) -> None:
    """Walk ever deeper into each configuration that could still beat the best clock, and into the leaders.

    At most `budget` candidates are simulated.
    """
    tie = walker.problem.tie
    leading = _leading(walker.optima, leaders, tie)
    depth = 1
    with progress_bar(budget, "looking for clocks", progress) as bar:
        while True:
            unsettled = np.isinf(clocks.cost) & np.isfinite(clocks.bound)
            contending = clocks.bound + tie < clocks.cost.min()
            wanted = np.flatnonzero(unsettled & (contending | (leading & (depth < _LEADER_WIDTH))))
            left = budget - clocks.simulated
            width = min(max(_GROWTH * depth, _FIRST_WIDTH), left)
            if not wanted.size or width <= depth:
                return
            # No round but the last takes over half of what is left, so that the best few can be walked deep.
            affordable = max(left // (2 * width), 1)
            wanted = wanted[np.argsort(clocks.bound[wanted], kind="stable")[:affordable]]
            listing = walker.best(wanted, width)
            clocks.learn(wanted, width, listing, is_viable(listing.batch))
            bar.update(listing.group.size)
            depth = width
