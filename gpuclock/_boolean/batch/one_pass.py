"""A large batch of NumPy arrays on a CPU: checked, encoded and evaluated in one pass, by one kernel of vector code.

The user's arrays are read where they lie, and XLA is not involved. Reading them takes a fifth as long as simulating
them, and half as long as scoring them, but here it happens while earlier candidates are being worked on.
"""

from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from ..._runtime.backends import backend
from ..._runtime.devices import double_precision
from ..._runtime.emit.cpu import WIDEST, aligned, vector_kernel
from ..._runtime.progress import progress_bar
from ..._runtime.threads import overlapped
from ..._runtime.tiles import MEDIUM_BATCH, Kernel
from ..kernels.encode import EncoderLayout, encode_lanes
from ..kernels.loops import Passes
from .candidates import Candidates, Unforeseen

_CHUNK = (1 << 16) + 64  # candidates; with a power of two, all rows of a result would share a few cache lines
_MOST_BROADCAST = 1 << 20  # values of one array


def is_possible(candidates: Candidates) -> bool:
    arrays: list[Any] = [given.array for given in candidates.arrays]
    if candidates.size <= MEDIUM_BATCH or jax.device_count() > 1 or backend() != "llvm":
        return False
    if not all(isinstance(x, np.ndarray) and x.flags.aligned and x.dtype != np.float16 for x in arrays):
        return False
    return all(source.array is None or source.array.size <= _MOST_BROADCAST for source in candidates.streamed().sources)


def _encoded_first(
    layout: EncoderLayout, kernel: Kernel, static: tuple[Hashable, ...], is_last: bool, shared: PyTree, lanes: PyTree
) -> PyTree:
    """The results of a first pass, which lanes were accepted and which finished, and the batch for any later pass."""
    sources, own = shared
    batch, accepted = encode_lanes(layout, sources, lanes)
    results, finished = kernel(*static, own, batch)
    return results, accepted, finished, None if is_last else batch


def fill_in_one_pass(
    candidates: Candidates,
    passes: Passes,
    shared: PyTree,
    store: Callable[[slice, PyTree], None],
    what: str,
    progress: bool,
) -> None:
    """Call `store(rows, results)` for each chunk, from several threads."""
    (layout, sources, streams), size = candidates.streamed(), candidates.size
    index, shared = np.int32 if size < 2**31 else np.int64, jax.tree.map(aligned, shared)

    def lanes_of(rows: slice) -> PyTree:
        return np.arange(rows.start, rows.stop, dtype=index), [None if x is None else x[rows].T for x in streams]

    static, *later = passes.statics
    with double_precision():
        whole = layout, passes.kernel, static, not later
        first = vector_kernel(_encoded_first, whole, (sources, shared), lanes_of(slice(0, WIDEST)))
        batch_like = first.results_like(WIDEST)[-1]
        others = [vector_kernel(passes.kernel, static, shared, batch_like) for static in later]

    def work(rows: slice) -> None:
        results, accepted, finished, batch = first((sources, shared), lanes_of(rows))
        if not accepted.all():
            raise Unforeseen
        for kernel in others:
            kernel.fill_at(np.flatnonzero(~finished), *map(jax.tree.leaves, (shared, batch, (results, finished))))
        store(rows, results)

    starts = range(0, size - WIDEST, _CHUNK)  # the last chunk takes in a remainder that is too short for a vector
    chunks = (slice(start, size if start == starts[-1] else start + _CHUNK) for start in starts)
    with progress_bar(len(starts), what, progress) as bar:
        for _ in overlapped(work, chunks):
            bar.update()
