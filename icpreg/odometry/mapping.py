"""Keeping the local map: its scale, its reach and its origin all follow the scans."""

import math
from dataclasses import dataclass, field

import numpy as np

from icpreg.cloud.arrays import LARGEST_COORDINATE, middle_and_radius, spread_sample
from icpreg.cloud.thinning import choose_voxel, voxel_thin
from icpreg.geometry.transforms import rigid
from icpreg.jit.threads import thread_count
from icpreg.odometry.local_map import LocalMap
from icpreg.odometry.options import OdometryOptions
from icpreg.odometry.scan import PointTimes, Scan

_FITTED_POINTS = 1400
_CELL_SIDE = 1.4  # voxels
# Choose the voxel again when scans have long given this many times more, or fewer, points.
_RESCALE_RATIO = 1.8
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
    usual_points: int = 0  # fitted, when the voxel was chosen
    crowding: float = 0.0  # the running log ratio of fitted points to the usual number
    fresh: bool = True  # the map holds one scan, and the velocity is unknown
    scans: int = 0
    lost: int = 0  # scans in a row

    def prepare(self, points: np.ndarray, times: PointTimes | None) -> Scan:
        options = self.options
        self.scans += 1
        near, far = options.min_range or 0.0, options.max_range or LARGEST_COORDINATE
        if self.map is None or abs(self.crowding) > math.log(_RESCALE_RATIO):
            ranges = np.linalg.norm(points, axis=1)
            returns = points[(ranges > near) & (ranges < far)]
            if len(returns) < 3:
                return Scan(returns, None)
            self.voxel = options.voxel_size or choose_voxel(
                returns, middle_and_radius(returns)[1], _FITTED_POINTS
            )
            self.usual_points, self.crowding = len(voxel_thin(returns, self.voxel)), 0.0
        return Scan.thinned(points, times, self.voxel, near, far, self._threads)

    def restart(self, scan: Scan, sweep: np.ndarray, pose: np.ndarray) -> LocalMap:
        local_map = self._empty_map(pose)
        local_map.insert(scan.deskewed(sweep), pose, pose[:3, 3], self._threads)
        self.last, self.last_pose, self.fresh, self.lost = scan, pose, True, 0
        return local_map

    def deskew_first(self, sweep: np.ndarray) -> LocalMap:
        """The first scan went in before its velocity was known."""
        return self.restart(self.last, sweep, self.last_pose)

    def add(self, scan: Scan, sweep: np.ndarray, pose: np.ndarray, fitted: int) -> None:
        local_map, position = self.map, pose[:3, 3]
        if local_map is None or self.options.scan_to_scan:
            local_map = self._empty_map(pose)
        elif local_map.side != _CELL_SIDE * self.voxel:
            points, local_map = local_map.world_points(), self._empty_map(pose)
            for start in range(0, len(points), _REFILL_POINTS):
                local_map.insert(
                    points[start : start + _REFILL_POINTS], rigid(), position, self._threads
                )
        local_map.follow(position)
        local_map.insert(scan.deskewed(sweep), pose, position, self._threads)
        if self.scans % _PRUNE_EVERY == 0:
            ranges = np.linalg.norm(spread_sample(scan.points, 1000), axis=1)
            local_map.prune(position, self.options.max_range or 1.2 * np.quantile(ranges, 0.99))
        self.last, self.last_pose, self.fresh, self.lost = scan, pose, False, 0
        self.crowding += (1 - _CROWDING_MEMORY) * (
            math.log(fitted / self.usual_points) - self.crowding
        )

    @property
    def _threads(self) -> int:
        return thread_count(self.options.threads)

    def _empty_map(self, pose: np.ndarray) -> LocalMap:
        self.map = LocalMap(_CELL_SIDE * self.voxel, pose[:3, 3].copy())
        return self.map
