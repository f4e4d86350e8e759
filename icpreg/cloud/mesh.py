"""A mesh as a surface: its faces with their sides, and points spread evenly over them."""

import copy

import numpy as np

from icpreg.cloud.mesh_sides import find_sides
from icpreg.cloud.thinning import Rows
from icpreg.search.triangles import TriangleTree, build_triangle_tree

_GOLDEN = 0.6180339887498949
# A face that a viewpoint sees at a smaller cosine may be seen from either side, as viewpoints that
# were searched for are rough.
_GRAZING = 0.25
_SCAN_FACES = 4000  # a mesh whose area lies mostly in fewer faces was drawn, and not measured


class Mesh:
    """The faces that have an area, and what their corners carry.

    `is_model` is false only for a mesh that could be a scan: an open one, of many small faces.
    """

    def __init__(self, vertices: Rows, faces: np.ndarray) -> None:
        sides = find_sides(vertices.points, faces)
        self.vertices, self.faces = vertices._replace(points=vertices.points.copy()), faces
        self.normals, self._known = sides.normals, sides.known
        self._tree: TriangleTree | None = None
        self._keep(sides.real)
        is_drawn = self.area**2 < _SCAN_FACES * np.square(self._areas).sum()
        self.is_model = bool(sides.closed or is_drawn)

    @classmethod
    def of(cls, vertices: Rows, faces: np.ndarray, usable: np.ndarray) -> "Mesh | None":
        """`faces` are rows of all the vertices, of which `vertices` holds the `usable` ones.

        A vertex that is left out takes its faces with it. None where the faces are not the
        surface: where none has an area, or where most of the points are loose.
        """
        if 2 * np.count_nonzero(np.bincount(faces.ravel())) < len(vertices.points):
            return None
        if not usable.all():
            faces = (np.cumsum(usable) - 1)[faces[usable[faces].all(axis=1)]]
        mesh = cls(vertices, faces) if len(faces) else None
        return mesh if mesh and len(mesh.faces) else None

    @property
    def area(self) -> float:
        return float(self._areas.sum())

    def tree(self, threads: int) -> TriangleTree:
        if self._tree is None:
            self._tree = build_triangle_tree(self.vertices.points, self.faces, threads)
        return self._tree

    def samples(self, count: int) -> tuple[Rows, np.ndarray]:
        """Points on a lattice within each face, as many as its area earns, and their faces."""
        ends = np.cumsum(self._areas) * (count / self.area)
        steps = np.arange(count) + 0.5
        faces = np.searchsorted(ends, steps).clip(max=len(ends) - 1)
        shares = (ends[faces] - steps) / (self._areas[faces] * (count / self.area))
        out, across = np.sqrt(shares.clip(0, 1)), steps * _GOLDEN % 1
        weights = np.column_stack([1 - out, out * across, out * (1 - across)])
        carried = (
            each if each is None else self.mixed(each, faces, weights) for each in self.vertices[1:]
        )
        return Rows(self.mixed(self.vertices.points, faces, weights), *carried), faces

    def mixed(self, values: np.ndarray, faces: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The vertices' values within some faces, at barycentric weights."""
        return np.einsum("nk,nk...->n...", weights, values.take(self.faces.take(faces, 0), 0))

    def scaled(self, factor: float) -> "Mesh":
        mesh = copy.copy(self)
        mesh.vertices = self.vertices._replace(points=self.vertices.points * factor)
        mesh._areas, mesh._tree = self._areas * factor**2, None
        return mesh

    def main_normal(self) -> np.ndarray:
        """The direction in which most of the area faces, one way or the other."""
        moments = np.einsum("n,ni,nj->ij", self._areas, self.normals, self.normals)
        return np.linalg.eigh(moments)[1][:, 2]

    def turned_to(self, viewpoint: np.ndarray, side: int) -> np.ndarray:
        """Which faces may show their outside (1) or their inside (-1) to a viewpoint."""
        rays = viewpoint - self.vertices.points[self.faces[:, 0]]
        heights = side * np.einsum("ij,ij->i", rays, self.normals)
        return ~self._known | (heights > -_GRAZING * np.linalg.norm(rays, axis=1))

    def part(self, faces: np.ndarray) -> "Mesh":
        mesh = copy.copy(self)
        mesh._keep(faces)
        return mesh

    def _keep(self, rows: np.ndarray) -> None:
        self.faces, self.normals, self._known = (
            each[rows] for each in (self.faces, self.normals, self._known)
        )
        a, b, c = (self.vertices.points.take(corner, 0) for corner in self.faces.T)
        self._areas = np.abs(np.einsum("ij,ij->i", np.cross(b - a, c - a), self.normals)) / 2
        self._tree = None
