"""Keeping the host busy while a kernel runs or compiles."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from itertools import islice
from typing import TypeVar

import jax

from .devices import cores, double_precision, on_cpu

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")
_MOST_WORKERS = 16

_COMPILERS = 3  # more would only wait for Python's lock, which tracing holds


def _one_ahead(jobs: Iterable[Job]) -> Iterator[Job]:
    """Each job once the next has been made, so that the next one's transfer to the devices has started."""
    waiting: deque[Job] = deque()
    for job in jobs:
        waiting.append(job)
        if len(waiting) > 1:
            yield waiting.popleft()
    yield from waiting


def _in_this_precision(work: Callable[[Job], Outcome]) -> Callable[[Job], Outcome]:
    """`double_precision` holds only for the thread that asked for it."""
    precision = double_precision if jax.dtypes.canonicalize_dtype(float) == "float64" else nullcontext

    def in_precision(job: Job) -> Outcome:
        with precision():
            return work(job)

    return in_precision


def overlapped(work: Callable[[Job], Outcome], jobs: Iterable[Job]) -> Iterator[Outcome]:
    """`map` in order, with a few jobs in flight so that transfers, host work and small kernels overlap.

    The first job runs alone, so that its kernel is compiled once. Several devices are driven from one
    thread, because they must all be given their work in the same order.
    """
    workers = min(cores(), _MOST_WORKERS) if on_cpu() else 2
    if workers == 1 or jax.device_count() > 1:
        yield from map(work, _one_ahead(jobs))
        return
    jobs, work = iter(jobs), _in_this_precision(work)
    yield from map(work, islice(jobs, 1))
    with ThreadPoolExecutor(workers) as pool:
        flying: deque[Future[Outcome]] = deque()
        for job in jobs:
            flying.append(pool.submit(work, job))
            if len(flying) > workers:
                yield flying.popleft().result()
        while flying:
            yield flying.popleft().result()


@contextmanager
def compiling_ahead(jobs: Sequence[Callable[[], object]]) -> Iterator[Callable[[int], None]]:
    """Start the jobs in order in the background, and give a function that waits for the job at a position.

    Compilation uses one core, and takes half the time of a first fit. With several devices nothing is started, since
    they must all be given their work in the same order. A job that fails is passed over: the real call will meet the
    same fault.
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
