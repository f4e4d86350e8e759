"""All of a run's scans in one thinned cloud."""

from collections.abc import Callable, Iterable

import numpy as np

from icpreg.cloud.arrays import as_points, middle_and_radius
from icpreg.cloud.thinning import voxel_means, voxel_thin
from icpreg.evaluation.trajectory import Trajectory
from icpreg.geometry.transforms import apply
from icpreg.io.recordings.recording import Scan
from icpreg.odometry.motion import Motion
from icpreg.odometry.options import OdometryOptions
from icpreg.odometry.scan import Scan as Sweep
from icpreg.odometry.scan import check_times

_VOXELS_PER_RANGE = 50  # of the typical range: about 0.2 m in a street, and 0.05 m in a room
_PENDING = 1_000_000  # points gathered before they are merged into the map


def merge_scans(
    scans: Iterable[Scan],
    trajectory: Trajectory,
    voxel: float | None,
    options: OdometryOptions,
    report: Callable[[int], None],
) -> np.ndarray:
    """(n, 3) points in the frame of the trajectory, which holds the sensor's pose by frame."""
    parts, pending = [np.empty((0, 3))], 0
    frames = np.asarray(trajectory.frames)
    for done, scan in enumerate(scans, 1):
        points, row = as_points(scan.points, "scan"), int(np.searchsorted(frames, scan.frame))
        voxel = voxel or middle_and_radius(points)[1] / _VOXELS_PER_RANGE
        times = check_times(scan.times, points) if options.deskew else None
        thinned = Sweep(*voxel_means(points, times.phases if times else None, voxel))
        ranges = np.linalg.norm(thinned.points, axis=1)
        # Sensors write (0, 0, 0) for no return.
        kept = (ranges > max(options.min_range or 0, voxel)) & (
            ranges < (options.max_range or np.inf)
        )
        still = thinned.deskewed(_sweep(trajectory.poses, frames, row))
        parts.append(apply(trajectory.poses[row], still[kept]))
        # Waiting until the map has doubled keeps the whole cost in step with its size.
        if (pending := pending + len(parts[-1])) > max(_PENDING, len(parts[0])):
            parts, pending = [voxel_thin(np.concatenate(parts), voxel)], 0
        report(done)
    return voxel_thin(np.concatenate(parts), voxel or 1.0)


def _sweep(poses: np.ndarray, frames: np.ndarray, row: int) -> np.ndarray:
    """The twist during a sweep, taking it to last from one frame to the next."""
    before, after = max(row - 1, 0), min(row + 1, len(frames) - 1)
    return Motion(poses[before]).velocity_to(poses[after], max(frames[after] - frames[before], 1))
