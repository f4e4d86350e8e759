"""Lines of blank-separated numbers that differ in length, such as a mesh's polygons."""

import io
from typing import NamedTuple

import numpy as np

from icpreg.io.files import FormatError
from icpreg.io.text.ascii_rows import numbered_rows, parse_rows, whole_lines

_NEWLINE, _SPACE = ord("\n"), ord(" ")
_LOWER_CASE = 32  # the bit that makes V into v


class RaggedRows(NamedTuple):
    """The rows that are not blank. Row i is `values[starts[i] : starts[i] + lengths[i]]`."""

    values: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray
    lines: np.ndarray  # the number of each row's line

    def columns(self, count: int) -> np.ndarray:
        """The first `count` numbers of each row."""
        if (short := np.flatnonzero(self.lengths < count)).size:
            line, found = self.lines[short[0]], self.lengths[short[0]]
            raise FormatError(
                f"is cut off or damaged: line {line} has {found} values, and needs {count}"
            )
        return self.values[self.starts[:, None] + np.arange(count)]

    def list_lengths(self, places: np.ndarray) -> np.ndarray:
        """The number at a place in each row, which says how many of the next ones are a list."""
        room = self.starts + self.lengths - places - 1
        counts = self.values.take(places, mode="clip")
        valid = (counts >= 0) & (counts <= room) & (counts == np.floor(counts))
        if not valid.all():
            row = valid.argmin()
            raise FormatError(
                f"is cut off or damaged: line {self.lines[row]} starts a list of "
                f"{counts[row]:g} values, and holds {max(room[row], 0)}"
            )
        return counts.astype(np.int64)

    def lists(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values of all those lists in a row, and each list's length."""
        counts = self.list_lengths(places)
        return self.values[runs(places + 1, counts)], counts


def ragged_rows(text: bytes, first_line: int = 1) -> RaggedRows:
    blocks = [(np.empty(0), np.empty(0, np.int64))]
    line = first_line
    for block in whole_lines(io.BytesIO(text)):
        blocks.append(_parse(block, line))
        line += len(blocks[-1][1])
    values, lengths = map(np.concatenate, zip(*blocks, strict=True))
    filled = np.flatnonzero(lengths)
    return RaggedRows(
        values, (lengths.cumsum() - lengths)[filled], lengths[filled], filled + first_line
    )


def keyword_rows(text: bytes, keyword: bytes) -> RaggedRows:
    """The numbers on the lines that start with a keyword, which is given in lower case."""
    return ragged_rows(b"".join(_after(keyword, block) for block in whole_lines(io.BytesIO(text))))


def runs(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges from each start on, one after the other."""
    return np.arange(lengths.sum()) + np.repeat(starts - (lengths.cumsum() - lengths), lengths)


def _after(keyword: bytes, block: bytes) -> bytes:
    """What follows the keyword on each line. Other lines become blank, so line numbers hold."""
    text = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero(text == _NEWLINE)
    visible = np.flatnonzero((text > _SPACE) | (text == _NEWLINE))
    starts = visible[np.searchsorted(visible, np.concatenate([[0], ends[:-1] + 1]))]
    found = text.take(starts + len(keyword), mode="clip") <= _SPACE
    for place, letter in enumerate(keyword):
        found &= text.take(starts + place, mode="clip") | _LOWER_CASE == letter
    starts = np.where(found, starts + len(keyword), ends)
    return text[runs(starts, ends + 1 - starts)].tobytes()


def _parse(block: bytes, first_line: int) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of whole lines, and how many each line has."""
    text = np.frombuffer(block, np.uint8)
    in_word = text > _SPACE
    after_word = np.concatenate([[False], in_word[:-1] & ~in_word[1:]])
    words = np.searchsorted(np.flatnonzero(after_word), np.flatnonzero(text == _NEWLINE), "right")
    lengths = np.diff(words, prepend=0)
    if not words[-1]:
        return np.empty(0), lengths
    one_a_line = np.where(in_word, text, np.uint8(_NEWLINE))[in_word | after_word]
    if (column := parse_rows(one_a_line.tobytes(), 1)) is not None:
        return column.ravel(), lengths
    values: list[float] = []
    lengths[:] = 0
    for line, row in numbered_rows(block, first_line):
        values += row
        lengths[line - first_line] = len(row)
    return np.array(values), lengths
