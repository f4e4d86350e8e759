"""One sweep of the sensor, thinned, and the removal of the sensor's motion from it."""

from typing import NamedTuple

import numpy as np

from icpreg.geometry.algebra import add, cross, scaled
from icpreg.jit.compile import compiled


class ThinnedScan(NamedTuple):
    points: np.ndarray  # in the sensor's frame
    phases: np.ndarray | None = None  # as in `PointTimes`

    def without(self, dropped: np.ndarray) -> "ThinnedScan":
        phases = None if self.phases is None else self.phases[~dropped]
        return ThinnedScan(self.points.compress(~dropped, axis=0), phases)

    def deskewed(self, skew: np.ndarray) -> np.ndarray:
        """The points as seen from the middle of the sweep. `skew` is the motion during it."""
        if self.phases is None:
            return self.points
        points = np.empty_like(self.points)
        _deskew(self.points, self.phases, skew, points)
        return points


@compiled
def _deskew(points: np.ndarray, phases: np.ndarray, skew: np.ndarray, out: np.ndarray) -> None:
    """The series of exp(phase · skew) p, to the third order."""
    turn, shift = (skew[0], skew[1], skew[2]), (skew[3], skew[4], skew[5])
    for row in range(points.shape[0]):
        point, phase = (points[row, 0], points[row, 1], points[row, 2]), phases[row]
        first = scaled(add(cross(turn, point), shift), phase)
        second = scaled(cross(turn, first), phase / 2)
        third = scaled(cross(turn, second), phase / 3)
        out[row, 0], out[row, 1], out[row, 2] = add(add(point, first), add(second, third))
