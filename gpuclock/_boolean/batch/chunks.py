"""Feeding a batch to a kernel a chunk at a time, and gathering what it returns."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from ..._errors import InputError
from ..._runtime.devices import double_precision, on_cpu, tile_bytes
from ..._runtime.progress import progress_bar
from ..._runtime.runner import NO_ROOM, Runner, distribute, is_out_of_memory, on_each_device, replicate
from ..._runtime.threads import overlapped
from ..._runtime.tiles import MEDIUM_BATCH
from ..kernels.bits import Batch
from ..kernels.encode import Chunk, EncoderInputs, encode
from .candidates import Candidates

Outcome = TypeVar("Outcome")
_ALIGNMENT = 64  # bytes
_LEAST_ROOM = 1 << 18  # bytes


class _Unforeseen(Exception):
    """The device met a value that the quantisers have no mark for."""


def attempt(work: Callable[[Candidates, int], Outcome], candidates: Candidates, memory: float | None) -> Outcome:
    """`work(candidates, bytes for a tile)`, started again if it meets something that another start can mend.

    That is a value which the sample missed, or a device with no room for a chunk. A runner itself sees to a
    kernel that has no room to work in.
    """
    room, surveyed = tile_bytes(memory), False
    while True:
        try:
            return work(candidates, room)
        except _Unforeseen:
            if surveyed:
                raise InputError("The arrays changed while they were being read. Pass copies.") from None
        except jax.errors.JaxRuntimeError as error:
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
    """Encodes on the devices. A host array with a row for each candidate is streamed; the others go there whole."""

    def __init__(self, candidates: Candidates, runner: Runner) -> None:
        layout, sources, self._streams = candidates.layout(), [], []
        for source in candidates.sources():
            array: Any = source.array
            is_streamed = isinstance(array, np.ndarray) and array.size == candidates.size * len(source.marks)
            self._streams.append(array.reshape(candidates.size, -1) if is_streamed else None)
            sources.append(source._replace(array=None) if is_streamed else source)
        # The size of a streamed batch is left out of the layout, so that another size needs no compilation.
        axes = tuple(axes if rows is None else () for axes, rows in zip(layout.axes, self._streams, strict=True))
        self._encoder = on_each_device(encode, (layout._replace(axes=axes),))
        self._index = np.int32 if candidates.size + runner.lanes < 2**31 else np.int64
        with double_precision():
            self._sources = replicate(tuple(sources))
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
            raise _Unforeseen
        return batch


def _chunks(
    candidates: Candidates, runner: Runner, finish: Callable[[int, PyTree], Outcome], what: str, progress: bool
) -> Iterator[Outcome]:
    """`finish(start, results)` for each chunk in turn. The results are on the devices: [tile, lane, ...]."""
    on_host = candidates.size <= MEDIUM_BATCH and all(isinstance(g.array, np.ndarray) for g in candidates.arrays)
    feed = (_HostFeed if on_host else _DeviceFeed)(candidates, runner)
    starts = range(0, candidates.size, runner.lanes)

    def work(job: _Job) -> Outcome:
        return finish(job.start, runner.run(feed.encoded(job)))

    with progress_bar(len(starts), what, progress) as bar:
        for outcome in overlapped(work, map(feed.send, starts)):
            yield outcome
            bar.update()


def fill_host(
    candidates: Candidates, runner: Runner, store: Callable[[slice, PyTree], None], what: str, progress: bool
) -> None:
    """Call `store(rows, results)` for each chunk, from several threads, with NumPy results [candidate, ...]."""

    def finish(start: int, results: PyTree) -> None:
        count = min(runner.lanes, candidates.size - start)
        flat = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], jax.device_get(results))
        store(slice(start, start + count), flat)

    for _ in _chunks(candidates, runner, finish, what, progress):
        pass


@partial(jax.jit, static_argnums=0)
def joined(shape: tuple[int, ...], chunks: list[PyTree]) -> PyTree:
    """Results [tile, lane, ...] as [*shape, ...], without the lanes that only filled the last chunk."""

    def join(*parts: jax.Array) -> jax.Array:
        each = parts[0].shape[2:]
        flat = jnp.concatenate([part.reshape(-1, *each) for part in parts])
        return flat[: np.prod(shape, dtype=int)].reshape((*shape, *each))

    return jax.tree.map(join, *chunks)


def gather_on_device(candidates: Candidates, runner: Runner, what: str, progress: bool) -> PyTree:
    """The kernel's results as JAX arrays [*batch, ...]."""
    return joined(candidates.shape, list(_chunks(candidates, runner, lambda _, results: results, what, progress)))
