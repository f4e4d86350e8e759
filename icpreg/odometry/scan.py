"""One sweep of the sensor, thinned, and the removal of the sensor's motion from it."""

from typing import NamedTuple

import numpy as np

from icpreg.cloud.thinning import voxel_means
from icpreg.geometry.algebra import add, cross, scaled
from icpreg.jit.compile import compiled
from icpreg.odometry import limits
from icpreg.odometry.point_times import PointTimes

_PARTS = 4


class ThinnedScan(NamedTuple):
    points: np.ndarray  # in the sensor's frame
    phases: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        points: np.ndarray,
        times: PointTimes | None,
        voxel: float,
        min_range: float,
        max_range: float,
        threads: int,
    ) -> "ThinnedScan":
        """Without the points out of range, or at (0, 0, 0) for "no return"."""
        means, phases = voxel_means(
            points, times and times.phases, limits.MAP_DETAIL * voxel, parts=_PARTS, threads=threads
        )
        squared = np.einsum("ij,ij->i", means, means)
        kept = (squared > max(min_range, limits.MAP_DETAIL * voxel) ** 2) & (squared < max_range**2)
        return cls(means, phases) if kept.all() else cls(means, phases).without(~kept)

    def without(self, dropped: np.ndarray) -> "ThinnedScan":
        phases = None if self.phases is None else self.phases[~dropped]
        return ThinnedScan(self.points.compress(~dropped, axis=0), phases)

    def deskewed(self, sweep: np.ndarray) -> np.ndarray:
        """The points as seen from the middle of a sweep, during which the sensor made a twist."""
        if self.phases is None:
            return self.points
        points = np.empty_like(self.points)
        _deskew(self.points, self.phases, sweep, points)
        return points


@compiled
def _deskew(points: np.ndarray, phases: np.ndarray, sweep: np.ndarray, out: np.ndarray) -> None:
    """The series of exp(phase · sweep) p, to the third order."""
    turn, shift = (sweep[0], sweep[1], sweep[2]), (sweep[3], sweep[4], sweep[5])
    for row in range(points.shape[0]):
        point, phase = (points[row, 0], points[row, 1], points[row, 2]), phases[row]
        first = scaled(add(cross(turn, point), shift), phase)
        second = scaled(cross(turn, first), phase / 2)
        third = scaled(cross(turn, second), phase / 3)
        out[row, 0], out[row, 1], out[row, 2] = add(add(point, first), add(second, third))
