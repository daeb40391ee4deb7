"""From a user's hours and thresholds to the small integers that the other kernels take, by arithmetic.

`encode` is the one kernel in double precision, since a threshold must fall on the same side of every sample as it
does on the host. It works on NumPy arrays too, which spares a small batch the compilation. `encode_lanes` is its
lane-wise form, for vector code that reads the user's arrays where they lie, and for a user's own JAX code, where the
precision is not ours to choose.
"""

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Num

from .bits import Batch, extremes, take

Rows = Array | np.ndarray
REFUSED = -1


class Quantiser(NamedTuple):
    """How to read the values of one variable; or of several, with a row of each field for each.

    A value is first rounded to whole *ticks*, its last decimal place. Its code is then `(ticks - origin) / spacing`,
    or, if the marks are uneven, the position of the last mark that it has reached.
    """

    ticks_per_unit: Float[np.ndarray, "*variable"]
    lowest: Float[np.ndarray, "*variable"]  # these five are in ticks
    highest: Float[np.ndarray, "*variable"]
    origin: Float[np.ndarray, "*variable"]
    spacing: Float[np.ndarray, "*variable"]
    slack: Float[np.ndarray, "*variable"]  # how far from its mark a value may lie
    marks_per_tick: Float[np.ndarray, "*variable"]  # 1 / spacing


class InputArray(NamedTuple):
    """One of the user's arrays, which has a column for each of some variables."""

    quantiser: Quantiser  # [1, variable, 1]
    marks: tuple[Float[Array, "mark"] | None, ...]  # per variable: in ticks, if they are uneven
    array: Num[Array, "... variable"] | None  # None if it is sent a chunk at a time


class BatchAxis(NamedTuple):
    """An axis of a source, as it lies in the flattened batch."""

    size: int
    stride: int


class EncoderLayout(NamedTuple):
    """What the encoder is compiled for. Variables are numbered through all sources in turn."""

    axes: tuple[tuple[BatchAxis, ...], ...]  # per source
    gates: tuple[int, ...]  # these four give the variable of each row of a `Batch`
    delays: tuple[int, ...]
    lights: tuple[int, ...]
    thresholds: tuple[int, ...]


class EncoderInputs(NamedTuple):
    sources: tuple[InputArray, ...]
    # Per source, how many numbers of its stream come before the first row; then where in the batch the call starts.
    # They share an array because each transfer costs the host as much as a launch.
    offsets: Int[Array, "source+1"]


class Chunk(NamedTuple):
    """The part of a call that one device takes."""

    lanes: Int[Array, "tile lane"]  # each one's place in the call
    streams: tuple[Num[Array, "1 number"] | None, ...]  # per source that is sent in chunks: its rows, end to end


def _look_up(table: Rows, index: Int[Rows, "..."]) -> Rows:
    return table[index] if isinstance(index, np.ndarray) else take(table, index)  # type: ignore[arg-type]


def _last_reached(marks: Float[Rows, "mark"], ticks: Float[Rows, "..."]) -> Int[Rows, "..."]:
    """The position of the last mark that is not above each value, by bisection; 0 if there is none."""
    arrays: Any = ticks.__array_namespace__()
    reached = arrays.zeros(ticks.shape, np.int32)
    for digit in reversed(range((marks.size - 1).bit_length())):
        trial = arrays.minimum(reached + (1 << digit), marks.size - 1)
        reached = arrays.where(_look_up(marks, trial) <= ticks, trial, reached)
    return reached


def codes_of(source: InputArray, values: Num[Rows, "tile lane variable"]) -> Int[Rows, "tile variable lane"]:
    """REFUSED for a value that its quantiser has no mark for. NaN fails every comparison, and so is refused too."""
    arrays: Any = np if isinstance(values, np.ndarray) else jnp
    quantiser = source.quantiser
    ticks = arrays.rint(values.swapaxes(1, 2).astype(quantiser.origin.dtype) * quantiser.ticks_per_unit)
    codes = arrays.rint((ticks - quantiser.origin) * quantiser.marks_per_tick)
    marked = quantiser.origin + codes * quantiser.spacing
    for row, marks in enumerate(source.marks):
        if marks is not None:
            reached = _last_reached(marks, ticks[:, row : row + 1])
            is_this_row = np.arange(len(source.marks))[None, :, None] == row
            codes = arrays.where(is_this_row, reached.astype(ticks.dtype), codes)
            marked = arrays.where(is_this_row, _look_up(marks, reached), marked)
    known = (quantiser.lowest <= ticks) & (ticks <= quantiser.highest) & (abs(ticks - marked) <= quantiser.slack)
    codes = arrays.where(known, codes, REFUSED)
    if codes.dtype != np.float64:
        return codes.astype(np.int16)
    # Adding this puts a whole number in the low bits. A plain cast guards against overflow, and is much slower.
    return (codes + 1.5 * 2.0**52).view(np.int64).astype(np.int16)


def _bits_of(source: InputArray, values: Int[Rows, "tile lane gate"]) -> Int[Array, "tile gate lane"]:
    """`codes_of` for gates that are given as integers, and so need no rounding."""
    quantiser, bits = source.quantiser, values.swapaxes(1, 2)
    least, most = (
        jnp.rint(ticks * quantiser.marks_per_tick).astype(bits.dtype) for ticks in (quantiser.lowest, quantiser.highest)
    )
    return jnp.where((least <= bits) & (bits <= most), bits.astype(np.int16), REFUSED)


def _broadcast_rows(source: InputArray, axes: tuple[BatchAxis, ...], places: Int[Rows, "tile lane"]) -> Rows:
    """The rows of a source at some places of the flattened batch. This is how a grid is expanded."""
    array: Any = source.array
    rows = array.reshape(-1, len(source.marks))
    if not axes:
        return rows[None]
    index: Any = 0
    for axis in axes:
        index = index * axis.size + places // axis.stride % axis.size
    return _look_up(rows, index)


def _values(
    layout: EncoderLayout, shared: EncoderInputs, chunk: Chunk, number: int
) -> Num[Rows, "#tile #lane variable"]:
    """What one source holds for the lanes of a chunk."""
    source, stream = shared.sources[number], chunk.streams[number]
    if stream is None:
        return _broadcast_rows(source, layout.axes[number], shared.offsets[-1] + chunk.lanes)
    length = chunk.lanes.size * len(source.marks)
    rows = lax.dynamic_slice_in_dim(stream[0], shared.offsets[number], length, allow_negative_indices=False)
    return rows.reshape(*chunk.lanes.shape, len(source.marks))


class _ColumnRun(NamedTuple):
    """Some neighbouring columns of a source."""

    source: int
    start: int
    stop: int


def _runs(homes: list[tuple[int, int]]) -> list[_ColumnRun]:
    """`homes` are pairs of a source and a column."""
    runs: list[_ColumnRun] = []
    for source, column in homes:
        continues = runs and (runs[-1].source, runs[-1].stop) == (source, column)
        runs.append(_ColumnRun(source, runs.pop().start if continues else column, column + 1))
    return runs


def _as_batch(layout: EncoderLayout, blocks: list[Int[Rows, "#tile variable #lane"]], tiles: int, lanes: int) -> Batch:
    """From the codes of each source to tiles of candidates, [tile, row, lane]."""
    arrays: Any = blocks[0].__array_namespace__()
    homes = [(number, row) for number, block in enumerate(blocks) for row in range(block.shape[1])]  # per variable

    def field(variables: tuple[int, ...]) -> Int[Array, "tile row lane"]:
        """Neighbouring columns of a source are taken together, so that its rows are read once."""
        parts = [arrays.zeros((tiles, 0, lanes), np.int16)]
        for run in _runs([homes[variable] for variable in variables]):
            codes = blocks[run.source][:, run.start : run.stop]
            parts.append(arrays.broadcast_to(codes, (tiles, run.stop - run.start, lanes)))
        return arrays.concatenate(parts, 1)

    gates = field(layout.gates).astype(np.int8)
    return Batch(gates, field(layout.delays), field(layout.lights), field(layout.thresholds))


def encode(layout: EncoderLayout, shared: EncoderInputs, chunk: Chunk) -> tuple[Batch, Bool[Array, "1"]]:
    """Tiles of candidates, and whether a quantiser refused any of their values. If so they must not be used."""
    on_host = isinstance(chunk.lanes, np.ndarray)
    arrays: Any = np if on_host else jnp
    blocks = [codes_of(source, _values(layout, shared, chunk, number)) for number, source in enumerate(shared.sources)]
    blocks = blocks if on_host else lax.optimization_barrier(blocks)
    batch = _as_batch(layout, blocks, *chunk.lanes.shape)
    batch = batch if on_host else lax.optimization_barrier(batch)
    least = [codes.min() if on_host else extremes(codes)[0] for codes in batch if codes.size]
    refused = arrays.stack([code == REFUSED for code in least]).any(keepdims=True)
    return batch._replace(gates=batch.gates.view(np.uint8)), refused


def encode_lanes(
    layout: EncoderLayout,
    sources: Sequence[InputArray],
    lanes: tuple[Int[Array, "lane"], Sequence[Num[Array, "variable lane"] | None]],
) -> tuple[Batch, Bool[Array, "lane"]]:
    """Candidates, and which of them had no value refused. The others are safe to run, and mean nothing.

    `lanes` has their places in the flattened batch, and their values from each source that has no `array`.
    """
    (places, columns), blocks = lanes, []
    for number, (source, own) in enumerate(zip(sources, columns, strict=True)):
        values = _broadcast_rows(source, layout.axes[number], places[None]) if own is None else own.T[None]
        are_bits = number == 0 and layout.gates and values.dtype.kind != "f"
        blocks.append((_bits_of if are_bits else codes_of)(source, values))
    batch = Batch(*(field[0] for field in _as_batch(layout, blocks, 1, places.size)))
    refused = reduce(or_, [(field == REFUSED).any(0) for field in batch if len(field)])
    batch = Batch(*(jnp.maximum(field, 0) for field in batch))
    return batch._replace(gates=batch.gates.astype(np.uint8)), ~refused
