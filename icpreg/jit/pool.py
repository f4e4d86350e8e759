"""The process's worker threads. They start when first needed, and again after a fork."""

import atexit
import ctypes
import os
import queue
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from icpreg.jit.board import RECALLS, RETIRED, new_board, watch
from icpreg.jit.cores import WORKER_NAME, allowed_cores

# Turns of about 20 ns for which a worker watches an empty board: longer than the Python between two
# compiled calls, and short beside the time between two scans.
_PATIENCE = 150_000
_LONGEST_EXIT = 1.0  # seconds to wait for a worker, which may be in the call of another thread

_current_core = (
    getattr(ctypes.PyDLL(None), "sched_getcpu", None) if sys.platform == "linux" else None
)


class QueuedCall:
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
    """Any thread may call it. The lock guards all but the board, where workers use atomics."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.RLock()  # a new one, since a fork may have caught the old one held
        self.board = new_board()
        self._calls: queue.SimpleQueue[QueuedCall] = queue.SimpleQueue()
        self._workers: list[threading.Thread] = []
        self._woken, self._avoided_core = 0, -1

    def watching(self) -> int:
        """The workers that watch the board, or have been told to."""
        return self._woken - self.board.item(RETIRED)

    def wake(self, count: int) -> None:
        """Make sure that `count` workers watch the board."""
        if not self._woken:
            load_watcher()
        with self._lock:
            if (more := count - self.watching()) > 0:
                recalls = self.board.item(RECALLS)
                calls = [QueuedCall(watch, self.board, recalls, _PATIENCE) for _ in range(more)]
                self._woken += more
                self._start(calls, count)

    def submit(self, calls: list[QueuedCall]) -> None:
        if calls:
            with self._lock:
                self.board[RECALLS] += 1
                self._start(calls, len(calls))

    def recall(self) -> None:
        """Stop the workers before exit, when Python frees the board and the code that they run."""
        with self._lock:
            self.board[RECALLS] += 1
        deadline = time.monotonic() + _LONGEST_EXIT
        while self.watching() and time.monotonic() < deadline:
            time.sleep(1e-4)

    def _start(self, calls: list[QueuedCall], workers: int) -> None:
        while len(self._workers) < workers:
            worker = threading.Thread(target=self._serve, name=WORKER_NAME, daemon=True)
            worker.start()
            self._workers.append(worker)
            self._avoided_core = -1
        if _current_core and (core := _current_core()) != self._avoided_core:
            self._avoid(core)
        for call in calls:
            self._calls.put(call)

    def _avoid(self, core: int) -> None:
        """Keep the workers off the caller's core, where a virtual machine's Linux wakes them."""
        self._avoided_core = core
        with suppress(OSError):
            others = allowed_cores() - {core} or {core}
            for worker in self._workers:
                os.sched_setaffinity(worker.native_id or 0, others)

    def _serve(self) -> None:
        while True:
            self._calls.get().run()


def load_watcher() -> None:
    """Compile or load `watch` in the caller's thread, where Ctrl-C can interrupt the compiler."""
    watch(new_board(), 0, 0)


pool = _Pool()
atexit.register(pool.recall)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=pool.reset)
