"""Reading PLY: ASCII, or binary in either byte order, with any other properties and elements."""

import logging
from pathlib import Path
from typing import BinaryIO

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FormatError
from icpreg.io.formats.common.comments import from_comments
from icpreg.io.formats.common.records import (
    axis_names,
    cloud_from_columns,
    cloud_from_text,
    distinct,
    read_records,
    record_type,
)
from icpreg.io.formats.ply import lists as ply_lists
from icpreg.io.formats.ply.faces import read_faces
from icpreg.io.formats.ply.header import Element, Header, read_header
from icpreg.io.text.ascii_rows import AsciiRows, numbered_rows
from icpreg.io.text.encodings import plain_stream

log = logging.getLogger(__name__)


def read(path: Path) -> PointCloud:
    """The vertices and faces. All but the vertices also stays as stored, in `metadata["ply"]`."""
    with path.open("rb") as file:
        stream = plain_stream(file)
        header = read_header(stream)
        vertices = vertex_element(header)
        if header.encoding == "ascii":
            cloud = _read_ascii(stream, header, vertices, path)
        else:
            cloud = _read_binary(stream, header, vertices)
    try:
        if (faces := read_faces(header, cloud.points)) is not None:
            cloud.faces, header.triangles = faces, faces.copy()  # so that a change in place shows
    except FormatError as error:  # the header has vouched for the vertices
        log.warning("%s: %s; only its vertices are used", path, error)
    cloud.metadata = from_comments(header.comments) | {"ply": header}
    return cloud


def vertex_element(header: Header) -> Element:
    for element in header.elements:
        if element.name.lower() in ("vertex", "vertices", "point", "points"):
            axis_names(_names(element))
            return element
    raise FormatError("has no vertex element in its header")


def _names(element: Element) -> list[str]:
    return distinct(item.name for item in element.properties)


def _scalar_fields(element: Element) -> list[tuple[str, np.dtype, int]]:
    return [(name, p.type, 1) for name, p in zip(_names(element), element.properties, strict=True)]


def _read_ascii(stream: BinaryIO, header: Header, vertices: Element, path: Path) -> PointCloud:
    rows = AsciiRows(stream, header.lines + 1)
    for element in header.elements:
        if element is not vertices:
            element.body = _ascii_body(element, rows)
        elif element.has_lists:
            columns = ply_lists.ascii_columns(element, rows)
            cloud = cloud_from_columns(dict(zip(_names(element), columns, strict=True)))
        else:
            record = record_type(_scalar_fields(element))
            cloud = cloud_from_text(rows.numbers(element.count, len(element.properties)), record)
    rows.warn_of_more(path)
    return cloud


def _ascii_body(element: Element, rows: AsciiRows) -> bytes:
    """The element's lines. A wrong count or a cut shows in the first or the last."""
    blocks = list(rows.blocks(element.count if element.properties else 0, f"{element.name} rows"))
    for (line, block), at_end in zip(blocks[:1] + blocks[-1:], (False, True), strict=False):
        text = block.rstrip() if at_end else block
        start = text.rfind(b"\n") + 1 if at_end else 0
        edge = text[start:] if at_end else text.partition(b"\n")[0]
        for number, row in numbered_rows(edge, line + text.count(b"\n", 0, start)):
            ply_lists.split_row(element, row, number)
    element.first_line = blocks[0][0] if blocks else 0
    return b"".join(block for _, block in blocks)


def _read_binary(stream: BinaryIO, header: Header, vertices: Element) -> PointCloud:
    for element in header.elements:
        if element is not vertices:
            element.body = _binary_body(element, stream)
        elif element.has_lists:
            columns = ply_lists.binary_columns(element, _binary_body(element, stream))
            cloud = cloud_from_columns(dict(zip(_names(element), columns, strict=True)))
        else:
            cloud = read_records(stream, record_type(_scalar_fields(element)), element.count)
    return cloud


def _binary_body(element: Element, stream: BinaryIO) -> bytes:
    if not element.count:
        return b""
    start = stream.tell()
    rest = stream.read()
    size = ply_lists.binary_size(element, rest)
    stream.seek(start + size)
    return rest[:size]
