"""What the odometry asks of whatever predicts the sensor's motion.

A *motion* is six numbers in the sensor's axes: a rotation vector, then a shift. A scan's *skew* is
the motion during its sweep.
"""

from typing import NamedTuple, Protocol

import numpy as np

from icpreg.odometry.arcs import motion_between
from icpreg.odometry.clock import Interval


class Prediction(NamedTuple):
    pose: np.ndarray
    covariance: np.ndarray | None  # of a motion from the pose; None until an error has been seen
    others: list[np.ndarray]  # poses that other assumptions lead to
    is_measured: bool  # whether another sensor gave it, and not the motion so far
    periods: float  # usual steps since the last fit
    interval: Interval  # that it spans

    def error(self, pose: np.ndarray) -> np.ndarray:
        return motion_between(self.pose, pose)


class Predictor(Protocol):
    """For each scan, `predict` is followed by one of `observe`, `place` and `coast`."""

    pose: np.ndarray  # T_world_sensor of the last scan
    fitted: np.ndarray  # the last pose that was not just predicted
    coasted: float  # the time since then

    def predict(self, interval: Interval, prior: np.ndarray | None) -> Prediction:
        """It changes nothing. `prior` is the caller's motion since the last scan."""

    def explain_jump(
        self, prediction: Prediction, pose: np.ndarray, spread: np.ndarray
    ) -> Prediction:
        """One that is nearer to a fitted pose in the metric `spread`, or else the same one."""

    def skew_to(self, pose: np.ndarray, prediction: Prediction) -> np.ndarray:
        """The scan's skew, if it lies at this pose."""

    def observe(
        self, prediction: Prediction, pose: np.ndarray, covariance: np.ndarray, is_jump: bool
    ) -> np.ndarray:
        """Learn from a fitted pose. Gives the scan's skew."""

    def place(self, pose: np.ndarray) -> None:
        """Take a pose as known, and learn nothing from it."""

    def coast(self, prediction: Prediction) -> None:
        """Take the prediction, for a scan that could not be fitted."""

    def afresh(self) -> "Predictor":
        """One for a new map, which goes on from this pose."""
