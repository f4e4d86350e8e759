"""The body of an ASCII PLY or PCD file: a known number of lines of blank-separated numbers."""

import io
import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from icpreg.io.files import FormatError, bytes_left, cut_off
from icpreg.io.progress import advance
from icpreg.io.text.dialects import Dialect
from icpreg.io.text.encodings import checked_blocks, decode

log = logging.getLogger(__name__)

_NEWLINE, _SPACE = ord("\n"), ord(" ")
_VISIBLE = re.compile(rb"[^\0- ]")
_WORTH_COMPILING = 100_000  # bytes; a smaller file is read sooner than Numba is imported


class AsciiRows:
    """Hands out the lines after a header, and knows their numbers for messages.

    Attributes:
        line, position: the number of the next line, and where it starts in the stream.
    """

    def __init__(self, stream: BinaryIO, first_line: int) -> None:
        self._size = bytes_left(stream)
        self._blocks = whole_lines(stream)
        self._unread = b""
        self.line, self.position = first_line, stream.tell()

    def numbers(self, count: int, width: int) -> np.ndarray:
        """The next `count` rows of `width` numbers."""
        # A number and its blank take two bytes at least. Find the fault without allocating.
        if 2 * count * width > self._size + 1:
            for line, block in self.blocks(count, "points"):
                _parse(block, width, line)
        values = np.empty((count, width))
        filled = 0
        for line, block in self.blocks(count, "points"):
            rows = _parse(block, width, line)
            values[filled : filled + len(rows)] = rows
            filled += len(rows)
        return values

    def blocks(self, count: int, what: str) -> Iterator[tuple[int, bytes]]:
        """The next `count` lines that are not blank, in blocks, each with its first line number."""
        needed = count
        while needed:
            advance(count - needed, count)
            block = self._unread or next(self._blocks, b"")
            if not block:
                raise cut_off(count, count - needed, what)
            ends, filled = line_ends(block)
            rows = min(int(np.count_nonzero(filled)), needed)
            last = np.flatnonzero(filled)[rows - 1] if rows == needed else len(filled) - 1
            block, self._unread = block[: ends[last] + 1], block[ends[last] + 1 :]
            if rows:
                yield self.line, block
            self.line += int(last) + 1
            self.position += len(block)
            needed -= rows

    def is_at_end(self) -> bool:
        """Whether nothing but blanks is left."""
        while not _VISIBLE.search(self._unread):
            self.line += self._unread.count(b"\n")
            self.position += len(self._unread)
            self._unread = next(self._blocks, b"")
            if not self._unread:
                return True
        return False

    def warn_of_more(self, path: Path) -> None:
        """Other programs stop at the header's count too, but the user should know."""
        rest = self._unread + next(self._blocks, b"")
        if more := re.match(rb"(\s*)[-+.]*\d", rest):
            line = self.line + more[1].count(b"\n")
            log.warning("%s: rows from line %d on exceed the header's count: not read", path, line)


def numbered_rows(block: bytes, first_line: int) -> Iterator[tuple[int, list[float]]]:
    """Each row of a block, with its line number."""
    for line, text in enumerate(decode(block).split("\n"), first_line):
        row = []
        for word in text.strip("\x1a\0").split():
            # Programs that follow the locale write decimal commas.
            value = Dialect(None, "," if "," in word else ".").number(word)
            if value is None:
                raise FormatError(f"line {line} holds {word[:40]!r}, which is not a number")
            row.append(value)
        if row:
            yield line, row


def whole_lines(stream: BinaryIO) -> Iterator[bytes]:
    """The stream in blocks that each end a line."""
    rest = b""
    for block in checked_blocks(stream):
        end = block.rfind(b"\n") + 1
        if end:
            yield rest + block[:end]
        rest = block[end:] if end else rest + block
    if rest:
        yield rest + b"\n"


def line_ends(block: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Where each line ends, and whether it holds more than blanks."""
    text = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero(text == _NEWLINE)
    starts = np.concatenate([[0], ends[:-1] + 1])
    filled = text.take(starts) > _SPACE
    if not filled.all():
        filled |= text.take(ends - 1) > _SPACE
    return ends, filled if filled.all() else np.maximum.reduceat(text, starts) > _SPACE


def parse_rows(block: bytes, width: int, delimiter: str | None = None) -> np.ndarray | None:
    """Whole lines of `width` plain numbers, by the quickest parser that takes them; or None."""
    if len(block) >= _WORTH_COMPILING:
        from icpreg.io.text.decimals import parse_decimals

        mark = (delimiter or "").encode()
        values = parse_decimals(block.replace(mark, b" ") if mark else block, width)
        if values is not None and (not mark or block.count(mark) == len(values) * (width - 1)):
            return values
    with suppress(ValueError):
        text = io.BytesIO(block)
        values = np.loadtxt(text, delimiter=delimiter, comments=None, ndmin=2, encoding="ascii")
        if values.shape == (np.count_nonzero(line_ends(block)[1]), width):
            return values
    return None


def _parse(block: bytes, width: int, first_line: int) -> np.ndarray:
    """The block's numbers, however they are spelt, or what is wrong with them."""
    if (values := parse_rows(block, width)) is not None:
        return values
    rows = []
    for line, row in numbered_rows(block, first_line):
        if len(row) != width:
            raise wrong_length(line, len(row), width)
        rows.append(row)
    if len(rows) != line_ends(block)[1].sum():
        raise FormatError(f"holds bytes that are not text, at or after line {first_line}")
    return np.array(rows)


def wrong_length(line: int, found: int, declared: int) -> FormatError:
    start = "is cut off or damaged: " if found < declared else ""
    return FormatError(f"{start}line {line} has {found} values, the header declares {declared}")
