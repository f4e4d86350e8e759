"""One sweep of the sensor, thinned, and the removal of the sensor's motion from it."""

import logging
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from icpreg.cloud.thinning import voxel_means
from icpreg.errors import InputError
from icpreg.geometry.algebra import add, cross, scaled
from icpreg.jit.compile import compiled

# The map gets points this share of a voxel apart.
_MAP_DETAIL = 0.4
_PARTS = 4
_FEWEST_TICKS = 10  # of a float's last digit, in one sweep

log = logging.getLogger(__name__)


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


def check_times(times: ArrayLike | None, points: np.ndarray) -> PointTimes | None:
    """None where there are no times, they are all the same, or too coarse to be of use."""
    if times is None or not (values := _as_numbers(times)).size:
        return None
    if len(values) != len(points):
        raise InputError(f"times must be {len(points)} numbers, one a point, not {len(values)}")
    ends = [values.argmin(), values.argmax()]
    if not _are_returns(values[ends], points[ends]).all():  # these often have the time 0
        usable = _are_returns(values, points)
        if not usable.any():
            return None
        values = np.where(usable, values, values[usable.argmax()])
        ends = [values.argmin(), values.argmax()]
    first, last = values[ends].tolist()
    span = float(last - first)
    if values.dtype.kind == "f" and 0 < span < _FEWEST_TICKS * np.spacing(
        np.abs(values[ends]).max()
    ):
        _warn_of_rounding(values.dtype.name)
        return None
    if span == 0:
        return None
    elapsed = np.subtract(
        values,
        values[ends[0]],
        dtype=np.float64 if values.dtype.kind == "f" else np.int64,
        casting="unsafe",
    )
    return PointTimes(elapsed / span - 0.5, first + span / 2, span)


def _as_numbers(times: ArrayLike) -> np.ndarray:
    try:
        given = np.asarray(times)
    except ValueError as error:
        raise InputError(f"times must be an array of numbers: {error}") from error
    if given.dtype.kind not in "fiumM":
        raise InputError(f"times must be numbers, not {given.dtype}")
    return (given.astype(np.int64) if given.dtype.kind in "mM" else given).ravel()


def _are_returns(times: np.ndarray, points: np.ndarray) -> np.ndarray:
    size = np.abs(points[:, 0]) + np.abs(points[:, 1]) + np.abs(points[:, 2])
    return np.isfinite(times) & np.isfinite(size) & (size > 0)


@cache
def _warn_of_rounding(kind: str) -> None:
    log.warning(
        "Point times are too rounded by %s to deskew with; count them from the scan's start", kind
    )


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
