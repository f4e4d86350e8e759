"""Reading LAS and LAZ, through laspy."""

import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.errors import import_extra
from icpreg.io.files import FormatError, bytes_left, cut_off, library_errors
from icpreg.io.formats.common.records import check_packed_count
from icpreg.io.formats.las.projection import read_system
from icpreg.io.progress import advance

# From the public header block: minor version, where the points start, and the number of records.
_HEADER = struct.Struct("<25xB70xII")
_EXTENDED_HEADER = struct.Struct("<235xQI")  # LAS 1.4: where extended records start, and how many
_RECORD_HEADER_BYTES = 54
POINTS_AT_ONCE = 500_000


def read(path: Path) -> PointCloud:
    """The points and every other dimension. The header is kept under `metadata["las"]`."""
    laspy = import_extra("laspy", "las", f"Reading {path}")
    with path.open("rb") as stream, library_errors("a LAS file"):
        _check_records(stream)
        with laspy.open(stream, closefd=False) as reader:
            header = reader.header
            if header.are_points_compressed:
                import_extra("lazrs", "las", f"Reading {path}")
            if not (np.isfinite([header.scales, header.offsets]).all() and header.scales.all()):
                raise FormatError("is damaged: a scale is zero, or a scale or offset is not finite")
            _check_points(stream, header)
            cloud = _read_points(reader, laspy.ScaleAwarePointRecord.zeros(0, header=header))
        cloud.metadata["las"] = header
        cloud.metadata |= read_system(header, path)
    return cloud


def _check_records(stream: BinaryIO) -> None:
    """laspy would loop over, or allocate, whatever the header claims."""
    size = bytes_left(stream)
    start = stream.read(_EXTENDED_HEADER.size)
    stream.seek(0)
    if not start.startswith(b"LASF"):
        raise FormatError("is not a LAS file: it does not start with 'LASF'")
    minor_version, points_start, records = _HEADER.unpack_from(start)
    extended_start, extended = _EXTENDED_HEADER.unpack(start) if minor_version >= 4 else (0, 0)
    if not records * _RECORD_HEADER_BYTES <= points_start <= size or (
        extended and extended_start + extended * _RECORD_HEADER_BYTES > size
    ):
        raise FormatError("is cut off or damaged: its header promises more than it holds")


def _check_points(stream: BinaryIO, header: Any) -> None:
    resume = stream.tell()
    stream.seek(header.offset_to_point_data)
    size = bytes_left(stream)
    if not header.are_points_compressed:
        if header.point_count > (held := size // header.point_format.size):
            raise cut_off(header.point_count, held)
    elif header.point_count:
        # The codec sizes its table of chunks by a count in the file, and aborts if it cannot.
        (table_start,) = struct.unpack("<q", stream.read(8))
        stream.seek(max(table_start, 0))
        chunks = int.from_bytes(stream.read(8)[4:], "little") if table_start > 0 else 0
        if table_start > header.offset_to_point_data + size - 8 or (
            chunks > size and table_start > header.offset_to_point_data
        ):
            raise FormatError(
                f"is cut off or damaged: {size:,} compressed bytes "
                f"do not hold the {header.point_count:,} points that its header promises"
            )
        check_packed_count(header.point_count, size)
    stream.seek(resume)


def _read_points(reader: Any, no_points: Any) -> PointCloud:
    count = reader.header.point_count
    names = [name for name in no_points.point_format.dimension_names if name not in ("X", "Y", "Z")]
    samples = {name: np.asarray(no_points[name]) for name in names}
    fields = {name: np.empty((count, *v.shape[1:]), v.dtype) for name, v in samples.items()}
    points, filled = np.empty((count, 3)), 0
    for chunk in reader.chunk_iterator(POINTS_AT_ONCE):
        rows = slice(filled, filled + len(chunk))
        for axis, name in enumerate("xyz"):
            points[rows, axis] = chunk[name]
        for name, values in fields.items():
            values[rows] = chunk[name]
        filled += len(chunk)
        advance(filled, count)
    if filled < count:
        raise cut_off(count, filled)
    return PointCloud(points, fields)
