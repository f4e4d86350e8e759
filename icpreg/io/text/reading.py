"""Text as people save it: any usual encoding, line end, delimiter and decimal mark."""

import re
from pathlib import Path
from typing import NamedTuple

from icpreg.io.files import FilePath, naming
from icpreg.io.text.dialects import Dialect, find_delimiter
from icpreg.io.text.encodings import read_utf8
from icpreg.io.text.tables import Table, parse_table

# Comments, a spreadsheet's empty rows, and Excel's hint. `//server/share` is a path.
_NO_ROW = re.compile(r'\s*("?#.*|```.*|//\s.*|"?sep=."?)|[\s",;|]*')


class Row(NamedTuple):
    """The cells of one line, and its number counted from 1."""

    line: int
    cells: list[str]


def read_text(path: FilePath) -> str:
    """A text file in any usual encoding, with `\\n` ending its lines."""
    with naming(path), Path(path).open("rb") as stream:
        return read_utf8(stream).decode()


def read_table(path: FilePath) -> Table:
    """Rows of numbers, all of one length. A file with nothing but comments gives no rows."""
    with naming(path), Path(path).open("rb") as stream:
        table = parse_table(read_utf8(stream))
        table.require_numbers(range(table.values.shape[1]))
        return table


def read_rows(path: FilePath) -> list[Row]:
    """The cells of each line that is neither blank nor a comment. Rows may differ in length."""
    numbered = enumerate(read_text(path).split("\n"), 1)
    lines = {number: line for number, line in numbered if not _NO_ROW.fullmatch(line)}
    dialect = Dialect(find_delimiter(list(lines.values())))
    return [Row(number, dialect.split(line)) for number, line in lines.items()]
