"""What a call runs on: the devices, the memory that it may use, and the other hosts."""

import ipaddress
import math
import numbers
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

import jax
import numpy as np

from .._errors import InputError
from . import node

_MEGABYTE = 1_000_000
_PATIENCE = 10  # seconds


def describe_devices() -> str:
    devices = jax.devices()
    idle = "; a GPU is present but unused" if on_cpu() and node.has_gpu() else ""
    kind = f"CPU ({cores()} cores{idle})" if on_cpu() else devices[0].device_kind
    hosts = f" on {jax.process_count()} hosts" if jax.process_count() > 1 else ""
    return f"{len(devices)} x {kind}{hosts}" if len(devices) > 1 else kind


def _chose_the_cpu() -> bool:
    return "cpu" in (os.environ.get("JAX_PLATFORMS"), jax.config.read("jax_platform_name"))


@cache
def warn_once_of_an_idle_gpu() -> None:
    if node.has_gpu() and not _chose_the_cpu():
        warnings.warn(
            'This machine has a GPU, but JAX is running on the CPU. To use the GPU, run pip install "jax[cuda12]" '
            "and check the driver with nvidia-smi. To stay on the CPU, set JAX_PLATFORMS=cpu.",
            stacklevel=2,
        )


def on_cpu() -> bool:
    is_cpu = jax.default_backend() == "cpu"
    if is_cpu:
        warn_once_of_an_idle_gpu()
    return is_cpu


def by_platform(*arguments: Any, cpu: Callable[..., Any], default: Callable[..., Any]) -> Any:
    """`lax.platform_dependent`, for forms that are both right anywhere. A machine with only CPUs traces just one."""
    return cpu(*arguments) if on_cpu() else jax.lax.platform_dependent(*arguments, cpu=cpu, default=default)


def is_writer() -> bool:
    """Of several processes, only the first prints and writes."""
    return jax.process_index() == 0


@cache
def cores() -> int:
    return node.own_cores()


@dataclass
class _Allowance:
    """In bytes."""

    own: int  # this process's share of the machine
    limit: float  # past this a control group would kill it


@cache
def _allowance() -> _Allowance:
    return _Allowance(node.own_memory(), node.memory_limit() or math.inf)


def _agree_on_memory() -> None:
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


def _is_loopback(address: str) -> bool:
    host = address.rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@contextmanager
def _saying_if_slow() -> Iterator[None]:
    message = (
        "Waiting up to five minutes for the other processes to join. Each must run this same command. To run alone "
        "inside a Slurm step, unset SLURM_STEP_NUM_TASKS."
    )
    timer = threading.Timer(_PATIENCE, print, [message], {"file": sys.stderr, "flush": True})
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Also what native code prints."""
    sys.stdout.flush()
    stdout = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(stdout, 1)
        os.close(stdout)


def join_cluster(coordinator: str | None = None, processes: int | None = None, rank: int | None = None) -> bool:
    """Share all later work with other processes, and say whether this is the one that should write.

    Call it before anything else uses JAX, then make the same calls in every process. Under `srun` it needs
    no arguments; elsewhere, without arguments, it does nothing.

    Args:
        coordinator: `HOST:PORT` of process 0.
        processes: How many there are.
        rank: Which one this is, from 0.
    """
    # XLA sizes its thread pool by the cores that it sees, and would not notice a quota or a node's other tasks.
    os.environ.setdefault("PJRT_NPROC", str(node.own_cores()))
    if (coordinator, processes, rank) != (None, None, None):
        if not (coordinator and coordinator.rpartition(":")[2].isdecimal() and processes and rank in range(processes)):
            raise InputError("To join processes, give --coordinator HOST:PORT, --processes N and --rank 0 to N-1.")
        # JAX listens on every interface unless told otherwise.
        bind = coordinator if _is_loopback(coordinator) else None
        with _saying_if_slow():
            jax.distributed.initialize(
                coordinator, processes, rank, coordinator_bind_address=bind, cluster_detection_method="deactivate"
            )
    elif node.in_slurm_step():
        # Left to itself, JAX takes the one GPU numbered SLURM_LOCALID, whatever the task can see.
        chosen = None if "JAX_LOCAL_DEVICE_IDS" in os.environ or _chose_the_cpu() else node.own_gpus()
        choice: dict[str, Any] = {"local_device_ids": chosen} if chosen else {}
        with _saying_if_slow():
            jax.distributed.initialize(cluster_detection_method="slurm", **choice)
    if jax.process_count() > 1:
        with _output_to_stderr():  # Gloo prints a banner when the hosts first talk
            _agree_on_memory()
    return jax.process_index() == 0


def double_precision() -> AbstractContextManager[Any]:
    """For this thread only. The switch moved in JAX 0.8."""
    home: Any = jax if hasattr(jax, "enable_x64") else import_module("jax.experimental")
    return home.enable_x64(True)
