"""Tables of numbers, under whatever titles, comments, names and counts people put above them."""

import io
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from icpreg.io.dialects import DELIMITERS, Dialect, find_dialect
from icpreg.io.files import FormatError

_COMMENT_MARKS = ("#", "//", "%")
_END_COMMENT = re.compile(r'\s(#(?!N/A)|//)[^"]*$')
_FILLER = ' \t\n\xa0",;|'  # all that a spreadsheet's empty row holds
_UNIT = re.compile(r" ?(\([^()]*\)|\[[^\[\]]*\])")
_COUNT = re.compile(r"[0-9]{1,18}")
# Lines that decide the dialect and the width: enough for rows to outnumber any heading.
_SAMPLED_LINES = 400


@dataclass(eq=False)
class Table:
    """Rows of numbers from a text file.

    Attributes:
        values: (rows, columns) float64; NaN where a cell is empty or holds text.
        names: a name for each column as the file spells it, without its unit; or None.
        heading: the comments and titles above the first row.
        texts: every cell of each column that holds text, by column.
    """

    values: np.ndarray
    names: list[str] | None = None
    heading: list[str] = field(default_factory=list)
    texts: dict[int, np.ndarray] = field(default_factory=dict)
    _lines: "range | array[int]" = range(0)
    _faults: dict[int, tuple[int, str]] = field(default_factory=dict)

    def line(self, row: int) -> int:
        """The line of the file, counted from 1, that a row came from."""
        return self._lines[row]

    def require_numbers(self, columns: Iterable[int]) -> None:
        """Refuse the first cell in these columns that is empty or not a number."""
        if faults := [(*self._faults[c], c) for c in columns if c in self._faults]:
            line, cell, column = min(faults)
            cause = f"holds {cell[:40]!r}, which is not a number" if cell else "is empty"
            if re.fullmatch(r"[-+]?\d+[.,]\d+", cell):
                cause = f"holds {cell!r}, but other numbers have the other decimal mark"
            raise FormatError(f"line {line}, column {column + 1} {cause}")


def parse_table(data: bytes) -> Table:
    """The table in some UTF-8 text. It has no rows if the text has no numbers."""
    sample = list(islice(_content(data), _SAMPLED_LINES))
    numeric = [line for _, line in sample if re.search(r"\d", line)]
    body = numeric[len(numeric) // 2 :]
    dialect = find_dialect([line for line in body if not _is_count(line)] or body)
    if dialect.delimiter != "," and not any("." in line for line in body):
        # Whole numbers say nothing of the decimal mark, so the rest of the file decides.
        dialect = Dialect(dialect.delimiter, ".,"[data.count(b",") > data.count(b".")])
    first, width = _first_row(sample, dialect)
    heading = [line.decode().strip() for line in islice(io.BytesIO(data), first - 1)]
    counts = [(n, int(line.strip(_FILLER))) for n, line in sample if n < first and _is_count(line)]
    table = _read_plain(data, first, dialect) or _read_cells(data, first, width, dialect, counts)
    table.heading = [line for line in heading if line.strip(_FILLER)]
    table.names = _column_names(table.heading, dialect, table.values.shape[1])
    if (promised := sum(count for _, count in counts)) > len(table.values):
        raise FormatError(
            f"is cut off: line {counts[-1][0]} promises {promised:,} rows, "
            f"it holds {len(table.values):,}"
        )
    return table


def _content(data: bytes) -> Iterator[tuple[int, str]]:
    """The numbered lines that are neither blank nor comments."""
    for number, raw in enumerate(io.BytesIO(data), 1):
        line = raw.decode().rstrip("\n")
        if (bare := line.strip(_FILLER)) and not bare.startswith(_COMMENT_MARKS):
            yield number, _END_COMMENT.sub("", line) if "#" in line or "//" in line else line


def _is_count(line: str) -> bool:
    return bool(_COUNT.fullmatch(line.strip(_FILLER)))


def _filled(cells: list[str]) -> int:
    """How many cells there are, up to the last one that is not empty."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1]), 0)


def _first_row(sample: list[tuple[int, str]], dialect: Dialect) -> tuple[int, int]:
    """The line number of the first row, and the usual number of cells in a row."""
    rows = []
    for line_number, line in sample:
        cells = dialect.split(line)
        if numbers := sum(dialect.number(cell) is not None for cell in cells):
            rows.append((line_number, numbers, len(cells), _filled(cells), _is_count(line)))
    if not rows:
        if sample:
            raise FormatError(f"holds no numbers: line {sample[0][0]} is {sample[0][1][:40]!r}")
        return 1, 0
    rows = [
        row for row in rows if not row[4] or rows[-1][2] == 1 == rows[len(rows) // 2][2]
    ] or rows
    # Of widths that are equally common, the greater wins: a row outweighs its title.
    shapes = Counter(row[1:3] for row in rows)
    usual_numbers, width = max(shapes, key=lambda shape: (shapes[shape], shape))
    for line_number, numbers, cells, filled, _ in rows:
        # A damaged first row must be refused, not skipped as a title.
        if numbers == filled or (2 * numbers > usual_numbers and cells == width):
            return line_number, width
    return rows[0][0], width


def _read_plain(data: bytes, first: int, dialect: Dialect) -> Table | None:
    """The table, if NumPy's parser finds nothing in it but a row of numbers on each line."""
    if dialect.decimal == ",":
        start = sum(map(len, islice(io.BytesIO(data), first - 1)))
        if dialect.delimiter == "," or data.find(b".", start) >= 0:
            return None
        data = data.replace(b",", b".")
    if next(_content(data), None) is None:
        return Table(np.empty((0, 0)))
    with suppress(ValueError):
        values = np.loadtxt(
            io.BytesIO(data),
            delimiter=dialect.delimiter,
            comments=None,
            skiprows=first - 1,
            ndmin=2,
            encoding="utf-8",
        )
        lines = range(first, first + len(values))
        trailing = data[-256:].count(b"\n", len(data[-256:].rstrip()))
        if data.count(b"\n") - trailing + 1 != lines[-1]:
            numbers = (n for n, line in enumerate(io.BytesIO(data), 1) if line.strip())
            return Table(values, _lines=array("q", (n for n in numbers if n >= first)))
        return Table(values, _lines=lines)
    return None


def _read_cells(
    data: bytes, first: int, width: int, dialect: Dialect, counts: list[tuple[int, int]]
) -> Table:
    """Read cell by cell. Count lines between the scans of a PTS file are added to `counts`."""
    values, lines, heading = array("d"), array("q"), set()
    faults: dict[int, tuple[int, str]] = {}
    words: dict[int, dict[int, str]] = {}
    used = 0
    for line_number, line in _content(data):
        if line_number < first:
            heading.add(line)
        elif counts and width > 1 and _is_count(line):
            counts.append((line_number, int(line.strip(_FILLER))))
        elif line not in heading:
            cells = dialect.split(line)
            filled = _filled(cells)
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
    table = np.array(values).reshape(-1, width)[:, :used]
    texts = {column: _as_texts(table[:, column], cells) for column, cells in words.items()}
    return Table(table, texts=texts, _lines=lines, _faults=faults)


def _as_texts(numbers: np.ndarray, words: dict[int, str]) -> np.ndarray:
    spelt = ("" if np.isnan(number) else f"{number:.15g}" for number in numbers)
    return np.array([words.get(row, text) for row, text in enumerate(spelt)], object)


def _column_names(heading: list[str], dialect: Dialect, width: int) -> list[str] | None:
    """The line of the heading that best names `width` columns."""
    candidates = []
    for position, line in enumerate(heading):
        bare = line.lstrip("#/% ")
        for delimiter in dict.fromkeys((dialect.delimiter, *DELIMITERS, None)):
            cells = Dialect(delimiter).split(_UNIT.sub("", bare))
            names = [cell.strip("'") for cell in cells[: max(_filled(cells), width)]]
            empty_columns = delimiter is not None and delimiter == dialect.delimiter
            fits = len(names) == width or (len(names) > width and empty_columns)
            if fits and 2 * sum(map(bool, names)) > width and not _is_count(bare):
                has_axis = any(name.lower() in ("x", "tx") for name in names)
                rank = (has_axis, len(set(names)) == len(names), bare == line, position)
                candidates.append((rank, names[:width]))
                break
    return max(candidates)[1] if candidates else None
