"""How much memory a call, and one tile of it, may use."""

import math
import numbers
import warnings
from dataclasses import dataclass
from functools import cache

import jax
import numpy as np

from .._errors import InputError
from . import node
from .devices import on_cpu

_MEGABYTE = 1_000_000


@dataclass
class _Allowance:
    """In bytes."""

    own: int  # this process's share of the machine
    limit: float  # past this a control group would kill it


@cache
def _allowance() -> _Allowance:
    return _Allowance(node.own_memory(), node.memory_limit() or math.inf)


def agree_on_memory() -> None:
    """Make every host go by the one with least memory, since all must choose the same plan and the same tiles."""
    from jax.experimental.multihost_utils import process_allgather

    allowance = _allowance()
    megabytes = np.array([allowance.own, allowance.limit], np.float32) / _MEGABYTE
    own, limit = np.min(process_allgather(megabytes), axis=0).tolist()
    allowance.own = int(own * _MEGABYTE)
    allowance.limit = limit * _MEGABYTE


def memory_budget(gigabytes: float | None) -> int:
    """Bytes of host memory that a call may use; by default half of this process's share of the machine."""
    allowance = _allowance()
    if gigabytes is None:
        return allowance.own // 2
    if not isinstance(gigabytes, numbers.Real) or not 0 < gigabytes < math.inf:
        raise InputError(f"The memory budget must be a positive number of gigabytes, not {gigabytes!r}.")
    if gigabytes * 1e9 > allowance.limit:
        warnings.warn(
            f"The job or container allows this process {allowance.limit / 1e9:.3g} GB, so that is the memory budget, "
            f"not {gigabytes:g} GB. Ask the scheduler for more.",
            stacklevel=1,
        )
    return int(min(gigabytes * 1e9, allowance.limit))


def tile_bytes(gigabytes: float | None = None) -> int:
    """The working set of one tile: a few caches' worth on a CPU, a share of its memory on an accelerator."""
    limit = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")
    wanted = 4 << 20 if on_cpu() or not limit else min(limit // 16, 2 << 30)
    return min(wanted, memory_budget(gigabytes) // 64)


def check_room(size: int, bytes_each: float, memory: float | None, remedy: str) -> None:
    if size * bytes_each > memory_budget(memory):
        raise InputError(
            f"The results for {size:.3g} candidates need {size * bytes_each / 1e9:.3g} GB, and the budget is "
            f"{memory_budget(memory) / 1e9:.3g} GB (memory=). {remedy}"
        )
