"""From which side a submap saw its surfaces. Points alone cannot tell a floor from a ceiling."""

import math

import numpy as np

from icpreg.geometry.transforms import apply
from icpreg.mapping import limits
from icpreg.registration.interface import Candidate, Pyramid
from icpreg.trust.beams import nearest_places
from icpreg.trust.limits import AGREEING, FLAT, PARALLEL, SAMPLED_BLOCKS, SOLID
from icpreg.trust.residuals import dots, measure_residuals


def share_back_to_back(candidate: Candidate) -> float:
    """The share of a fit's flat patches that the two submaps saw from opposite sides.

    It is that of the worst direction, since the walls may agree while a slab's two faces meet.
    """
    pair, pose = candidate.pair, candidate.pose
    surfaces = pair.source.fine(), pair.target.fine()
    met = measure_residuals(*surfaces, pose, pair.voxel, SAMPLED_BLOCKS, 1)
    agree = (abs(met.gaps) < AGREEING * pair.voxel) & (met.flatness > FLAT)
    points, normals = met.points[agree], met.normals[agree]
    paths = apply(pose, _path_of(pair.source)), _path_of(pair.target)
    own, other = (_sides(points, normals, path) for path in paths)
    opposed = normals[own * other < 0]
    holds = normals.T @ normals + np.eye(3)  # a direction that nothing holds has a share of 0
    return float(np.linalg.eigvals(np.linalg.solve(holds, opposed.T @ opposed)).real.max())


def headroom(pyramid: Pyramid, vertical: np.ndarray) -> tuple[np.ndarray, float]:
    """The normal of a submap's floors and ceilings, and the distance between those.

    `vertical` is roughly that normal, with either sign. In the open the distance is infinite.
    """
    path, patches = _path_of(pyramid), pyramid.coarse.patches(np.arange(len(pyramid.coarse)))
    cosines = patches.normals @ vertical
    is_level = (abs(cosines) > PARALLEL) & (patches.flatness > SOLID)
    points, normals = patches.points[is_level], (patches.normals.T * np.sign(cosines)).T[is_level]
    heights = dots(points - path[nearest_places(path, points)], normals)
    fewer, more = sorted((heights[heights > 0], -heights[heights < 0]), key=len)
    if len(fewer) <= limits.ROOFED * len(more):
        return vertical, math.inf
    normal = np.median(normals, axis=0)
    # Beside a stair other storeys show too, so the nearer surfaces count.
    return normal / np.linalg.norm(normal), sum(np.quantile(each, 0.25) for each in (fewer, more))


def _sides(points: np.ndarray, normals: np.ndarray, path: np.ndarray) -> np.ndarray:
    """For each patch, 1 if the path lies before it, -1 if behind, and 0 if it crosses its plane."""
    return np.trunc(np.sign(dots(path[:, None] - points, normals)).mean(axis=0))


def _path_of(pyramid: Pyramid) -> np.ndarray:
    assert pyramid.cloud.path is not None
    return pyramid.cloud.path
