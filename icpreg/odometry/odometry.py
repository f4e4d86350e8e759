"""LiDAR odometry: each scan is registered against a local map, then added to it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from icpreg.cloud.arrays import CloudLike, as_points
from icpreg.errors import InputError
from icpreg.geometry.transforms import as_rigid
from icpreg.markup import matrix_text, notebook_table
from icpreg.odometry.budget import Budget
from icpreg.odometry.clock import Clock
from icpreg.odometry.options import OdometryOptions
from icpreg.odometry.point_times import timed_points
from icpreg.odometry.recovery import Tracks
from icpreg.odometry.state import from_arrays, to_arrays
from icpreg.odometry.steady_motion import SteadyMotion
from icpreg.odometry.track import Outcome, Reading, Track
from icpreg.odometry.verdict import after_restarts
from icpreg.trust.status import FreeDirection, Status

LONGEST_PRIOR = 1e9  # beyond any step in any unit; deskewing by more would leave no finite point


@dataclass(frozen=True, eq=False)
class OdometryStep:
    """The pose of one scan, and whether to trust it.

    Attributes:
        T_world_sensor: 4x4. The world is the first scan's frame. With point times, the pose is
            that at the middle of the sweep.
        ok, status, message, overlap, rmse, iterations, free_directions: as in `Registration`.
        covariance: 6x6, of the sensor's (x, y, z, rx, ry, rz) in the world's axes. It is relative
            to the local map, so it leaves out the drift so far. NaN where there is no fit.
        deskewed: whether point times were used to remove the motion during the sweep.
        timestamp: the time at which the pose held, on the clock of the scan's `timestamp`; None
            without one. With point times it is the middle of the sweep.
        map_restarts: how often the map has been lost and started again. Above 0, a pose that is
            ok still fits its neighbours, but its place in the world's frame is only a guess.
    """

    T_world_sensor: np.ndarray
    ok: bool
    status: Status
    message: str
    overlap: float
    rmse: float
    iterations: int
    covariance: np.ndarray
    free_directions: list[FreeDirection]
    deskewed: bool
    timestamp: float | None = None
    map_restarts: int = 0

    def _repr_html_(self) -> str:
        rows: list[tuple[str, object]] = [
            ("message", self.message),
            ("T_world_sensor", matrix_text(self.T_world_sensor)),
            ("overlap", f"{self.overlap:.1%}"),
        ]
        names = ("rmse", "iterations", "deskewed", "map_restarts")
        rows += [(name, getattr(self, name)) for name in names]
        return notebook_table(f"OdometryStep: {self.status}", rows)


class Odometry:
    """Scan-to-map odometry. Every scale comes from the data, so no option is needed.

    Args:
        solver, kernel, max_iterations, threads: as for `register`.
        metric: "plane" fits a point to a plane as far as the map shows one there, and else to the
            nearest point. "point" and "gicp" are as for `register`, and start from a fit to planes.
        voxel_size: the spacing of the points that are fitted; else it follows the scene.
        min_range, max_range: ignore points nearer or farther. The map is pruned at `max_range`.
        time_budget: seconds for one update, after which it goes on with the best pose so far.
        deskew: use point times where they are given.
        scan_to_scan: fit each scan to the last one alone.

    >>> odometry = icpreg.Odometry()
    >>> poses = [odometry.update(scan).T_world_sensor for scan in scans]
    """

    def __init__(self, **options: Any) -> None:
        self._options = OdometryOptions.from_mapping(options)
        self._clock = Clock()
        self._tracks = Tracks(Track.with_no_map(self._options, SteadyMotion()))

    def update(
        self,
        points: CloudLike,
        times: ArrayLike | None = None,
        *,
        timestamp: float | None = None,
        prior: ArrayLike | None = None,
    ) -> OdometryStep:
        """Register one scan against the local map and add it to the map.

        Args:
            points: in the sensor's frame, in any form that `register` takes.
            times: when each point was measured, in any unit and from any origin. Points whose
                time lies far outside the sweep are left out.
            timestamp: the scan's time in seconds, or its frame number, so that the prediction
                allows for dropped scans.
            prior: the motion since the last scan, `T_previous_current`, from wheels or an IMU.
        """
        budget, cloud = Budget.from_now(self._options.time_budget), as_points(points, "points")
        cloud, point_times = timed_points(cloud, times if self._options.deskew else None)
        change = None if prior is None else as_rigid(prior, "prior")
        if change is not None and np.abs(change[:3, 3]).max() > LONGEST_PRIOR:
            raise InputError("prior is far too long for the motion from one scan to the next")
        interval = self._clock.tick(timestamp, point_times)
        reading = Reading(cloud, point_times, interval, change, budget)
        return _step(reading, self._tracks.follow(reading), self._tracks.restarts)

    def map_points(self) -> np.ndarray:
        """The local map as (n, 3) points in the world's frame."""
        mapper = self._tracks.current.mapper
        return mapper.fine.world_points() if mapper.maps else np.empty((0, 3))

    def state(self) -> dict[str, np.ndarray]:
        """All that `from_state` needs to go on exactly, as arrays that `np.savez` can store."""
        return to_arrays(self._options, self._clock, self._tracks)

    @classmethod
    def from_state(cls, state: Mapping[str, np.ndarray], threads: int | None = None) -> "Odometry":
        odometry = cls()
        odometry._options, odometry._clock, odometry._tracks = from_arrays(state, threads)
        return odometry


def clock_of(odometry: Odometry) -> Clock:
    """A copy, with which a run can learn when a scan's pose will hold before it gives a prior."""
    return replace(odometry._clock)


def track_of(odometry: Odometry) -> Track:
    """The one whose map the last pose is in."""
    return odometry._tracks.current


def _step(reading: Reading, outcome: Outcome, restarts: int) -> OdometryStep:
    (status, message), fit = outcome.verdict, outcome.fit
    ok, information = status is Status.OK, fit and fit.support.information
    return OdometryStep(
        T_world_sensor=outcome.pose.copy(),
        ok=ok,
        status=status,
        message=after_restarts(message, restarts) if restarts else message,
        overlap=fit.icp.overlap if fit else float(ok),
        rmse=fit.icp.rmse if fit else math.nan,
        iterations=outcome.iterations,
        covariance=information.covariance(1.0)
        if information
        else np.full((6, 6), 0.0 if ok else np.nan),
        free_directions=fit.free_directions() if fit else [],
        deskewed=fit is not None and reading.times is not None,
        timestamp=reading.interval.timestamp,
        map_restarts=restarts,
    )
