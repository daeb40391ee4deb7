"""Keeping the host busy while a kernel runs or compiles."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import jax

from .devices import cores, on_cpu

Job = TypeVar("Job")


@contextmanager
def in_background(warm_up: Callable[[], Any]) -> Iterator[None]:
    """Compile a kernel that will be needed later, meanwhile. Not with several devices: see `overlapped`."""
    with ThreadPoolExecutor(1) as pool:
        if jax.device_count() == 1:
            pool.submit(warm_up)
        yield


def overlapped(work: Callable[[Job], Any], jobs: Iterable[Job]) -> Iterator[Any]:
    """`map` in order, with a few jobs in flight so that host work and small kernels fill every core.

    The first job runs alone, so that its kernel is compiled once. Several devices are driven from one
    thread, because they must all be given their work in the same order.
    """
    jobs = iter(jobs)
    workers = 1 if jax.device_count() > 1 else min(cores(), 16) if on_cpu() else 2
    for job in jobs:
        yield work(job)
        if workers > 1:
            break
    with ThreadPoolExecutor(workers) as pool:
        flying: deque[Any] = deque()
        for job in jobs:
            flying.append(pool.submit(work, job))
            if len(flying) > workers:
                yield flying.popleft().result()
        while flying:
            yield flying.popleft().result()
