"""Joining several hosts."""

import ipaddress
import os

from .._errors import InputError


def in_slurm_step() -> bool:
    """Whether this is one of several tasks started by `srun`. A batch script alone is not."""
    return int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1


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
    import jax

    if (coordinator, processes, rank) != (None, None, None):
        if not (coordinator and coordinator.rpartition(":")[2].isdecimal() and processes and rank in range(processes)):
            raise InputError("To join processes, give --coordinator HOST:PORT, --processes N and --rank 0 to N-1.")
        # JAX listens on every interface unless told otherwise.
        bind = coordinator if _is_loopback(coordinator) else None
        jax.distributed.initialize(
            coordinator, processes, rank, coordinator_bind_address=bind, cluster_detection_method="deactivate"
        )
    elif in_slurm_step():
        jax.distributed.initialize(cluster_detection_method="slurm")
    return jax.process_index() == 0
