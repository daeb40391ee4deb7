"""Batches of candidates on the host."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .kernels.bits import Batch


def make_batch(fields: Sequence[Any], size: int) -> Batch:
    """Host arrays of gates, delays, lights and thresholds, in the types that the kernels are compiled for."""
    types = (np.uint8, np.int16, np.int16, np.int16)
    arrays: Any = (np.asarray(rows, dtype).reshape(len(rows), size) for rows, dtype in zip(fields, types, strict=True))
    return Batch(*arrays)


def subset(batch: Batch, index: Any) -> Batch:
    return Batch(*(field[:, index] for field in batch))
