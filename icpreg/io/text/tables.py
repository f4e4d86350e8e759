"""Tables of numbers, under whatever titles, comments, names and counts people put above them."""

import io
import re
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice, takewhile

import numpy as np

from icpreg.io.files import FormatError
from icpreg.io.progress import advance
from icpreg.io.text.ascii_rows import line_ends, parse_rows, whole_lines
from icpreg.io.text.headings import (
    FILLER,
    column_names,
    content_lines,
    filled_cells,
    has_hash_name,
    is_count,
    without_comment,
)
from icpreg.io.text.layouts import Layout, find_layout, heading_of

_LINES_BETWEEN_REPORTS = 10_000


@dataclass(eq=False)
class Table:
    """Rows of numbers from a text file.

    Attributes:
        values: (rows, columns) float64; NaN where a cell is empty or holds text.
        names: a name for each column as the file spells it, without its unit; or None.
        units: the unit in brackets after each name, or an empty string.
        heading: the comments and titles above the first row.
        texts: every cell of each column that holds text, by column.
    """

    values: np.ndarray
    names: list[str] | None = None
    units: list[str] = field(default_factory=list)
    heading: list[str] = field(default_factory=list)
    texts: dict[int, np.ndarray] = field(default_factory=dict)
    _lines: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    _faults: dict[int, tuple[int, str]] = field(default_factory=dict)

    def line(self, row: int) -> int:
        """The line of the file, counted from 1, that a row came from."""
        return int(self._lines[row])

    def require_numbers(self, columns: Iterable[int]) -> None:
        """Refuse the first cell in these columns that is empty or not a number."""
        if faults := [(*self._faults[c], c) for c in columns if c in self._faults]:
            line, cell, column = min(faults)
            cause = f"holds {cell[:40]!r}, which is not a number" if cell else "is empty"
            if re.fullmatch(r"[-+]?\d+[.,]\d+", cell):
                cause = f"holds {cell!r}, but other numbers have the other decimal mark"
            raise FormatError(f"line {line}, column {column + 1} {cause}")


def parse_table(data: bytes, layout: Layout | None = None) -> Table:
    """The table in some UTF-8 text. It has no rows if the text has no numbers."""
    layout = layout or find_layout(data)
    if layout is None:
        return Table(np.empty((0, 0)))
    first = layout.first
    above = takewhile(lambda numbered: numbered[0] < first, content_lines(data))
    titles = [(number, without_comment(line)) for number, line in above]
    counts = [(number, int(line.strip(FILLER))) for number, line in titles if is_count(line)]
    table = _read_plain(data, layout) or _read_cells(data, layout, counts)
    table.heading, width = heading_of(data, first), table.values.shape[1]
    if layout.names:
        table.names, table.units = layout.names[:width], [""] * width
    else:
        table.names, table.units = column_names(table.heading, layout.dialect, width)
    if (promised := sum(count for _, count in counts)) > len(table.values):
        raise FormatError(
            f"is cut off: line {counts[-1][0]} promises {promised:,} rows, "
            f"it holds {len(table.values):,}"
        )
    return table


def _read_plain(data: bytes, layout: Layout) -> Table | None:
    """The table, if each line from the first row on is blank or a row of plain numbers."""
    dialect, first, width, *_ = layout
    start = sum(map(len, islice(io.BytesIO(data), first - 1)))
    if dialect.decimal == "," and (dialect.delimiter == "," or data.find(b".", start) >= 0):
        return None
    stream = io.BytesIO(data)
    stream.seek(start)
    parts, lines, line = [], [], first
    for block in whole_lines(stream):
        advance(stream.tell(), len(data))
        _, filled = line_ends(block)
        if filled.any():
            plain = block.replace(b",", b".") if dialect.decimal == "," else block
            if (rows := parse_rows(plain, width, dialect.delimiter)) is None:
                return None
            parts.append(rows)
            lines.append(line + np.flatnonzero(filled))
        line += len(filled)
    return Table(np.concatenate(parts), _lines=np.concatenate(lines))


def _read_cells(data: bytes, layout: Layout, counts: list[tuple[int, int]]) -> Table:
    """Read cell by cell. Count lines between the scans of a PTS file are added to `counts`."""
    dialect, first, width, *_ = layout
    values, lines, heading = array("d"), array("q"), set()
    faults: dict[int, tuple[int, str]] = {}
    words: dict[int, dict[int, str]] = {}
    used, last_line = 0, data.count(b"\n")
    for line_number, whole in content_lines(data, layout.hash_names):
        line = without_comment(whole)
        if line_number % _LINES_BETWEEN_REPORTS == 0:
            advance(line_number, last_line)
        if line_number < first:
            heading.add(line)
        elif counts and width > 1 and is_count(line):
            counts.append((line_number, int(line.strip(FILLER))))
        elif line not in heading and (cells := _row(line, whole, layout)):
            filled = filled_cells(cells)
            if filled > width or (len(cells) < width and (filled < used or not lines)):
                raise FormatError(
                    f"line {line_number} has {filled} values where other lines have {width}"
                )
            used = max(used, filled)
            for column, cell in enumerate((cells + [""] * width)[:width]):
                value = dialect.number(cell)
                if value is None:
                    faults.setdefault(column, (line_number, cell))
                    if cell:
                        words.setdefault(column, {})[len(lines)] = cell
                values.append(np.nan if value is None else value)
            lines.append(line_number)
    if not lines:
        raise FormatError(f"has no rows of numbers that fit line {first}")
    table = np.array(values).reshape(-1, width)[:, :used]
    texts = {column: _as_texts(table[:, column], cells) for column, cells in words.items()}
    return Table(table, texts=texts, _lines=np.array(lines), _faults=faults)


def _row(line: str, whole: str, layout: Layout) -> list[str]:
    """A line's cells. A `#` starts a name if the row then fits, and a comment otherwise."""
    cells = layout.dialect.split(line)
    if len(cells) < layout.width and len(uncut := layout.dialect.split(whole)) == layout.width:
        return uncut
    if layout.hash_names and has_hash_name(line):
        numbers = sum(layout.dialect.number(cell) is not None for cell in cells)
        return cells if filled_cells(cells) <= layout.width <= len(cells) and numbers > 1 else []
    return cells


def _as_texts(numbers: np.ndarray, words: dict[int, str]) -> np.ndarray:
    spelt = ("" if np.isnan(number) else f"{number:.15g}" for number in numbers)
    return np.array([words.get(row, text) for row, text in enumerate(spelt)], object)
