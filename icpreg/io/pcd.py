"""PCL's PCD files: ASCII, binary and compressed."""

import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.ascii_rows import AsciiRows
from icpreg.io.comments import from_comments, to_comments
from icpreg.io.encodings import plain_stream
from icpreg.io.fields import (
    NORMALS,
    PCL_NORMALS,
    numeric_only,
    renamed,
    with_colours_packed,
    with_colours_unpacked,
    with_usual_names,
)
from icpreg.io.files import FormatError, bytes_left, cut_off
from icpreg.io.pcd_header import DEFAULT_VIEWPOINT, Header, is_padding, read_header
from icpreg.io.records import (
    cloud_from_columns,
    cloud_from_text,
    header_columns,
    read_records,
    write_records,
)

_BLOCK_SIZES = struct.Struct("<II")  # compressed, then uncompressed
# LZF's longest copy turns 3 bytes into 264.
_GREATEST_EXPANSION = 88


def read(path: Path) -> PointCloud:
    with path.open("rb") as file:
        stream = plain_stream(file)
        header = read_header(stream)
        if header.encoding == "ascii":
            cloud = _read_ascii(stream, header)
        elif header.encoding == "binary" or not header.count:
            cloud = read_records(stream, header.record, header.count)
        else:
            cloud = _read_compressed(stream, header)
    fields = {name: values for name, values in cloud.fields.items() if not is_padding(name)}
    cloud.fields = with_colours_unpacked(fields)
    cloud.metadata = from_comments(header.comments) | header.metadata
    return cloud


def write(stream: BinaryIO, cloud: PointCloud, path: Path) -> None:
    fields = numeric_only(cloud.fields, path)
    if cloud.metadata.get("format") != "PCD":
        fields = renamed(with_usual_names(fields), NORMALS, PCL_NORMALS)
    columns = header_columns(cloud.points, with_colours_packed(fields))
    width, height = cloud.metadata.get("width"), cloud.metadata.get("height")
    if not (isinstance(width, int) and isinstance(height, int) and width * height == len(cloud)):
        width, height = len(cloud), 1
    lines = ["# .PCD v0.7 - Point Cloud Data file format"]
    lines += [f"# {comment}" for comment in to_comments(cloud.metadata)]
    entries: dict[str, object] = {
        "VERSION": [0.7],
        "FIELDS": list(columns),
        "SIZE": [values.itemsize for values in columns.values()],
        "TYPE": [values.dtype.kind.upper() for values in columns.values()],
        "COUNT": [values.shape[1] if values.ndim == 2 else 1 for values in columns.values()],
        "WIDTH": [width],
        "HEIGHT": [height],
        "VIEWPOINT": cloud.metadata.get("viewpoint", DEFAULT_VIEWPOINT),
        "POINTS": [len(cloud)],
        "DATA": ["binary"],
    }
    lines += [" ".join([key, *map(str, np.ravel(words))]) for key, words in entries.items()]  # type: ignore[call-overload]
    stream.write(("\n".join(lines) + "\n").encode(errors="replace"))
    write_records(stream, columns)


def _read_ascii(stream: BinaryIO, header: Header) -> PointCloud:
    rows = AsciiRows(stream, header.lines + 1)
    record = header.record
    width = sum(record[i].itemsize // record[i].base.itemsize for i in range(len(record)))
    cloud = cloud_from_text(rows.numbers(header.count, width), record)
    rows.require_end()
    return cloud


def _read_compressed(stream: BinaryIO, header: Header) -> PointCloud:
    """One LZF block, which holds all of the first field, then all of the second, and so on."""
    if bytes_left(stream) < _BLOCK_SIZES.size:
        raise cut_off(header.count, 0)
    packed_size, size = _BLOCK_SIZES.unpack(stream.read(_BLOCK_SIZES.size))
    if packed_size > (held := bytes_left(stream)):
        raise cut_off(packed_size, held, "compressed bytes")
    types = {name: header.record[name] for name in header.record.names or ()}
    if size != header.count * header.record.itemsize:
        types = {name: kind for name, kind in types.items() if not is_padding(name)}
    needed = header.count * sum(kind.itemsize for kind in types.values())
    if size != needed or size > _GREATEST_EXPANSION * packed_size:
        raise FormatError(
            f"is damaged: a compressed block of {packed_size:,} bytes claims to hold {size:,}, "
            f"for {header.count:,} points that take {needed:,}"
        )
    from icpreg.io.lzf import decompress

    data = decompress(stream.read(packed_size), size)
    columns, offset = {}, 0
    for name, kind in types.items():
        columns[name] = np.frombuffer(data, kind, header.count, offset)
        offset += header.count * kind.itemsize
    return cloud_from_columns(columns)
