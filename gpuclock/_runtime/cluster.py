"""Joining several hosts."""

import ipaddress
import os
from typing import Any

import jax

from .._errors import InputError
from . import node
from .memory import agree_on_memory


def _is_loopback(address: str) -> bool:
    host = address.rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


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
        jax.distributed.initialize(
            coordinator, processes, rank, coordinator_bind_address=bind, cluster_detection_method="deactivate"
        )
    elif node.in_slurm_step():
        # Left to itself, JAX takes the one GPU numbered SLURM_LOCALID, whatever the task can see.
        chosen = None if "JAX_LOCAL_DEVICE_IDS" in os.environ else node.own_gpus()
        choice: dict[str, Any] = {"local_device_ids": chosen} if chosen else {}
        jax.distributed.initialize(cluster_detection_method="slurm", **choice)
    if jax.process_count() > 1:
        agree_on_memory()
    return jax.process_index() == 0
