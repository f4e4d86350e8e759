"""The timestamp of a scan for which the recording has none."""

import math
from numbers import Integral

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.io.recordings.recording import Scan
from icpreg.odometry.clock import Clock, unix_seconds

_SAMPLED = 99  # point times, whose median stands for the scan


def stamp_of(scan: Scan, clock: Clock) -> float:
    """The recording's own time for a scan or, if that is lost, the time that the clock expects.

    A recording with only frame numbers gets its points' times, if the first scan has Unix times.
    """
    expected = clock.expected_timestamp()
    if not isinstance(scan.timestamp, Integral):
        return expected if math.isnan(scan.timestamp) else scan.timestamp
    point_time = None
    if scan.times is not None:
        point_time = unix_seconds(float(np.median(spread_sample(scan.times, _SAMPLED))))
    if math.isnan(clock.last_timestamp):
        return point_time or scan.timestamp
    return (point_time or expected) if unix_seconds(expected) else scan.timestamp
