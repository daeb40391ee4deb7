"""What this process runs on."""

import os
import warnings
from functools import cache

import jax

from . import node


def describe_devices() -> str:
    devices = jax.devices()
    idle = "; a GPU is present but unused" if on_cpu() and node.has_gpu() else ""
    kind = f"CPU ({cores()} cores{idle})" if on_cpu() else devices[0].device_kind
    hosts = f" on {jax.process_count()} hosts" if jax.process_count() > 1 else ""
    return f"{len(devices)} x {kind}{hosts}" if len(devices) > 1 else kind


@cache
def warn_once_of_an_idle_gpu() -> None:
    chose_the_cpu = "cpu" in (os.environ.get("JAX_PLATFORMS"), jax.config.read("jax_platform_name"))
    if node.has_gpu() and not chose_the_cpu:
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


def is_writer() -> bool:
    """Of several processes, only the first prints and writes."""
    return jax.process_index() == 0


@cache
def cores() -> int:
    return node.own_cores()
