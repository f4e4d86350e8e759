"""Recognising a 2-D cloud: a laser's scan of one plane, or a flat outline."""

import math

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.thinning import choose_voxel, voxel_thin

_FEWEST_POINTS, _SAMPLE = 40, 2000
_THICKEST = 0.01  # as a share of the cloud's lesser width
# Halving a grid's cells doubles those that a curve meets, and quadruples those that an area does.
_MOST_DIMENSION = 1.55
# The same about a typical point. A 2-D laser has up to 1.2 where it has points enough to tell.
_MOST_TYPICAL_DIMENSION, _ENOUGH_TO_TELL = 1.3, 1000


def outline_plane(points: np.ndarray, origin: np.ndarray, radius: float) -> np.ndarray | None:
    """The unit normal of the plane in which the points trace curves; None for any other cloud."""
    glimpse = spread_sample(points, _FEWEST_POINTS)
    glimpse = glimpse[glimpse.any(axis=1)]
    if len(glimpse) > 3:  # settles nearly every cloud at a tenth of the cost
        sizes = np.linalg.svd(glimpse - glimpse.mean(axis=0), compute_uv=False)
        if sizes[2] > 3 * _THICKEST * sizes[1]:
            return None
    sample = spread_sample(points, _SAMPLE)
    sample = sample[sample.any(axis=1)] - origin  # sensors write (0, 0, 0) for no return
    if len(sample) < _FEWEST_POINTS:
        return None
    centred = sample - sample.mean(axis=0)
    spreads, axes = np.linalg.eigh(centred.T @ centred)
    if not abs(spreads[0]) + 1e-12 * spreads[2] < _THICKEST**2 * spreads[1]:
        return None
    # Two far strays make any cloud look flat, so the bulk must be flat too.
    if np.median(np.abs(centred @ axes[:, 0])) > _THICKEST * radius:
        return None
    flat = sample @ axes * (0, 1, 1)
    voxel = choose_voxel(flat, radius, len(flat) // 6)
    growth = len(voxel_thin(flat, voxel)) / len(voxel_thin(flat, 2 * voxel))
    if math.log2(growth) > _MOST_DIMENSION or _is_floor(flat, voxel):
        return None
    normal = axes[:, 0].round(12) + 0.0
    return normal * np.sign(normal[np.abs(normal).argmax()])


def _is_floor(flat: np.ndarray, voxel: float) -> bool:
    """A LiDAR's rings on a floor fill an area near it, though most of their cells lie on curves."""
    if len(flat) < _ENOUGH_TO_TELL:
        return False

    def crowding(size: float) -> float:
        counts = np.unique(np.floor(flat / size + 0.38) @ (0, 1, 1e6), return_counts=True)[1]
        return float(counts @ np.log2(counts)) / len(flat)

    return (crowding(2 * voxel) - crowding(voxel / 2)) / 2 > _MOST_TYPICAL_DIMENSION
