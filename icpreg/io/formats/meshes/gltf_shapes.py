"""The shape of a glTF mesh as a node shows it: morphed, and bent by its skin."""

import json
from functools import cached_property
from itertools import count, takewhile
from typing import Any, NamedTuple

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FormatError
from icpreg.io.formats.common.fields import COLOURS
from icpreg.io.formats.meshes.gltf_buffers import POINTS, TRIANGLES, Document
from icpreg.io.formats.meshes.gltf_nodes import Node, node_poses
from icpreg.io.formats.meshes.polygons import strip_triangles, triangulate
from icpreg.io.formats.meshes.scenes import stacked

LINES, _STRIP, _FAN = (1, 2, 3), 5, 6
_ARRAY_ROWS = 300  # what reading any array counts as, for the time that it takes

Primitive = dict[str, Any]


class Shape(NamedTuple):
    mesh: int
    weights: tuple[float, ...] | None  # of the morph targets, if they are not the mesh's own
    skin: int | None

    @classmethod
    def of(cls, node: Node) -> "Shape":
        return cls(node["mesh"], tuple(node.get("weights", ())) or None, node.get("skin"))


class Size(NamedTuple):
    points: int  # loose ones
    vertices: int  # of triangles
    corners: int
    work: int  # in rows, to make the shape once


class Shapes:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._joints: dict[int, np.ndarray] = {}

    def size(self, shape: Shape) -> Size:
        """What `build` would make, from the JSON alone."""
        length, points, vertices, corners, work = self._document.length, 0, 0, 0, 0
        for group in self._groups(shape):
            stored = length(group[0]["attributes"]["POSITION"])
            used = [length(p["indices"]) if "indices" in p else stored for p in group]
            if group[0].get("mode") == POINTS:
                points += used[0]
            else:
                vertices += stored
                corners += sum(
                    n if p.get("mode", TRIANGLES) == TRIANGLES else 3 * n
                    for n, p in zip(used, group, strict=True)
                )
            bends = len(self._morphs(shape, group[0])) + len(_influences(shape, group[0]))
            work += (1 + bends) * (stored + _ARRAY_ROWS)
        primitives = self._document.item("meshes", shape.mesh)["primitives"]
        work += sum(_ARRAY_ROWS + len(p.get("targets", ())) for p in primitives)
        return Size(points, vertices, corners, work)

    def build(self, shape: Shape, loose: bool) -> PointCloud | None:
        """A shape's loose points, or its triangles; None if it has none."""
        groups = [g for g in self._groups(shape) if (g[0].get("mode") == POINTS) == loose]
        parts = [self._part(shape, group) for group in groups]
        parts = [part for part in parts if loose or part.faces is not None]
        return stacked(parts) if parts else None

    def _groups(self, shape: Shape) -> list[list[Primitive]]:
        """The triangles of several materials often share their vertices, which are read once."""
        groups: dict[object, list[Primitive]] = {}
        for number, primitive in enumerate(self._document.item("meshes", shape.mesh)["primitives"]):
            mode = primitive.get("mode", TRIANGLES)
            if mode not in (POINTS, *LINES, TRIANGLES, _STRIP, _FAN):
                raise FormatError("is damaged: one of its primitives has an unknown mode")
            if "POSITION" in primitive["attributes"] and mode not in LINES:
                shared = json.dumps([primitive["attributes"], primitive.get("targets")])
                groups.setdefault(number if mode == POINTS else shared, []).append(primitive)
        return list(groups.values())

    def _part(self, shape: Shape, group: list[Primitive]) -> PointCloud:
        first, colours = group[0], {}
        points = self._positions(shape, first)
        if "COLOR_0" in first["attributes"]:
            channels = self._document.array(first["attributes"]["COLOR_0"]).astype(np.float64).T
            if len(channels) < 3 or channels.shape[1] != len(points):
                raise FormatError("is damaged: its colours do not match its vertices")
            colours = dict(zip(COLOURS, channels, strict=False))
        if first.get("mode") == POINTS:
            rows = self._indices(first, len(points)) if "indices" in first else slice(None)
            return PointCloud(points[rows], {name: v[rows] for name, v in colours.items()})
        corners = np.concatenate([self._corners(primitive, len(points)) for primitive in group])
        faces = triangulate(points, corners.ravel(), np.full(len(corners), 3))
        return PointCloud(points, colours, faces=faces)

    def _indices(self, primitive: Primitive, vertices: int) -> np.ndarray:
        if "indices" not in primitive:
            return np.arange(vertices)
        return self._document.array(primitive["indices"]).ravel()

    def _corners(self, primitive: Primitive, vertices: int) -> np.ndarray:
        corners = self._indices(primitive, vertices)
        if primitive.get("mode") == _STRIP:
            return strip_triangles(corners, np.zeros(len(corners), bool))
        if primitive.get("mode") == _FAN:
            hubs = np.full_like(corners[2:], corners[0])
            return np.column_stack([hubs, corners[1:-1], corners[2:]])
        return corners.reshape(-1, 3)

    def _positions(self, shape: Shape, primitive: Primitive) -> np.ndarray:
        document, number = self._document, primitive["attributes"]["POSITION"]
        if document.item("accessors", number).keys().isdisjoint(("bufferView", "sparse")):
            raise FormatError("holds no data for its positions: export it without compression")
        points = document.array(number).astype(np.float64)
        if points.shape[1] != 3:
            raise FormatError("is damaged: its positions do not have three coordinates")
        for weight, target in self._morphs(shape, primitive):
            points += weight * self._beside(points, target)
        if shape.skin is None or not (influences := _influences(shape, primitive)):
            return points
        matrices, bent = self._joint_matrices(shape.skin), np.zeros_like(points)
        total = np.zeros((len(points), 1))
        for arrays in influences:
            joints, weights = (self._beside(points, array).T for array in arrays)
            for joint, weight in zip(joints, weights[..., None], strict=True):
                moved = np.einsum("nij,nj->ni", matrices[joint, :3, :3], points)
                bent += weight * (moved + matrices[joint, :3, 3])
                total += weight
        return np.where(total > 0, bent / total, points)

    def _beside(self, points: np.ndarray, number: int) -> np.ndarray:
        if self._document.length(number) != len(points):
            raise FormatError("is damaged: an array does not match its vertices")
        return self._document.array(number)

    def _morphs(self, shape: Shape, primitive: Primitive) -> list[tuple[float, int]]:
        """The weight and the accessor of each target that moves the vertices."""
        weights = shape.weights or self._document.item("meshes", shape.mesh).get("weights", ())
        pairs = zip(weights, primitive.get("targets", ()), strict=False)
        return [(float(w), target["POSITION"]) for w, target in pairs if w and "POSITION" in target]

    def _joint_matrices(self, number: int) -> np.ndarray:
        if number not in self._joints:
            skin = self._document.item("skins", number)
            matrices = np.array([self._node_poses[joint] for joint in skin["joints"]])
            if "inverseBindMatrices" in skin:
                inverses = self._document.array(skin["inverseBindMatrices"])[: len(matrices)]
                matrices = matrices @ inverses.reshape(-1, 4, 4).swapaxes(1, 2)
            self._joints[number] = matrices
        return self._joints[number]

    @cached_property
    def _node_poses(self) -> dict[int, np.ndarray]:
        return node_poses(self._document)


def _influences(shape: Shape, primitive: Primitive) -> list[tuple[int, int]]:
    """The accessors of each set of four joints, and of their weights."""
    arrays = primitive["attributes"] if shape.skin is not None else {}
    sets = takewhile(lambda k: f"JOINTS_{k}" in arrays, count())
    return [(arrays[f"JOINTS_{k}"], arrays[f"WEIGHTS_{k}"]) for k in sets]
