"""Following the sensor through one map: predict, fit, judge, and add the scan to the map."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from icpreg.fitting.loop import Monitor
from icpreg.odometry import verdict
from icpreg.odometry.budget import Budget
from icpreg.odometry.carried import Carried
from icpreg.odometry.clock import Interval
from icpreg.odometry.fitter import Fitter, ScanFit
from icpreg.odometry.maps.mapping import Mapper
from icpreg.odometry.motion import Motion, Prediction, levelled
from icpreg.odometry.point_times import PointTimes
from icpreg.odometry.scan import Scan
from icpreg.odometry.search import find_pose, is_jump, is_usable
from icpreg.odometry.verdict import Limits
from icpreg.odometry.weak_directions import settled
from icpreg.trust.status import Verdict

_FEWEST_POINTS = 20
_LONGEST_COVER = 50  # scans for which a sensor that sees only what is very near counts as covered
_FORGETTING = 0.1  # how much of the usual quality each scan replaces
# Deskew and fit again if the velocity found moves the sweep's ends by more voxels than this.
_REDESKEW = 0.03


class Reading(NamedTuple):
    """All that the caller gave for one scan."""

    points: np.ndarray
    times: PointTimes | None
    interval: Interval
    prior: np.ndarray | None
    budget: Budget


class Outcome(NamedTuple):
    pose: np.ndarray
    verdict: Verdict
    fit: ScanFit | None = None  # None if the pose is only a prediction
    iterations: int = 0


@dataclass
class Track:
    mapper: Mapper
    motion: Motion = field(default_factory=Motion)
    carried: Carried = field(default_factory=Carried)
    quality: float = 0.0  # of recent fits
    fits: int = 0  # with planes; points that fill a volume, as spray does, match anywhere
    lost: int = 0  # scans in a row that did not fit

    def follow(self, reading: Reading, everywhere: bool) -> Outcome:
        """`everywhere` allows a search of the whole map."""
        whole = self.mapper.prepare(reading.points, reading.times, self.motion.coasted > 0)
        prediction = self._predict(reading)
        scan = self.carried.removed_from(whole, self.mapper.voxel, self.mapper.threads)
        if len(scan.points) < _FEWEST_POINTS:
            self.carried = Carried()
            # A scan may be empty only at this map's scale. In the end another map has to be tried.
            too_small = self.mapper.maps and len(reading.points) >= _FEWEST_POINTS
            given_up = too_small and prediction.periods > _LONGEST_COVER
            return self.coast(reading, verdict.LOST if given_up else verdict.EMPTY)
        if self.mapper.maps:
            outcome = self._fit(scan, prediction, reading, everywhere)
        else:
            outcome = self._begin(scan, prediction)
        if outcome.verdict is verdict.LOST:
            self.lost += 1
            return self.coast(reading, verdict.LOST)
        self.carried.observe(whole, outcome.pose, self.mapper)
        return outcome

    def coast(self, reading: Reading, why: Verdict) -> Outcome:
        self.motion.coast_to(self._predict(reading).pose, reading.interval.step)
        return Outcome(self.motion.pose, why)

    def _predict(self, reading: Reading) -> Prediction:
        prior = reading.prior
        if prior is not None and self.mapper.level:
            prior = levelled(prior)
        return self.motion.predict(reading.interval, prior)

    def _begin(self, scan: Scan, prediction: Prediction) -> Outcome:
        first = self.mapper.scans == 1 and not self.motion.coasted
        self.motion.jump_to(self.motion.pose if first else prediction.pose)
        self.mapper.restart(scan, np.zeros(6), self.motion.pose)
        return Outcome(self.motion.pose, verdict.FIRST if first else verdict.NO_MAP)

    def _fit(
        self, scan: Scan, prediction: Prediction, reading: Reading, everywhere: bool
    ) -> Outcome:
        interval, budget = reading.interval, reading.budget
        # While the map's one scan is not deskewed, neither is this.
        sweep = (
            np.zeros(6) if self.mapper.fresh else self.motion.sweep_to(prediction.pose, interval)
        )
        fitter, limits = (
            Fitter(scan, sweep, self.mapper, prediction, Monitor(budget.fit_deadline)),
            Limits.after(self.quality),
        )
        first = fitter.from_prediction()
        if not self.mapper.fresh and not is_jump(fitter, first.pose):
            # A jerk warps the scan, which must not pass for a wrong pose.
            again = self._deskew_again(fitter, first, interval)
            if again[1].quality >= min(first.quality, limits.convincing):
                fitter, first = again
        attempt, doubt = find_pose(fitter, first, limits, everywhere, budget)
        if is_jump(fitter, attempt.pose) and not (interval.timed or prediction.given):
            longer = self.motion.with_dropped_scans(interval, attempt.pose, fitter.spread)
            fitter, interval = fitter.again(sweep, self.motion.predict(longer, None)), longer
        jump = is_jump(fitter, attempt.pose)
        # Once the map is lost, a poor fit is likelier to be to another place than a return.
        returns = not self.lost or attempt.quality >= limits.trusted
        if not (returns and is_usable(fitter, attempt, limits)):
            return Outcome(prediction.pose, verdict.LOST)
        if not jump and (self.mapper.fresh or attempt is not first):
            fitter, attempt = self._deskew_again(fitter, attempt, interval)
        attempt = settled(fitter, attempt, self.carried.earlier)
        self._learn(fitter, attempt, interval, jump)
        self.mapper.add(scan, self.motion.velocity * interval.sweep, self.motion.pose)
        judged = verdict.judge(attempt, limits, jump, doubt, self.mapper)
        return Outcome(self.motion.pose, judged, attempt, fitter.monitor.iterations)

    def _deskew_again(
        self, fitter: Fitter, attempt: ScanFit, interval: Interval
    ) -> tuple[Fitter, ScanFit]:
        """With the velocity that the fit has found, if that is not the one predicted."""
        if fitter.scan.phases is None:
            return fitter, attempt
        sweep = self.motion.sweep_to(attempt.pose, interval)
        at_ends = (sweep - fitter.sweep) / 2
        if self.mapper.fresh:
            self.mapper.deskew_first(sweep)
        elif at_ends @ fitter.spread @ at_ends < _REDESKEW**2:
            return fitter, attempt
        fitter = fitter.again(sweep, fitter.prediction)
        return fitter, fitter.attempt(attempt.pose, 0.0, lean=True)

    def _learn(self, fitter: Fitter, attempt: ScanFit, interval: Interval, jump: bool) -> None:
        velocity, covariance = self.motion.velocity, fitter.covariance_after(attempt)
        self.motion.observe(fitter.prediction, attempt.pose, covariance, interval.step)
        if jump:  # a jolt is not expected to repeat
            self.motion.velocity = velocity
        self.quality += (_FORGETTING if self.quality else 1) * (attempt.quality - self.quality)
        self.fits, self.lost = self.fits + attempt.support.has_planes, 0
