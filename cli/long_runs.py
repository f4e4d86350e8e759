"""What the commands that run for long share: worker flags, progress bars and closing tables."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from icpreg.errors import ClusterError, DiskFullError
from icpreg.io.progress import watched_by
from icpreg_cli import file_progress, terminal

if TYPE_CHECKING:
    from icpreg.evaluation.scores import OverallDrift

_LINE_EVERY = 10.0  # seconds between lines of progress, where there is no terminal for bars
_WORKERS = "Workers"

Jobs = Annotated[
    int,
    Option(
        "--jobs", "-j", help="Local processes, which share the threads.", rich_help_panel=_WORKERS
    ),
]
Scheduler = Annotated[
    str | None,
    Option(
        metavar="ADDRESS",
        help="Run on this Dask cluster, whose workers must see the same files.",
        rich_help_panel=_WORKERS,
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace icpreg's earlier results.")]


@contextmanager
def progress_bars(unit: str) -> Iterator[Callable[[str, int, int], None]]:
    """A function that shows progress on stderr: a bar for each name, with rate and time left."""
    from rich import progress

    console = terminal.console(stderr=True)
    bars = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("{task.fields[pace]}", markup=False),
        console=console,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
        disable=not console.is_terminal,
    )
    started: dict[str, tuple[Any, int, float]] = {}
    last_line = time.monotonic()

    def report(name: str, done: int, total: int) -> None:
        nonlocal last_line
        now = time.monotonic()
        if name not in started or done < started[name][1]:
            bar = (
                started[name][0]
                if name in started
                else bars.add_task(terminal.printable(name), pace="")
            )
            started[name] = bar, done, now
        bar, done_before, since = started[name]
        rate = (done - done_before) / max(now - since, 1e-9)
        pace = f"{rate:.1f} {unit}/s, {_clock((total - done) / rate)} left" if rate else ""
        bars.update(bar, completed=done, total=total, pace=pace)
        if not console.is_terminal and now - last_line > _LINE_EVERY:
            last_line = now
            terminal.say(f"{name}: {done}/{total} {pace}")

    with bars, watched_by(file_progress.in_lines):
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


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Columns that are never cut or wrapped: the first to the left, the others to the right."""
    from rich.cells import cell_len

    lines = [[terminal.printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = [line[0] + pads[0], *map(str.__add__, pads[1:], line[1:])]
        style = "bold" if line is lines[0] else None
        terminal.console().print("  ".join(cells), style=style, soft_wrap=True)


def print_line(text: str = "") -> None:
    terminal.console().print(terminal.printable(text), soft_wrap=True)


def print_overall(overall: "OverallDrift") -> None:
    pooled = drift(overall.translation_drift_percent, overall.rotation_drift_deg_per_100m)
    mean = drift(overall.mean_translation_drift_percent, overall.mean_rotation_drift_deg_per_100m)
    terminal.print_facts([("drift, segments pooled", pooled), ("drift, mean of sequences", mean)])


def drift(percent: float, degrees: float) -> str:
    return f"{percent:.4f} %, {degrees:.4f} deg/100 m"


def figure(value: float | None, digits: int) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.{digits}f}"


def _clock(seconds: float) -> str:
    return f"{round(seconds) // 60}:{round(seconds) % 60:02}"
