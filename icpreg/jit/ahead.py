"""Compiling ahead of need, on all cores.

Numba compiles one function at a time in a process, so helper processes take a share of the list and
leave their results in the cache. They end before the caller goes on. If one fails, its share is
compiled when it is needed.
"""

import atexit
import gc
import json
import logging
import os
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from icpreg.jit.cache import caches, is_working
from icpreg.jit.cache_folders import writable_folder
from icpreg.jit.cores import allowed_cores, usable_cores
from icpreg.jit.signatures import Signature, listed

# A helper takes as long to start as two functions take to compile, and a few hundred MB.
_FUNCTIONS_PER_PROCESS, _MOST_PROCESSES = 3, 8
_REPORT_EVERY = 2.0  # seconds
_ABANDONED_AFTER = 120  # seconds, after which a mark must be that of a run that was killed
_HELPER = "import sys; sys.path[:] = sys.argv[1:]; from icpreg.jit.ahead import serve; serve()"

log = logging.getLogger("icpreg.jit")

_tried: set[str] = set()  # the lines of signatures.txt that this process has tried to compile
_in_charge = threading.Lock()


def first_run(function: str, kinds: tuple[Any, ...]) -> None:
    """When the cache lacks a usual function, compile all the usual ones that are imported."""
    if _in_charge.locked() or not (folder := writable_folder()):
        return
    usual = [one for one in listed() if one.usual and one.function in caches]
    missing = _missing([one for one in usual if one.line() not in _tried])
    asked = [one for one in missing if one.function == function and one.kinds() == kinds]
    if asked and _helpers_for(missing):
        with _only_process(folder.path / "first-run") as alone:
            if alone:
                # Numba is in the middle of that function here, so only a helper may take it.
                _share([one for one in missing if one not in asked], asked)


def compile_listed() -> None:
    """Compile every signature in signatures.txt that the cache lacks."""
    _share(_missing(listed()), [])


def serve() -> None:
    """Run a helper: compile each line of the standard input, and answer with an empty line."""
    with _in_charge, _collecting_rarely():
        for line in sys.stdin:
            _compile(Signature(*json.loads(line)))
            print(flush=True)
    gc.freeze()  # spares a search for cycles at exit, which the caller would wait for


def _missing(signatures: list[Signature]) -> list[Signature]:
    missing = []
    for signature in signatures:
        with suppress(LookupError, AttributeError, ImportError, TypeError):  # an outdated line
            if signature.cache().read(signature.kinds()) is None:
                missing.append(signature)
    return missing


def _compile(signature: Signature) -> None:
    with suppress(Exception):  # if the line is not outdated, the real call will raise this again
        signature.cache().dispatcher.compile(signature.kinds())


def _helpers_for(signatures: list[Signature]) -> int:
    # Inside another program, or a frozen one, `sys.executable` would start that program again.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if not (is_python and is_working()) or getattr(sys, "frozen", False):
        return 0
    return max(
        min(usable_cores(), len(signatures) // _FUNCTIONS_PER_PROCESS, _MOST_PROCESSES) - 1, 0
    )


def _share(anyones: list[Signature], for_helpers: list[Signature]) -> None:
    """This process and the helpers start at opposite ends, as neighbours share inlined code."""
    everything = anyones + for_helpers
    _tried.update(signature.line() for signature in everything)
    pending, reserved, report = deque(anyones), deque(for_helpers), _progress(len(everything))
    queues = (reserved.pop, pending.pop)
    with _in_charge, _collecting_rarely(), _helpers(_helpers_for(everything), queues, report):
        try:
            for signature in _drained(pending.popleft):
                _compile(signature)
                report()
        finally:
            pending.clear()


@contextmanager
def _collecting_rarely() -> Iterator[None]:
    """Numba makes many objects that live on, and searching them takes a tenth of its time."""
    thresholds = gc.get_threshold()
    gc.set_threshold(thresholds[0] and 200_000)  # zero means that the caller turned it off
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _drained(*queues: Callable[[], Signature]) -> Iterator[Signature]:
    for take in queues:
        with suppress(IndexError):
            while True:
                yield take()


@contextmanager
def _helpers(
    count: int, queues: tuple[Callable[[], Signature], ...], report: Callable[[], None]
) -> Iterator[None]:
    def feed(helper: Any) -> None:
        with suppress(OSError), helper:
            for signature in _drained(*queues):
                helper.stdin.write(signature.line().encode())
                if not helper.stdout.readline():
                    return
                report()

    def end() -> None:
        for helper in helpers:
            helper.kill()
            helper.wait()

    helpers: list[subprocess.Popen[bytes]] = []
    feeders = []
    with _afterwards(end):
        with suppress(OSError, RuntimeError):  # a container may limit processes and threads
            for _ in range(count):
                helpers.append(_start_helper())
                feeder = threading.Thread(target=feed, args=helpers[-1:], daemon=True)
                feeder.start()
                feeders.append(feeder)
        yield
        for feeder in feeders:
            feeder.join()


def _start_helper() -> subprocess.Popen[bytes]:
    helper = subprocess.Popen(
        [sys.executable, "-c", _HELPER, *map(str, sys.path)],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )
    if cores := allowed_cores():
        with suppress(OSError):
            os.sched_setaffinity(helper.pid, cores)  # or it inherits a worker thread's narrower set
    return helper


def _progress(total: int) -> Callable[[], None]:
    done, last, lock = 0, time.monotonic(), threading.Lock()

    def one_more() -> None:
        nonlocal done, last
        with lock:
            done += 1
            if done == total or time.monotonic() - last > _REPORT_EVERY:
                last = time.monotonic()
                log.info("%d of %d functions are ready.", done, total)

    return one_more


@contextmanager
def _only_process(mark: Path) -> Iterator[bool]:
    """Of several first runs at once, one starts helpers. The others use what is finished."""
    with suppress(OSError):
        if abs(time.time() - mark.stat().st_mtime) > _ABANDONED_AFTER:
            mark.unlink()
    try:
        mark.touch(0o644, exist_ok=False)
    except OSError:
        yield False
        return
    with _afterwards(mark.unlink):
        yield True


@contextmanager
def _afterwards(tidy: Callable[[], None]) -> Iterator[None]:
    """Call `tidy` after the block, or at exit, since Ctrl-C does not unwind a worker thread."""

    def quietly() -> None:
        with suppress(OSError):
            tidy()

    atexit.register(quietly)
    try:
        yield
    finally:
        atexit.unregister(quietly)
        quietly()
