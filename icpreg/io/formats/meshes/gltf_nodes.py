"""Where the nodes of a glTF scene put its meshes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from icpreg.io.files import FormatError
from icpreg.io.formats.meshes.gltf_buffers import Document

Node = dict[str, Any]


def shown_meshes(document: Document) -> list[tuple[Node, np.ndarray]]:
    """Each node of the default scene that shows a mesh, with its T_scene_node."""
    if not document.json.get("nodes"):
        return [({"mesh": n}, np.eye(4)) for n in range(len(document.json.get("meshes", ())))]
    if document.json.get("scenes"):
        roots = document.item("scenes", document.json.get("scene", 0)).get("nodes", [])
    else:
        roots = _roots(document)
    return [(n, pose) for _, n, pose in _walk(document, roots, hidden=False) if "mesh" in n]


def node_poses(document: Document) -> dict[int, np.ndarray]:
    """T_scene_node of every node, since the joints of a skin need not be shown."""
    return {number: pose for number, _, pose in _walk(document, _roots(document), hidden=True)}


def instance_count(document: Document, node: Node) -> int:
    arrays = _instance_arrays(node).values()
    return max((document.length(number) for number in arrays), default=1)


def instance_poses(document: Document, node: Node) -> np.ndarray:
    """(k, 4, 4): T_node_mesh for each copy that a node shows of its mesh."""
    arrays = {name.lower(): document.array(n) for name, n in _instance_arrays(node).items()}
    return _composed(arrays, instance_count(document, node))


def _instance_arrays(node: Node) -> dict[str, int]:
    arrays = node.get("extensions", {}).get("EXT_mesh_gpu_instancing", {}).get("attributes", {})
    return {name: arrays[name] for name in ("TRANSLATION", "ROTATION", "SCALE") if name in arrays}


def _roots(document: Document) -> list[int]:
    nodes = document.json["nodes"]
    children = {child for node in nodes for child in node.get("children", ())}
    return [number for number in range(len(nodes)) if number not in children]


def _walk(
    document: Document, roots: list[int], hidden: bool
) -> Iterator[tuple[int, Node, np.ndarray]]:
    pending, seen = [(root, np.eye(4)) for root in reversed(roots)], set()
    while pending:
        number, T_scene_parent = pending.pop()
        if number in seen:
            raise FormatError(f"is damaged: node {number} is in its scene twice")
        seen.add(number)
        node = document.item("nodes", number)
        if hidden or node.get("extensions", {}).get("KHR_node_visibility", {}).get("visible", True):
            T_scene_node = T_scene_parent @ _node_transform(node)
            yield number, node, T_scene_node
            pending += [(child, T_scene_node) for child in reversed(node.get("children", ()))]


def _node_transform(node: Node) -> np.ndarray:
    if "matrix" in node:
        return np.array(node["matrix"], np.float64).reshape(4, 4).T
    return _composed(node, 1)[0]


def _composed(parts: dict[str, Any], count: int) -> np.ndarray:
    """Transforms from a `scale`, a `rotation` and a `translation`, which apply in that order."""
    transforms = np.tile(np.eye(4), (count, 1, 1))
    if "rotation" in parts:
        transforms[:, :3, :3] = Rotation.from_quat(parts["rotation"]).as_matrix()
    transforms[:, :3, :3] *= np.atleast_2d(parts.get("scale", 1))[:, None]
    transforms[:, :3, 3] = parts.get("translation", 0)
    return transforms
