"""STL, binary or ASCII. It repeats a vertex in each of its triangles, so equal ones are merged."""

import io
import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from icpreg.cloud.mesh_edges import merged
from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FormatError, cut_off
from icpreg.io.formats.common.records import row_blocks
from icpreg.io.formats.meshes.polygons import triangulate
from icpreg.io.formats.meshes.writing import finite_part, fits_float32, vertex_colours
from icpreg.io.text.encodings import read_utf8
from icpreg.io.text.ragged_rows import keyword_rows
from icpreg.io.text.writing import as_lines

_TITLE, _HEADER = 80, 84  # bytes; the count of triangles follows the title
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
# At any place in a text, in any encoding. A binary file's title may start with "solid" too.
_ASCII_START = re.compile(rb"facet\s+normal|outer\s+loop|endsolid", re.IGNORECASE)
_END_OF_LOOP = re.compile(rb"end ?loop")
_ASCII_FACET = (
    b"facet normal %s\n outer loop\n  vertex %s\n  vertex %s\n  vertex %s\n endloop\nendfacet\n"
)


def read(path: Path) -> PointCloud:
    data = path.read_bytes()
    count = int.from_bytes(data[_TITLE:_HEADER], "little")
    is_binary = len(data) == _HEADER + count * _FACET.itemsize
    if is_binary or not _ASCII_START.search(data[:4096].replace(b"\0", b"")):
        corners = _binary_corners(data, count)
        sizes = np.full(len(corners) // 3, 3)
    else:
        corners, sizes = _ascii_corners(read_utf8(io.BytesIO(data)).lower())
    kept, rows = merged(corners)
    points = corners[kept]
    if (faces := triangulate(points, rows, sizes)) is None:
        raise FormatError("holds no triangles")
    return PointCloud(points, faces=faces)


def write(stream: BinaryIO, cloud: PointCloud, path: Path) -> None:
    """Binary, unless its float32 would round the coordinates, as it does those of a map."""
    cloud = finite_part(cloud, path)
    if cloud.faces is None:
        raise FormatError("STL holds only triangles, and this cloud has no faces; use .ply")
    vertex_colours(cloud, path, wanted=False)
    is_binary = fits_float32(cloud.points)
    count = len(cloud.faces).to_bytes(4, "little")
    stream.write(b"icpreg".ljust(_TITLE) + count if is_binary else b"solid icpreg\n")
    for (faces,) in row_blocks({"faces": cloud.faces}):
        corners = cloud.points[faces]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        normals = np.nan_to_num(normals / np.linalg.norm(normals, axis=1, keepdims=True))
        if is_binary:
            facets = np.zeros(len(faces), _FACET)
            facets["normal"], facets["corners"] = normals, corners
            stream.write(facets.tobytes())
        else:
            triples = np.concatenate([normals[:, None], corners], axis=1).reshape(-1, 3)
            lines = as_lines(list(triples.T), " ").splitlines()
            stream.write(_ASCII_FACET * len(faces) % tuple(lines))
    stream.write(b"" if is_binary else b"endsolid icpreg\n")


def _binary_corners(data: bytes, count: int) -> np.ndarray:
    if len(data) < _HEADER:
        raise FormatError("is cut off or not an STL file: it has no facets and no binary header")
    held, spare = divmod(len(data) - _HEADER, _FACET.itemsize)
    if count > held:
        raise cut_off(count, held, "triangles")
    if count == 0 and not spare:  # some exporters never go back to fill in the count
        count = held
    return np.frombuffer(data, _FACET, count, _HEADER)["corners"].astype(np.float64).reshape(-1, 3)


def _ascii_corners(text: bytes) -> tuple[np.ndarray, np.ndarray]:
    """The corners of all the facets, and how many each has."""
    if not re.search(rb"end ?solid", text[text.rfind(b"vertex") + 1 :]):
        raise FormatError("is cut off: it does not end with 'endsolid'")
    vertices = keyword_rows(text, b"vertex")
    ends = keyword_rows(_END_OF_LOOP.sub(b"endloop 0", text), b"endloop").lines
    sizes = np.diff(np.searchsorted(vertices.lines, ends), prepend=0)
    if (sizes < 3).any():
        line = ends[sizes.argmin()]
        raise FormatError(f"is damaged: the facet that ends on line {line} lacks a vertex")
    if sizes.sum() != len(vertices.lines):
        raise FormatError("is damaged: its last facet has no 'endloop'")
    return vertices.columns(3), sizes
