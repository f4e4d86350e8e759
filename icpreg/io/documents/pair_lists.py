"""Lists of pairs to register: a row for each, with `source`, `target`, and `name` or `init`."""

import logging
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
    rows = read_rows(path)
    _warn_of_code_page(path)
    for position, row in enumerate(rows):
        columns = _named_columns(row)
        if "source" in columns and "target" in columns:
            body = [other for other in rows[position + 1 :] if other.cells != row.cells]
            return _pairs(path, body, columns, len(row.cells))
        if any(Path(cell).suffix.lower() in CLOUD_SUFFIXES for cell in row.cells[:2]):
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
