"""Wavefront OBJ: its vertices, their colours, and its faces."""

import logging
import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FormatError
from icpreg.io.formats.common.fields import COLOURS, HAD_MATERIALS
from icpreg.io.formats.meshes.polygons import triangulate
from icpreg.io.formats.meshes.writing import vertex_colours, write_lines
from icpreg.io.text.encodings import read_utf8
from icpreg.io.text.ragged_rows import RaggedRows, keyword_rows

log = logging.getLogger(__name__)

_COMMENT = re.compile(rb"#[^\n]*")
_CONTINUED = re.compile(rb"\\[ \t]*\n(?:.*\\[ \t]*\n)*.*")
_OTHER_INDICES = re.compile(rb"/[^\s]*")  # in a face: of the texture coordinates and the normal
_NOT_READ = {
    b"surf": "its free-form surfaces are read as their control points",
    b"call": "the other files that it calls are not read",
}


def read(path: Path) -> PointCloud:
    with path.open("rb") as stream:
        text = _CONTINUED.sub(_joined, _COMMENT.sub(b"", read_utf8(stream)))
    vertices = keyword_rows(text, b"v")
    if not len(vertices.lines):
        raise FormatError("holds no vertices")
    for keyword, note in _NOT_READ.items():
        if keyword in text and re.search(rb"(?m)^[ \t]*%s[ \t]" % keyword, text):
            log.warning("%s: %s; export it as one mesh of polygons", path, note)
    points = vertices.columns(3)
    coloured = np.isin(vertices.lengths, (6, 7)).all()
    colours = dict(zip(COLOURS, vertices.columns(6).T[3:], strict=True)) if coloured else {}
    polygons = keyword_rows(_OTHER_INDICES.sub(b"", text), b"f")
    polygons.columns(3)  # refuses a face that is cut short
    faces = triangulate(points, _absolute(polygons, vertices), polygons.lengths, first_vertex=1)
    return PointCloud(points, colours, {HAD_MATERIALS: True} if b"usemtl" in text else {}, faces)


def write(stream: BinaryIO, cloud: PointCloud, path: Path) -> None:
    colours = vertex_colours(cloud, path)
    channels = [] if colours is None else list((colours.T / 255).astype(np.float32))
    write_lines(stream, [*cloud.points.T, *channels], b"v ")
    if cloud.faces is not None:
        write_lines(stream, list(cloud.faces.T + 1), b"f ")


def _joined(lines: re.Match[bytes]) -> bytes:
    """Lines that end in a backslash as one. Blank lines follow, so that line numbers hold."""
    return re.sub(rb"\\[ \t]*\n", b" ", lines[0]) + b"\n" * lines[0].count(b"\n")


def _absolute(polygons: RaggedRows, vertices: RaggedRows) -> np.ndarray:
    """A negative corner counts back from the last vertex before its line."""
    corners = polygons.values
    if not (corners < 0).any():
        return corners
    so_far = np.repeat(np.searchsorted(vertices.lines, polygons.lines), polygons.lengths)
    return np.where((corners < 0) & (-corners <= so_far), corners + so_far + 1, corners)
