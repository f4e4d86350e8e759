"""Worker threads for compiled code.

Numba's `parallel=True` is unsafe after a fork or from two threads, so compiled code releases the
GIL and runs on plain threads. Work comes in fixed chunks that write separate outputs, which gives
the same bits on any number of threads. The caller works too and never waits for a worker to wake,
so a hand-over costs microseconds and a busy pool cannot deadlock.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np

from icpreg.errors import check_whole
from icpreg.jit.atomics import atomic_add, atomic_load, atomic_store, pause
from icpreg.jit.compile import inline
from icpreg.jit.cores import usable_cores
from icpreg.jit.pool import Job, submit

_Result = TypeVar("_Result")

_TOTAL, _CLAIMED, _FINISHED, _SERIAL, _ALL_SEEN = range(5)
# About 0.3 ms: longer than the Python between two compiled calls of an ICP iteration.
_SPINS = 15_000

_serials = itertools.count(1)
_latest_started = np.zeros(1, np.int64)


class Work(NamedTuple):
    counters: np.ndarray
    latest_started: np.ndarray  # the serial number of the last work that its caller has begun
    is_worker: bool


def thread_count(threads: int | None) -> int:
    """The number of threads to use; None means every core that this process can keep busy."""
    return usable_cores() if threads is None else check_whole("threads", threads, 1)


def run_chunks(function: Callable[..., Any], chunks: int, threads: int, *args: Any) -> None:
    """Run the compiled `function(work, *args)` on up to `threads` threads.

    Its body has this form::

        chunk = first_chunk(work)
        while chunk >= 0:
            ...
            chunk = next_chunk(work)
    """
    workers = _workers_for(chunks, threads)
    counters = np.array((chunks, 0, 0, next(_serials) if workers else 0, 0), np.int64)
    jobs = [Job(function, Work(counters, _latest_started, True), *args) for _ in range(workers)]
    submit(jobs)
    function(Work(counters, _latest_started, False), *args)
    # A plain read of the finished count would not do: on ARM, the workers' results may arrive after
    # it. Either the caller saw the count with an acquire, or the jobs' locks order the results.
    if jobs and not counters[_ALL_SEEN]:
        _wait_for(jobs)


def run_together(jobs: Sequence[Callable[[], _Result]], threads: int) -> list[_Result]:
    """Call independent functions on up to `threads` threads, and return their results in order."""
    results: list[Any] = [None] * len(jobs)
    errors: dict[int, Exception] = {}

    def drain(pending: Iterator[tuple[int, Callable[[], _Result]]]) -> None:
        for number, job in pending:
            try:
                results[number] = job()
            except Exception as error:
                errors[number] = error

    pending = iter(list(enumerate(jobs)))
    helpers = [Job(drain, pending) for _ in range(_workers_for(len(jobs), threads))]
    submit(helpers)
    _latest_started[0] = next(_serials)
    drain(pending)
    _wait_for(helpers)
    if errors:
        raise errors[min(errors)]
    return results


@contextmanager
def meanwhile(job: Callable[[], object], threads: int) -> Iterator[None]:
    """Let an idle thread get ahead with a job that fills a cache. It may not run at all."""

    def quietly() -> None:
        with suppress(Exception):  # whoever needs the result meets the error again
            job()

    helpers = [Job(quietly)] * _workers_for(2, threads)
    submit(helpers)
    try:
        yield
    finally:
        _wait_for(helpers)


def _workers_for(pieces: int, threads: int) -> int:
    """The threads to wake beside the caller. More than there are cores would spin in its way."""
    wanted = min(pieces, threads)
    return min(wanted, usable_cores()) - 1 if wanted > 1 else 0


def _wait_for(jobs: list[Job]) -> None:
    _latest_started[0] = next(_serials)
    for job in jobs:
        job.wait_if_started()


@inline
def first_chunk(work: Work) -> int:
    """Claim a chunk; -1 when none is left."""
    if not work.is_worker and work.counters[_SERIAL]:
        atomic_store(work.latest_started, 0, work.counters[_SERIAL])
    return _claim(work)


@inline
def next_chunk(work: Work) -> int:
    """Report this thread's chunk as finished, and claim another."""
    atomic_add(work.counters, _FINISHED, 1)
    return _claim(work)


@inline
def _claim(work: Work) -> int:
    """With no chunk left, spin briefly, since a thread that sleeps takes too long to wake.

    The caller waits for the last chunk. A worker waits for the caller to enter its next call:
    the GIL is then free, so neither has to sleep on it.
    """
    counters = work.counters
    chunk = atomic_add(counters, _CLAIMED, 1)
    if chunk < counters[_TOTAL]:
        return chunk
    for _ in range(_SPINS):
        if work.is_worker:
            if atomic_load(work.latest_started, 0) > counters[_SERIAL]:
                break
        elif atomic_load(counters, _FINISHED) == counters[_TOTAL]:
            counters[_ALL_SEEN] = 1
            break
        pause()
    return -1
