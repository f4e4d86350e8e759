"""A mesh in the ICP loop: each point is matched to the exact closest point of the triangles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from icpreg.cloud.mesh import Mesh
from icpreg.cloud.normals import LocalShape
from icpreg.cloud.surface import Surface
from icpreg.geometry.transforms import apply
from icpreg.jit.lane_type import WIDTH
from icpreg.search.blocks import NO_SLOT, aligned_empty, to_rows
from icpreg.search.nearest import Matches
from icpreg.search.triangles import closest_points

_ROUNDING = 1e-12  # of the coordinates: a shorter offset has no direction


class Feet(NamedTuple):
    """The closest points of a mesh, for the points that have one in reach."""

    rows: np.ndarray
    points: np.ndarray
    normals: np.ndarray  # of the face; beside an edge, the way to the point
    gaps: np.ndarray  # along the normals
    weights: np.ndarray | None
    on_edge: np.ndarray


def find_feet(
    mesh: Mesh, origin: np.ndarray, points: np.ndarray, gate: float, threads: int
) -> Feet:
    """The points and their feet are relative to `origin`."""
    found = closest_points(mesh.tree(threads), points + origin, gate, threads)
    rows = np.flatnonzero(found.faces >= 0)
    feet, faces, distances, corners = (part.take(rows, 0) for part in found)
    feet -= origin
    offsets, normals = points.take(rows, 0) - feet, mesh.normals.take(faces, 0)
    # An edge belongs to two faces, and neither may count, or the tessellation would.
    on_edge = (corners[:, 0] == 0) | (corners[:, 1] == 0) | (corners[:, 2] == 0)
    on_edge &= distances > _ROUNDING * (np.abs(origin).max() + np.abs(feet).max(initial=0))
    normals[on_edge] = offsets[on_edge] / distances[on_edge, None]
    given = mesh.vertices.weights
    weights = None if given is None else mesh.mixed(given, faces, corners)
    return Feet(rows, feet, normals, np.einsum("ij,ij->i", offsets, normals), weights, on_edge)


class Facets:
    """A mesh as one cloud meets it. Slot k holds the foot of that cloud's point k.

    `samples` are points on the mesh, in its local frame, whose origin is `origin`.
    """

    def __init__(self, mesh: Mesh, origin: np.ndarray, samples: Surface, cloud: Surface) -> None:
        self.samples, self._mesh, self._origin, self._count = samples, mesh, origin, len(cloud)
        self._matches = Matches.none(cloud.points)
        self.points, rows = self._matches.points, self._matches.slots.shape
        zeros, ones = np.zeros(rows, np.float32), np.ones(rows, np.float32)
        self._shape = LocalShape(aligned_empty(self.points.shape), zeros, zeros, ones)
        self.weights = None if mesh.vertices.weights is None else ones.copy()

    def __len__(self) -> int:
        return self._count

    def shape(self, threads: int) -> LocalShape:
        """It changes in place with each match."""
        return self._shape

    def matcher(
        self, queries: np.ndarray, gate: float, threads: int
    ) -> Callable[[np.ndarray], Matches]:
        assert queries.shape == self.points.shape
        points, matches = to_rows(queries, self._count).astype(np.float64), self._matches

        def match(pose: np.ndarray) -> Matches:
            feet = find_feet(self._mesh, self._origin, apply(pose, points), gate, threads)
            blocks, lanes = np.divmod(feet.rows, WIDTH)
            matches.slots.fill(NO_SLOT)
            matches.squared_distances.fill(min(gate, 1e18) ** 2)
            matches.slots[blocks, lanes] = feet.rows
            matches.squared_distances[blocks, lanes] = feet.gaps**2
            for axis in range(3):
                matches.points[blocks, axis, lanes] = feet.points[:, axis]
                self._shape.normals[blocks, axis, lanes] = feet.normals[:, axis]
            if self.weights is not None:
                self.weights[blocks, lanes] = feet.weights
            return matches

        return match
