"""Signs of life on stderr while a large file is read or written. A quick one shows nothing."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial

from icpreg.io.progress import Activity
from icpreg_cli import terminal
from icpreg_cli.layout import shortened

# Seconds before the first sign, and between signs.
_ON_A_TERMINAL = (0.7, 0.2)
_IN_A_LOG = (2.0, 5.0)

_Display = Callable[[Activity, threading.Event], None]


def shown(activity: Activity) -> AbstractContextManager[None]:
    return _in_a_thread(_redraw_or_print, activity)


def in_lines(activity: Activity) -> AbstractContextManager[None]:
    """For use while progress bars hold the bottom of the terminal."""
    return _in_a_thread(_print_lines, activity)


@contextmanager
def _in_a_thread(display: _Display, activity: Activity) -> Iterator[None]:
    """A thread of its own keeps the clock going through one long call into a library."""
    ended = threading.Event()
    thread = threading.Thread(target=partial(display, activity, ended), daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def _redraw_or_print(activity: Activity, ended: threading.Event) -> None:
    if not terminal.can_redraw():
        _print_lines(activity, ended)
        return
    texts = _texts(activity, ended, *_ON_A_TERMINAL)
    if first := next(texts, None):
        from rich.live import Live

        console = terminal.progress_console()
        with Live(first, console=console, transient=True, redirect_stdout=False) as line:
            for text in texts:
                line.update(text)


def _print_lines(activity: Activity, ended: threading.Event) -> None:
    for text in _texts(activity, ended, *_IN_A_LOG):
        terminal.say(text)


def _texts(activity: Activity, ended: threading.Event, wait: float, every: float) -> Iterator[str]:
    began = time.monotonic()
    while not ended.wait(wait):
        share = "" if activity.share is None else f"{activity.share:.0%} after "
        state = f": {share}{time.monotonic() - began:.0f} s"
        label = terminal.printable(activity.label, sys.stderr)
        yield shortened(label, terminal.width(sys.stderr) - len(state)) + state
        wait = every
