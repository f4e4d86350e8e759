"""Telling the storeys of a building apart, by the stairs and ramps that the path took.

Storeys can be exact copies, and after a long way the drift could be as much as their height. But
drift changes the height gently. What the path gained on a steep stretch, it really climbed.
"""

import math
from collections.abc import Sequence

import numpy as np

from icpreg.mapping import limits
from icpreg.mapping.loops.submaps import Submap
from icpreg.registration.interface import Pyramid
from icpreg.trust.beams import nearest_places
from icpreg.trust.limits import PARALLEL, SOLID
from icpreg.trust.residuals import dots


class Storeys:
    """The heights along a path, measured against the floor of its newest submap."""

    def __init__(self, submaps: Sequence[Submap], poses: np.ndarray, newest: Pyramid) -> None:
        # However a sensor is mounted, it turns mostly about the vertical.
        vertical, turn = np.linalg.svd(poses[:, :3, :3].sum(axis=0))[0][:, 0], poses[-1, :3, :3]
        normal, self._headroom = _headroom(newest, vertical @ turn)
        self._up = turn @ normal
        rises, doubts = np.diff([poses[:, :3, 3] @ self._up, [each.doubt for each in submaps]])
        self._drifts = np.r_[0, np.cumsum(rises * (abs(rises) < limits.DEVIATIONS * doubts))]

    def would_merge(self, source: int, targets: np.ndarray | int, shifts: np.ndarray) -> np.ndarray:
        """For each target, whether that shift of the source would undo a climb from there."""
        drops, drifts = -shifts @ self._up, self._drifts[source] - self._drifts[targets]
        undone = drops - np.clip(drifts, np.minimum(drops, 0), np.maximum(drops, 0))
        return abs(undone) > self._headroom / 2


def _headroom(pyramid: Pyramid, vertical: np.ndarray) -> tuple[np.ndarray, float]:
    """The normal of a submap's floors and ceilings, and the distance between those.

    `vertical` is roughly that normal, with either sign. In the open the distance is infinite.
    """
    path, patches = pyramid.cloud.path, pyramid.coarse.patches(np.arange(len(pyramid.coarse)))
    assert path is not None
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
