"""A clock that stands still while any thread compiles icpreg's code, or loads it from the cache."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class _Clock:
    def __init__(self) -> None:
        # One tuple, so that a reader needs no lock: the seconds left out, and when it stopped.
        self._state: tuple[float, float | None] = (0.0, None)
        self.forget_other_threads()

    def forget_other_threads(self) -> None:
        self._lock, self._stops = threading.Lock(), 0
        self._run_on()

    def now(self) -> float:
        """Seconds from an arbitrary start, like `time.perf_counter`."""
        left_out, stopped = self._state
        return (time.perf_counter() if stopped is None else stopped) - left_out

    def stop(self) -> None:
        with self._lock:
            self._stops += 1
            if self._stops == 1:
                self._state = self._state[0], time.perf_counter()

    def start(self) -> None:
        with self._lock:
            self._stops = max(self._stops - 1, 0)
            if not self._stops:
                self._run_on()

    def _run_on(self) -> None:
        left_out, stopped = self._state
        if stopped is not None:
            self._state = left_out + (time.perf_counter() - stopped), None


_clock = _Clock()
now, stop, start = _clock.now, _clock.stop, _clock.start
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_clock.forget_other_threads)


@contextmanager
def stopped() -> Iterator[None]:
    stop()
    try:
        yield
    finally:
        start()
