"""The process's worker threads. They start when first needed, and again after a fork."""

import ctypes
import os
import queue
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from icpreg.jit.cores import WORKER_NAME, allowed_cores

_current_core = (
    getattr(ctypes.PyDLL(None), "sched_getcpu", None) if sys.platform == "linux" else None
)


class Job:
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
        self._jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
        self._workers: list[threading.Thread] = []
        self._avoided_core = -1

    def submit(self, jobs: list[Job]) -> None:
        while len(self._workers) < len(jobs):
            worker = threading.Thread(target=self._serve, name=WORKER_NAME, daemon=True)
            worker.start()
            self._workers.append(worker)
            self._avoided_core = -1
        if jobs and _current_core and (core := _current_core()) != self._avoided_core:
            self._avoid(core)
        for job in jobs:
            self._jobs.put(job)

    def _avoid(self, core: int) -> None:
        """Keep the workers off the caller's core, where a virtual machine's Linux wakes them."""
        self._avoided_core = core
        with suppress(OSError):
            others = allowed_cores() - {core} or {core}
            for worker in self._workers:
                os.sched_setaffinity(worker.native_id or 0, others)

    def _serve(self) -> None:
        while True:
            self._jobs.get().run()


_pool = _Pool()
submit = _pool.submit
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.reset)
