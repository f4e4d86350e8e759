"""Reading PCL's PCD files: ASCII, binary and compressed."""

import math
import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FormatError, bytes_left, cut_off
from icpreg.io.formats.common.comments import from_comments
from icpreg.io.formats.common.fields import (
    with_colours_unpacked,
)
from icpreg.io.formats.common.records import (
    cloud_from_columns,
    cloud_from_text,
    read_records,
)
from icpreg.io.formats.pcd.header import Header, is_padding, read_header
from icpreg.io.text.ascii_rows import AsciiRows
from icpreg.io.text.encodings import plain_stream

# What float32 coordinates leave out, in the files that we write.
REMAINDERS = ("x_remainder", "y_remainder", "z_remainder")

_BLOCK_SIZES = struct.Struct("<II")  # compressed, then uncompressed
# LZF's longest copy turns 3 bytes into 264.
_GREATEST_EXPANSION = 88


def read(path: Path) -> PointCloud:
    with path.open("rb") as file:
        stream = plain_stream(file)
        header = read_header(stream)
        if header.encoding == "ascii":
            cloud = _read_ascii(stream, header, path)
        elif header.encoding == "binary" or not header.count:
            cloud = read_records(stream, header.record, header.count)
        else:
            cloud = _read_compressed(stream, header)
    fields = {name: values for name, values in cloud.fields.items() if not is_padding(name)}
    for axis, name in enumerate(REMAINDERS):
        if name in fields and fields[name].ndim == 1:
            cloud.points[:, axis] += fields.pop(name)
    cloud.fields = with_colours_unpacked(fields)
    cloud.metadata = from_comments(header.comments) | header.metadata
    return cloud


def _read_ascii(stream: BinaryIO, header: Header, path: Path) -> PointCloud:
    rows = AsciiRows(stream, header.lines + 1)
    record = header.record
    width = sum(math.prod(record[name].shape) for name in record.names or ())
    cloud = cloud_from_text(rows.numbers(header.count, width), record)
    rows.warn_of_more(path)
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
    from icpreg.io.formats.pcd.lzf import decompress

    data = decompress(stream.read(packed_size), size)
    columns, offset = {}, 0
    for name, kind in types.items():
        columns[name] = np.frombuffer(data, kind, header.count, offset)
        offset += header.count * kind.itemsize
    return cloud_from_columns(columns)
