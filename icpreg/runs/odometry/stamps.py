"""The timestamp of a scan for which the recording has none."""

import math
from numbers import Integral

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.io.recordings.recording import Scan
from icpreg.odometry.clock import Clock, unix_seconds

_SAMPLED = 99  # point times, whose median stands for the scan


def stamp_of(scan: Scan, clock: Clock) -> float:
    """In place of frame numbers, the points' own times serve if they are Unix times.

    The first scan decides that for the run. A time that is lost is the one that the clock expects.
    """
    expected = clock.expected_timestamp()
    if not isinstance(scan.timestamp, Integral):
        return expected if math.isnan(scan.timestamp) else scan.timestamp
    own = None
    if scan.times is not None:
        own = unix_seconds(float(np.median(spread_sample(scan.times, _SAMPLED))))
    if math.isnan(clock.last_timestamp):
        return own or scan.timestamp
    return (own or expected) if unix_seconds(expected) else scan.timestamp
