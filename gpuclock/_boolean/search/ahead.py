"""Compiling kernels before they are needed. Compilation uses one core, and takes half the time of a first fit."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

import jax

_COMPILERS = 3  # more would only wait for Python's lock, which tracing holds


@contextmanager
def compiling_ahead(jobs: Sequence[Callable[[], object]]) -> Iterator[Callable[[int], None]]:
    """Start the jobs in order in the background, and give a function that waits for the job at a position.

    With several devices nothing is started, since they must all be given their work in the same order. A job that
    fails is passed over: the real call will meet the same fault.
    """
    pool = ThreadPoolExecutor(_COMPILERS)
    started: list[Future[object]] = [pool.submit(job) for job in jobs] if jax.device_count() == 1 else []

    def wait_for(position: int) -> None:
        if started:
            started[position].exception()

    try:
        yield wait_for
    finally:
        pool.shutdown(cancel_futures=True)
