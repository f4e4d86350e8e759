"""The vertices of a mesh.

Open3D reads STL and glTF. It rounds OBJ to float32 and pads a cut-off OFF, so those are read here.
"""

import io
import re
from pathlib import Path

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.errors import import_extra
from icpreg.io.files import FormatError, library_errors
from icpreg.io.formats.fields import COLOURS
from icpreg.io.formats.records import cloud_from_array
from icpreg.io.text.ascii_rows import AsciiRows
from icpreg.io.text.encodings import read_utf8

# Comments, the keyword, and the counts of vertices, faces and edges.
_OFF_HEADER = re.compile(rb"\s*(?:ST)?C?N?OFF\s*([0-9]{1,30})[ \t][^\n]*\n")
_COMMENT = re.compile(rb"#[^\n]*")
_OBJ_LINE = re.compile(rb"^[ \t]*v[ \t]([^\n#]*).*|^.+", re.MULTILINE)


def read(path: Path) -> PointCloud:
    parse = {".obj": _obj_vertices, ".off": _off_vertices}.get(path.suffix.lower())
    if parse is None:
        return _through_open3d(path)
    with path.open("rb") as stream:
        return parse(read_utf8(stream))


def _obj_vertices(data: bytes) -> PointCloud:
    lines = _OBJ_LINE.sub(rb"\1", data)  # other lines become blank, so line numbers hold
    rows = _rows(lines, 1, len(re.findall(rb"\S.*", lines)))
    colours = dict(zip(COLOURS, rows.T[3:], strict=True)) if rows.shape[1] == 6 else {}
    return PointCloud(np.ascontiguousarray(rows[:, :3]), colours)


def _off_vertices(data: bytes) -> PointCloud:
    data = _COMMENT.sub(b"", data)
    header = _OFF_HEADER.match(data)
    if header is None:
        raise FormatError("is not an OFF file: it does not start with 'OFF' and its counts")
    return cloud_from_array(_rows(data[header.end() :], header[0].count(b"\n") + 1, int(header[1])))


def _rows(lines: bytes, first_line: int, count: int) -> np.ndarray:
    first_row = re.search(rb"\S.*", lines)
    if first_row is None or not count:
        raise FormatError("holds no vertices")
    width = max(len(first_row[0].split()), 3)
    return AsciiRows(io.BytesIO(lines), first_line).numbers(count, width)


def _through_open3d(path: Path) -> PointCloud:
    open3d = import_extra("open3d", "open3d", f"Reading {path}")
    silence = open3d.utility.VerbosityContextManager(open3d.utility.VerbosityLevel.Error)
    with silence, library_errors("a mesh"):
        # STL repeats each vertex in every triangle that has it.
        mesh = open3d.io.read_triangle_mesh(str(path)).remove_duplicated_vertices()
    if not mesh.has_triangles():
        raise FormatError("is cut off, damaged or not a mesh: Open3D finds no triangles in it")
    colours = np.array(mesh.vertex_colors).T
    fields = dict(zip(COLOURS, colours, strict=True)) if mesh.has_vertex_colors() else {}
    return PointCloud(np.array(mesh.vertices), fields)
