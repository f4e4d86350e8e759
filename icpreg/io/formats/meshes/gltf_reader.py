"""Reading glTF and GLB: all the parts of the scene as one mesh, each where its node puts it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from icpreg.cloud.mesh_edges import merged
from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FormatError, library_errors
from icpreg.io.formats.common.fields import COLOURS, HAD_MATERIALS, has_colours
from icpreg.io.formats.meshes.gltf_buffers import Document
from icpreg.io.formats.meshes.polygons import strip_triangles, triangulate
from icpreg.io.limits import MAX_PLACED_ROWS

POINTS, TRIANGLES, _STRIP, _FAN = 0, 4, 5, 6


def read(path: Path) -> PointCloud:
    with library_errors("glTF"):
        document = Document(path)
        placed = list(_placed_primitives(document))
        if sum(_rows(document, primitive) for primitive, _ in placed) > MAX_PLACED_ROWS:
            raise FormatError(
                f"has more than the limit of {MAX_PLACED_ROWS:,} vertices and corners"
            )
        parts = [_part(document, primitive).transformed(pose) for primitive, pose in placed]
    # Points beside a mesh are annotations.
    parts = [part for part in parts if part.faces is not None] or parts
    if not parts:
        raise FormatError("holds no triangles and no points")
    cloud = _joined(parts)
    if document.json.get("materials"):
        cloud.metadata[HAD_MATERIALS] = True
    return cloud


def _placed_primitives(document: Document) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
    for mesh, T_scene_mesh in _placed_meshes(document):
        for primitive in document.item("meshes", mesh)["primitives"]:
            is_line = primitive.get("mode", TRIANGLES) not in (POINTS, TRIANGLES, _STRIP, _FAN)
            if "POSITION" in primitive["attributes"] and not is_line:
                yield primitive, T_scene_mesh


def _placed_meshes(document: Document) -> Iterator[tuple[int, np.ndarray]]:
    nodes = document.json.get("nodes")
    if not nodes:
        yield from ((mesh, np.eye(4)) for mesh in range(len(document.json.get("meshes", ()))))
        return
    if document.json.get("scenes"):
        roots = document.item("scenes", document.json.get("scene", 0)).get("nodes", [])
    else:
        children = {child for node in nodes for child in node.get("children", ())}
        roots = [number for number in range(len(nodes)) if number not in children]
    pending, seen = [(root, np.eye(4)) for root in reversed(roots)], set()
    while pending:
        number, T_scene_parent = pending.pop()
        if number in seen:
            raise FormatError(f"is damaged: node {number} is in its scene twice")
        seen.add(number)
        node = document.item("nodes", number)
        T_scene_node = T_scene_parent @ _node_transform(node)
        if "EXT_mesh_gpu_instancing" in node.get("extensions", ()):
            raise FormatError("places parts with EXT_mesh_gpu_instancing: export it without that")
        if "mesh" in node:
            yield node["mesh"], T_scene_node
        pending += [(child, T_scene_node) for child in reversed(node.get("children", ()))]


def _node_transform(node: dict[str, Any]) -> np.ndarray:
    if "matrix" in node:
        return np.array(node["matrix"], np.float64).reshape(4, 4).T
    transform = np.eye(4)
    rotation = Rotation.from_quat(node.get("rotation", (0, 0, 0, 1))).as_matrix()
    transform[:3, :3] = rotation * node.get("scale", 1)
    transform[:3, 3] = node.get("translation", 0)
    return transform


def _rows(document: Document, primitive: dict[str, Any]) -> int:
    arrays = (primitive["attributes"]["POSITION"], primitive.get("indices"))
    return sum(document.item("accessors", n)["count"] for n in arrays if n is not None)


def _part(document: Document, primitive: dict[str, Any]) -> PointCloud:
    attributes, mode = primitive["attributes"], primitive.get("mode", TRIANGLES)
    points = document.array(attributes["POSITION"]).astype(np.float64)
    if points.shape[1] != 3:
        raise FormatError("is damaged: its positions do not have three coordinates")
    colours = {}
    if "COLOR_0" in attributes:
        channels = document.array(attributes["COLOR_0"]).astype(np.float64).T
        if len(channels) < 3 or channels.shape[1] != len(points):
            raise FormatError("is damaged: its colours do not match its vertices")
        colours = dict(zip(COLOURS, channels, strict=False))
    if mode == POINTS:
        return PointCloud(points, colours)
    indexed = "indices" in primitive
    corners = document.array(primitive["indices"]).ravel() if indexed else np.arange(len(points))
    if mode == _STRIP:
        corners = strip_triangles(corners, np.zeros(len(corners), bool))
    elif mode == _FAN:
        corners = np.column_stack(
            [np.full_like(corners[2:], corners[0]), corners[1:-1], corners[2:]]
        )
    sizes = np.full(len(corners.reshape(-1, 3)), 3)
    return PointCloud(points, colours, faces=triangulate(points, corners.ravel(), sizes))


def _joined(parts: list[PointCloud]) -> PointCloud:
    """glTF repeats a vertex for each normal that it has, so a mesh's equal vertices are merged."""
    points = np.concatenate([part.points for part in parts])
    names = COLOURS if all(has_colours(part.fields) for part in parts) else ()
    fields = {name: np.concatenate([part.fields[name] for part in parts]) for name in names}
    starts = np.cumsum([0, *map(len, parts)])
    faces = [p.faces + at for p, at in zip(parts, starts, strict=False) if p.faces is not None]
    if not faces:
        return PointCloud(points, fields)
    kept, rows = merged(points)
    fields = {name: values[kept] for name, values in fields.items()}
    return PointCloud(points[kept], fields, faces=rows[np.concatenate(faces)])
