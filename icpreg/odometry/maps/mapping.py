"""Keeping the local map: its scale, its reach and its origin all follow the scans."""

import math
from dataclasses import dataclass, field

import numpy as np

from icpreg.cloud.arrays import LARGEST_COORDINATE, spread_sample
from icpreg.cloud.thinning import voxel_thin
from icpreg.geometry.motion_space import MotionSpace
from icpreg.geometry.transforms import rigid
from icpreg.jit.threads import thread_count
from icpreg.odometry.maps.local_map import LocalMap
from icpreg.odometry.maps.scale import (
    CELL_SIDE,
    FITTED_POINTS,
    REACH_IN_VOXELS,
    is_level,
    ring_widening,
    spacing_and_voxel,
)
from icpreg.odometry.maps.view import View
from icpreg.odometry.options import OdometryOptions
from icpreg.odometry.point_times import PointTimes
from icpreg.odometry.scan import Scan

# In voxels.
_POINT_CELL_SIDE = 1.4  # the metric `point` needs the denser map that smaller cells give
_COARSE_SIDE, _COARSE_DETAIL = 5.0, 1.5  # of the map for wide gates, and of the points it gets
_SEE_THROUGH_MARGIN = 0.3

_FEWEST_RETURNS = 20  # to take a scale from
# The scale is measured every few scans, and when a scan gives this many times more or fewer points.
_MEASURE_EVERY, _UNUSUAL_COUNT = 6, 2.0
_WIDEN_EVERY = 5 * _MEASURE_EVERY  # the gaps between rings are slower to measure, and to change
# The share of the way to that scale that the voxel goes each time. Too large a voxel does far less
# harm than too small a one, and a hand-held sensor faces a near wall for a moment only.
_GROWING, _SHRINKING = 0.4, 0.12
_LARGEST_CHANGE = math.log(4)  # that one scan can ask for: it may be that of a covered sensor
_SAME_SCALE = 1.3  # a smaller change of the voxel is not worth a new map
_PRUNE_EVERY = 8  # scans
_REFILL_POINTS = 20_000  # at a time, as the map makes room for a cell for each


@dataclass
class Mapper:
    options: OdometryOptions
    maps: list[LocalMap] = field(default_factory=list)  # a fine and a coarse one, or none yet
    last: Scan = field(default_factory=lambda: Scan(np.empty((0, 3)), None))  # added to the map
    last_pose: np.ndarray = field(default_factory=rigid)
    voxel: float = 0.0  # the scale of the map, and of every limit
    spacing: float = 0.0  # of the fitted points: a voxel, or less in a sparse scan
    widening: float = 1.0  # of the voxel, for a sensor with few rings
    level: bool = False  # the scans are those of a 2-D laser
    usual_points: int = 0  # in a thinned scan, when the scale was last measured
    crowding: float = 0.0  # the running log ratio of the voxel that scans ask for to this one
    fresh: bool = True  # the map holds one scan, and the velocity is unknown
    scans: int = 0
    deskewed: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))  # `last`, as it went in

    @property
    def fine(self) -> LocalMap:
        return self.maps[0]

    @property
    def coarse(self) -> LocalMap:
        return self.maps[1]

    @property
    def allowed(self) -> np.ndarray:
        """A basis of the twists that the sensor can make."""
        return MotionSpace.of("planar" if self.level else "rigid").basis

    @property
    def sparseness(self) -> float:
        """The voxel over the spacing of the points: 1 in a dense scan, and up to about 3."""
        return max(self.voxel / (self.widening * self.spacing), 1.0)

    @property
    def threads(self) -> int:
        return thread_count(self.options.threads)

    def prepare(self, points: np.ndarray, times: PointTimes | None, lost: bool) -> Scan:
        """Thin a scan. Unless the sensor is lost, the voxel size follows the scans."""
        self.scans += 1
        scan = self._thinned(points, times) if self.maps else None
        if scan is None or lost or self.scans % _MEASURE_EVERY == 0 or self._is_unusual(scan):
            sample = spread_sample(points, 8 * FITTED_POINTS)
            ranges = np.sqrt(np.einsum("ij,ij->i", sample, sample))
            returns = sample.compress((ranges > self._range[0]) & (ranges < self._range[1]), axis=0)
            if len(returns) < _FEWEST_RETURNS:
                return scan or Scan(returns, None)
            if self._follow_scale(returns, lost) or scan is None:
                scan = self._thinned(points, times)
            self.usual_points = len(scan.points)
        return scan

    def restart(self, scan: Scan, sweep: np.ndarray, pose: np.ndarray) -> None:
        self.maps = []
        self.add(scan, sweep, pose)
        self.fresh = True

    def deskew_first(self, sweep: np.ndarray) -> None:
        """The first scan went in before its velocity was known."""
        self.restart(self.last, sweep, self.last_pose)

    def add(self, scan: Scan, sweep: np.ndarray, pose: np.ndarray) -> None:
        self.last, self.last_pose, self.fresh = scan, pose, False
        if not self.maps or self.options.scan_to_scan:
            self.maps = [self._empty_map(side) for side in self._sides]
        points, position = scan.deskewed(sweep), pose[:3, 3]
        self.deskewed = points
        view = View.of(points, _SEE_THROUGH_MARGIN * self.voxel)
        details = points, voxel_thin(points, _COARSE_DETAIL * self.voxel)
        for local_map, detail in zip(self.maps, details, strict=True):
            local_map.follow(position)
            local_map.age(view, pose, self.threads)
            local_map.insert(detail, pose, position, self.threads)
        if self.scans % _PRUNE_EVERY == 0:
            ranges = np.linalg.norm(spread_sample(scan.points, 1000), axis=1)
            # One scan of a near wall does not show how far the sensor sees. The voxel remembers.
            reach = 1.2 * max(float(np.quantile(ranges, 0.99)), REACH_IN_VOXELS * self.voxel)
            for local_map in self.maps:
                local_map.prune(position, self.options.max_range or reach)

    def add_coarse_map(self) -> None:
        """For a stored state that has only the fine one."""
        self.maps.append(self._refilled(_COARSE_SIDE))

    @property
    def _range(self) -> tuple[float, float]:
        return self.options.min_range or 0.0, self.options.max_range or LARGEST_COORDINATE

    @property
    def _sides(self) -> tuple[float, float]:
        return _POINT_CELL_SIDE if self.options.metric == "point" else CELL_SIDE, _COARSE_SIDE

    def _is_unusual(self, scan: Scan) -> bool:
        return (
            not 1 / _UNUSUAL_COUNT < len(scan.points) / max(self.usual_points, 1) < _UNUSUAL_COUNT
        )

    def _follow_scale(self, returns: np.ndarray, lost: bool) -> bool:
        """Set the spacing for this scan, and move the voxel its way. Says whether that changed."""
        if not self.maps:
            self.level = is_level(returns)
        if (wanted := self.options.voxel_size) is not None:
            self.spacing = wanted
        else:
            self.spacing, wanted = spacing_and_voxel(returns, self.level)
            # Once the sensor moves, its rings fill the gaps, so only the start needs this.
            recheck = self.widening > 1 and self.scans % _WIDEN_EVERY == 0
            if recheck or not (self.maps or self.level):
                self.widening = ring_widening(returns, wanted)
            wanted *= self.widening
        if not self.maps:
            self.voxel = wanted
            return True
        if lost:
            return False
        change = float(np.clip(math.log(wanted / self.voxel), -_LARGEST_CHANGE, _LARGEST_CHANGE))
        self.crowding += (_GROWING if change > 0 else _SHRINKING) * (change - self.crowding)
        if abs(self.crowding) < math.log(_SAME_SCALE):
            return False
        self.voxel, self.crowding = self.voxel * math.exp(self.crowding), 0.0
        self.maps = [self._refilled(side) for side in self._sides]
        return True

    def _thinned(self, points: np.ndarray, times: PointTimes | None) -> Scan:
        return Scan.thinned(points, times, self.voxel, *self._range, self.threads)

    def _refilled(self, side: float) -> LocalMap:
        local_map, position = self._empty_map(side), self.last_pose[:3, 3]
        points, weights = self.fine.world_points(), self.fine.point_weights()
        for start in range(0, len(points), _REFILL_POINTS):
            part = slice(start, start + _REFILL_POINTS)
            local_map.insert(points[part], rigid(), position, self.threads, weights[part])
        return local_map

    def _empty_map(self, side: float) -> LocalMap:
        return LocalMap(side * self.voxel, self.last_pose[:3, 3].copy(), self.level)
