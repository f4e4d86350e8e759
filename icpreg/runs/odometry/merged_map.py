"""All of a run's scans in one thinned cloud, without what some of them saw through."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import as_points, middle_and_radius, placed_rows
from icpreg.cloud.thinning import voxel_means, voxel_thin
from icpreg.geometry.transforms import apply
from icpreg.io.recordings.recording import Scan
from icpreg.odometry.arcs import motion_between
from icpreg.odometry.clock import Clock
from icpreg.odometry.maps.trails import Sightings
from icpreg.odometry.options import OdometryOptions
from icpreg.odometry.point_times import timed_points
from icpreg.odometry.scan import ThinnedScan

PASSES = 2  # over the scans: one to merge them, and one to find what has moved
_VOXELS_PER_RANGE = 50  # of the typical range: about 0.2 m in a street, and 0.05 m in a room
_PENDING = 1_000_000  # points gathered before they are merged into the map


class PosesByFrame(NamedTuple):
    frames: np.ndarray
    timestamps: np.ndarray
    poses: np.ndarray  # the sensor's


class PlacedScan(NamedTuple):
    points: np.ndarray  # thinned and deskewed, in the sensor's frame
    row: int  # among the run's poses
    voxel: float


def merge_scans(
    read: Callable[[], Iterable[Scan]],
    path: PosesByFrame,
    voxel: float | None,
    options: OdometryOptions,
    progress: Callable[[int], None],
) -> np.ndarray:
    """(n, 3) points in the frame of the poses. Each call of `read` gives all the scans."""
    parts, pending, merged = [np.empty((0, 3))], 0, 0
    for merged, scan in enumerate(placed_scans(read(), path, voxel, options), 1):
        voxel = scan.voxel
        parts.append(apply(path.poses[scan.row], scan.points))
        # Waiting until the map has doubled keeps the whole cost in step with its size.
        if (pending := pending + len(parts[-1])) > max(_PENDING, len(parts[0])):
            parts, pending = [voxel_thin(np.concatenate(parts), voxel)], 0
        progress(merged)
    points = voxel_thin(np.concatenate(parts), voxel or 1.0)
    if not len(points):
        return points
    sightings = Sightings(points)
    for done, scan in enumerate(placed_scans(read(), path, voxel, options), merged + 1):
        sightings.add(scan.points, path.poses[scan.row])
        progress(done)
    return points[~sightings.have_moved()]


def placed_scans(
    scans: Iterable[Scan], path: PosesByFrame, voxel: float | None, options: OdometryOptions
) -> Iterator[PlacedScan]:
    steps = np.diff(path.timestamps)
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 1.0
    for scan in scans:
        row = int(np.searchsorted(path.frames, scan.frame))
        points, times = timed_points(
            as_points(scan.points, "scan"), scan.times if options.deskew else None
        )
        voxel = voxel or middle_and_radius(points[placed_rows(points)])[1] / _VOXELS_PER_RANGE
        thinned = ThinnedScan(*voxel_means(points, times.phases if times else None, voxel))
        ranges = np.linalg.norm(thinned.points, axis=1)
        # Sensors write (0, 0, 0) for no return.
        near, far = max(options.min_range or 0, voxel), options.max_range or np.inf
        thinned = thinned.without((ranges <= near) | (ranges >= far))
        stamp = float(path.timestamps[row])
        sweep = Clock(stamp - usual).tick(stamp, times).sweep
        yield PlacedScan(thinned.deskewed(_velocity(path, row, usual) * sweep), row, voxel)


def _velocity(path: PosesByFrame, row: int, usual_step: float) -> np.ndarray:
    before, after = max(row - 1, 0), min(row + 1, len(path.frames) - 1)
    taken = max(path.timestamps[after] - path.timestamps[before], usual_step)
    return motion_between(path.poses[before], path.poses[after]) / taken
