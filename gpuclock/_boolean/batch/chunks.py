"""Feeding a batch to a kernel a chunk at a time, and gathering what it returns."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from ..._errors import InputError
from ..._runtime.backends import drop
from ..._runtime.devices import double_precision, on_cpu, tile_bytes
from ..._runtime.emit.ir import EmitError
from ..._runtime.progress import progress_bar
from ..._runtime.runner import NO_ROOM, Runner, distribute, is_out_of_memory, on_each_device, replicate
from ..._runtime.threads import overlapped
from ..._runtime.tiles import MEDIUM_BATCH
from ..kernels.bits import Batch
from ..kernels.encode import Chunk, EncoderInputs, encode
from .candidates import Candidates, Unforeseen
from .grid import Matrix

Outcome = TypeVar("Outcome")
_ALIGNMENT = 64  # bytes
_LEAST_ROOM = 1 << 18  # bytes


def attempt(work: Callable[[Candidates, int], Outcome], candidates: Candidates, memory: float | None) -> Outcome:
    """`work(candidates, bytes for a tile)`, started again if it meets something that another start can mend.

    That is a value which the sample missed, or a device with no room for a chunk. A runner itself sees to a
    kernel that has no room to work in.
    """
    room, surveyed = tile_bytes(memory), False
    while True:
        try:
            return work(candidates, room)
        except Unforeseen:
            if surveyed:
                raise InputError("The arrays changed while they were being read. Pass copies.") from None
        except EmitError as error:
            drop("llvm", str(error))
            continue
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if not is_out_of_memory(error):
                raise
            if room < _LEAST_ROOM or jax.process_count() > 1:
                raise InputError(NO_ROOM) from error
            room //= 2
            continue
        candidates, surveyed = candidates.surveyed(), True


class _Job(NamedTuple):
    """A chunk on its way to the devices."""

    start: int
    arguments: Any


class _HostFeed:
    """Encodes with NumPy, for a batch so small that compiling would take longer."""

    def __init__(self, candidates: Candidates, runner: Runner) -> None:
        sources: Any = candidates.sources()
        lanes: Any = np.arange(candidates.size)[None]
        shared = EncoderInputs(sources, np.zeros(len(sources) + 1, int))  # type: ignore[arg-type]
        self._batch, _ = encode(candidates.layout(), shared, Chunk(lanes, (None,) * len(sources)))
        self._runner = runner

    def send(self, start: int) -> _Job:
        some = jax.tree.map(lambda rows: rows[0, :, start : start + self._runner.lanes], self._batch)
        return _Job(start, self._runner.into_tiles(some))

    def encoded(self, job: _Job) -> Batch:
        return job.arguments


def _window(rows: np.ndarray, start: int, count: int) -> tuple[np.ndarray, int]:
    """`count` rows end to end, the last of the array repeated if need be, after a skew of some other numbers.

    A lone CPU device reads the user's memory in place, if the window starts at an aligned address.
    """
    width = rows.shape[1]
    spare = _ALIGNMENT // rows.itemsize if on_cpu() and jax.device_count() == 1 else 0
    skew = rows[start:].ctypes.data % _ALIGNMENT // rows.itemsize if spare else 0
    first, length = start * width - skew, count * width + spare
    if rows.flags.c_contiguous and 0 <= first <= rows.size - length:
        return rows.reshape(-1)[first : first + length], skew
    some, window = rows[start : start + count], np.zeros(length, rows.dtype)
    filled = window[: count * width].reshape(count, width)
    filled[: len(some)], filled[len(some) :] = some, some[-1]
    return window, 0


class _DeviceFeed:
    """Encodes on the devices. What is not streamed goes there whole."""

    def __init__(self, candidates: Candidates, runner: Runner) -> None:
        layout, sources, self._streams = candidates.streamed()
        self._encoder = on_each_device(encode, (layout,))
        self._index = np.int32 if candidates.size + runner.lanes < 2**31 else np.int64
        with double_precision():
            self._sources = replicate(sources)
            self._lanes = distribute(np.arange(runner.lanes, dtype=self._index).reshape(runner.tiles, -1))

    def send(self, start: int) -> _Job:
        windows, skews = [], []
        for rows in self._streams:
            window, skew = (None, 0) if rows is None else _window(rows, start, self._lanes.size)
            windows.append(None if window is None else window.reshape(jax.device_count(), -1))
            skews.append(skew)
        with double_precision():
            shared = EncoderInputs(self._sources, replicate(np.array([*skews, start], self._index)))
            return _Job(start, (shared, Chunk(self._lanes, distribute(tuple(windows)))))

    def encoded(self, job: _Job) -> Batch:
        with double_precision():
            batch, refused = self._encoder(*job.arguments)
        if jax.device_get(refused).any():
            raise Unforeseen
        return batch


class _GridFeed:
    """Says which rows of its tables each row of a grid adds up."""

    def __init__(self, matrix: Matrix, runner: Runner) -> None:
        self._matrix, self._runner = matrix, runner

    def send(self, start: int) -> _Job:
        return _Job(start, None)

    def encoded(self, job: _Job) -> PyTree:
        return self._runner.into_tiles(self._matrix.lanes(job.start // self._matrix.columns, self._runner.lanes))


class Chunks(NamedTuple):
    """The calls of a runner that cover a batch."""

    runner: Runner
    feed: _HostFeed | _DeviceFeed | _GridFeed
    size: int  # candidates in each


def candidate_chunks(candidates: Candidates, runner: Runner) -> Chunks:
    on_host = candidates.size <= MEDIUM_BATCH and all(isinstance(g.array, np.ndarray) for g in candidates.arrays)
    return Chunks(runner, (_HostFeed if on_host else _DeviceFeed)(candidates, runner), runner.lanes)


def grid_chunks(matrix: Matrix, runner: Runner) -> Chunks:
    return Chunks(runner, _GridFeed(matrix, runner), runner.lanes * matrix.columns)


def _run(
    size: int, chunks: Chunks, finish: Callable[[int, PyTree], Outcome], what: str, progress: bool
) -> Iterator[Outcome]:
    """`finish(start, results)` for each chunk in turn. The results are on the devices: [tile, candidate, ...]."""
    starts = range(0, size, chunks.size)

    def work(job: _Job) -> Outcome:
        return finish(job.start, chunks.runner.run(chunks.feed.encoded(job)))

    with progress_bar(len(starts), what, progress) as bar:
        for outcome in overlapped(work, map(chunks.feed.send, starts)):
            yield outcome
            bar.update()


def fill_host(size: int, chunks: Chunks, store: Callable[[slice, PyTree], None], what: str, progress: bool) -> None:
    """Call `store(rows, results)` for each chunk, from several threads, with NumPy results [candidate, ...]."""

    def finish(start: int, results: PyTree) -> None:
        count = min(chunks.size, size - start)
        flat = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], jax.device_get(results))
        store(slice(start, start + count), flat)

    for _ in _run(size, chunks, finish, what, progress):
        pass


@partial(jax.jit, static_argnums=0)
def joined(shape: tuple[int, ...], chunks: list[PyTree]) -> PyTree:
    """Results [tile, lane, ...] as [*shape, ...], without the lanes that only filled the last chunk."""

    def join(*parts: jax.Array) -> jax.Array:
        each = parts[0].shape[2:]
        flat = jnp.concatenate([part.reshape(-1, *each) for part in parts])
        return flat[: np.prod(shape, dtype=int)].reshape((*shape, *each))

    return jax.tree.map(join, *chunks)


def gather_on_device(shape: tuple[int, ...], chunks: Chunks, what: str, progress: bool) -> PyTree:
    """The kernel's results as JAX arrays [*shape, ...]."""
    return joined(shape, list(_run(math.prod(shape), chunks, lambda _, results: results, what, progress)))
