"""Constant-velocity prediction, and the clock that tells how much time a step took."""

import math
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from icpreg.errors import InputError
from icpreg.geometry.transforms import invert, orthonormalised, rigid
from icpreg.geometry.twists import rotation_by, rotation_vector, skew
from icpreg.odometry.scan import PointTimes

# Spinning sensors turn at 5 to 20 Hz, which shows whether times are in s, ms, µs or ns.
_SWEEP_SECONDS = (0.02, 0.3)


class Interval(NamedTuple):
    """In the clock's unit."""

    step: float  # since the last scan
    sweep: float  # from a scan's first point to its last


@dataclass
class Clock:
    last_timestamp: float = math.nan
    last_middle: float = math.nan
    shortest_step: float = math.inf

    def tick(self, timestamp: float | None, times: PointTimes | None) -> Interval:
        if timestamp is None:
            return self._tick_untimed(times)
        if not isinstance(timestamp, Real) or not math.isfinite(timestamp):
            raise InputError(f"timestamp must be a finite number, not {timestamp!r}")
        step, self.last_timestamp = float(timestamp) - self.last_timestamp, float(timestamp)
        if not step > 0:  # the first scan, or a clock that was set back
            step = self.shortest_step if self.shortest_step < math.inf else math.nan
        self.shortest_step = min(self.shortest_step, step)
        sweep = self.shortest_step
        if isinstance(timestamp, Integral):
            sweep = 1.0 if sweep < 1000 else sweep  # a frame number, or else nanoseconds
        elif times:
            spans = (times.span * unit for unit in (1, 1e-3, 1e-6, 1e-9))
            sweep = next(
                (each for each in spans if _SWEEP_SECONDS[0] < each < _SWEEP_SECONDS[1]), sweep
            )
        return Interval(step, sweep) if step > 0 else Interval(1.0, 1.0)

    def _tick_untimed(self, times: PointTimes | None) -> Interval:
        """Point times on a running clock still reveal a dropped scan."""
        middle = times.middle if times else math.nan
        sweeps, self.last_middle = (
            (middle - self.last_middle) / (times.span if times else 1),
            middle,
        )
        step = self.shortest_step if self.shortest_step < math.inf else 1.0
        return Interval(step * (sweeps if 0.7 < sweeps < 100 else 1.0), step)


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
    angle, cross = max(math.hypot(*turn), 1e-4), skew(turn)
    return (
        np.eye(3)
        + (1 - math.cos(angle)) / angle**2 * cross
        + (angle - math.sin(angle)) / angle**3 * cross @ cross
    )
