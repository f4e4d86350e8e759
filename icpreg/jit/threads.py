"""Worker threads for kernels.

Numba's `parallel=True` is unsafe after a fork or from two threads, so kernels release the GIL and
run on plain threads. Work comes in fixed chunks that write separate outputs, which gives the same
bits on any number of threads. The caller works too and never waits for a worker to wake, so a
hand-over costs microseconds and a busy pool cannot deadlock.
"""

import os
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from numba import types
from numba.extending import intrinsic

from icpreg.errors import InputError
from icpreg.jit.compile import inline, kernel

_Result = TypeVar("_Result")

# The entries of a `work` array.
_TOTAL, _CLAIMED, _FINISHED = range(3)
# About a fifth of a millisecond: the last chunk usually ends sooner than a sleeping thread wakes.
_SPINS = 200_000


def thread_count(threads: int | None) -> int:
    """The number of threads to use; None means every core that this process may run on."""
    if threads is None:
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    if isinstance(threads, bool) or not isinstance(threads, Integral) or threads < 1:
        raise InputError(f"threads must be a whole number from 1 up, not {threads!r}")
    return int(threads)


def run_chunks(function: Callable[..., Any], chunks: int, threads: int, *args: Any) -> None:
    """Run the kernel `function(work, *args)` on up to `threads` threads. Its body is:

    chunk = first_chunk(work)
    while chunk >= 0:
        ...
        chunk = next_chunk(work)
    """
    work = np.array((chunks, 0, 0))
    helpers = [_Job(function, work, *args) for _ in range(min(threads, chunks) - 1)]
    _pool.submit(helpers)
    function(work, *args)
    if helpers and not _finishes_soon(work):
        for helper in helpers:
            helper.wait_if_started()


def run_together(jobs: Sequence[Callable[[], _Result]], threads: int) -> list[_Result]:
    """Call independent functions on up to `threads` threads, and return their results in order."""
    results: list[Any] = [None] * len(jobs)

    def drain(pending: Iterator[tuple[int, Callable[[], _Result]]]) -> None:
        for number, job in pending:
            results[number] = job()

    pending = iter(list(enumerate(jobs)))
    helpers = [_Job(drain, pending) for _ in range(min(threads, len(jobs)) - 1)]
    _pool.submit(helpers)
    drain(pending)
    for helper in helpers:
        helper.wait_if_started()
    return results


@inline
def first_chunk(work: np.ndarray) -> int:
    """Claim a chunk; -1 when none is left."""
    chunk = _fetch_add(work, _CLAIMED, 1)
    return chunk if chunk < work[_TOTAL] else -1


@inline
def next_chunk(work: np.ndarray) -> int:
    """Report this thread's chunk as finished, and claim another."""
    _fetch_add(work, _FINISHED, 1)
    return first_chunk(work)


@kernel
def _finishes_soon(work: np.ndarray) -> bool:
    spins = 0
    while spins < _SPINS and _fetch_add(work, _FINISHED, 0) < work[_TOTAL]:
        spins += 1
    return spins < _SPINS


@intrinsic
def _fetch_add(_: Any, array: Any, index: Any, amount: Any) -> Any:
    def lower(context: Any, builder: Any, __: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [args[1]]), args[2], "seq_cst")

    return types.int64(array, types.int64, types.int64), lower


class _Job:
    """A call that a worker makes, unless its owner has stopped needing it by then."""

    def __init__(self, function: Callable[..., Any], *args: Any) -> None:
        self._call = partial(function, *args)
        self._running = threading.Lock()
        self._error: BaseException | None = None

    def run(self) -> None:
        if self._running.acquire(blocking=False):
            try:
                self._call()
            except BaseException as error:
                self._error = error
            self._running.release()

    def wait_if_started(self) -> None:
        self._running.acquire()
        if self._error:
            raise self._error


class _Pool:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._jobs: queue.SimpleQueue[_Job] = queue.SimpleQueue()
        self._size = 0

    def submit(self, jobs: list[_Job]) -> None:
        while self._size < len(jobs):
            self._size += 1
            threading.Thread(target=self._serve, name="icpreg", daemon=True).start()
        for job in jobs:
            self._jobs.put(job)

    def _serve(self) -> None:
        while True:
            self._jobs.get().run()


_pool = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.reset)
