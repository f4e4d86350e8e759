"""Reading glTF and GLB: all the parts of the scene as one mesh, each where its node puts it."""

import logging
import re
from functools import cache, partial
from pathlib import Path

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FormatError, library_errors
from icpreg.io.formats.common.fields import HAD_MATERIALS
from icpreg.io.formats.meshes.gltf_buffers import Document
from icpreg.io.formats.meshes.gltf_nodes import Node, instance_count, instance_poses, shown_meshes
from icpreg.io.formats.meshes.gltf_shapes import LINES, Shape, Shapes, Size
from icpreg.io.formats.meshes.scenes import (
    PLACEMENT_ROWS,
    check_expansion,
    copies,
    stacked,
    welded,
)

log = logging.getLogger(__name__)

# The extensions that are applied, or that change only how a scene looks.
_UNDERSTOOD = re.compile(
    r"material|texture|light|technique|xmp|mesh_quantization|gpu_instancing|node_visibility"
    r"|gaussian_splatting"
)


def read(path: Path) -> PointCloud:
    with library_errors("glTF"):
        document = Document(path.read_bytes(), path)
        cloud, notes = read_scene(document)
        for note in notes + _unread(document):
            log.warning("%s: %s", path, note)
    if document.json.get("materials"):
        cloud.metadata[HAD_MATERIALS] = True
    return cloud


def read_scene(document: Document) -> tuple[PointCloud, list[str]]:
    """The scene's triangles or its loose points, whichever are more, and what is left out."""
    shown, shapes = shown_meshes(document), Shapes(document)
    points, vertices = _count(document, shapes, [node for node, _ in shown])
    build = cache(partial(shapes.build, loose=points > vertices))
    parts = []
    for node, T_scene_node in shown:
        if (part := build(Shape.of(node))) is not None:
            # The joints alone place a mesh that has a skin.
            pose = np.eye(4) if "skin" in node else T_scene_node
            parts.append(copies(part, pose @ instance_poses(document, node)))
    if not parts:
        raise FormatError("holds no triangles and no points")
    both = [f"{points:,} loose points", f"meshes of {vertices:,} vertices"]
    kept, lost = both if points > vertices else both[::-1]
    notes = [f"its {kept} are read, and the {lost} beside them are left out"]
    return welded(stacked(parts)), notes if points and vertices else []


def _count(document: Document, shapes: Shapes, nodes: list[Node]) -> tuple[int, int]:
    """The loose points and the vertices of triangles, if the scene is within the limit."""
    sizes: dict[Shape, Size] = {}
    points = vertices = rows = work = 0
    for node in nodes:
        if (shape := Shape.of(node)) not in sizes:
            sizes[shape] = shapes.size(shape)
            work += sizes[shape].work
        size, count = sizes[shape], instance_count(document, node)
        points, vertices = points + count * size.points, vertices + count * size.vertices
        rows += count * (size.points + size.vertices + size.corners + PLACEMENT_ROWS)
        check_expansion(max(rows, work), document.size)
    return points, vertices


def _unread(document: Document) -> list[str]:
    """What else in the file bears on its geometry."""
    content, notes = document.json, []
    primitives = (p for mesh in content.get("meshes", ()) for p in mesh["primitives"])
    if any(primitive.get("mode") in LINES for primitive in primitives):
        notes.append("its lines are left out")
    if (scenes := sum(bool(scene.get("nodes")) for scene in content.get("scenes", ()))) > 1:
        notes.append(f"only the default one of its {scenes} scenes is read")
    if content.get("animations"):
        notes.append("its animations are not played, so it is read at rest")
    if "CESIUM_RTC" in content.get("extensions", ()):
        notes.append("its coordinates are relative to a CESIUM_RTC centre, which is not added")
    required = [name for name in content.get("extensionsRequired", ()) if name != "CESIUM_RTC"]
    if unknown := [name for name in required if not _UNDERSTOOD.search(name)]:
        notes.append(f"it requires {', '.join(unknown)[:200]}, which is not applied")
    return notes
