"""How much memory a call, and one tile of it, may use."""

import jax
import numpy as np

from .._errors import InputError
from .devices import on_cpu


def memory_budget(gigabytes: float | None) -> int:
    """Bytes of host memory that a call may use; by default half of the machine's."""
    import psutil

    if gigabytes is not None and not 0 < gigabytes < np.inf:
        raise InputError(f"The memory budget must be a positive number of gigabytes, not {gigabytes}.")
    return psutil.virtual_memory().total // 2 if gigabytes is None else int(gigabytes * 1e9)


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
