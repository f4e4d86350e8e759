"""Constant-velocity prediction, and the clock that tells how much time a step took."""

import math
import statistics
from dataclasses import dataclass, field
from numbers import Real
from typing import NamedTuple

import numpy as np

from icpreg.errors import InputError
from icpreg.geometry.transforms import invert, orthonormalised, rigid
from icpreg.geometry.twists import rotation_by, rotation_vector, skew
from icpreg.odometry.scan import PointTimes

# Spinning sensors turn at 5 to 20 Hz, which shows whether times are in s, ms, µs or ns.
_SWEEP_SECONDS = (0.04, 0.22)
_IDENTITY = np.eye(3)
_REMEMBERED_STEPS = 7
_SHORTEST_STEP = 0.2  # as a share of the usual one
_WIDEST_STRIDE = 30  # whole timestamps farther apart are ms or ns, not frame numbers


class Interval(NamedTuple):
    """In the clock's unit."""

    step: float  # since the last scan
    sweep: float  # from a scan's first point to its last


@dataclass
class Clock:
    last_timestamp: float = math.nan
    last_middle: float = math.nan
    recent_steps: np.ndarray = field(default_factory=lambda: np.empty(0))

    def tick(self, timestamp: float | None, times: PointTimes | None) -> Interval:
        if timestamp is None:
            return self._tick_untimed(times)
        if not isinstance(timestamp, Real) or not abs(timestamp) < 1e300:
            raise InputError(f"timestamp must be a finite number, not {timestamp!r}")
        now, before, self.last_timestamp = float(timestamp), self.last_timestamp, float(timestamp)
        step = now - before
        if step > 0:
            self.recent_steps = np.append(self.recent_steps[1 - _REMEMBERED_STEPS :], step)
        usual = self._usual_step()
        if not step > _SHORTEST_STEP * usual:  # the first scan, or a clock that jumped
            step = usual
        if now.is_integer() and before.is_integer() and usual < _WIDEST_STRIDE:
            return Interval(step, 1.0)  # frame numbers
        return Interval(step, _sweep_seconds(times.span, usual) if times else usual)

    def _tick_untimed(self, times: PointTimes | None) -> Interval:
        """Point times on a running clock still reveal a dropped scan."""
        middle, usual = times.middle if times else math.nan, self._usual_step()
        sweeps, self.last_middle = (
            (middle - self.last_middle) / (times.span if times else 1),
            middle,
        )
        return Interval(usual * (sweeps if 0.7 < sweeps < 100 else 1.0), usual)

    def _usual_step(self) -> float:
        return statistics.median_low(self.recent_steps.tolist() or [1.0])


def _sweep_seconds(span: float, usual_step: float) -> float:
    """A sweep lasts the usual step, unless its span in some unit shows that scans are skipped."""
    for unit in (1, 1e-3, 1e-6, 1e-9):
        sweeps = usual_step / (span * unit)
        whole = sweeps > 1.5 and abs(sweeps - round(sweeps)) < 0.15
        if whole and _SWEEP_SECONDS[0] < span * unit < _SWEEP_SECONDS[1]:
            return span * unit
    return usual_step


@dataclass
class Motion:
    """The last pose, and the sensor's twist in its own frame for each unit of time."""

    pose: np.ndarray = field(default_factory=rigid)
    velocity: np.ndarray = field(default_factory=lambda: np.zeros(6))

    def predict(self, step: float, prior: np.ndarray | None) -> np.ndarray:
        if prior is not None:
            return self.pose @ prior
        turn, shift = self.velocity[:3] * step, self.velocity[3:] * step
        return self.pose @ rigid(rotation_by(turn), _arc(turn) @ shift)

    def velocity_to(self, pose: np.ndarray, step: float) -> np.ndarray:
        """The constant velocity that leads to a pose."""
        change = invert(self.pose) @ pose
        turn = rotation_vector(change[:3, :3])
        return np.concatenate((turn, np.linalg.solve(_arc(turn), change[:3, 3]))) / step

    def sweep_to(self, pose: np.ndarray, interval: Interval) -> np.ndarray:
        """The twist during one sweep, at that velocity."""
        return self.velocity_to(pose, interval.step) * interval.sweep

    def move_to(self, pose: np.ndarray, step: float) -> None:
        self.velocity = self.velocity_to(pose, step)
        self.pose = rigid(orthonormalised(pose[:3, :3]), pose[:3, 3])


def _arc(turn: np.ndarray) -> np.ndarray:
    """What bends a straight shift into the chord of an arc: SO(3)'s left Jacobian."""
    angle, cross = max(math.hypot(*turn.tolist()), 1e-4), skew(turn)
    return (
        _IDENTITY
        + (1 - math.cos(angle)) / angle**2 * cross
        + (angle - math.sin(angle)) / angle**3 * cross @ cross
    )
