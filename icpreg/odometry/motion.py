"""The prediction of the next pose, with an uncertainty that is learnt from past predictions.

A *motion* here is six numbers in the sensor's axes: a rotation vector, then a shift.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from icpreg.geometry.algebra import (
    Vector,
    add,
    cross,
    dot,
    matrix_in,
    scaled,
    store_matrix,
    times,
    transpose_times,
    transposed,
)
from icpreg.geometry.transforms import orthonormalised, rigid
from icpreg.geometry.twists import rotation_by, rotation_for, turn_of
from icpreg.jit.compile import compiled, inline
from icpreg.odometry.clock import Interval

_SMALL_ANGLE = 1e-4  # radians; the arc's factors no longer change below it
_FORGETTING = 0.1  # how much of the running errors each scan replaces
# An error about or along one axis warns of errors in the others, at this share of its variance.
_SHARED_ERROR = 0.03
_SHARING = np.eye(6) + _SHARED_ERROR * np.kron(np.eye(2), np.ones((3, 3)))
# The velocity may change by this share of itself in one step, however steady it has been.
_LEAST_CHANGE = 0.01
# After a pause, or a step of another length, the sensor may have gone on, stopped, or made its
# usual step. This share of the distance between those guesses counts as a standard deviation.
_PAUSE_DOUBT = 0.3
_DROPPED = (4, 8)  # usual steps to try, where nothing says how long a step took
_LONGEST_CARRY = 30  # usual steps; the velocity says nothing of a longer pause


class Prediction(NamedTuple):
    pose: np.ndarray
    covariance: np.ndarray | None  # of a motion from the pose; None until an error has been seen
    others: list[np.ndarray]  # poses that other assumptions lead to
    given: bool  # whether it comes from the caller's prior
    periods: float  # usual steps since the last fit

    def error(self, pose: np.ndarray) -> np.ndarray:
        return motion_between(self.pose, pose)


@dataclass
class Motion:
    pose: np.ndarray = field(default_factory=rigid)
    velocity: np.ndarray = field(default_factory=lambda: np.zeros(6))  # for each unit of time
    fitted: np.ndarray = field(default_factory=rigid)  # the last pose that was not just predicted
    coasted: float = 0.0  # the time since then
    last_step: float = math.nan
    # Mean squared errors over a usual step: a row for the constant velocity, and one for priors.
    errors: np.ndarray = field(default_factory=lambda: np.zeros((2, 6)))
    errors_seen: np.ndarray = field(default_factory=lambda: np.zeros(2))
    # The covariance of a usual step at this velocity. It grows where the scene measures nothing.
    doubt: np.ndarray = field(default_factory=lambda: np.zeros((6, 6)))

    def predict(self, interval: Interval, prior: np.ndarray | None) -> Prediction:
        periods = (self.coasted + interval.step) / interval.usual
        carried = min(interval.step, _LONGEST_CARRY * interval.usual)
        steady = self.pose @ advanced(self.velocity * carried)
        same_step = self.velocity * (self.last_step if self.last_step > 0 else interval.usual)
        others = [self.fitted @ advanced(same_step), self.fitted]
        given = prior is not None
        if not interval.timed:  # scans may have been dropped
            others += [self.pose @ advanced(self.velocity * carried * n) for n in _DROPPED]
        if prior is not None:
            pose, others = self.pose @ prior, [steady, *others]
            covariance = np.diag(_SHARING @ self.errors[1]) * max(periods, 1)
        else:
            pose, change = steady, _LEAST_CHANGE * self.velocity * interval.usual
            uneven = _PAUSE_DOUBT * (self.velocity * (self.coasted + carried) - same_step)
            covariance = np.diag(_SHARING @ (self.errors[0] + change**2)) + self.doubt
            covariance = covariance * _growth(periods) + np.outer(uneven, uneven)
        known = self.errors_seen[int(given)] > 0
        return Prediction(pose, covariance if known else None, others, given, periods)

    def observe(
        self, prediction: Prediction, pose: np.ndarray, covariance: np.ndarray, step: float
    ) -> None:
        """Move to a fitted pose, and learn how good the prediction was."""
        row, growth = int(prediction.given), _growth(prediction.periods)
        if prediction.given or self.last_step > 0:  # else there was no velocity to go by
            self.errors_seen[row] += 1
            squared = prediction.error(pose) ** 2 / (1 if prediction.given else growth)
            share = max(_FORGETTING, 1 / self.errors_seen[row])
            self.errors[row] += share * (squared - self.errors[row])
        self.doubt, self.last_step = covariance / growth, self.coasted + step
        self.velocity = self.velocity_to(pose, step)
        self.jump_to(pose)

    def jump_to(self, pose: np.ndarray) -> None:
        """Move to a fitted pose, and keep the velocity."""
        self.pose = self.fitted = rigid(orthonormalised(pose[:3, :3]), pose[:3, 3])
        self.coasted = 0.0

    def coast_to(self, pose: np.ndarray, step: float) -> None:
        self.pose = rigid(orthonormalised(pose[:3, :3]), pose[:3, 3])
        self.coasted += step

    def with_dropped_scans(
        self, interval: Interval, pose: np.ndarray, spread: np.ndarray
    ) -> Interval:
        """The interval, with the whole number of usual steps that best explains a pose.

        `spread` is the metric in which motions are compared.
        """
        stride = self.velocity * interval.usual
        steps = (
            motion_between(self.pose, pose) @ spread @ stride / (stride @ spread @ stride + 1e-30)
        )
        return interval._replace(step=interval.usual * np.clip(np.round(steps), 1, _LONGEST_CARRY))

    def velocity_to(self, pose: np.ndarray, step: float) -> np.ndarray:
        """The constant velocity that leads from the last fit to a pose."""
        return motion_between(self.fitted, pose) / (self.coasted + step)

    def sweep_to(self, pose: np.ndarray, interval: Interval) -> np.ndarray:
        """The motion during one sweep, at that velocity."""
        return self.velocity_to(pose, interval.step) * interval.sweep


def advanced(motion: np.ndarray) -> np.ndarray:
    """The transform for a motion along an arc: SE(3)'s exponential."""
    _advance(np.array(motion, np.float64).reshape(6), transform := rigid())
    return transform


def motion_between(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The inverse of `before @ advanced(motion)`."""
    _find_motion(np.array((before, after), np.float64).reshape(2, 4, 4), motion := np.empty(6))
    return motion


def levelled(change: np.ndarray) -> np.ndarray:
    """Only the turn about z, and the shift along x and y."""
    turn = math.atan2(change[1, 0] - change[0, 1], change[0, 0] + change[1, 1])
    return rigid(rotation_by(np.array((0, 0, turn))), (change[0, 3], change[1, 3], 0))


def _growth(periods: float) -> float:
    """A velocity that wanders at random gives a variance that grows as the cube of the time."""
    return min(max(periods, 1), _LONGEST_CARRY) ** 3


@compiled
def _advance(motion: np.ndarray, transform: np.ndarray) -> None:
    """SO(3)'s left Jacobian bends the straight shift into the chord of an arc."""
    turn, shift = (motion[0], motion[1], motion[2]), (motion[3], motion[4], motion[5])
    angle = max(math.sqrt(dot(turn, turn)), _SMALL_ANGLE)
    store_matrix(transform, rotation_for(turn))
    first, second = (1 - math.cos(angle)) / angle**2, (angle - math.sin(angle)) / angle**3
    transform[0, 3], transform[1, 3], transform[2, 3] = _bent(shift, turn, first, second)


@compiled
def _find_motion(ends: np.ndarray, motion: np.ndarray) -> None:
    before, after = matrix_in(ends[0], 0, 0), matrix_in(ends[1], 0, 0)
    turn = turn_of(transpose_times(before, after))
    way = (
        ends[1, 0, 3] - ends[0, 0, 3],
        ends[1, 1, 3] - ends[0, 1, 3],
        ends[1, 2, 3] - ends[0, 2, 3],
    )
    half = max(math.sqrt(dot(turn, turn)), _SMALL_ANGLE) / 2
    second = (1 - half / math.tan(half)) / (2 * half) ** 2
    motion[0], motion[1], motion[2] = turn
    motion[3], motion[4], motion[5] = _bent(times(transposed(before), way), turn, -0.5, second)


@inline
def _bent(shift: Vector, turn: Vector, first: float, second: float) -> Vector:
    once = cross(turn, shift)
    return add(shift, add(scaled(once, first), scaled(cross(turn, once), second)))
