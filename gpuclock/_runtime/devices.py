"""What this process runs on."""

import os

import jax


def describe_devices() -> str:
    devices = jax.devices()
    kind = f"CPU ({cores()} cores)" if on_cpu() else devices[0].device_kind
    hosts = f" on {jax.process_count()} hosts" if jax.process_count() > 1 else ""
    return f"{len(devices)} x {kind}{hosts}" if len(devices) > 1 else kind


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def is_writer() -> bool:
    """Of several processes, only the first prints and writes."""
    return jax.process_index() == 0


def cores() -> int:
    import psutil

    process = psutil.Process()
    return len(process.cpu_affinity() or [0]) if hasattr(process, "cpu_affinity") else os.cpu_count() or 1
