"""How far the reading or writing of a file has come, for whoever wants to show it."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Activity:
    """What is being done, and the share of it that is done, where that is known."""

    label: str
    share: float | None = None


# Entered for as long as an activity lasts. It may look at the activity from another thread.
Watcher = Callable[[Activity], AbstractContextManager[object]]

_watcher: ContextVar[Watcher] = ContextVar("watcher", default=nullcontext)
_activity: ContextVar[Activity | None] = ContextVar("activity", default=None)


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


@contextmanager
def activity(label: str) -> Iterator[None]:
    token = _activity.set(current := Activity(label))
    try:
        with _watcher.get()(current):
            yield
    finally:
        _activity.reset(token)


def advance(done: int, total: int) -> None:
    """Say how far the current activity has come, in any unit."""
    if current := _activity.get():
        current.share = done / max(total, 1)
