"""The faces of a PLY file, which are polygons or strips of triangles."""

import numpy as np

from icpreg.io.formats.meshes.polygons import strip_triangles, triangulate
from icpreg.io.formats.ply.header import Element, Header
from icpreg.io.formats.ply.lists import ascii_list, binary_list

_STRIPS = "tristrips"
_ELEMENTS = ("face", "faces", "polygon", "polygons", "triangle", "triangles", _STRIPS)
_END_OF_STRIP = -1


def read_faces(header: Header, points: np.ndarray) -> np.ndarray | None:
    """The triangles in a header's stored elements."""
    found = []
    for element in filter(holds_faces, header.elements):
        lists = [i for i, item in enumerate(element.properties) if item.length_type is not None]
        named = (i for i in lists if element.properties[i].name.lower().startswith("vertex_ind"))
        read_list = ascii_list if header.encoding == "ascii" else binary_list
        corners, sizes = read_list(element, next(named, lists[0]))
        if element.name.lower() == _STRIPS:
            strips = np.insert(corners.astype(np.float64), sizes.cumsum(), _END_OF_STRIP)
            corners = strip_triangles(strips, strips == _END_OF_STRIP).ravel()
            sizes = np.full(len(corners) // 3, 3)
        if (triangles := triangulate(points, corners, sizes)) is not None:
            found.append(triangles)
    return np.concatenate(found) if len(found) > 1 else next(iter(found), None)


def holds_faces(element: Element) -> bool:
    return element.name.lower() in _ELEMENTS and element.has_lists and bool(element.body)


def face_element(faces: np.ndarray) -> Element:
    """Triangles as a binary little-endian element."""
    rows = np.empty(len(faces), [("length", "u1"), ("corners", "<i4", 3)])
    rows["length"], rows["corners"] = 3, faces
    declaration = [f"element face {len(faces)}", "property list uchar int vertex_indices"]
    return Element("face", len(faces), declaration=declaration, body=rows.tobytes())
