"""Results on stdout: first the verdict and what to do next, then facts and tables."""

import math
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from icpreg_cli import layout, terminal

if TYPE_CHECKING:
    import numpy as np

Fact = tuple[str, object]


class Next(NamedTuple):
    """What to do next, in a sentence, and the arguments of an `icpreg` command that does it."""

    advice: str
    command: Sequence[object] = ()


def print_verdict(ok: bool, message: str, next_step: Next, word: str | None = None) -> None:
    """`word` stands in place of "ok" or "doubtful"."""
    word = word or ("ok" if ok else "doubtful")
    _print_headed(f"Verdict: {word}.", "bold green" if ok else "bold yellow", message)
    _print_next(next_step)


def print_done(message: str, next_step: Next) -> None:
    """In place of a verdict, for a command that has nothing to judge."""
    _print_headed("Done.", "bold green", message)
    _print_next(next_step)


def print_facts(facts: Iterable[Fact]) -> None:
    """Labels and values, in two columns."""
    rows = [(label, _printable(value)) for label, value in facts]
    indent = max((len(label) for label, _ in rows), default=0) + 2
    for label, value in rows:
        for line in layout.wrapped(value, _width() - indent):
            print(_styled(label, "bold") + " " * (indent - len(label)) + line)
            label = ""


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """The first `left` columns hold text, and the others numbers."""
    cells = [[_printable(cell) for cell in row] for row in (header, *rows)]
    first, *others = layout.table_lines(cells, _width(), left)
    print(_styled(first, "bold"), *others, sep="\n")


def print_text(text: str) -> None:
    print(*layout.wrapped(_printable(text), _width()), sep="\n")


def print_json(result: object) -> None:
    from icpreg.io.documents.json_text import to_json

    print(to_json(result))


def short_name(path: object, width: int) -> str:
    """For a cell of a table."""
    return layout.shortened(_printable(path), width)


def open_report(report: Path) -> Next:
    return Next(f"Open {report} in a browser.")


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def file_and_size(path: Path, points: int, faces: int = 0, dropped: int = 0) -> str:
    size = f"{points:,} vertices, {faces:,} triangles" if faces else f"{points:,} points"
    return f"{path} ({size}" + (f", {dropped:,} non-finite dropped)" if dropped else ")")


def written_facts(paths: Iterable[Path | None]) -> list[Fact]:
    return [("" if place else "wrote", path) for place, path in enumerate(filter(None, paths))]


def transform_facts(T_target_source: "np.ndarray", scale: float) -> list[Fact]:
    mapping = "p_target = T @ p_source" if scale == 1 else "p_target = R (scale * p_source) + t"
    cells = [[f"{value:.9f}" for value in row] for row in T_target_source.round(9) + 0.0]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        ("T_target_source", f"maps the source onto the target: {mapping}"),
        *(("", "  ".join(map(str.rjust, row, widths))) for row in cells),
        *([] if scale == 1 else [("scale", f"{scale:.9g}")]),
    ]


def figure(value: float | None, digits: int) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.{digits}f}"


def _print_next(next_step: Next) -> None:
    _print_headed("Next:", "bold", next_step.advice)
    if next_step.command:
        words = ["icpreg", *map(_printable, next_step.command)]
        for line in layout.shell_lines(words, _width()):
            print(_styled(line, "cyan"))
    print()


def _print_headed(head: str, style: str, text: str) -> None:
    first, *others = layout.wrapped(_printable(f"{head} {text}".rstrip()), _width())
    print(_styled(first[: len(head)], style) + first[len(head) :], *others, sep="\n")


def _printable(text: object) -> str:
    return terminal.printable(text, sys.stdout)


def _styled(text: str, style: str) -> str:
    return terminal.styled(text, style, sys.stdout)


def _width() -> int:
    return terminal.width(sys.stdout)
