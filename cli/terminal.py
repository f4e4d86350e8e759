"""What every command shares: results on stdout, messages on stderr, and the exit statuses."""

import logging
import sys
from collections.abc import Iterable
from functools import cache
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from rich.console import Console

DOUBTFUL = 1
BAD_INPUT = 2

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


@cache
def console(stderr: bool = False) -> "Console":
    """A console that reads no markup, so that text from a file or its name stays text."""
    from rich.console import Console

    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def printable(text: object) -> str:
    """Text with its control characters spelt out, so that it cannot drive the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def say(message: str, style: str | None = None) -> None:
    """One line on stderr."""
    console(stderr=True).print(printable(message), style=style, soft_wrap=True)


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


class _LogToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            say(f"warning: {record.getMessage()}", style="yellow")
        else:
            say(record.getMessage(), style="dim")
