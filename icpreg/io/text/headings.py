"""Telling a table's rows from the titles, comments, names and counts around them."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from icpreg.io.files import FormatError
from icpreg.io.text.dialects import DELIMITERS, Dialect
from icpreg.io.text.names import find_axes

# A cell such as #N/A or #DIV/0! is a spreadsheet's error, and starts no comment.
_HASH = r"#(?!N/A|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf"{_HASH}|//|%|```")
# A name such as #12 or #A1 with numbers after it. Whether it names a row is decided later.
_HASH_NAME = re.compile(r'[ "]*#(?![-+]?\d*[.]\d)[^\s#,;|"]+"?[\s,;|]\D*\d[\d.]*[^\d.]\D*\d')
# Within a line, `Pt #1,` and `Pt #1 2.5` are part of a row.
_END_COMMENT = re.compile(rf"\s({_HASH}(?!\d+([,;|\t]| +[-+]?\d))|//)")
FILLER = ' \t\n\xa0",;|'  # all that a spreadsheet's empty row holds
_UNIT = re.compile(r" ?(?:\(([^()]*)\)|\[(?!\d\])([^\[\]]*)\])")
_UNIT_MARK = "\0"  # joins a name and its unit while a line is split; no text holds it
_CAPTION = re.compile(r"[A-Za-z ]{1,40}: +")  # as in "# columns: x y z"
_COUNT = re.compile(r"[0-9]{1,18}")


def content_lines(data: bytes, hash_names: bool = False) -> Iterator[tuple[int, str]]:
    """The numbered lines that are neither blank nor comments."""
    for number, raw in enumerate(io.BytesIO(data), 1):
        line = raw.decode().rstrip("\n")
        bare = line.strip(FILLER)
        if bare and (not _COMMENT.match(bare) or (hash_names and has_hash_name(line))):
            yield number, line


def has_hash_name(line: str) -> bool:
    return bool(_HASH_NAME.match(line))


def without_comment(line: str) -> str:
    if "#" not in line and "//" not in line:
        return line
    indent = len(line) - len(line.lstrip())
    comment = _END_COMMENT.search(line, max(line.rfind('"'), indent))
    return line[: comment.start()] if comment else line


def without_units(text: str) -> str:
    return _UNIT.sub("", text)


def is_count(line: str) -> bool:
    return bool(_COUNT.fullmatch(line.strip(FILLER)))


def filled_cells(cells: list[str]) -> int:
    """How many cells there are, up to the last one that is not empty."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1]), 0)


class _Candidate(NamedTuple):
    """A line with a number in it."""

    line: int
    numbers: int
    cells: int
    only_numbers: bool
    has_fraction: bool


def first_row(sample: list[tuple[int, str]], dialect: Dialect) -> tuple[int, int]:
    """The line number of the first row, and the usual number of cells in a row."""
    rows: list[_Candidate] = []
    counts = set()
    for line_number, line in sample:
        cells = dialect.split(line)
        if not rows and _numbers_the_columns(cells, sample, dialect):
            continue
        if found := [n for n in map(dialect.number, cells) if n is not None]:
            only_numbers, has_fraction = (
                len(found) == filled_cells(cells),
                any(n % 1 for n in found),
            )
            rows.append(_Candidate(line_number, len(found), len(cells), only_numbers, has_fraction))
        if is_count(line):
            counts.add(line_number)
    if not rows:
        raise FormatError(f"holds no numbers: line {sample[0][0]} is {sample[0][1][:40]!r}")
    if any(row.numbers > 1 for row in rows[len(rows) // 2 :]):
        rows = [row for row in rows if row.line not in counts] or rows
    # Of widths that are equally common, the greater wins: a row outweighs its title.
    shapes = Counter((row.numbers, row.cells) for row in rows)
    usual, width = max(shapes, key=lambda shape: (shapes[shape], shape))
    for row in rows:
        # A damaged first row must be refused, not skipped as a title.
        nearly_a_row = row.cells == width or (row.has_fraction and row.numbers >= usual > 1)
        half_a_pair = usual == 2 and (row.has_fraction or dialect.delimiter is not None)
        if row.only_numbers or ((2 * row.numbers > usual or half_a_pair) and nearly_a_row):
            return row.line, width
    return rows[0].line, width


def _numbers_the_columns(cells: list[str], sample: list[tuple[int, str]], dialect: Dialect) -> bool:
    """pandas names columns 0, 1, 2, and gives every float below them a decimal point."""
    names = cells[1:] if cells[:1] == [""] else cells
    return (
        dialect.delimiter == ","
        and len(sample) > 1
        and names == [str(column) for column in range(len(names))]
        and all(line.count(".") >= min(len(names), 3) for _, line in sample[1:10])
    )


def column_names(
    heading: list[str], dialect: Dialect, width: int
) -> tuple[list[str] | None, list[str]]:
    """From the line of the heading that best names `width` columns, their names and units."""
    candidates = []
    for position, line in enumerate(heading):
        bare = line.lstrip("#/% ")
        marked = _UNIT.sub(lambda unit: _UNIT_MARK + re.sub(r"[^\w/]", "", unit[0]), bare)
        caption = _CAPTION.match(marked)
        for text in [marked[caption.end() :], marked] if caption else [marked]:
            if not is_count(bare) and (cells := _fitting_cells(text, dialect, width)):
                names, _, units = zip(*(cell.partition(_UNIT_MARK) for cell in cells), strict=True)
                names = tuple(name.strip("' ") for name in names)
                all_differ = len(set(names)) == len(names)
                rank = (find_axes(names) is not None, all_differ, bare == line, position)
                candidates.append((rank, list(names), list(units)))
                break
    return max(candidates)[1:] if candidates else (None, [])


def _fitting_cells(line: str, dialect: Dialect, width: int) -> list[str] | None:
    for delimiter in dict.fromkeys((dialect.delimiter, *DELIMITERS, None)):
        cells = Dialect(delimiter).split(line)
        cells = cells[: max(filled_cells(cells), width)]
        empty_columns = delimiter is not None and delimiter == dialect.delimiter
        fits = len(cells) == width or (len(cells) > width and empty_columns)
        named = sum(not cell.startswith(_UNIT_MARK) for cell in cells if cell)
        if fits and 2 * named > width:
            return cells[:width]
    return None
