"""Running a kernel over tiles of lanes, on every device of every host. `tiles.py` defines both words.

A kernel is written for one tile, as `kernel(*static, shared, tile)`. One call of a runner gives each device a few.
"""

import contextlib
import threading
from collections.abc import Callable, Hashable, Sequence
from functools import cache, lru_cache, partial
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from .._errors import InputError
from .devices import on_cpu, tile_bytes
from .threads import overlapped
from .tiles import Groups, Kernel, over_lanes, power_of_two

_COPIED, _SPLIT = PartitionSpec(), PartitionSpec("tile")
NO_ROOM = "The device ran out of memory. Free it of other work, lower --memory, or use a coarser grid."

Lane = TypeVar("Lane")
Answer = TypeVar("Answer")
_SMALL = 60_000  # values of literals, below which compiling takes longer than running


class CompilerHints(NamedTuple):
    """How to compile for a CPU. They change the speed, never the result.

    Attributes:
        brief: Compile in under half the time, to slower code.
        whole: See `as_one_kernel`.
        serial: Keep each loop on one thread, because whole calls run side by side.
        barriers: Store what passes an `optimization_barrier`. Otherwise the CPU backend drops those, and works
            an array out again for each use. It is ignored with `whole`.
    """

    brief: bool = False
    whole: bool = False
    serial: bool = False
    barriers: bool = False

    def options(self) -> dict[str, Any]:
        options: dict[str, Any] = {}
        if self.brief:
            options["xla_backend_optimization_level"] = 1
        else:
            options["xla_cpu_prefer_vector_width"] = 512
        if self.brief or self.whole:
            options["xla_cpu_use_fusion_emitters"] = False
        skipped = ["cpu-parallel-task-assigner"] if self.serial else []
        if self.barriers and not self.whole:
            # XLA aborts on a barrier in a loop that it compiles whole, as it would any very small loop.
            skipped += ["cse_barrier_expander", "small-while-loop-hoisting"]
        return options | ({"xla_disable_hlo_passes": ",".join(skipped)} if skipped else {})


@cache
def _mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), ("tile",))


def _visible_to_hosts() -> NamedSharding:
    """Every host needs every answer, since all of them go on to take the same decisions."""
    return NamedSharding(_mesh(), _COPIED if jax.process_count() > 1 else _SPLIT)


def _cut(tiles: Any, pieces: int) -> Any:
    """[tile, ..., lane] with each tile cut into `pieces` smaller ones, in the same order. For NumPy or JAX."""
    count, *middle, lanes = tiles.shape
    parts = tiles.reshape(count, *middle, pieces, lanes // pieces)
    return tiles.__array_namespace__().moveaxis(parts, -2, 1).reshape(count * pieces, *middle, lanes // pieces)


def over_tiles(kernel: Kernel, mesh: Mesh, pieces: int = 1) -> Kernel:
    """`kernel(shared, tile)` over a leading axis of tiles, which is split between the devices of the mesh."""

    def on_one_device(shared: PyTree, tiles: PyTree) -> PyTree:
        tiles = jax.tree.map(partial(_cut, pieces=pieces), tiles)
        if jax.tree.leaves(tiles)[0].shape[0] > 1:
            return lax.map(partial(kernel, shared), tiles)
        only = jax.tree.map(lambda x: x[0], tiles)
        return jax.tree.map(lambda x: x[None], kernel(shared, only))

    return jax.shard_map(on_one_device, mesh=mesh, in_specs=(_COPIED, _SPLIT), out_specs=_SPLIT, check_vma=False)


def _bound_kernel(kernel: Kernel, static: tuple[Hashable, ...], whole: bool) -> Kernel:
    """`kernel(shared, tile)`. If it works in groups, which it then takes first, `whole` applies to each group."""
    if whole and static and isinstance(static[0], Groups):
        return partial(kernel, Groups(static[0].number, as_one_kernel), *static[1:])
    return as_one_kernel(partial(kernel, *static)) if whole else partial(kernel, *static)


@lru_cache(256)
def compiled(kernel: Kernel, static: tuple[Hashable, ...], hints: CompilerHints | None, pieces: int = 1) -> Kernel:
    """The program behind a runner. It takes the shared data and the tiles."""
    program = over_tiles(_bound_kernel(kernel, static, bool(hints and hints.whole)), _mesh(), pieces)
    return jax.jit(program, out_shardings=_visible_to_hosts(), compiler_options=hints.options() if hints else None)


@lru_cache(256)
def on_every_device(
    function: Kernel, static_argnums: tuple[int, ...] = (), donate_argnums: tuple[int, ...] = ()
) -> Kernel:
    """`jax.jit` for the small steps between kernels: quick to compile, and with the result on every device."""
    jit = partial(
        jax.jit,
        function,
        static_argnums=static_argnums,
        donate_argnums=donate_argnums,
        out_shardings=NamedSharding(_mesh(), _COPIED),
    )
    return jit(compiler_options=_accepted_options(CompilerHints(brief=True)))


@lru_cache(256)
def on_each_device(function: Kernel, static: tuple[Hashable, ...]) -> Kernel:
    """`function(*static, shared, part)`, where each device has its own part of some leading axes.

    It returns two things with such an axis. The first stays split, as a runner takes it; all hosts see the second.
    """
    bound = partial(function, *static)
    program = jax.shard_map(bound, mesh=_mesh(), in_specs=(_COPIED, _SPLIT), out_specs=_SPLIT, check_vma=False)
    out = NamedSharding(_mesh(), _SPLIT), _visible_to_hosts()
    return jax.jit(
        program, out_shardings=out, compiler_options=_accepted_options(CompilerHints(serial=True, barriers=True))
    )


def _accepted_options(hints: CompilerHints) -> dict[str, Any] | None:
    options = hints.options()
    return options if on_cpu() and _accepted(tuple(options.items())) else None


@cache
def _accepted(options: tuple[tuple[str, Any], ...]) -> bool:
    """The hints are no stable interface, and a later XLA may refuse them."""
    try:
        jax.jit(lambda: None, compiler_options=dict(options)).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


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


def _place(tree: PyTree, spec: PartitionSpec) -> PyTree:
    sharding = NamedSharding(_mesh(), spec)
    if jax.process_count() == 1:
        return jax.device_put(tree, sharding)

    def place(x: Any) -> jax.Array:
        if isinstance(x, jax.Array) and not x.is_fully_addressable:
            return jax.device_put(x, sharding)
        # Every host holds the same values, so each takes its own part and nothing is sent.
        return jax.make_array_from_callback(np.shape(x), sharding, np.asarray(x).__getitem__)

    return jax.tree.map(place, tree)


def replicate(tree: PyTree) -> PyTree:
    """Arrays, whole, on every device. What is there already is not copied."""
    return _place(tree, _COPIED)


def distribute(tree: PyTree) -> PyTree:
    """Arrays with their leading axis split between the devices."""
    return _place(tree, _SPLIT)


def is_out_of_memory(error: Exception) -> bool:
    return "RESOURCE_EXHAUSTED" in str(error) or "out of memory" in str(error).lower()


def _least_factor(number: int) -> int:
    return next(factor for factor in range(2, number + 1) if number % factor == 0)


class Runner:
    """A kernel with its shared data on the devices.

    If a device runs out of memory, each tile is halved and the call is made again. The results then have
    more tiles, of fewer lanes, in the same order.

    Args:
        kernel: `kernel(*static, shared, tile)`.
        static: What the kernel is compiled for.
        shared: Arrays that every tile reads, on the host or on the devices.
        tile: Lanes per tile.
        tiles: Tiles per device in one call.
        brief: See `CompilerHints`.
        whole: See `CompilerHints`.
        serial: See `CompilerHints`.
        barriers: See `CompilerHints`.

    Attributes:
        lanes: How many lanes one call takes.
        shared: As given, on the devices.
    """

    def __init__(
        self,
        kernel: Kernel,
        static: tuple[Hashable, ...],
        shared: PyTree,
        tile: int,
        tiles: int = 1,
        brief: bool = False,
        whole: bool = False,
        serial: bool = False,
        barriers: bool = False,
    ) -> None:
        self._kernel, self._static, self.shared = kernel, static, replicate(shared)
        self._hints = CompilerHints(brief, whole, serial, barriers) if on_cpu() else None
        self._pieces = 1  # into how many a tile is cut, since memory ran out
        self._changing = threading.Lock()
        self.tile, self.tiles = tile, tiles * jax.device_count()
        self.lanes = self.tile * self.tiles

    def run(self, tiles: PyTree, shared: PyTree | None = None) -> PyTree:
        """One call on device arrays [tile, ..., lane]. The results stay on the devices, with tiles first.

        `shared`, which must be on the devices too, stands in for the runner's own.
        """
        shared, tile = self.shared if shared is None else shared, jax.tree.leaves(tiles)[0].shape[-1]
        while True:
            hints, pieces = self._hints, self._pieces
            try:
                program = compiled(self._kernel, self._static, hints, pieces)
                return jax.block_until_ready(program(shared, tiles))
            except jax.errors.JaxRuntimeError as error:
                with self._changing:
                    if (hints, pieces) == (self._hints, self._pieces):  # or another thread has been here
                        self._retreat(error, tile)

    def _retreat(self, error: Exception, tile: int) -> None:
        """After a failed call, ask for less; or raise if there is nothing left to give up."""
        if is_out_of_memory(error):
            # One host cannot change the program alone: the others are already waiting in the old one.
            if self._pieces == tile or jax.process_count() > 1:
                raise InputError(NO_ROOM) from error
            self._pieces *= _least_factor(tile // self._pieces)
        elif self._hints is not None:
            self._hints = None  # they are no stable interface, and a later XLA may refuse them
        else:
            raise error

    def into_tiles(self, lanes: PyTree) -> PyTree:
        """Host arrays of at most `self.lanes` lanes, as `run` takes them. The last lane is repeated to fill up."""

        def cut(x: np.ndarray) -> np.ndarray:
            if x.shape[-1] < self.lanes:
                x = x.take(np.minimum(np.arange(self.lanes), x.shape[-1] - 1), -1)
            return np.ascontiguousarray(_cut(x[None], self.tiles))

        return distribute(jax.tree.map(cut, lanes))

    def compile(self, lanes: PyTree) -> None:
        """Get ready for lanes like these, without running. Any fault is left for the real call to meet."""
        program: Any = compiled(self._kernel, self._static, self._hints, self._pieces)
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            program.lower(self.shared, self.into_tiles(lanes)).compile()

    def launch(self, lanes: PyTree) -> PyTree:
        """`run` for host arrays of at most `self.lanes` lanes."""
        return self.run(self.into_tiles(lanes))

    def tiled(self, lanes: PyTree) -> PyTree:
        """`launch`, with the results brought to the host."""
        return jax.tree.map(np.asarray, self.launch(lanes))

    def __call__(self, lanes: PyTree, on_done: Callable[[int], object] = int) -> PyTree:
        """Host arrays of any number of lanes, for a kernel whose results also have lanes on their last axis.

        `on_done` is told how many lanes each call finished.
        """
        size = jax.tree.leaves(lanes)[0].shape[-1]

        def out_of_tiles(x: np.ndarray) -> np.ndarray:
            return np.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], self.lanes)

        def one_call(start: int) -> PyTree:
            some = jax.tree.map(lambda x: x[..., start : start + self.lanes], lanes)
            answers = jax.tree.map(out_of_tiles, self.tiled(some))
            on_done(min(self.lanes, size - start))
            return answers

        def join(*parts: np.ndarray) -> np.ndarray:
            first, *rest = parts
            return (np.concatenate(parts, -1) if rest else first)[..., :size]

        return jax.tree.map(join, *overlapped(one_call, range(0, size, self.lanes)))


def _over_lanes(kernel: Callable[[PyTree, PyTree], PyTree], shared: PyTree, tile: PyTree) -> PyTree:
    return over_lanes(partial(kernel, shared), tile)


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
