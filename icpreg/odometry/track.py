"""Following the sensor through one map: predict, fit, judge, and add the scan to the map."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from icpreg.fitting.loop import Monitor
from icpreg.geometry.transforms import rigid
from icpreg.odometry import limits, verdict
from icpreg.odometry.budget import Budget
from icpreg.odometry.clock import Interval
from icpreg.odometry.fitter import Fitter, ScanFit
from icpreg.odometry.mapper import Mapper
from icpreg.odometry.options import OdometryOptions
from icpreg.odometry.point_times import PointTimes
from icpreg.odometry.prediction import Prediction, Predictor
from icpreg.odometry.preparer import Preparer
from icpreg.odometry.scan import ThinnedScan
from icpreg.odometry.search import find_pose, is_jump, is_usable
from icpreg.odometry.verdict import Qualities
from icpreg.odometry.weak_directions import settled
from icpreg.trust.status import Verdict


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
    preparer: Preparer
    mapper: Mapper
    predictor: Predictor
    quality: float = 0.0  # of recent fits
    fits: int = 0  # that had planes, because scattered points such as spray match anywhere
    lost: int = 0  # scans in a row that did not fit

    @classmethod
    def with_no_map(cls, options: OdometryOptions, predictor: Predictor) -> "Track":
        return cls(Preparer(options), Mapper(options), predictor)

    def follow(self, reading: Reading, everywhere: bool) -> Outcome:
        """`everywhere` allows a search of the whole map."""
        preparer, has_map = self.preparer, bool(self.mapper.maps)
        is_lost = self.predictor.coasted > 0
        scan = preparer.prepare(reading.points, reading.times, not has_map, is_lost)
        self.mapper.rescale(preparer.voxel, preparer.is_2d)
        prediction = self._predict(reading)
        if len(scan.points) < limits.FEWEST_POINTS:
            # Thinning at this map's scale may be what emptied it. If that lasts, try another map.
            too_small = has_map and len(reading.points) >= limits.FEWEST_POINTS
            given_up = too_small and prediction.periods > limits.LONGEST_PAUSE
            return self.coast(reading, verdict.LOST if given_up else verdict.EMPTY)
        if has_map:
            outcome = self._fit(scan, prediction, reading.budget, everywhere)
        else:
            outcome = self._begin(scan, prediction)
        if outcome.verdict is verdict.LOST:
            self.lost += 1
            return self.coast(reading, verdict.LOST)
        if preparer.scans % limits.UPKEEP_EVERY == 0:
            self.mapper.prune()
        return outcome

    def coast(self, reading: Reading, why: Verdict) -> Outcome:
        self.predictor.coast(self._predict(reading))
        return Outcome(self.predictor.pose, why)

    def _predict(self, reading: Reading) -> Prediction:
        prior = reading.prior
        if prior is not None:
            prior = self.preparer.motion.nearest(prior, rigid())
        return self.predictor.predict(reading.interval, prior)

    def _begin(self, scan: ThinnedScan, prediction: Prediction) -> Outcome:
        first = self.preparer.scans == 1 and not self.predictor.coasted
        self.predictor.place(self.predictor.pose if first else prediction.pose)
        self.mapper.restart(scan, np.zeros(6), self.predictor.pose)
        return Outcome(self.predictor.pose, verdict.FIRST if first else verdict.NO_MAP)

    def _fit(
        self, scan: ThinnedScan, prediction: Prediction, budget: Budget, everywhere: bool
    ) -> Outcome:
        predictor, fresh, needed = self.predictor, self.mapper.fresh, Qualities.after(self.quality)
        # The map's first scan is not deskewed yet, so a skewed scan fits it best.
        skew = np.zeros(6) if fresh else predictor.skew_to(prediction.pose, prediction)
        monitor = Monitor(budget.fit_deadline)
        fitter = Fitter(scan, skew, self.preparer, self.mapper, prediction, monitor)
        first = fitter.from_prediction()
        if not fresh and not is_jump(fitter, first.pose):
            # A scan that is deskewed with the wrong velocity fits poorly even at the right pose.
            fitter, first = self._deskew_again(fitter, first)
        fit, caveat = find_pose(fitter, first, needed, everywhere, budget)
        if is_jump(fitter, fit.pose):
            explained = predictor.explain_jump(prediction, fit.pose, fitter.spread)
            fitter = fitter if explained is prediction else fitter.again(skew, explained)
        jump = is_jump(fitter, fit.pose)
        # Once the map is lost, a poor fit more likely shows a look-alike place than a return.
        returns = not self.lost or fit.quality >= needed.trusted
        if not (returns and is_usable(fitter, fit, needed)):
            return Outcome(prediction.pose, verdict.LOST)
        if not jump and (fresh or fit is not first):
            fitter, fit = self._deskew_again(fitter, fit)
        fit = settled(fitter, fit)
        self.mapper.add(scan, self._learn(fitter, fit, jump), predictor.pose)
        judged = verdict.judge(fit, needed, jump, caveat, self.preparer)
        return Outcome(predictor.pose, judged, fit, monitor.iterations)

    def _deskew_again(self, fitter: Fitter, fit: ScanFit) -> tuple[Fitter, ScanFit]:
        """With the velocity that the fit has found, if that is not the one predicted."""
        if fitter.scan.phases is None:
            return fitter, fit
        skew = self.predictor.skew_to(fit.pose, fitter.prediction)
        at_ends = (skew - fitter.skew) / 2
        if self.mapper.fresh:
            self.mapper.deskew_first(skew)
        elif at_ends @ fitter.spread @ at_ends < limits.LEAST_ERROR**2:
            return fitter, fit
        fitter = fitter.again(skew, fitter.prediction)
        return fitter, fitter.fit_from(fit.pose, pulled=True)

    def _learn(self, fitter: Fitter, fit: ScanFit, jump: bool) -> np.ndarray:
        """Gives the scan's skew."""
        share = limits.FORGETTING if self.quality else 1
        self.quality += share * (fit.quality - self.quality)
        self.fits, self.lost = self.fits + fit.support.has_planes, 0
        covariance = fitter.covariance_after(fit)
        return self.predictor.observe(fitter.prediction, fit.pose, covariance, jump)
