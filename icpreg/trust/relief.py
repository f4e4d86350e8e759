"""How much two clouds share beyond a corner.

A pose has six degrees of freedom, and so lays any three planes of one room on three of another.
Only what agrees besides those is evidence.
"""

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface
from icpreg.trust import limits


def share_off_planes(surface: Surface, agreeing: np.ndarray, voxel: float) -> float:
    """The share of some slots that lie off their three largest planes, or two lines in 2-D."""
    points, normals, *_ = surface.patches(spread_sample(agreeing, limits.PROBES))
    tried = spread_sample(np.arange(len(points)), limits.TRIED_PLANES)
    planes = normals[tried]
    heights = planes @ points.T - np.einsum("ij,ij->i", planes, points[tried])[:, None]
    off_plane = (np.abs(heights) >= limits.PLANE_THICKNESS * voxel).astype(np.float32)
    left = np.ones(len(points), np.float32)
    for _ in range(3 if surface.plane is None else 2):
        left *= off_plane[np.einsum("tp,p->t", off_plane, left).argmin()]
    return np.count_nonzero(left) / len(left)
