"""The sizes at which to treat a scan, taken from the scan itself."""

import numpy as np

from icpreg.cloud.arrays import middle_and_radius
from icpreg.cloud.thinning import choose_voxel, voxel_thin
from icpreg.geometry.transforms import rigid
from icpreg.odometry.maps.local_map import LocalMap
from icpreg.odometry.scan import MAP_DETAIL

FITTED_POINTS = 1400  # in a sample of the scan; all of it gives about half as many again
CELL_SIDE = 2.0  # voxels, and the radius of a plane; less often holds one ring of a far surface
# This share of a thinned scan lies within this many voxels. Between two buses, a count of points
# alone would give a voxel so small that only the buses showed planes, and not the street beyond.
_REACH_SHARE, REACH_IN_VOXELS = 0.9, 55
# A voxel holds at least this many points on average, so that even a sparse scan shows its planes,
# or its lines if it is 2-D.
_POINTS_IN_VOXEL, _POINTS_IN_VOXEL_2D = 4, 2.2
_FLAT_SCAN = 1e-3  # the heights of a 2-D scan differ by less than this share of its radius
# Rings lie too far apart if twice the voxel puts this many times as many points on planes. Real
# scans, sparse or dense, gave at most 1.5. It is doubled again if that adds this much to the share.
_RINGS_APART, _MORE_PLANES = 1.8, 0.035
WIDEST = 4.0


def is_2d_scan(points: np.ndarray) -> bool:
    """Whether the sensor has one beam. An outline's plane cannot say: clutter may hide it."""
    return bool(np.ptp(points[:, 2]) < _FLAT_SCAN * middle_and_radius(points)[1])


def spacing_and_voxel(points: np.ndarray, is_2d: bool) -> tuple[float, float]:
    """The spacing of the points to fit, and the voxel, which is larger only for a sparse scan."""
    radius = middle_and_radius(points)[1]
    spacing = choose_voxel(points, radius, FITTED_POINTS)
    ranges = np.sort(np.linalg.norm(voxel_thin(points, spacing), axis=1))
    spacing = max(spacing, float(ranges[int(_REACH_SHARE * len(ranges))]) / REACH_IN_VOXELS)
    count = int(len(points) / (_POINTS_IN_VOXEL_2D if is_2d else _POINTS_IN_VOXEL))
    if count >= FITTED_POINTS:
        return spacing, spacing
    return spacing, max(spacing, choose_voxel(points, radius, count))


def ring_widening(points: np.ndarray, voxel: float) -> float:
    """The factor by which the voxel must grow for a plane to reach from one ring to the next.

    Rings that are fitted as lines hold the pose at a standstill.
    """
    share, wider = _share_on_planes(points, voxel), _share_on_planes(points, 2 * voxel)
    if wider < _RINGS_APART * share:
        return 1.0
    widest = _share_on_planes(points, WIDEST * voxel)
    return WIDEST if widest > wider + _MORE_PLANES or wider < _MORE_PLANES else 2.0


def _share_on_planes(points: np.ndarray, voxel: float) -> float:
    trial = LocalMap(CELL_SIDE * voxel, np.zeros(3))
    trial.insert(voxel_thin(points, MAP_DETAIL * voxel), rigid(), np.zeros(3), 1)
    return float(np.mean(trial.point_flatness() ** 2))
