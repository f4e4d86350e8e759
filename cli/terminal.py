"""What every command shares: results on stdout, messages on stderr, and the exit statuses."""

import errno
import logging
import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from icpreg.io.files import NO_ROOM, writing

if TYPE_CHECKING:
    from rich.console import Console

DOUBTFUL = 1
BAD_INPUT = 2
INTERRUPTED = 130  # the exit status that shells give to Ctrl-C
_MOST_ALIKE = 12  # warnings with one cause; KITTI has eleven sequences with truth

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


@cache
def console(stderr: bool = False) -> "Console":
    """A console that reads no markup, so that text from a file or its name stays text."""
    from rich.console import Console

    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def is_interactive() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def printable(text: object) -> str:
    """Text with its control characters spelt out, so that it cannot drive the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def say(message: str, style: str | None = None) -> None:
    """One line on stderr."""
    console(stderr=True).print(printable(message), style=style, soft_wrap=True)


def fail(message: str) -> NoReturn:
    with suppress(OSError):  # stderr may be on the disk that is full
        say(f"error: {message}", style="red")
    sys.exit(BAD_INPUT)


@contextmanager
def flushed_stdout() -> Iterator[None]:
    """Results that are redirected to a full disk are an error like any other output's."""
    try:
        try:
            yield
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except OSError as error:
        closed_pipe = (errno.EPIPE, errno.EINVAL) if sys.platform == "win32" else (errno.EPIPE,)
        if error.filename or error.errno not in (*NO_ROOM, *closed_pipe):
            raise
        # Python flushes once more as it exits, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno in closed_pipe:
            sys.exit(1)  # silently, as Typer does when a reader such as `head` has had enough
        with writing("standard output"):
            raise


def print_facts(facts: Iterable[tuple[str, object]]) -> None:
    """Labels and values, in two columns. Lines are never cut, so paths can be copied."""
    rows = [(printable(label), printable(value)) for label, value in facts]
    width = max(len(label) for label, _ in rows) + 2
    for label, value in rows:
        console().print(label.ljust(width), style="bold", end="")
        console().print(value, soft_wrap=True)


def print_json(result: object) -> None:
    from icpreg.io.documents.json_text import to_json

    print(to_json(result))


def show_library_log() -> None:
    logger = logging.getLogger("icpreg")
    logger.setLevel(logging.INFO)
    logger.addHandler(_LogToStderr())
    # Dask logs a traceback when its scheduler is lost, which the command reports in a line.
    logging.getLogger("distributed.client").addFilter(lambda record: not record.exc_info)


class _LogToStderr(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._seen: Counter[str] = Counter()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.name == "icpreg.jit":  # each worker process says the same about the cache
            if record.getMessage() in self._said:
                return
            self._said.add(record.getMessage())
        if record.levelno < logging.WARNING:
            say(record.getMessage(), style="dim")
            return
        # Each scan of a folder may get the same warning, after its own name.
        cause = record.getMessage().partition(": ")[2] or record.getMessage()
        self._seen[cause] += 1
        if self._seen[cause] <= _MOST_ALIKE:
            last = " (not shown for further files)" if self._seen[cause] == _MOST_ALIKE else ""
            say(f"warning: {record.getMessage()}{last}", style="yellow")
