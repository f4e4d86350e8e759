"""The outward direction at any point of a mesh, on its edges and corners too."""

import numpy as np

from icpreg.cloud.mesh_sides import Sides


def outward_at(
    points: np.ndarray, sides: Sides, faces: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """(n, 3) directions, not of unit length, at the places on faces that a search found.

    At a sharp edge one face's normal can point away from a query that is outside. The sum of the
    normals round the place, each times its angle there, cannot (Bærentzen and Aanæs 2005).
    """
    outward = sides.normals.take(faces, axis=0)
    is_zero = weights == 0
    zeros = is_zero[:, 0].view(np.uint8) + is_zero[:, 1] + is_zero[:, 2]
    rows = np.flatnonzero(zeros == 1)
    others = sides.neighbours[faces[rows], (is_zero[rows].argmax(axis=1) + 1) % 3]
    outward[rows[others >= 0]] += sides.normals[others[others >= 0]]
    if (rows := np.flatnonzero(zeros == 2)).size:
        corners = sides.faces[faces[rows], is_zero[rows].argmin(axis=1)]
        outward[rows] = _corner_normals(points, sides, corners)
    return outward


def _corner_normals(points: np.ndarray, sides: Sides, vertices: np.ndarray) -> np.ndarray:
    wanted = np.zeros(len(points), bool)
    wanted[vertices] = True
    faces, corners = np.divmod(np.flatnonzero(wanted[sides.faces] & sides.real[:, None]), 3)
    at, ahead, behind = (sides.faces[faces, (corners + step) % 3] for step in range(3))
    a, b = points[ahead] - points[at], points[behind] - points[at]
    angles = np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), np.einsum("ij,ij->i", a, b))
    sums = [np.bincount(at, angles * part, len(points)) for part in sides.normals[faces].T]
    return np.column_stack([part[vertices] for part in sums])
