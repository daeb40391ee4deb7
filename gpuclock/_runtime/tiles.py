"""Lanes and tiles: the shape of the work that a kernel is given.

A *lane* is one unit of a batch of work: a candidate, a start of a fit, a surrogate or a combination of thresholds.
Arrays have their lanes on the last axis, so that one vector instruction serves many. A *tile* is as many lanes as a
kernel is compiled for. A large tile may be cut into *groups*, of which only those with wanted lanes are run.

Each new shape is a new compilation, so there are few: three on a CPU, and a ladder on a GPU.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax

from .devices import on_cpu

SMALL_BATCH, MEDIUM_BATCH = 1024, 65_536
_SMALL_TILE, _MEDIUM_TILE = 64, 2048
_LANES_PER_CALL = 1 << 17  # on a CPU; enough that Python's share of a call is small
_WIDEST_CPU_GROUP = 512
_GPU_GROUPS, _GPU_GROUP = (4, 16), 1 << 15  # each costs a wait for the host, so it should have lanes to fill a GPU
LARGEST_TILE = 1 << 21


Kernel = Callable[..., Any]
"""Pure JAX, from shared data and lanes to results that, like the lanes, have those on their last axis."""


class Groups(NamedTuple):
    """How to run a tile. It changes the speed, never the result."""

    number: int
    backend: str = "xla"  # of the lane-wise kernels; see `backends.py`
    fuse: Callable[[Kernel], Kernel] | None = None  # asks the compiler to treat the work of a group as one piece

    def fused(self, kernel: Kernel) -> Kernel:
        return self.fuse(kernel) if self.fuse else kernel


class Tiling(NamedTuple):
    tile: int  # lanes
    tiles: int  # for each device, in one call
    groups: int  # into which a tile is cut; see `in_groups`
    brief: bool  # too little work to be worth a thorough compilation


def power_of_two(at_most: float) -> int:
    return 1 << max(int(at_most).bit_length() - 1, 0)


def _gpu_tiling(size: float, most: float, grouped: bool) -> Tiling:
    """The least tile of 128, 512, 2,048, ... lanes that holds a device's share, within `most` lanes."""
    tile = 128
    while tile < size / jax.device_count():
        tile *= 4
    tile = min(tile, max(power_of_two(most), _SMALL_TILE), LARGEST_TILE)
    groups = min(max(tile // _GPU_GROUP, _GPU_GROUPS[0]), _GPU_GROUPS[1])
    return Tiling(tile, 1, groups if grouped and tile > _MEDIUM_TILE else 1, brief=False)


def choose_tiling(size: float, working: float, room: int, *, results: float = 0, grouped: bool = False) -> Tiling:
    """For `size` lanes that each need `working` bytes while they run, and leave `results` bytes.

    `room` is from `tile_bytes`. On a CPU a tile, or a group of one, should stay in the cache. Its length is no
    power of two, because the rows of its arrays would then all compete for the same cache lines.
    """
    if not on_cpu():
        return _gpu_tiling(size, room / (working + results), grouped)
    if size <= SMALL_BATCH:
        return Tiling(_SMALL_TILE, 1, 1, brief=True)
    lanes = min(_MEDIUM_TILE if size <= MEDIUM_BATCH else _LANES_PER_CALL, 8 * room / (results + 64))
    if grouped:
        width = min(power_of_two(max(room / 4 / working, 16)), _WIDEST_CPU_GROUP) + 16
        groups = max(round(lanes / width), 1)
        return Tiling(width * groups, 1, groups, brief=size <= MEDIUM_BATCH)
    most = _MEDIUM_TILE if size <= MEDIUM_BATCH else LARGEST_TILE
    width = min(power_of_two(max(room / working, 64)), most) + 64
    return Tiling(width, max(round(lanes / width), 1), 1, brief=size <= MEDIUM_BATCH)


def over_lanes(function: Callable[[Any], Any], tile: Any) -> Any:
    """`jax.vmap` over the last axis. A tile of one lane does without, which halves the time to trace a long kernel."""
    if jax.tree.leaves(tile)[0].shape[-1] > 1:
        return jax.vmap(function, in_axes=-1, out_axes=-1)(tile)
    return jax.tree.map(lambda x: x[..., None], function(jax.tree.map(lambda x: x[..., 0], tile)))
