"""Running a kernel over tiles of lanes, on every device of every host. `tiles.py` defines both words.

A kernel is written for one tile, as `kernel(*static, shared, tile)`. One call of a runner gives each device a few.
"""

import contextlib
import threading
from collections.abc import Callable, Hashable, Sequence
from functools import cache, partial
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from .._errors import InputError
from .backends import drop
from .compiling import CompilerHints, KeptProgram, as_one_kernel
from .devices import on_cpu, tile_bytes
from .emit.ir import EmitError
from .threads import overlapped
from .tiles import Groups, Kernel, over_lanes, power_of_two

_COPIED, _SPLIT = PartitionSpec(), PartitionSpec("tile")
NO_ROOM = "The device ran out of memory. Free it of other work, lower --memory, or use a coarser grid."

Lane = TypeVar("Lane")
Answer = TypeVar("Answer")
_SMALL = 60_000  # values of literals, below which compiling takes longer than running
_trusted: set[Hashable] = set()  # PTX programs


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
        return partial(kernel, static[0]._replace(fuse=as_one_kernel), *static[1:])
    return as_one_kernel(partial(kernel, *static)) if whole else partial(kernel, *static)


def _tiled_program(kernel: Kernel, static: tuple[Hashable, ...], hints: CompilerHints | None, pieces: int) -> Kernel:
    program = over_tiles(_bound_kernel(kernel, static, bool(hints and hints.whole)), _mesh(), pieces)
    return jax.jit(program, out_shardings=_visible_to_hosts(), compiler_options=hints.accepted() if hints else None)


def compiled(kernel: Kernel, static: tuple[Hashable, ...], hints: CompilerHints | None, pieces: int = 1) -> KeptProgram:
    """The program behind a runner. It takes the shared data and the tiles."""
    return KeptProgram(_tiled_program, (kernel, static, hints, pieces))


def _copied_program(function: Kernel, static: tuple[Hashable, ...]) -> Kernel:
    out, options = NamedSharding(_mesh(), _COPIED), CompilerHints(brief=True).accepted()
    return jax.jit(lambda *arrays: function(*static, *arrays), out_shardings=out, compiler_options=options)


def on_every_device(function: Kernel, static: tuple[Hashable, ...] = ()) -> KeptProgram:
    """`function(*static, *arrays)` for the small steps between kernels, with the result on every device."""
    return KeptProgram(_copied_program, (function, static))


def _split_program(function: Kernel, static: tuple[Hashable, ...]) -> Kernel:
    bound = partial(function, *static)
    program = jax.shard_map(bound, mesh=_mesh(), in_specs=(_COPIED, _SPLIT), out_specs=_SPLIT, check_vma=False)
    out = NamedSharding(_mesh(), _SPLIT), _visible_to_hosts()
    return jax.jit(program, out_shardings=out, compiler_options=CompilerHints(serial=True, barriers=True).accepted())


def on_each_device(function: Kernel, static: tuple[Hashable, ...]) -> KeptProgram:
    """`function(*static, shared, part)`, where each device has its own part of some leading axes.

    It returns two things with such an axis. The first stays split, as a runner takes it; all hosts see the second.
    """
    return KeptProgram(_split_program, (function, static))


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
    """JAX raises a `JaxRuntimeError` for it on a program's first call, and a `ValueError` on later ones."""
    says_so = "RESOURCE_EXHAUSTED" in str(error) or "out of memory" in str(error).lower()
    return says_so and not isinstance(error, InputError)


def _backend_of(static: tuple[Hashable, ...]) -> str:
    return static[0].backend if static and isinstance(static[0], Groups) else "xla"


def _through_xla(static: tuple[Any, ...]) -> tuple[Hashable, ...]:
    return static[0]._replace(backend="xla"), *static[1:]


def _are_identical(first: PyTree, second: PyTree) -> bool:
    pairs = zip(jax.tree.leaves(jax.device_get(first)), jax.tree.leaves(jax.device_get(second)), strict=True)
    return all(np.array_equal(one, other, equal_nan=True) for one, other in pairs)


def _least_factor(number: int) -> int:
    return next(factor for factor in range(2, number + 1) if number % factor == 0)


class Runner:
    """A kernel with its shared data on the devices.

    If a device runs out of memory, each tile is halved and the call is made again. The results then have
    more tiles, of fewer lanes, in the same order. If an emitted back end fails, XLA takes over.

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
            plan = self._static, self._hints, self._pieces
            try:
                program = compiled(self._kernel, *plan)
                results = jax.block_until_ready(program(shared, tiles))
                if _backend_of(plan[0]) == "ptx":
                    self._compare_once(program.key(shared, tiles), results, shared, tiles)
                return results
            except (jax.errors.JaxRuntimeError, ValueError, EmitError) as error:
                with self._changing:
                    if plan == (self._static, self._hints, self._pieces):  # or another thread has been here
                        self._retreat(error, tile)

    def _compare_once(self, key: Hashable, results: PyTree, shared: PyTree, tiles: PyTree) -> None:
        """A PTX program is trusted only once it has given XLA's results."""
        if key not in _trusted:
            expected = compiled(self._kernel, _through_xla(self._static), self._hints, self._pieces)(shared, tiles)
            if not _are_identical(results, expected):
                raise EmitError("its results differ from XLA's")
            _trusted.add(key)

    def _retreat(self, error: Exception, tile: int) -> None:
        """After a failed call, ask for less; or raise if there is nothing left to give up."""
        if "KeyboardInterrupt" in str(error):  # it came while XLA was calling back into Python
            raise KeyboardInterrupt from None
        if is_out_of_memory(error):
            # One host cannot change the program alone: the others are already waiting in the old one.
            if self._pieces == tile or jax.process_count() > 1:
                raise InputError(NO_ROOM) from error
            self._pieces *= _least_factor(tile // self._pieces)
        elif isinstance(error, InputError):
            raise error
        elif _backend_of(self._static) != "xla":
            drop(_backend_of(self._static), str(error).partition("\n")[0])
            self._static = _through_xla(self._static)
        elif self._hints is not None and isinstance(error, jax.errors.JaxRuntimeError):
            self._hints = None  # they are no stable interface, and a later XLA may fail under them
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
        with contextlib.suppress(jax.errors.JaxRuntimeError, EmitError):
            compiled(self._kernel, self._static, self._hints, self._pieces).prepare(self.shared, self.into_tiles(lanes))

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
