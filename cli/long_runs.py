"""What the commands that run for long share: progress bars, and advice after a stop."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import typer

from icpreg.errors import ClusterError, DiskFullError
from icpreg.io.progress import watched_by
from icpreg_cli import file_progress, terminal
from icpreg_cli.layout import shortened

_LINE_EVERY = 10.0  # seconds between lines of progress, where there is no terminal for bars
_NAME_WIDTH = 24  # columns, which leaves room for the bar and the figures

# Shows a name, how much is done, the total, and the pace in words.
_Display = Callable[[str, int, int, str], None]


@contextmanager
def progress_bars(unit: str) -> Iterator[Callable[[str, int, int], None]]:
    """A function that shows progress on stderr: a bar for each name, with rate and time left."""
    started: dict[str, tuple[int, float]] = {}

    def report(name: str, done: int, total: int) -> None:
        now = time.monotonic()
        if name not in started or done < started[name][0]:
            started[name] = done, now
        done_before, since = started[name]
        rate = (done - done_before) / max(now - since, 1e-9)
        pace = f"{rate:.1f} {unit}/s, {_clock((total - done) / rate)} left" if rate else ""
        show(name, done, total, pace)

    display = _bars if terminal.can_redraw() else _lines
    with display() as show, watched_by(file_progress.in_lines):
        yield report


@contextmanager
def resumable(repeats_finished: bool = False) -> Iterator[None]:
    """Say how to go on after a stop. `repeats_finished`: the same command would redo sequences."""
    advice = "The same command goes on from here"
    if repeats_finished:
        advice = (
            "To go on, leave out --overwrite, which would run the finished sequences again. "
            "If some still hold older results, replace those with --overwrite and --sequences"
        )
    try:
        yield
    except KeyboardInterrupt:
        terminal.say(f"Interrupted. {advice}.", style="yellow")
        raise typer.Exit(terminal.INTERRUPTED) from None
    except (ClusterError, DiskFullError) as error:
        terminal.fail(f"{error}. Finished work is kept. {advice}.")


@contextmanager
def _bars() -> Iterator[_Display]:
    from rich.progress import BarColumn, Progress, TextColumn
    from rich.table import Column

    # Rich would end a text that does not fit with an ellipsis, which is not ASCII.
    name_column, figures_column = (
        TextColumn(text, markup=False, table_column=Column(no_wrap=True, overflow="crop"))
        for text in ("{task.description}", "{task.fields[figures]}")
    )
    bars = Progress(
        name_column,
        BarColumn(),
        figures_column,
        console=terminal.progress_console(),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )
    tasks: dict[str, Any] = {}

    def show(name: str, done: int, total: int, pace: str) -> None:
        if name not in tasks:
            tasks[name] = bars.add_task(_short(name), figures="")
        bars.update(tasks[name], completed=done, total=total, figures=f"{done}/{total} {pace}")

    with bars:
        yield show


@contextmanager
def _lines() -> Iterator[_Display]:
    last_line = time.monotonic()

    def show(name: str, done: int, total: int, pace: str) -> None:
        nonlocal last_line
        if time.monotonic() - last_line > _LINE_EVERY:
            last_line = time.monotonic()
            terminal.say(f"{_short(name)}: {done}/{total} {pace}")

    yield show


def _short(name: str) -> str:
    return shortened(terminal.printable(name, sys.stderr), _NAME_WIDTH)


def _clock(seconds: float) -> str:
    return f"{round(seconds) // 60}:{round(seconds) % 60:02}"
