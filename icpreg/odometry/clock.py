"""When a scan's pose holds, how long its sweep took, and how long ago the last scan was."""

import math
import statistics
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from icpreg.errors import InputError
from icpreg.odometry import limits
from icpreg.odometry.point_times import PointTimes

_UNITS = (1.0, 1e-3, 1e-6, 1e-9)  # of point times, in seconds
_LAG_DIGITS = 4  # decimals of a second; a stamp at the middle of its sweep then has no lag
_UNIX_SECONDS = (9e8, 5e9)  # the years 1998 to 2128


class Interval(NamedTuple):
    """In the clock's unit."""

    step: float  # since the last scan
    sweep: float  # from a scan's first point to its last
    usual: float  # the step of recent scans
    timed: bool  # whether the step was measured, and so would show a dropped scan
    timestamp: float | None = None  # at which the scan's pose holds


@dataclass
class Clock:
    last_timestamp: float = math.nan
    last_middle: float = math.nan
    recent_steps: np.ndarray = field(default_factory=lambda: np.empty(0))
    lag: float = math.nan  # from the last timestamp to the middle of its sweep

    def tick(self, timestamp: float | None, times: PointTimes | None) -> Interval:
        if timestamp is None:
            return self._tick_untimed(times)
        if not isinstance(timestamp, Real) or not abs(timestamp) < 1e300:
            raise InputError(f"timestamp must be a finite number, not {timestamp!r}")
        now, before, self.last_timestamp = float(timestamp), self.last_timestamp, float(timestamp)
        step = now - before
        if step > 0:
            self.recent_steps = np.append(self.recent_steps[1 - limits.REMEMBERED_STEPS :], step)
        usual = self._usual_step()
        timed = step > limits.JITTER * usual  # else the first scan, or a clock that jumped
        step = step if timed else usual
        whole = now.is_integer() and before.is_integer()
        if math.isnan(before):  # a first stamp of 0.0 may well be in seconds
            whole = isinstance(timestamp, Integral)
        if whole and usual < limits.WIDEST_STRIDE:  # frame numbers
            return Interval(step, _share_of_period(times), usual, timed, now)
        sweep, lag = self._sweep_and_lag(now, times) if times else (usual, self.lag)
        if abs(lag - self.lag) < step / 2:  # scans may hold different parts of their sweeps
            step += lag - self.lag
        self.lag = lag
        return Interval(step, sweep, usual, timed, now if math.isnan(lag) else now + lag)

    def expected_timestamp(self) -> float:
        """That of the next scan, if nothing else is known about it."""
        step = self._usual_step() if len(self.recent_steps) else 0.0
        return 0.0 if math.isnan(self.last_timestamp) else self.last_timestamp + step

    def _sweep_and_lag(self, stamp: float, times: PointTimes) -> tuple[float, float]:
        """The lag is NaN if nothing shows it yet."""
        period = self._usual_step() if len(self.recent_steps) else math.nan
        unit = _unit_of(times, period) or _share_of_period(times) * period / times.span
        sweep, middle = times.span * unit, times.middle * unit
        if abs(middle) <= (1 + limits.JITTER) * sweep / _share_of_period(times):
            lag = middle  # the times count up from a stamp at the start, or up to one at the end
        elif abs(middle - stamp) < limits.NEAR_STAMP:
            lag = middle - stamp
        else:  # times on another clock say nothing of the stamp, and most drivers stamp the start
            lag = sweep / 2
        return 1.0 if math.isnan(sweep) else sweep, round(lag, _LAG_DIGITS)

    def _tick_untimed(self, times: PointTimes | None) -> Interval:
        """Point times on a running clock still reveal a dropped scan."""
        usual, share = self._usual_step(), _share_of_period(times)
        middle, before = times.middle if times else math.nan, self.last_middle
        periods, self.last_middle = (middle - before) * share / (times.span if times else 1), middle
        timed = 0.7 < periods < 100
        return Interval(usual * (periods if timed else 1.0), usual * share, usual, timed)

    def _usual_step(self) -> float:
        return statistics.median_low(self.recent_steps.tolist() or [1.0])


def unix_seconds(time: float) -> float | None:
    """A time in seconds, if it is a Unix time in any unit."""
    seconds = (time * unit for unit in _UNITS)
    return next((each for each in seconds if _UNIX_SECONDS[0] < each < _UNIX_SECONDS[1]), None)


def _share_of_period(times: PointTimes | None) -> float:
    """That a scan covers: all of it, unless it holds only a part of a revolution."""
    return times.revolutions if times and times.revolutions < 1 else 1.0


def _unit_of(times: PointTimes, period: float) -> float | None:
    """In seconds; None for times such as column numbers. The period is NaN at the first scan."""
    if period >= limits.WIDEST_STRIDE:  # the stamps are not in seconds
        return None
    shortest, longest = limits.SPIN_SECONDS if times.revolutions == 1 else limits.SWEEP_SECONDS
    for unit in _UNITS:
        sweep = times.span * unit
        if not shortest < sweep < longest or sweep > (1 + limits.JITTER) * period:
            continue
        # A whole revolution takes one period, or at most half of it if scans are left out.
        if times.revolutions != 1 or not 1 + limits.JITTER < period / sweep < 2 - limits.JITTER:
            return unit
    return None
