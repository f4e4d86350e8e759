"""The outward direction at any point of a mesh, on its edges and corners too."""

import numpy as np

from icpreg.cloud.mesh_sides import Sides
from icpreg.geometry.algebra import add, cross, dot, subtract, vector_in
from icpreg.jit.compile import compiled
from icpreg.search.kdtree import read_only


def outward_at(
    points: np.ndarray, sides: Sides, faces: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """(n, 3) directions, not of unit length, at the places on `sides.faces` that a search found.

    At a sharp edge one face's normal can point away from a query that is outside. The sum of the
    normals round the place, each times its angle there, cannot (Bærentzen and Aanæs 2005).
    """
    outward, wanted = np.empty((len(faces), 3)), np.zeros(len(points), np.bool_)
    corners = np.full(len(faces), -1, np.int64)
    _on_faces_and_edges(sides, read_only(faces), read_only(weights), outward, corners)
    if (rows := np.flatnonzero(corners >= 0)).size:
        wanted[corners[rows]] = True
        sums = np.zeros(points.shape)
        _sum_round_corners(read_only(points), sides, wanted, sums)
        outward[rows] = sums[corners[rows]]
    return outward


@compiled
def _on_faces_and_edges(
    sides: Sides, faces: np.ndarray, weights: np.ndarray, outward: np.ndarray, corners: np.ndarray
) -> None:
    """A place that is a corner gets its vertex in `corners`."""
    for row in range(faces.shape[0]):
        face = faces[row]
        normal = vector_in(sides.normals, face, 0)
        for start in range(3):
            if weights[row, (start + 2) % 3] != 0:
                continue
            if weights[row, (start + 1) % 3] == 0:
                corners[row] = sides.faces[face, start]
            elif sides.neighbours[face, start] >= 0:
                normal = add(normal, vector_in(sides.normals, sides.neighbours[face, start], 0))
        outward[row, 0], outward[row, 1], outward[row, 2] = normal


@compiled
def _sum_round_corners(
    points: np.ndarray, sides: Sides, wanted: np.ndarray, sums: np.ndarray
) -> None:
    for face in range(sides.faces.shape[0]):
        for corner in range(3):
            vertex = sides.faces[face, corner]
            if not wanted[vertex] or not sides.real[face]:
                continue
            at = vector_in(points, vertex, 0)
            a = subtract(vector_in(points, sides.faces[face, (corner + 1) % 3], 0), at)
            b = subtract(vector_in(points, sides.faces[face, (corner + 2) % 3], 0), at)
            angle = np.arctan2(np.sqrt(dot(cross(a, b), cross(a, b))), dot(a, b))
            for axis in range(3):
                sums[vertex, axis] += angle * sides.normals[face, axis]
