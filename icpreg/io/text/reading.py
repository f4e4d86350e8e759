"""Text as people save it: any usual encoding, line end, delimiter and decimal mark."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from icpreg.io.files import FilePath, naming
from icpreg.io.text.dialects import Dialect, find_delimiter
from icpreg.io.text.encodings import read_utf8
from icpreg.io.text.tables import Table, parse_table

# Comments, a spreadsheet's empty rows, and Excel's hint. `//server/share` is a path.
_NO_ROW = re.compile(r'\s*("?#.*|```.*|//\s.*|"?sep=."?)|[\s",;|]*', re.DOTALL)
_HASH_NAME = re.compile(r'\s*("#|#[^\s#])')
# A cell that opens with a quote runs to the closing one, over any line ends.
_QUOTED_CELL = r'(?:(?<=[,;|\t ])|^)"(?:[^"]|"")*"(?=[ ]*(?:[,;|\t \n]|\Z))'
_RECORD = re.compile(rf"[ \t]*#.*|(?:{_QUOTED_CELL}|.)*", re.MULTILINE)


class Row(NamedTuple):
    """The cells of one row, and the number of its first line counted from 1."""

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


def read_rows(path: FilePath, hash_names: bool = False) -> list[Row]:
    """The cells of each row that is neither blank nor a comment. Rows may differ in length.

    With `hash_names`, lines such as `#1,a,b` are given too, for the caller to judge.
    """
    records = dict(_records(read_text(path)))
    plain = {number: text for number, text in records.items() if not _NO_ROW.fullmatch(text)}
    dialect = Dialect(find_delimiter(list((plain or records).values())))
    return [
        Row(number, dialect.split(text))
        for number, text in records.items()
        if number in plain or (hash_names and _HASH_NAME.match(text))
    ]


def _records(text: str) -> Iterator[tuple[int, str]]:
    at, line = 0, 1
    while at < len(text) and (record := _RECORD.match(text, at)):
        yield line, record[0]
        at, line = record.end() + 1, line + 1 + record[0].count("\n")
