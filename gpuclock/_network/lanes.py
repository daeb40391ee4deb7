"""Running a kernel that is written for one lane."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from .._runtime.memory import tile_bytes
from .._runtime.runner import Runner
from .._runtime.tiling import power_of_two

Lane = TypeVar("Lane")
Answer = TypeVar("Answer")
_SMALL = 60_000  # values of literals, below which compiling takes longer than running


def _over_lanes(kernel: Callable[[PyTree, PyTree], PyTree], shared: PyTree, tile: PyTree) -> PyTree:
    lanes_first = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), tile)
    return jax.vmap(partial(kernel, shared), out_axes=-1)(lanes_first)


def _stacked(*parts: np.ndarray) -> np.ndarray:
    lanes = np.stack(parts, axis=-1)
    return lanes.astype(np.float32) if lanes.dtype.kind == "f" else lanes


class LaneRunner(Generic[Lane, Answer]):
    """`kernel(shared, lane)` for a list of lanes, in tiles that are split between all devices.

    Args:
        kernel: Takes and returns named tuples of arrays.
        shared: What every lane reads.
        lane_bytes: About how much memory one lane works on.
        usual: How many lanes a call usually brings. A larger tile would only be padding.
    """

    def __init__(self, kernel: Callable[[PyTree, Lane], Answer], shared: PyTree, lane_bytes: int, usual: int) -> None:
        tile = power_of_two(min(tile_bytes() / lane_bytes, usual / jax.device_count()))
        is_small = jax.tree.leaves(shared)[0].size < _SMALL
        self._runner = Runner(_over_lanes, (kernel,), shared, tile, brief=is_small)

    def __call__(self, lanes: Sequence[Lane]) -> Answer:
        """The answers as host arrays of doubles, with lanes on the first axis."""
        answers = self._runner(jax.tree.map(_stacked, *lanes))
        return jax.tree.map(lambda x: np.moveaxis(x, -1, 0).astype(float), answers)
