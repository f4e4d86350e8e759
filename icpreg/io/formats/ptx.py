"""Reading Leica's PTX: grids of points in their scanner's frame, each under its own pose."""

import logging
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeVar

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FormatError
from icpreg.io.formats.common.fields import COLOURS, NORMALS
from icpreg.io.formats.common.records import as_declared
from icpreg.io.formats.scan_sets import joined, nearest_rigid, posed
from icpreg.io.text.ascii_rows import AsciiRows, line_ends, numbered_rows, parse_rows
from icpreg.io.text.encodings import plain_stream
from icpreg.io.text.ragged_rows import ragged_rows

log = logging.getLogger(__name__)

Body = TypeVar("Body")

# The values on each line of a header: the grid, the scanner's place and axes, and the matrix.
_HEADER = (1, 1, 3, 3, 3, 3, 4, 4, 4, 4)
# What follows x, y and z, by the values on a line. CloudCompare reads normals at the end.
_FIELDS = {
    3: (),
    4: ("intensity",),
    6: COLOURS,
    7: ("intensity", *COLOURS),
    10: ("intensity", *COLOURS, *NORMALS),
}


class _Header(NamedTuple):
    columns: int
    rows: int
    matrix: np.ndarray  # from the points as written to the file's frame
    is_registered_elsewhere: bool  # the matrix moves nothing, yet the scanner is not at the origin
    start: int  # the byte, and the line, at which the points begin
    line: int


def read(path: Path) -> PointCloud:
    scans = []
    with path.open("rb") as file:
        for number, (header, scan) in enumerate(_scans(plain_stream(file), _points)):
            if header.is_registered_elsewhere:
                log.warning(
                    "%s: scan %d states a scanner's position, but its matrix is the identity, "
                    "so its points are read as they stand",
                    *(path, number),
                )
                scans.append(scan)
            else:
                scans.append(posed(scan, header.matrix))
    return scans[0] if len(scans) == 1 else joined(scans)


def scan_poses(path: Path) -> np.ndarray:
    """(n, 4, 4): each scan's T_file_scan."""
    return np.array([nearest_rigid(header.matrix) for header in _headers(path)])


def read_scan(path: Path, index: int) -> PointCloud:
    """One scan in its own frame. It keeps any scale that its matrix has."""
    header = _headers(path)[index]
    with path.open("rb") as file:
        stream = plain_stream(file)
        stream.seek(header.start)
        scan = _points(AsciiRows(stream, header.line), header)
    rest = np.eye(4)
    rest[:3, :3] = nearest_rigid(header.matrix)[:3, :3].T @ header.matrix[:3, :3]
    return scan.transformed(rest)


def _headers(path: Path) -> list[_Header]:
    status = path.stat()
    return _headers_of(path.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=8)
def _headers_of(path: Path, *_: int) -> list[_Header]:
    """Finding the scans takes a pass through the file, which is not made again for each."""

    def skip(rows: AsciiRows, header: _Header) -> int:
        return sum(1 for _ in rows.blocks(header.columns * header.rows, "points"))

    with path.open("rb") as file:
        return [header for header, _ in _scans(plain_stream(file), skip)]


def _scans(
    stream: BinaryIO, read_body: Callable[[AsciiRows, _Header], Body]
) -> Iterator[tuple[_Header, Body]]:
    rows = AsciiRows(stream, 1)
    while True:
        header = _header(rows)
        yield header, read_body(rows, header)
        if rows.is_at_end():
            return


def _header(rows: AsciiRows) -> _Header:
    values = []
    for expected in _HEADER:
        if rows.is_at_end():
            raise FormatError("is cut off within the header of a scan")
        ((first, block),) = rows.blocks(1, "lines")
        line, row = next(numbered_rows(block, first), (first, []))
        if len(row) != expected or not np.isfinite(row).all():
            raise FormatError(
                f"is damaged or not PTX: line {line} should hold {expected} finite "
                f"number{'s' * (expected > 1)} of a scan's header"
            )
        values.append(row)
    (columns,), (height,), position = values[:3]
    if min(columns, height) < 0 or columns % 1 or height % 1 or max(columns, height) >= 2**32:
        raise FormatError(f"is damaged: a scan has a grid of {columns:g} by {height:g} points")
    matrix = np.array(values[6:]).T
    if not np.allclose(matrix[3], (0, 0, 0, 1)) or not 0 < abs(np.linalg.det(matrix)) < np.inf:
        raise FormatError(
            f"is damaged: the matrix that ends on line {line} is not a transform with its "
            "translation in the last row"
        )
    elsewhere = any(position) and np.array_equal(matrix, np.eye(4))
    return _Header(int(columns), int(height), matrix, elsewhere, rows.position, rows.line)


def _points(rows: AsciiRows, header: _Header) -> PointCloud:
    """The grid comes column by column, and (0, 0, 0) stands for a beam with no return."""
    count = header.columns * header.rows
    blocks = [_numbers(block, line) for line, block in rows.blocks(count, "points")]
    width = max((values.shape[1] for values, _ in blocks), default=3)
    table, start = np.zeros((count, width)), 0
    for values, short in blocks:
        if short or (values.shape[1] < width and values[:, :3].any()):
            raise FormatError(
                f"is cut off or damaged: a point of the scan from line {header.line} on "
                f"has fewer than the {width} values of the others"
            )
        table[start : start + len(values), : values.shape[1]] = values
        start += len(values)
    points = np.where(table[:, :3].any(axis=1, keepdims=True), table[:, :3], np.nan)
    fields = {
        name: as_declared(values, np.dtype("u1" if name in COLOURS else "f4"))
        for name, values in zip(_FIELDS[width], table.T[3:], strict=True)
    }
    column, row = np.divmod(np.arange(count), max(header.rows, 1))
    return PointCloud(points, fields | {"row": row.astype("u4"), "column": column.astype("u4")})


def _numbers(block: bytes, first_line: int) -> tuple[np.ndarray, bool]:
    """A block's rows, and whether a point's is short. Those with no return may lack colours."""
    width = len(block.lstrip().partition(b"\n")[0].split())
    if width in _FIELDS and (values := parse_rows(block, width)) is not None:
        return values, False
    rows = ragged_rows(block, first_line)
    if (odd := np.flatnonzero(~np.isin(rows.lengths, list(_FIELDS)))).size:
        raise FormatError(
            f"is cut off or damaged: line {rows.lines[odd[0]]} has {rows.lengths[odd[0]]} values, "
            "where a point has 4 or 7"
        )
    if len(rows.lines) != line_ends(block)[1].sum():
        raise FormatError(f"holds bytes that are not text, at or after line {first_line}")
    held = np.arange(rows.lengths.max()) < rows.lengths[:, None]
    values = np.zeros(held.shape)
    values[held] = rows.values
    return values, bool(values[~held[:, -1], :3].any())
