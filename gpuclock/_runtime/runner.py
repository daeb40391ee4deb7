"""Running a kernel over tiles of work, on every device of every host."""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .devices import on_cpu
from .threads import overlapped


class Hints(NamedTuple):
    """How to compile for a CPU. They change the speed, never the result."""

    brief: bool  # compile in under half the time, to slower code
    whole: bool  # see `as_one_kernel`

    def options(self) -> dict[str, Any]:
        effort = {"xla_backend_optimization_level": 1} if self.brief else {"xla_cpu_prefer_vector_width": 512}
        return effort | ({"xla_cpu_use_fusion_emitters": False} if self.brief or self.whole else {})


def power_of_two(at_most: float) -> int:
    return 1 << max(int(at_most).bit_length() - 1, 0)


@cache
def _mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), ("tile",))


@lru_cache(256)
def compiled(kernel: Callable[..., Any], static: tuple[Any, ...], hints: Hints | None) -> Any:
    """`kernel(*static, shared, tile)` over a leading axis of tiles, which is split between the devices."""

    def local(shared: Any, tiles: Any) -> Any:
        bound = partial(kernel, *static)
        one = partial(as_one_kernel(bound) if hints and hints.whole else bound, shared)
        if jax.tree.leaves(tiles)[0].shape[0] == 1:
            return jax.tree.map(lambda x: x[None], one(jax.tree.map(lambda x: x[0], tiles)))
        return lax.map(one, tiles)

    copied, split = PartitionSpec(), PartitionSpec("tile")
    sharded = jax.shard_map(local, mesh=_mesh(), in_specs=(copied, split), out_specs=split, check_vma=False)
    # Every host needs every answer, since all of them go on to take the same decisions.
    out = NamedSharding(_mesh(), copied if jax.process_count() > 1 else split)
    return jax.jit(sharded, out_shardings=out, compiler_options=hints.options() if hints else None)


def as_one_kernel(loop: Callable[..., Any]) -> Callable[..., Any]:
    """Ask the CPU backend to compile a loop of small operations whole, instead of dispatching each one.

    The loop must take every traced value as an argument. XLA aborts on an argument that it finds unused, and fails
    on a result that is a lone array. So one element of each argument is returned too, and empty ones are not passed.
    """
    from jax.experimental.xla_metadata import set_xla_metadata

    def call(*arguments: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)

        def inner(passed: list[Any]) -> Any:
            filled = [np.zeros(x.shape, x.dtype) if y is None else y for x, y in zip(leaves, passed, strict=True)]
            return loop(*tree.unflatten(filled)), [y.ravel()[0] for y in passed if y is not None]

        out = jax.jit(inner)([x if x.size else None for x in leaves])
        return lax.optimization_barrier(set_xla_metadata(out, xla_cpu_small_call="true", inlineable="false"))[0]

    return call if on_cpu() else loop


def _place(tree: Any, spec: PartitionSpec) -> Any:
    if jax.device_count() == 1:
        return jax.device_put(tree)
    sharding = NamedSharding(_mesh(), spec)
    return jax.tree.map(lambda x: jax.make_array_from_callback(np.shape(x), sharding, np.asarray(x).__getitem__), tree)


class Runner:
    """A kernel with its shared data on the devices. It takes and returns host arrays of lanes (last axis)."""

    def __init__(
        self,
        kernel: Callable[..., Any],
        static: tuple[Any, ...],
        shared: Any,
        tile: int,
        tiles: int = 1,
        brief: bool = False,
        whole: bool = False,
    ) -> None:
        self._compile, self._shared = partial(compiled, kernel, static), _place(shared, PartitionSpec())
        self._function = self._compile(Hints(brief, whole) if on_cpu() else None)
        if whole and on_cpu() and (parts := min(power_of_two(tile / 128), 8)) > 1:
            # With no dispatch to pay for, a tile can be small enough to stay in the core's own cache.
            tile, tiles = power_of_two(tile) // parts + 16, tiles * parts
        self._tile, self._tiles = tile, tiles * jax.device_count()
        self.lanes = self._tile * self._tiles

    def tiled(self, lanes: Any) -> Any:
        """One call on at most `self.lanes` lanes. The result keeps the leading axis of tiles, and the padding."""

        def split(x: np.ndarray) -> np.ndarray:
            if x.shape[-1] < self.lanes:
                x = x.take(np.minimum(np.arange(self.lanes), x.shape[-1] - 1), -1)
            return np.ascontiguousarray(np.moveaxis(x.reshape(*x.shape[:-1], self._tiles, self._tile), -2, 0))

        tiles = _place(jax.tree.map(split, lanes), PartitionSpec("tile"))
        try:
            out = self._function(self._shared, tiles)
        except jax.errors.JaxRuntimeError:
            # The hints are no stable interface, and a later XLA may refuse them. Any other fault comes again.
            self._function = self._compile(None)
            out = self._function(self._shared, tiles)
        return jax.tree.map(np.asarray, out)

    def __call__(self, lanes: Any) -> Any:
        """Any number of lanes, for a kernel whose outputs also have lanes on their last axis."""
        size = jax.tree.leaves(lanes)[0].shape[-1]

        def part(start: int) -> Any:
            out = self.tiled(jax.tree.map(lambda x: x[..., start : start + self.lanes], lanes))
            return jax.tree.map(lambda x: np.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], self.lanes), out)

        parts = list(overlapped(part, range(0, size, self.lanes)))
        return jax.tree.map(lambda *x: (np.concatenate(x, -1) if x[1:] else x[0])[..., :size], *parts)
