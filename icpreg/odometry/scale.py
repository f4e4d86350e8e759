"""The sizes at which to treat a scan, taken from the scan itself."""

import math

import numpy as np

from icpreg.cloud.arrays import middle_and_radius
from icpreg.cloud.thinning import choose_voxel, voxel_thin
from icpreg.geometry.transforms import rigid
from icpreg.odometry import limits
from icpreg.odometry.maps.local_map import LocalMap


def is_2d_scan(points: np.ndarray) -> bool:
    """Whether all the points have the same height, as those of a 2-D laser do."""
    return bool(np.ptp(points[:, 2]) < limits.FLAT_SCAN * middle_and_radius(points)[1])


def reach_of(points: np.ndarray) -> float:
    """The range within which most of the points lie."""
    squares = np.sort(np.einsum("ij,ij->i", points, points))
    return math.sqrt(squares[int(limits.MOST * len(points))])


def spacing_and_voxel(points: np.ndarray, is_2d: bool) -> tuple[float, float]:
    """The spacing of the points to fit, and the voxel, which is larger only for a sparse scan."""
    radius = middle_and_radius(points)[1]
    spacing = choose_voxel(points, radius, limits.FITTED_POINTS)
    spacing = max(spacing, reach_of(voxel_thin(points, spacing)) / limits.LONGEST_REACH)
    count = len(points) // (limits.POINTS_ACROSS if is_2d else limits.POINTS_ACROSS**2)
    if count >= limits.FITTED_POINTS:
        return spacing, spacing
    return spacing, max(spacing, choose_voxel(points, radius, count))


def ring_widening(points: np.ndarray, voxel: float) -> float:
    """The factor by which the voxel must grow for a plane to reach from one ring to the next.

    Otherwise each ring matches the same ring of the last scan, and the sensor seems to stand still.
    """
    share, wider = _share_on_planes(points, voxel), _share_on_planes(points, 2 * voxel)
    if wider < limits.RINGS_APART * share:
        return 1.0
    widest = _share_on_planes(points, limits.MOST_WIDENING * voxel)
    is_enough = wider >= max(widest - limits.MORE_PLANES, limits.MORE_PLANES)
    return 2.0 if is_enough else limits.MOST_WIDENING


def _share_on_planes(points: np.ndarray, voxel: float) -> float:
    trial = LocalMap(limits.CELL_SIDE * voxel, np.zeros(3))
    trial.insert(voxel_thin(points, limits.MAP_DETAIL * voxel), rigid(), np.zeros(3), 1)
    return float(np.mean(trial.point_flatness() ** 2))
