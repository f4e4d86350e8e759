"""Keeping the local map: its scale, its reach and its origin all follow the scans."""

import math
from dataclasses import dataclass, field

import numpy as np

from icpreg.cloud.arrays import LARGEST_COORDINATE, middle_and_radius, spread_sample
from icpreg.cloud.thinning import choose_voxel
from icpreg.geometry.transforms import rigid
from icpreg.jit.threads import thread_count
from icpreg.odometry.local_map import LocalMap
from icpreg.odometry.options import OdometryOptions
from icpreg.odometry.scan import PointTimes, Scan

_FITTED_POINTS = 1400  # in a sample of the scan; all of it gives about half as many again
_CELL_SIDE = 1.4  # voxels
# Choose the voxel again when scans have long given this many times more, or fewer, points,
# or when one scan gives this many times more.
_RESCALE_RATIO, _SUDDEN_RATIO = 1.8, 4
_CROWDING_MEMORY = 0.8
_PRUNE_EVERY = 8  # scans
_REFILL_POINTS = 20_000  # at a time, as the map makes room for a cell for each


@dataclass
class Mapper:
    options: OdometryOptions
    map: LocalMap | None = None
    last: Scan = field(default_factory=lambda: Scan(np.empty((0, 3)), None))  # added to the map
    last_pose: np.ndarray = field(default_factory=rigid)
    voxel: float = 0.0
    usual_points: int = 0  # in a thinned scan, when the voxel was chosen
    crowding: float = 0.0  # the running log ratio of a scan's points to the usual number
    fresh: bool = True  # the map holds one scan, and the velocity is unknown
    scans: int = 0
    lost: int = 0  # scans in a row

    def prepare(self, points: np.ndarray, times: PointTimes | None) -> Scan:
        """Thin a scan, at a new voxel size if the old one no longer suits."""
        self.scans += 1
        if self.map is not None and abs(self.crowding) < math.log(_RESCALE_RATIO):
            scan = self._thinned(points, times)
            if len(scan.points) < _SUDDEN_RATIO * self.usual_points:
                return scan
        sample = spread_sample(points, 8 * _FITTED_POINTS)
        ranges = np.linalg.norm(sample, axis=1)
        returns = sample[(ranges > self._range[0]) & (ranges < self._range[1])]
        if len(returns) < 3:
            return Scan(returns, None)
        radius = middle_and_radius(returns)[1]
        self.voxel = self.options.voxel_size or choose_voxel(returns, radius, _FITTED_POINTS)
        if self.map is not None and self.map.side != _CELL_SIDE * self.voxel:
            self._refill(self.map.world_points())
        scan = self._thinned(points, times)
        self.usual_points, self.crowding = max(len(scan.points), 1), 0.0
        return scan

    def restart(self, scan: Scan, sweep: np.ndarray, pose: np.ndarray) -> LocalMap:
        local_map = self._empty_map(pose)
        local_map.insert(scan.deskewed(sweep), pose, pose[:3, 3], self._threads)
        self.last, self.last_pose, self.fresh, self.lost = scan, pose, True, 0
        return local_map

    def deskew_first(self, sweep: np.ndarray) -> LocalMap:
        """The first scan went in before its velocity was known."""
        return self.restart(self.last, sweep, self.last_pose)

    def add(self, scan: Scan, sweep: np.ndarray, pose: np.ndarray) -> None:
        local_map, position = self.map, pose[:3, 3]
        if local_map is None or self.options.scan_to_scan:
            local_map = self._empty_map(pose)
        local_map.follow(position)
        local_map.insert(scan.deskewed(sweep), pose, position, self._threads)
        if self.scans % _PRUNE_EVERY == 0:
            ranges = np.linalg.norm(spread_sample(scan.points, 1000), axis=1)
            local_map.prune(position, self.options.max_range or 1.2 * np.quantile(ranges, 0.99))
        self.last, self.last_pose, self.fresh, self.lost = scan, pose, False, 0
        self.crowding += (1 - _CROWDING_MEMORY) * (
            math.log(len(scan.points) / self.usual_points) - self.crowding
        )

    @property
    def _threads(self) -> int:
        return thread_count(self.options.threads)

    @property
    def _range(self) -> tuple[float, float]:
        return self.options.min_range or 0.0, self.options.max_range or LARGEST_COORDINATE

    def _thinned(self, points: np.ndarray, times: PointTimes | None) -> Scan:
        return Scan.thinned(points, times, self.voxel, *self._range, self._threads)

    def _refill(self, points: np.ndarray) -> None:
        local_map, position = self._empty_map(self.last_pose), self.last_pose[:3, 3]
        for start in range(0, len(points), _REFILL_POINTS):
            local_map.insert(
                points[start : start + _REFILL_POINTS], rigid(), position, self._threads
            )

    def _empty_map(self, pose: np.ndarray) -> LocalMap:
        self.map = LocalMap(_CELL_SIDE * self.voxel, pose[:3, 3].copy())
        return self.map
