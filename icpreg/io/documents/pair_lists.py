"""Lists of pairs to register: a row for each, with `source`, `target`, and `name` or `init`."""

import logging
import re
from pathlib import Path
from typing import NamedTuple

from icpreg.errors import FileError
from icpreg.io.files import FilePath, naming
from icpreg.io.formats.clouds import CLOUD_SUFFIXES
from icpreg.io.text.reading import Row, read_rows

_SPELLINGS = {
    "source": ("source", "src", "sourcefile", "sourcepath"),
    "target": ("target", "tgt", "targetfile", "targetpath"),
    "init": ("init",),
    "name": ("name", "id"),
}
_UNNAMED = {"source": 0, "target": 1, "init": 2}  # the columns of a list without a header
_NUMBERED = re.compile(r"#[A-Z]{0,2}-?\d")  # #2 or #A1; #hall is a row that was commented out

log = logging.getLogger(__name__)


class Pair(NamedTuple):
    """One row as it is written. A cell that is left out is empty."""

    line: int
    source: str
    target: str
    init: str = ""
    name: str = ""


def read_pairs(path: FilePath) -> list[Pair]:
    """The rows below the header; or, with no header, from the first that names a cloud."""
    every = read_rows(path, hash_names=True)
    rows = [row for row in every if not _starts_with_hash(row)]
    _warn_of_code_page(path)
    for position, row in enumerate(rows):
        columns = _named_columns(row)
        if "source" in columns and "target" in columns:
            below = [other for other in every if other.line > row.line and other.cells != row.cells]
            body = [
                r
                for r in below
                if not _starts_with_hash(r) or _is_numbered_pair(path, r, columns, row)
            ]
            return _pairs(path, body, columns, len(row.cells))
        if any(map(_names_a_cloud, row.cells[:2])):
            if len(row.cells) < 2:
                continue  # a title that names a file
            # Under unknown names the columns could be in either order.
            if position and len(list(filter(None, rows[position - 1].cells))) == len(row.cells):
                raise FileError(
                    path, f"line {rows[position - 1].line}: name the columns source and target"
                )
            return _pairs(path, rows[position:], _UNNAMED, len(_UNNAMED))
    raise FileError(path, "lists no pairs; write source,target and then two clouds on each line")


def locate(cell: str, folder: Path) -> Path:
    """The file that a cell names, from the list's folder. Windows' backslashes are understood."""
    as_written = folder / cell
    with_slashes = folder / cell.replace("\\", "/")
    return as_written if as_written == with_slashes or as_written.exists() else with_slashes


def _starts_with_hash(row: Row) -> bool:
    return row.cells[0].startswith("#")


def _is_numbered_pair(path: FilePath, row: Row, columns: dict[str, int], header: Row) -> bool:
    """Whether a row that starts with `#` is a pair with a name like `#2`, and no comment."""
    last = max(columns["source"], columns["target"])
    if 0 in (columns["source"], columns["target"]) or any(row.cells[len(header.cells) :]):
        return False
    if len(row.cells) <= last or not _names_a_cloud(row.cells[last]):
        return False
    if not _NUMBERED.match(row.cells[0]):
        log.warning("%s: line %d starts with #, so its pair is left out", path, row.line)
        return False
    return True


def _names_a_cloud(cell: str) -> bool:
    return Path(cell).suffix.lower() in CLOUD_SUFFIXES


def _warn_of_code_page(path: FilePath) -> None:
    """Nothing in a file says which code page it uses, and here the letters matter."""
    with naming(path):
        lines = Path(path).read_bytes().splitlines()
    if not any(b"\0" in line for line in lines):  # UTF-16 is told apart by its zero bytes
        for number, line in enumerate(lines, 1):
            if line.decode(errors="ignore").encode() != line:
                advice = "read as Western European; if names look wrong, save it as UTF-8"
                log.warning("%s: line %d is not UTF-8 and is %s", path, number, advice)
                return


def _named_columns(row: Row) -> dict[str, int]:
    names = ["".join(filter(str.isalnum, cell.lower())) for cell in row.cells]
    return {
        column: place
        for place, name in reversed(list(enumerate(names)))
        for column, spellings in _SPELLINGS.items()
        if name in spellings
    }


def _pairs(path: FilePath, rows: list[Row], columns: dict[str, int], width: int) -> list[Pair]:
    if not rows:
        raise FileError(path, "lists no pairs below its header")
    pairs = []
    for line, cells in rows:
        if any(cells[width:]):
            raise FileError(path, f"line {line} has more than {width} cells; quote its paths")
        padded = cells + [""] * width
        pairs.append(Pair(line, **{name: padded[place] for name, place in columns.items()}))
    return pairs
