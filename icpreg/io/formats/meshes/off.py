"""The Object File Format, in ASCII, with or without normals and colours."""

import io
import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FormatError
from icpreg.io.formats.common.fields import COLOURS, NORMALS
from icpreg.io.formats.common.records import AXES, cloud_from_array, cloud_from_columns
from icpreg.io.formats.meshes.polygons import triangulate
from icpreg.io.formats.meshes.writing import vertex_colours, write_lines
from icpreg.io.text.ascii_rows import AsciiRows
from icpreg.io.text.encodings import read_utf8
from icpreg.io.text.ragged_rows import ragged_rows

# The keyword, and the counts of vertices, faces and edges.
_HEADER = re.compile(
    rb"\s*(?:ST)?(?P<colours>C?)(?P<normals>N?)OFF\s*"
    rb"(?P<vertices>[0-9]{1,30})[ \t]+(?P<faces>[0-9]{1,30})[^\n]*\n",
    re.IGNORECASE,
)
_COMMENT = re.compile(rb"#[^\n]*")
_FIRST_ROW = re.compile(rb"\S.*")


def read(path: Path) -> PointCloud:
    with path.open("rb") as stream:
        text = _COMMENT.sub(b"", read_utf8(stream))
    header = _HEADER.match(text)
    if header is None:
        raise FormatError("is not an OFF file: it does not start with 'OFF' and its counts")
    first_row = _FIRST_ROW.search(text, header.end())
    if first_row is None or not int(header["vertices"]):
        raise FormatError("holds no vertices")
    rows = AsciiRows(io.BytesIO(text[header.end() :]), header[0].count(b"\n") + 1)
    vertices = rows.numbers(int(header["vertices"]), max(len(first_row[0].split()), 3))
    cloud = _named(vertices, bool(header["normals"]), bool(header["colours"]))
    if blocks := list(rows.blocks(int(header["faces"]), "faces")):
        polygons = ragged_rows(b"".join(block for _, block in blocks), blocks[0][0])
        cloud.faces = triangulate(cloud.points, *polygons.lists(polygons.starts))
    rows.warn_of_more(path)
    return cloud


def write(stream: BinaryIO, cloud: PointCloud, path: Path) -> None:
    colours = vertex_colours(cloud, path)
    faces = np.empty((0, 3), int) if cloud.faces is None else cloud.faces
    keyword = "OFF" if colours is None else "COFF"
    stream.write(f"{keyword}\n{len(cloud)} {len(faces)} 0\n".encode())
    channels = [] if colours is None else [*colours.T, np.full(len(cloud), 255, np.uint8)]
    write_lines(stream, [*cloud.points.T, *channels])
    write_lines(stream, list(faces.T), b"3 ")


def _named(vertices: np.ndarray, has_normals: bool, has_colours: bool) -> PointCloud:
    """The keyword names the columns. Where it does not fit them, their values do."""
    names = [*AXES, *NORMALS * has_normals, *COLOURS * has_colours]
    if has_colours and vertices.shape[1] == len(names) + 1:
        names.append("alpha")
    if vertices.shape[1] != len(names):
        return cloud_from_array(vertices)
    return cloud_from_columns(dict(zip(names, vertices.T, strict=True)))
