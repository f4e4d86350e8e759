"""The two streams: their width, colour and encoding, messages on stderr, and exit statuses."""

import errno
import logging
import os
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import TYPE_CHECKING, Any, NoReturn, TextIO

from icpreg.io.files import NO_ROOM, writing
from icpreg_cli.layout import wrapped

if TYPE_CHECKING:
    from rich.console import Console

DOUBTFUL = 1
BAD_INPUT = 2
INTERRUPTED = 130  # the exit status that shells give to Ctrl-C

_USUAL_WIDTH = 80  # columns, where there is no terminal to ask
_NARROWEST, _WIDEST = 40, 100  # columns; longer lines of prose are hard to read
_MOST_ALIKE = 12  # warnings with one cause; KITTI has eleven sequences with truth
_ANSI_CODES = {"bold": 1, "dim": 2, "red": 31, "green": 32, "yellow": 33, "cyan": 36}
_IN_ASCII = str.maketrans({"°": " deg", "±": "+/-", "×": "x", "µ": "u", "…": "...", "²": "^2"})


def is_terminal(stream: TextIO | None) -> bool:
    return bool(stream and _behind_progress(stream).isatty())


def width(stream: TextIO | None) -> int:
    """The columns that a line may take."""
    return min(max(_stated_width(stream) or _USUAL_WIDTH, _NARROWEST), _WIDEST)


def styled(text: str, style: str | None, stream: TextIO | None) -> str:
    """Text in a style such as "bold green", if the stream shows styles."""
    if not (text and style and _shows_colour(stream)):
        return text
    codes = ";".join(str(_ANSI_CODES[word]) for word in style.split())
    return f"\x1b[{codes}m{text}\x1b[0m"


def printable(text: object, stream: TextIO | None) -> str:
    """Text that the stream can encode, and that has no control characters to drive a terminal."""
    safe = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))
    encoding = getattr(_behind_progress(stream), "encoding", None) or "utf-8"
    try:
        safe.encode(encoding)
    except UnicodeEncodeError:
        return safe.translate(_IN_ASCII).encode(encoding, "backslashreplace").decode(encoding)
    return safe


def say(message: str, style: str | None = None) -> None:
    """A message on stderr. In a log it stays on one line, so that a search finds all of it."""
    if not (stream := sys.stderr):
        return
    text = printable(message, stream)
    lines = wrapped(text, width(stream)) if _stated_width(stream) else [text]
    stream.write("".join(f"{styled(line, style, stream)}\n" for line in lines))
    stream.flush()


def warn(message: str) -> None:
    say(f"warning: {message}", style="yellow")


def say_error(message: str) -> None:
    say(f"error: {message}", style="red")


def fail(message: str) -> NoReturn:
    with suppress(OSError):  # stderr may be on the disk that is full
        say_error(message)
    sys.exit(BAD_INPUT)


@cache
def progress_console() -> "Console":
    """Rich's view of stderr. It reads no markup, so that the name of a file stays text."""
    from rich.console import Console

    return Console(
        stderr=True,
        color_system="auto" if _shows_colour(sys.stderr) else None,
        markup=False,
        emoji=False,
        highlight=False,
    )


def can_redraw() -> bool:
    """Whether progress can be shown in place, and not line after line."""
    return is_terminal(sys.stderr) and os.environ.get("TERM") != "dumb"


def _stated_width(stream: TextIO | None) -> int:
    """The width that COLUMNS or the terminal gives, or 0."""
    with suppress(KeyError, ValueError):
        return int(os.environ["COLUMNS"])
    with suppress(OSError, ValueError):
        if stream and is_terminal(stream):
            return os.get_terminal_size(stream.fileno()).columns or _USUAL_WIDTH
    return 0


def _shows_colour(stream: TextIO | None) -> bool:
    if os.environ.get("NO_COLOR"):
        return False
    if os.environ.get("FORCE_COLOR"):
        return True
    # Windows' old console would print the codes. Windows Terminal sets WT_SESSION.
    is_old_console = sys.platform == "win32" and not {"WT_SESSION", "TERM"} & os.environ.keys()
    return is_terminal(stream) and os.environ.get("TERM") != "dumb" and not is_old_console


def _behind_progress(stream: TextIO | None) -> Any:
    """While Rich shows progress, it stands in for stderr."""
    return getattr(stream, "rich_proxied_file", stream)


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
            warn(f"{record.getMessage()}{last}")
