"""Keeping the local map: adding scans to it, and following the sensor with its origin and reach."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.thinning import voxel_thin
from icpreg.geometry.transforms import rigid
from icpreg.jit.threads import thread_count
from icpreg.odometry import limits
from icpreg.odometry.maps.local_map import LocalMap
from icpreg.odometry.maps.view import View
from icpreg.odometry.options import OdometryOptions
from icpreg.odometry.scan import ThinnedScan

_REFILL_POINTS = 20_000  # at a time, because the map reserves a whole cell for each new point


class ReadOnlyMap(Protocol):
    """All that finding a scan's pose needs of a map."""

    @property
    def fine(self) -> LocalMap: ...

    @property
    def coarse(self) -> LocalMap: ...

    @property
    def fresh(self) -> bool:
        """Whether it holds a single scan, which has not been deskewed."""

    @property
    def last(self) -> ThinnedScan:
        """The last scan that was placed in it."""

    @property
    def last_pose(self) -> np.ndarray:
        """Where that scan was."""


@dataclass
class Mapper:
    options: OdometryOptions
    maps: list[LocalMap] = field(default_factory=list)  # a fine and a coarse one, or none yet
    last: ThinnedScan = field(default_factory=lambda: ThinnedScan(np.empty((0, 3))))
    last_pose: np.ndarray = field(default_factory=rigid)
    voxel: float = 0.0
    is_2d: bool = False
    fresh: bool = True
    deskewed: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))  # `last`, as it went in

    @property
    def fine(self) -> LocalMap:
        return self.maps[0]

    @property
    def coarse(self) -> LocalMap:
        return self.maps[1]

    def rescale(self, voxel: float, is_2d: bool) -> None:
        before, self.voxel, self.is_2d = self.voxel, voxel, is_2d
        if self.maps and voxel != before:
            self.maps = [self._refilled(limits.CELL_SIDE), self._refilled(limits.COARSE_SIDE)]

    def restart(self, scan: ThinnedScan, skew: np.ndarray, pose: np.ndarray) -> None:
        self.maps = []
        self.add(scan, skew, pose)
        self.fresh = True

    def deskew_first(self, skew: np.ndarray) -> None:
        """Add the first scan again, now that its velocity is known."""
        self.restart(self.last, skew, self.last_pose)

    def add(self, scan: ThinnedScan, skew: np.ndarray, pose: np.ndarray) -> None:
        self.last, self.last_pose, self.fresh = scan, pose, False
        if not self.maps or self.options.scan_to_scan:
            self.maps = [self._empty_map(limits.CELL_SIDE), self._empty_map(limits.COARSE_SIDE)]
        points, position = scan.deskewed(skew), pose[:3, 3]
        self.deskewed, threads = points, thread_count(self.options.threads)
        view = View.of(points, limits.MAP_DETAIL * self.voxel)
        details = points, voxel_thin(points, limits.CELL_SIDE * self.voxel)
        for local_map, detail in zip(self.maps, details, strict=True):
            local_map.follow(position)
            local_map.age(view, pose, threads)
            local_map.insert(detail, pose, position, threads)

    def prune(self) -> None:
        """Forget what lies beyond the sensor's reach."""
        ranges = np.linalg.norm(spread_sample(self.last.points, limits.ROUGH_POINTS), axis=1)
        # One scan of a near wall does not show how far the sensor sees, but the voxel does.
        reach = max(float(ranges.max()), limits.LONGEST_REACH * self.voxel)
        for local_map in self.maps:
            local_map.prune(self.last_pose[:3, 3], self.options.max_range or reach)

    def add_coarse_map(self) -> None:
        """For a stored state that has only the fine one."""
        self.maps.append(self._refilled(limits.COARSE_SIDE))

    def _refilled(self, side: float) -> LocalMap:
        local_map, position = self._empty_map(side), self.last_pose[:3, 3]
        points, weights = self.fine.world_points(), self.fine.point_weights()
        threads = thread_count(self.options.threads)
        for start in range(0, len(points), _REFILL_POINTS):
            part = slice(start, start + _REFILL_POINTS)
            local_map.insert(points[part], rigid(), position, threads, weights[part])
        return local_map

    def _empty_map(self, side: float) -> LocalMap:
        return LocalMap(side * self.voxel, self.last_pose[:3, 3].copy(), self.is_2d)
