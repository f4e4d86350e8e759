"""LiDAR odometry: each scan is registered against a local map, then added to it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from icpreg.cloud.arrays import CloudLike, as_points
from icpreg.cloud.thinning import voxel_thin
from icpreg.geometry.transforms import as_rigid, rigid
from icpreg.odometry.mapping import Mapper
from icpreg.odometry.motion import Clock, Interval, Motion
from icpreg.odometry.options import OdometryOptions
from icpreg.odometry.scan import Scan, check_times
from icpreg.odometry.state import OdometryState, from_arrays, to_arrays
from icpreg.odometry.tracker import THRESHOLDS, FitHistory, ScanFit, Tracker
from icpreg.registration.automatic import register
from icpreg.trust.status import FreeDirection, Status
from icpreg.trust.verdict import Findings, Verdict, judge

_FEWEST_POINTS = 20
_ROUGH = 1e-3  # the tolerance of a search, whose pose is then refined against the map
# After this many lost scans in a row, the map starts again, at a scale chosen afresh.
_PATIENCE = 3
# Deskew and fit again if the velocity found moves the sweep's ends by more voxels than this.
_REDESKEW = 0.1

_FIRST = Verdict(Status.OK, "The first scan sets the world's frame.")
_EMPTY = Verdict(Status.NO_MATCHES, "The scan has too few usable points; the pose is a prediction.")
_NO_MAP = Verdict(
    Status.NO_MATCHES, "Earlier scans were of no use; the map starts here, at a predicted pose."
)
_LOST = Verdict(
    Status.LOW_OVERLAP,
    "The scan does not fit the map, even after a search; the pose is a prediction. "
    "Check for a gap in the recording or a blocked sensor, or give a prior.",
)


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


class Odometry:
    """Scan-to-map odometry. Every scale comes from the data, so no option is needed.

    Args:
        solver, metric, kernel, max_iterations, threads: as for `register`.
        voxel_size: the spacing of the points that are fitted; else it follows the scene.
        min_range, max_range: ignore points nearer or farther. The map is pruned at `max_range`.
        deskew: use point times where they are given.
        scan_to_scan: fit each scan to the last one alone.

    >>> odometry = icpreg.Odometry()
    >>> poses = [odometry.update(scan).T_world_sensor for scan in scans]
    """

    def __init__(self, **options: Any) -> None:
        self._options = OdometryOptions.from_mapping(options)
        self._clock, self._motion, self._history = Clock(), Motion(), FitHistory()
        self._mapper = Mapper(self._options)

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
            times: when each point was measured, in any unit and from any origin.
            timestamp: the scan's time in seconds, or its frame number, so that the prediction
                allows for dropped scans.
            prior: the motion since the last scan, `T_previous_current`, from wheels or an IMU.
        """
        cloud = as_points(points, "points")
        point_times = check_times(times, cloud) if self._options.deskew else None
        change = None if prior is None else as_rigid(prior, "prior")
        interval = self._clock.tick(timestamp, point_times)
        prediction = self._motion.predict(interval.step, change)
        scan = self._mapper.prepare(cloud, point_times)
        if len(scan.points) < _FEWEST_POINTS:
            return self._coast(prediction, interval, _EMPTY)
        if self._mapper.map is None:
            return self._begin(scan, prediction, interval)
        tracker = Tracker(self._mapper.map, self._mapper.voxel, self._options, self._history)
        attempt = self._align(tracker, scan, prediction, interval)
        if attempt is None:
            return self._lose(scan, prediction, interval)
        return self._accept(tracker, attempt, scan, prediction, interval)

    def map_points(self) -> np.ndarray:
        """The local map as (n, 3) points in the world's frame."""
        return np.empty((0, 3)) if self._mapper.map is None else self._mapper.map.world_points()

    def state(self) -> dict[str, np.ndarray]:
        """All that `from_state` needs to go on exactly, as arrays that `np.savez` can store."""
        return to_arrays(
            OdometryState(self._options, self._clock, self._motion, self._history, self._mapper)
        )

    @classmethod
    def from_state(cls, state: Mapping[str, np.ndarray], threads: int | None = None) -> "Odometry":
        odometry = cls()
        (
            odometry._options,
            odometry._clock,
            odometry._motion,
            odometry._history,
            odometry._mapper,
        ) = from_arrays(state, threads)
        return odometry

    def _begin(self, scan: Scan, prediction: np.ndarray, interval: Interval) -> OdometryStep:
        first = self._mapper.scans == 1
        step = (
            self._coast(rigid(), interval, _FIRST)
            if first
            else self._coast(prediction, interval, _NO_MAP)
        )
        self._mapper.restart(scan, self._motion.velocity * interval.sweep, self._motion.pose)
        return step

    def _align(
        self, tracker: Tracker, scan: Scan, prediction: np.ndarray, interval: Interval
    ) -> ScanFit | None:
        """The best fit to the map; None if even that is no use."""
        fresh = self._mapper.fresh  # the map's one scan is not deskewed yet, so neither is this
        tracker.use(scan.points if fresh else self._deskewed(scan, prediction, interval))
        attempt = tracker.attempt(prediction, gate=math.inf if fresh else None)
        if tracker.was_surprised():  # the jolt may not repeat, and walls could land on other walls
            attempt = max(
                attempt, tracker.attempt(self._motion.pose), key=lambda each: each.quality
            )
        if fresh or tracker.suspect(attempt):
            attempt = self._second_attempts(tracker, attempt, scan, prediction)
        if not tracker.usable(attempt):
            return None
        if scan.phases is None:
            return attempt
        pose = tracker.map.world(attempt.fit.pose)
        surprise = tracker.voxels_between(pose, prediction) * interval.sweep / interval.step / 2
        if fresh:
            tracker.map = self._mapper.deskew_first(self._motion.sweep_to(pose, interval))
        elif surprise < _REDESKEW:
            return attempt
        tracker.use(self._deskewed(scan, pose, interval))
        return tracker.attempt(pose, gate=0.0)

    def _deskewed(self, scan: Scan, pose: np.ndarray, interval: Interval) -> np.ndarray:
        return (
            scan.points
            if scan.phases is None
            else scan.deskewed(self._motion.sweep_to(pose, interval))
        )

    def _accept(
        self,
        tracker: Tracker,
        attempt: ScanFit,
        scan: Scan,
        prediction: np.ndarray,
        interval: Interval,
    ) -> OdometryStep:
        motion, evidence = self._motion, attempt.evidence
        free = evidence.free_directions(tracker.map.world(attempt.fit.pose)[:3, 3])
        fit = tracker.settle(attempt, prediction)
        motion.move_to(tracker.map.world(fit.pose), interval.step)
        self._mapper.add(scan, motion.velocity * interval.sweep, motion.pose)
        status, message = judge(
            fit, Findings(evidence, free, over_chance=THRESHOLDS.met_by(evidence))
        )
        return OdometryStep(
            T_world_sensor=motion.pose.copy(),
            ok=status is Status.OK,
            status=status,
            message=message,
            overlap=fit.overlap,
            rmse=fit.rmse,
            iterations=tracker.monitor.iterations,
            covariance=evidence.covariance(),
            free_directions=free,
            deskewed=scan.phases is not None,
        )

    def _second_attempts(
        self, tracker: Tracker, best: ScanFit, scan: Scan, prediction: np.ndarray
    ) -> ScanFit:
        """Widen the gate, then search for the motion since the last scan in the map."""
        mapper = self._mapper
        if not mapper.fresh:
            best = max(
                best, tracker.attempt(prediction, gate=math.inf), key=lambda each: each.quality
            )
            if not tracker.suspect(best):
                return best
        options = self._options
        pair = [voxel_thin(each.points, mapper.voxel) for each in (scan, mapper.last)]
        if min(map(len, pair)) < _FEWEST_POINTS:
            return best
        found = register(
            *pair,
            init="global",
            voxel_size=mapper.voxel,
            tolerance=_ROUGH,
            solver=options.solver,
            threads=options.threads,
        )
        searched = tracker.attempt(mapper.last_pose @ found.T_target_source, gate=1.0)
        # Far from the prediction, a pose must beat its rivals or fit as well as usual.
        as_usual = (
            not mapper.fresh and searched.evidence.constrained and not tracker.suspect(searched)
        )
        return searched if (found.ok or as_usual) and searched.quality > best.quality else best

    def _lose(self, scan: Scan, prediction: np.ndarray, interval: Interval) -> OdometryStep:
        step = self._coast(prediction, interval, _LOST)
        self._mapper.lost += 1
        if self._mapper.lost >= _PATIENCE:
            self._history, self._mapper.map = FitHistory(), None
        return step

    def _coast(self, pose: np.ndarray, interval: Interval, verdict: Verdict) -> OdometryStep:
        self._motion.move_to(pose, interval.step)
        ok = verdict.status is Status.OK
        covariance = np.full((6, 6), 0.0 if ok else np.nan)
        return OdometryStep(
            self._motion.pose.copy(), ok, *verdict, float(ok), math.nan, 0, covariance, [], False
        )
