"""Cutting a batch into chunks, and gathering what the kernels return."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import InputError
from .._kernels.bits import Batch
from .._runtime.progress import progress_bar
from .._runtime.runner import Runner
from .._runtime.threads import overlapped
from .candidates import Candidates

SMALL_TILE, _TILES = 64, 16


def sized_runner(
    kernel: Callable[..., Any], static: tuple[Any, ...], shared: Any, size: int, tile: int, whole: bool = False
) -> Runner:
    """A runner in one of three shapes, so that a new batch size seldom means a new compilation."""
    if size <= 16 * SMALL_TILE:
        return Runner(kernel, static, shared, SMALL_TILE, brief=True, whole=whole)
    return Runner(kernel, static, shared, tile, _TILES if size > _TILES * tile // 2 else 1, whole=whole)


def fill(
    candidates: Candidates, lanes: int, work: Callable[[Batch], tuple[np.ndarray, ...]], what: str, progress: bool
) -> list[np.ndarray]:
    """Gather the outputs of `work`, which have the batch first, over all chunks."""
    if not candidates.size:
        raise InputError("The batch is empty. Give at least one candidate.")
    outputs: list[np.ndarray] = []
    with progress_bar(candidates.size, what, progress) as bar:
        for rows, parts in overlapped(lambda job: (job[0], work(job[1]())), candidates.chunks(lanes)):
            outputs = outputs or [np.empty((candidates.size, *part.shape[1:]), part.dtype) for part in parts]
            for output, part in zip(outputs, parts, strict=True):
                output[rows] = part
            bar.update(rows.stop - rows.start)
    return [output.reshape((*candidates.shape, *output.shape[1:])) for output in outputs]
