"""One sweep of the sensor, thinned, and the removal of the sensor's motion from it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from icpreg.cloud.thinning import voxel_means
from icpreg.errors import InputError
from icpreg.geometry.algebra import add, cross, scaled
from icpreg.jit.compile import kernel

# The map gets points this share of a voxel apart.
_MAP_DETAIL = 0.4
_PARTS = 4


class PointTimes(NamedTuple):
    phases: np.ndarray  # from -0.5 at the start of the sweep to 0.5 at its end
    middle: float  # this and the span are in the caller's unit
    span: float


class Scan(NamedTuple):
    points: np.ndarray  # in the sensor's frame
    phases: np.ndarray | None

    @classmethod
    def thinned(
        cls,
        points: np.ndarray,
        times: PointTimes | None,
        voxel: float,
        min_range: float,
        max_range: float,
        threads: int,
    ) -> "Scan":
        """Without the points out of range, or at (0, 0, 0) for "no return"."""
        means, phases = voxel_means(
            points, times and times.phases, _MAP_DETAIL * voxel, parts=_PARTS, threads=threads
        )
        squared = np.einsum("ij,ij->i", means, means)
        kept = (squared > max(min_range, _MAP_DETAIL * voxel) ** 2) & (squared < max_range**2)
        if kept.all():
            return cls(means, phases)
        return cls(means.compress(kept, axis=0), None if phases is None else phases[kept])

    def deskewed(self, sweep: np.ndarray) -> np.ndarray:
        """The points as seen from the middle of a sweep, during which the sensor made a twist."""
        if self.phases is None:
            return self.points
        points = np.empty_like(self.points)
        _deskew(self.points, self.phases, sweep, points)
        return points


def check_times(times: ArrayLike | None, count: int) -> PointTimes | None:
    """None where there are no times, or they are all the same."""
    if times is None or not np.size(times):
        return None
    given = np.asarray(times)
    if given.dtype.kind not in "fiumM" or given.size != count:
        raise InputError(
            f"times must be {count} numbers, one a point, not {given.shape} of {given.dtype}"
        )
    values = (given.view(np.int64) if given.dtype.kind in "mM" else given).ravel()
    first, last = values.min(), values.max()
    if not (np.isfinite(first) and np.isfinite(last)):
        finite = np.isfinite(values)
        return (
            check_times(np.where(finite, values, np.median(values[finite])), count)
            if finite.any()
            else None
        )
    if first == last:
        return None
    span = float(last - first)
    return PointTimes(
        np.multiply(values - first, 1 / span, dtype=np.float64) - 0.5, float(first) + span / 2, span
    )


@kernel
def _deskew(points: np.ndarray, phases: np.ndarray, sweep: np.ndarray, out: np.ndarray) -> None:
    """The series of exp(phase · sweep) p, to the third order."""
    turn, shift = (sweep[0], sweep[1], sweep[2]), (sweep[3], sweep[4], sweep[5])
    for row in range(points.shape[0]):
        point, phase = (points[row, 0], points[row, 1], points[row, 2]), phases[row]
        first = scaled(add(cross(turn, point), shift), phase)
        second = scaled(cross(turn, first), phase / 2)
        third = scaled(cross(turn, second), phase / 3)
        out[row, 0], out[row, 1], out[row, 2] = add(add(point, first), add(second, third))
