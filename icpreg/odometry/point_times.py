"""Making sense of the times of a scan's points, which come in any unit and from any origin."""

import logging
import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from icpreg.cloud.arrays import spread_sample
from icpreg.errors import InputError
from icpreg.odometry import limits

log = logging.getLogger(__name__)


class PointTimes(NamedTuple):
    phases: np.ndarray  # from -0.5 at the first point to 0.5 at the last
    middle: float  # this and the span are in the caller's unit
    span: float
    revolutions: float  # that the points cover, up to 1; NaN if the sensor does not spin


def timed_points(
    points: np.ndarray, times: ArrayLike | None
) -> tuple[np.ndarray, PointTimes | None]:
    """The points without those whose time is stray, and their times.

    These are None where there are none, they are all the same, or they are too rounded to use.
    """
    if times is None or not (values := _as_numbers(times)).size:
        return points, None
    if len(values) != len(points):
        raise InputError(f"times must be {len(points)} numbers, one a point, not {len(values)}")
    sample, sampled = _sweep_sample(points, values)
    if _too_rounded(sample):
        _warn_of_rounding(values.dtype.name)
    if len(np.unique(sample)) < limits.FEWEST_TICKS:
        return points, None
    slack = limits.STRAY_GAPS[-1][1] * (sample[-1] - sample[0])
    values, low, high = values.astype(np.float64), sample[0] - slack, sample[-1] + slack
    first, last = float(values.min()), float(values.max())
    if not low <= first <= last <= high:
        kept = (values >= low) & (values <= high) & _are_returns(points)
        points, values = points.compress(kept, axis=0), values[kept]
        first, last = float(values.min()), float(values.max())
    middle, span = (first + last) / 2, last - first
    revolutions = _revolutions(sampled, (sample - first) / span)
    return points, PointTimes((values - middle) / span, middle, span, revolutions)


def are_too_rounded(points: np.ndarray, times: np.ndarray) -> bool:
    """Whether the times differ, but in too few steps to deskew with."""
    return _too_rounded(_sweep_sample(points, times)[0])


def _too_rounded(sample: np.ndarray) -> bool:
    return 1 < len(np.unique(sample)) < min(limits.FEWEST_TICKS, len(sample) / 2)


def _sweep_sample(points: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some ascending times with no stray among them, and their points."""
    times = spread_sample(times, limits.ROUGH_POINTS).astype(np.float64)
    points = spread_sample(points, limits.ROUGH_POINTS)
    # Where there was no return, the time is often 0.
    rows = np.flatnonzero(np.isfinite(times) & _are_returns(points))
    rows = rows[times[rows].argsort(kind="stable")]
    for share, least_gap in limits.STRAY_GAPS:
        if not (outer := int(share * len(rows))):
            break
        # A wide gap among the `outer` times at either end cuts off those beyond it.
        ordered = times[rows]
        core = ordered[-1 - outer] - ordered[outer]
        starts = 1 + np.flatnonzero(np.diff(ordered) > least_gap * core) if core else rows[:0]
        first = starts[starts <= outer].max(initial=0)
        rows = rows[first : starts[starts >= len(rows) - outer].min(initial=len(rows))]
    return times[rows], points[rows]


def _revolutions(points: np.ndarray, phases: np.ndarray) -> float:
    """From how fast the azimuth changes between points that are a fifth of the sample apart."""
    apart, bearings = len(points) // 5, points[:, 0] + 1j * points[:, 1]
    angles = np.angle(bearings[apart:] * bearings[:-apart].conj())
    rates = np.sort(angles / np.maximum(phases[apart:] - phases[:-apart], 1e-9))
    rate = rates[len(rates) // 2]
    if np.sort(np.abs(rates - rate))[len(rates) // 2] >= limits.JITTER * abs(rate):
        return math.nan
    revolutions = abs(float(rate)) / (2 * math.pi)
    return revolutions if revolutions < limits.NEARLY_WHOLE else 1.0


def _as_numbers(times: ArrayLike) -> np.ndarray:
    try:
        given = np.asarray(times)
    except ValueError as error:
        raise InputError(f"times must be an array of numbers: {error}") from error
    if given.dtype.kind not in "fiumM":
        raise InputError(f"times must be numbers, not {given.dtype}")
    return (given.astype(np.int64) if given.dtype.kind in "mM" else given).ravel()


def _are_returns(points: np.ndarray) -> np.ndarray:
    size = np.abs(points[:, 0]) + np.abs(points[:, 1]) + np.abs(points[:, 2])
    return np.isfinite(size) & (size > 0)


@cache
def _warn_of_rounding(kind: str) -> None:
    log.warning(
        "Point times (%s) are too rounded to deskew with; count them from the scan's start", kind
    )
