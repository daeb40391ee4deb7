"""Looking for the best viable clock behind optima that are not clocks themselves."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._kernels.bits import Batch
from .._problem.batches import subset
from .._runtime.progress import progress_bar
from .walk import Walker

_FIRST_WIDTH, _GROWTH = 64, 8
_LEADER_WIDTH = 512  # how deep a leading configuration is walked once it can no longer hold the best clock


@dataclass
class Clocks:
    """Per configuration. Where `cost` is finite, `batch` holds its cheapest viable candidate."""

    cost: np.ndarray
    bound: np.ndarray  # nothing cheaper is viable; infinite if nothing at all is
    batch: Batch
    simulated: int = 0


def find_clocks(
    walker: Walker, clocks: Clocks, accept: Callable[[Batch], np.ndarray], leaders: int, budget: int, progress: bool
) -> None:
    """Walk ever deeper into each configuration that could still beat the best clock, and into the leaders."""
    optima, tie = walker.optima, walker.problem.tie
    leading = optima <= np.sort(optima)[min(leaders, optima.size) - 1] + tie if leaders else optima < 0
    depth = 1
    with progress_bar(budget, "looking for clocks", progress) as bar:
        while True:
            contending = clocks.bound + tie < clocks.cost.min()
            wanted = np.flatnonzero(
                np.isinf(clocks.cost) & np.isfinite(clocks.bound) & (contending | leading & (depth < _LEADER_WIDTH))
            )
            left = budget - clocks.simulated
            # No round but the last takes over half of what is left, so that the best few can be walked deep.
            width = min(max(_GROWTH * depth, _FIRST_WIDTH), left)
            wanted = wanted[np.argsort(clocks.bound[wanted], kind="stable")][: max(left // (2 * max(width, 1)), 1)]
            if not wanted.size or width <= depth:
                return
            group, costs, batch = walker.best(wanted, width)
            passed = np.flatnonzero(accept(batch))
            clocks.bound[wanted] = np.where(
                np.bincount(group) < width, np.inf, costs[np.searchsorted(group, np.arange(wanted.size), "right") - 1]
            )
            first = passed[np.unique(group[passed], return_index=True)[1]]
            found = wanted[group[first]]
            clocks.cost[found] = clocks.bound[found] = costs[first]
            for field, values in zip(clocks.batch, subset(batch, first), strict=True):
                field[:, found] = values
            clocks.simulated += group.size
            bar.update(group.size)
            depth = width
