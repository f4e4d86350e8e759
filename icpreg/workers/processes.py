"""Tasks on local worker processes.

The standard pools lose every task when one worker dies, and outlive a parent that is killed.
"""

import gc
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from logging.handlers import QueueHandler
from multiprocessing.connection import Connection, wait
from types import SimpleNamespace
from typing import Any, cast

from icpreg.workers.tasks import Failure, Job, Progress, attempt, throttled

_MOST_ON_WINDOWS = 61  # which can wait for only so many pipes at once
_DIED_TWICE = "its worker process died twice, perhaps for lack of memory"


def run_in_processes(
    job: Job, tasks: Sequence[Any], progress: Progress, jobs: int, threads: int
) -> Iterator[tuple[int, Any]]:
    jobs = min(jobs, _MOST_ON_WINDOWS) if sys.platform == "win32" else jobs
    waiting, retried = deque(range(len(tasks))), set()
    processes: dict[Any, Any] = {}
    busy: dict[Any, int] = {}
    idle: list[Connection] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                pipe = idle.pop() if idle else _start_worker(threads, processes)
                busy[pipe] = waiting.popleft()
                with suppress(OSError):  # a dead worker shows when its pipe is read
                    pipe.send((job, tasks[busy[pipe]]))
            for pipe in cast(list[Connection], wait(list(busy))):
                kind, content = _receive(pipe)
                if kind == "progress":
                    progress(*content)
                elif kind == "log":
                    logging.getLogger(content.name).handle(content)
                elif kind == "done":
                    idle.append(pipe)
                    yield busy.pop(pipe), content
                elif busy[pipe] in retried:
                    yield busy.pop(pipe), Failure(_DIED_TWICE)
                else:
                    retried.add(busy[pipe])
                    waiting.appendleft(busy.pop(pipe))
    finally:
        for pipe, process in processes.items():
            process.kill()
            process.join()
            pipe.close()


def _start_worker(threads: int, processes: dict[Any, Any]) -> Connection:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    level = logging.getLogger("icpreg").getEffectiveLevel()
    process = context.Process(target=_serve, args=(theirs, threads, level), daemon=True)
    process.start()
    theirs.close()
    processes[ours] = process
    return ours


def _receive(pipe: Connection) -> tuple[str, Any]:
    try:
        return pipe.recv()
    except (EOFError, OSError):
        return "died", None


def _serve(pipe: Connection, threads: int, log_level: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    gc.set_threshold(50_000)  # importing Numba makes many objects that live to the end
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    sending = threading.Lock()

    def send(kind: str, content: object) -> None:
        with sending, suppress(OSError):
            pipe.send((kind, content))

    logger = logging.getLogger("icpreg")
    logger.setLevel(log_level)
    logger.propagate = False
    logger.addHandler(QueueHandler(cast(Any, SimpleNamespace(put_nowait=lambda r: send("log", r)))))
    with suppress(EOFError, OSError):
        while True:
            progress = throttled(lambda *state: send("progress", state))
            job, task = pipe.recv()  # only now, so that Ctrl-C is ignored during its imports
            send("done", attempt(job, task, threads, progress))


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
