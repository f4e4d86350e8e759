"""A bounded sample of a run's scans, from which its map is drawn."""

from collections.abc import Generator, Sequence
from contextlib import closing

import numpy as np

from icpreg.cloud.arrays import placed_rows, spread_sample
from icpreg.io.recordings.recording import Scan

_MOST_SCANS = 600  # 6 m apart on the longest of KITTI's drives
_ALL_POINTS = 1_200_000


class MapSample:
    """Some points of some scans. Which ones depends only on the frames, not on any interruption."""

    def __init__(self, frames: Sequence[int]) -> None:
        self._wanted = set(frames[:: -(-len(frames) // _MOST_SCANS)])
        self._kept: dict[int, Scan] = {}

    def passing(self, scans: Generator[Scan, None, None]) -> Generator[Scan, None, None]:
        """The same scans, from which it takes its sample on their way to the odometry."""
        with closing(scans):
            for scan in scans:
                self.add(scan)
                yield scan

    def add(self, scan: Scan) -> None:
        if scan.frame in self._wanted:
            rows = spread_sample(np.arange(len(scan.points)), _ALL_POINTS // len(self._wanted))
            times = None if scan.times is None else scan.times[rows]
            self._kept[scan.frame] = scan._replace(points=scan.points.take(rows, 0), times=times)

    def missing(self, frames: Sequence[int]) -> list[int]:
        """Those of some frames that it wants, but that went by before a run was continued."""
        return [frame for frame in frames if frame in self._wanted and frame not in self._kept]

    def scans(self, frames: Sequence[int]) -> list[Scan]:
        """Without those of which the sample caught no measurement."""
        kept = (self._kept[frame] for frame in frames if frame in self._kept)
        return [scan for scan in kept if len(scan.points[placed_rows(scan.points)])]
