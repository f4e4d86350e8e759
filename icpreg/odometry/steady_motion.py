"""Predicting from a constant velocity or the caller's prior, and learning how well that does."""

import math
from dataclasses import dataclass, field

import numpy as np

from icpreg.geometry.transforms import orthonormalised, rigid
from icpreg.odometry import limits
from icpreg.odometry.arcs import advanced, motion_between
from icpreg.odometry.clock import Interval
from icpreg.odometry.prediction import Prediction


@dataclass
class SteadyMotion:
    """A `Predictor`."""

    pose: np.ndarray = field(default_factory=rigid)
    velocity: np.ndarray = field(default_factory=lambda: np.zeros(6))  # for each unit of time
    fitted: np.ndarray = field(default_factory=rigid)  # the last pose that was not just predicted
    coasted: float = 0.0  # the time since then
    last_step: float = math.nan  # the time between the last two fits
    # Mean squared errors over a usual step: a row for the constant velocity, and one for priors.
    errors: np.ndarray = field(default_factory=lambda: np.zeros((2, 6)))
    errors_seen: np.ndarray = field(default_factory=lambda: np.zeros(2))
    # Over a usual step. It grows where the scene measures nothing.
    velocity_covariance: np.ndarray = field(default_factory=lambda: np.zeros((6, 6)))

    def predict(self, interval: Interval, prior: np.ndarray | None) -> Prediction:
        periods = (self.coasted + interval.step) / interval.usual
        carried = min(interval.step, limits.LONGEST_PAUSE * interval.usual)
        steady = self.pose @ advanced(self.velocity * carried)
        same_step = self.velocity * (self.last_step if self.last_step > 0 else interval.usual)
        others = [self.fitted @ advanced(same_step), self.fitted]
        given = prior is not None
        if prior is not None:
            pose, others = self.pose @ prior, [steady, *others]
            covariance = _covariance(self.errors[1]) * max(periods, 1)
        else:
            pose = steady
            # In a pause the sensor may have gone on, or it may have made just one step.
            uneven = (self.velocity * (self.coasted + carried) - same_step) / limits.DEVIATIONS
            covariance = _covariance(self.errors[0]) + self.velocity_covariance
            covariance = covariance * _growth(periods) + np.outer(uneven, uneven)
        known = self.errors_seen[int(given)] > 0
        return Prediction(pose, covariance if known else None, others, given, periods, interval)

    def explain_jump(
        self, prediction: Prediction, pose: np.ndarray, spread: np.ndarray
    ) -> Prediction:
        """Where nothing timed the step, a whole number of scans may have been dropped."""
        interval = prediction.interval
        if interval.timed or prediction.is_measured:
            return prediction
        stride = self.velocity * interval.usual
        along = motion_between(self.pose, pose) @ spread @ stride
        steps = np.clip(
            np.round(along / (stride @ spread @ stride + 1e-30)), 1, limits.LONGEST_PAUSE
        )
        return self.predict(interval._replace(step=interval.usual * steps), None)

    def skew_to(self, pose: np.ndarray, prediction: Prediction) -> np.ndarray:
        return self._velocity_to(pose, prediction) * prediction.interval.sweep

    def observe(
        self, prediction: Prediction, pose: np.ndarray, covariance: np.ndarray, is_jump: bool
    ) -> np.ndarray:
        row, growth = int(prediction.is_measured), _growth(prediction.periods)
        if prediction.is_measured or self.last_step > 0:  # else there was no velocity to go by
            self.errors_seen[row] += 1
            squared = prediction.error(pose) ** 2 / (1 if prediction.is_measured else growth)
            share = max(limits.FORGETTING, 1 / self.errors_seen[row])
            self.errors[row] += share * (squared - self.errors[row])
        self.velocity_covariance = covariance / growth
        self.last_step = self.coasted + prediction.interval.step
        if not is_jump:  # a jump is not expected to repeat
            self.velocity = self._velocity_to(pose, prediction)
        self.place(pose)
        return self.velocity * prediction.interval.sweep

    def place(self, pose: np.ndarray) -> None:
        self.pose = self.fitted = rigid(orthonormalised(pose[:3, :3]), pose[:3, 3])
        self.coasted = 0.0

    def coast(self, prediction: Prediction) -> None:
        self.pose = rigid(orthonormalised(prediction.pose[:3, :3]), prediction.pose[:3, 3])
        self.coasted += prediction.interval.step

    def afresh(self) -> "SteadyMotion":
        return SteadyMotion(self.pose, self.velocity)

    def _velocity_to(self, pose: np.ndarray, prediction: Prediction) -> np.ndarray:
        """The constant one that leads there from the last fit."""
        return motion_between(self.fitted, pose) / (self.coasted + prediction.interval.step)


def _covariance(errors: np.ndarray) -> np.ndarray:
    """From mean squared errors. The three turns share a little of theirs, as do the shifts."""
    by_kind = errors.reshape(2, 3)
    return np.diag((by_kind + limits.SHARED_ERROR * by_kind.sum(axis=1, keepdims=True)).ravel())


def _growth(periods: float) -> float:
    """A velocity that wanders at random gives a variance that grows as the cube of the time."""
    return min(max(periods, 1), limits.LONGEST_PAUSE) ** 3
