"""Fitting text, commands and tables into a width. Nothing here prints."""

import re
import shlex
import unicodedata
from collections.abc import Callable, Iterator, Sequence

_GAP = "  "  # between the columns of a table


def width_of(text: str) -> int:
    """The columns that a text takes: two for a Chinese character, none for an accent."""
    if text.isascii():
        return len(text)
    spacing = (c for c in text if not unicodedata.combining(c))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in spacing)


def wrapped(text: str, width: int) -> list[str]:
    """Lines that break at spaces. Only a word that is longer than a line is split."""
    if width_of(text) <= width:
        return [text]
    lines = [""]
    for space, word in re.findall(r"( *)([^ ]+)", text):
        if width_of(lines[-1] + space + word) <= width:
            lines[-1] += space + word
        else:
            lines += _pieces(word, width)
    return lines if lines[0] else lines[1:] or [""]


def shortened(text: str, width: int) -> str:
    """A text without its middle. Most of the end stays, since that is where a file's name is."""
    if width_of(text) <= width:
        return text
    start = text[: _fitting(text, (width - 3) // 3)]
    end = _fitting(text[::-1], width - 3 - width_of(start))
    return f"{start}...{text[len(text) - end :]}"


def shell_lines(words: Sequence[str], width: int, quote: Callable = shlex.quote) -> list[str]:
    """An indented command that goes on after backslashes, so that it can be pasted whole."""
    room, lines = width - len(" \\"), [" "]
    for word in words:
        if width_of(f"{lines[-1]} {quote(word)}") <= room:
            lines[-1] += f" {quote(word)}"
            continue
        # A shell joins the pieces of a word, as long as no space comes between them.
        first, *rest = map(quote, _pieces(word, room - len("    ''")))
        lines[-1] += " \\"
        lines.append(f"    {first}")
        for piece in rest:
            lines[-1] += "\\"
            lines.append(piece)
    return lines


def table_lines(rows: Sequence[Sequence[str]], width: int, left: int = 1) -> list[str]:
    """Rows whose first `left` cells stand to the left, and the others to the right.

    A first cell that would make the table too wide gets a line of its own, so that it stays whole.
    """
    widths = [max(map(width_of, column)) for column in zip(*rows, strict=True)]
    room = width - sum(len(_GAP) + each for each in widths[1:])
    widths[0] = max(min(widths[0], room), width_of(rows[0][0]))
    lines = []
    for name, *others in rows:
        if width_of(name) > widths[0]:
            lines += wrapped(name, width)
            name = ""
        cells = []
        for place, cell in enumerate([name, *others]):
            padding = " " * (widths[place] - width_of(cell))
            cells.append(cell + padding if place < left else padding + cell)
        lines += wrapped(_GAP.join(cells).rstrip(), width)
    return lines


def _pieces(word: str, width: int) -> Iterator[str]:
    """A word in pieces that fit. A path is split after a folder, where it can be."""
    while width_of(word) > width:
        end = max(_fitting(word, width), 1)
        end = max(word.rfind("/", 1, end), word.rfind("\\", 1, end)) + 1 or end
        yield word[:end]
        word = word[end:]
    yield word


def _fitting(text: str, width: int) -> int:
    """How many of a text's first characters fit."""
    for count, character in enumerate(text):
        width -= width_of(character)
        if width < 0:
            return count
    return len(text)
