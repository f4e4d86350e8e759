"""Sharing work among threads.

Numba's `parallel=True` is unsafe after a fork or from two threads, so compiled code releases the
GIL and runs on plain threads. Work comes in fixed chunks that write separate outputs, which gives
the same bits on any number of threads. The caller works too and never waits for a worker to wake,
so a busy pool cannot deadlock.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np

from icpreg.errors import check_whole
from icpreg.jit.atomics import atomic_add
from icpreg.jit.board import share
from icpreg.jit.calls import this_call
from icpreg.jit.compile import inline, pasted
from icpreg.jit.cores import usable_cores
from icpreg.jit.pool import QueuedCall, pool

_Result = TypeVar("_Result")

_TOTAL, _CLAIMED, _SEATS = range(3)
# A worker cannot raise an error, so calls are not shared while Numba checks array bounds.
_SHARES = not numba.config.BOUNDSCHECK


class Work(NamedTuple):
    counters: np.ndarray
    board: np.ndarray


def thread_count(threads: int | None) -> int:
    """The number of threads to use; None means every core that this process can keep busy."""
    return usable_cores() if threads is None else check_whole("threads", threads, 1)


def run_chunks(function: Callable[..., Any], chunks: int, threads: int, *args: Any) -> None:
    """Run the compiled `function(work, *args)` on up to `threads` threads.

    Its body has this form, and writes to no argument outside the loop::

        chunk = first_chunk(work)
        while chunk >= 0:
            ...
            chunk = next_chunk(work)
    """
    seats = min(chunks, threads) - 1 if _SHARES else 0
    if seats > pool.watching():
        pool.wake(seats := _workers_for(chunks, threads))
    function(Work(np.array((chunks, 0, seats), np.int64), pool.board), *args)


def run_together(jobs: Sequence[Callable[[], _Result]], threads: int) -> list[_Result]:
    """Call independent functions on up to `threads` threads, and return their results in order.

    The threads take turns at the GIL, so this suits only jobs that stay long in compiled code.
    """
    results: list[Any] = [None] * len(jobs)
    errors: dict[int, Exception] = {}

    def drain(pending: Iterator[tuple[int, Callable[[], _Result]]]) -> None:
        for number, job in pending:
            try:
                results[number] = job()
            except Exception as error:
                errors[number] = error

    pending = iter(list(enumerate(jobs)))
    helpers = [QueuedCall(drain, pending) for _ in range(_workers_for(len(jobs), threads))]
    pool.submit(helpers)
    drain(pending)
    for helper in helpers:
        helper.wait_if_started()
    if errors:
        raise errors[min(errors)]
    return results


def _workers_for(pieces: int, threads: int) -> int:
    """The threads to wake beside the caller. More than there are cores would spin in its way."""
    wanted = min(pieces, threads)
    return min(wanted, usable_cores()) - 1 if wanted > 1 else 0


@pasted
def first_chunk(work: Work) -> int:
    """Claim a chunk; -1 when none is left."""
    function, arguments = this_call()
    return _share_and_claim(work, function, arguments)


@inline
def next_chunk(work: Work) -> int:
    chunk = atomic_add(work.counters, _CLAIMED, 1)
    return chunk if chunk < work.counters[_TOTAL] else -1


@inline
def _share_and_claim(work: Work, function: int, arguments: int) -> int:
    """The caller's first entry shares the call. Each entry after that only claims chunks."""
    seats = work.counters[_SEATS]
    if seats > 0:
        work.counters[_SEATS] = 0
        share(work.board, seats, function, arguments)
    return next_chunk(work)
