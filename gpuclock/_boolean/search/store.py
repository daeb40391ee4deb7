"""The table of one merge, left where it was computed."""

import math
from collections.abc import Iterator

import jax
import numpy as np

from ..._runtime.runner import on_every_device
from ..kernels.merge import read_cells

_CELLS_PER_READ = 4096

Block = jax.Array | np.ndarray


def lower_rows(table: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
    """`table[rows] = minimum(table[rows], values)` for a contiguous table, where `rows` may repeat."""
    width = math.prod(table.shape[1:])
    cells = rows[:, None] * width + np.arange(width)
    np.minimum.at(table.reshape(-1), cells.ravel(), values.ravel())  # NumPy is only quick at this in one dimension


class Store:
    """A table of [row, cell], in blocks of rows that stay on the device.

    The walk reads a few cells in a thousand, so it asks for those rather than copying the table to the host. The
    blocks are never joined, since that would need the memory twice. A block may also be a NumPy array: one from a
    checkpoint, or one so small that copying it is quicker than compiling a kernel to read it.
    """

    def __init__(self, rows: int, cells: int) -> None:
        self._cells = cells
        self._blocks: list[Block] = []
        self._block_of = np.full(rows, -1, np.int32)
        self._place = np.zeros(rows, np.int32)

    def add(self, rows: np.ndarray, block: Block) -> None:
        """Flattened, `block` holds these rows one after another, and then any padding."""
        self._block_of[rows] = len(self._blocks)
        self._place[rows] = np.arange(rows.size)
        self._blocks.append(block)

    def missing(self) -> np.ndarray:
        return np.flatnonzero(self._block_of < 0)

    def read(self, rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """`table[rows, cells]`"""
        offsets = self._place[rows] * np.int64(self._cells) + cells
        owners = np.broadcast_to(self._block_of[rows], offsets.shape).ravel()
        values = np.empty(offsets.size, np.int32)
        for block, wanted in self._by_block(owners):
            values[wanted] = _read_block(block, offsets.ravel()[wanted])
        return values.reshape(offsets.shape)

    def _by_block(self, owners: np.ndarray) -> Iterator[tuple[Block, np.ndarray]]:
        # NumPy sorts the smallest integer types in linear time.
        order = np.argsort(owners.astype(np.min_scalar_type(len(self._blocks))), kind="stable")
        counts = np.bincount(owners)
        ends = np.cumsum(counts)
        for owner in np.flatnonzero(counts):
            yield self._blocks[owner], order[ends[owner] - counts[owner] : ends[owner]]


def _read_block(block: Block, offsets: np.ndarray) -> np.ndarray:
    if isinstance(block, np.ndarray):
        return block.reshape(-1)[offsets]
    padded = np.pad(offsets.astype(np.int32), (0, -offsets.size % _CELLS_PER_READ))  # one shape, one compilation
    reads = [on_every_device(read_cells)(block, some) for some in padded.reshape(-1, _CELLS_PER_READ)]
    return np.concatenate([np.asarray(read) for read in reads])[: offsets.size]
