"""Keeping the local map: its scale, its reach and its origin all follow the scans."""

import math
from dataclasses import dataclass, field

import numpy as np

from icpreg.cloud.arrays import LARGEST_COORDINATE, middle_and_radius, spread_sample
from icpreg.cloud.thinning import choose_voxel, voxel_thin
from icpreg.geometry.transforms import rigid
from icpreg.geometry.twists import allowed_twists
from icpreg.jit.threads import thread_count
from icpreg.odometry.local_map import LocalMap
from icpreg.odometry.options import OdometryOptions
from icpreg.odometry.point_times import PointTimes
from icpreg.odometry.scan import Scan
from icpreg.odometry.view import View

_FITTED_POINTS = 1400  # in a sample of the scan; all of it gives about half as many again
# A voxel holds at least this many points on average, so that even a sparse scan shows its planes,
# or its lines if it is level.
_POINTS_IN_VOXEL, _LEVEL_POINTS_IN_VOXEL = 4, 2.2
# In voxels.
_CELL_SIDE = 2.0  # and the radius of a plane; less often holds just one ring of a far surface
_POINT_CELL_SIDE = 1.4  # the metric `point` needs the denser map that smaller cells give
_COARSE_SIDE, _COARSE_DETAIL = 5.0, 1.5  # of the map for wide gates, and of the points it gets
_SEE_THROUGH_MARGIN = 0.3
_LEVEL = 1e-3  # a scan is level if its heights differ by less than this share of its radius
# This share of a thinned scan lies within this many voxels. Between two buses, a count of points
# alone would give a voxel so small that only the buses showed planes, and not the street beyond.
_REACH_SHARE, _REACH_IN_VOXELS = 0.9, 55
_FEWEST_RETURNS = 20  # to take a scale from
# The scale is measured every few scans, and when a scan gives this many times more or fewer points.
_MEASURE_EVERY, _UNUSUAL_COUNT = 6, 2.0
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
    level: bool = False  # the scans are those of a 2-D laser
    usual_points: int = 0  # in a thinned scan, when the scale was last measured
    crowding: float = 0.0  # the running log ratio of the voxel that scans ask for to this one
    fresh: bool = True  # the map holds one scan, and the velocity is unknown
    scans: int = 0

    @property
    def fine(self) -> LocalMap:
        return self.maps[0]

    @property
    def coarse(self) -> LocalMap:
        return self.maps[1]

    @property
    def allowed(self) -> np.ndarray:
        """A basis of the twists that the sensor can make."""
        return allowed_twists("planar" if self.level else "rigid", False)

    @property
    def threads(self) -> int:
        return thread_count(self.options.threads)

    def prepare(self, points: np.ndarray, times: PointTimes | None, lost: bool) -> Scan:
        """Thin a scan. Unless the sensor is lost, the voxel size follows the scans."""
        self.scans += 1
        scan = self._thinned(points, times) if self.maps else None
        if scan is None or lost or self.scans % _MEASURE_EVERY == 0 or self._is_unusual(scan):
            sample = spread_sample(points, 8 * _FITTED_POINTS)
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
        view = View.of(points, _SEE_THROUGH_MARGIN * self.voxel)
        details = points, voxel_thin(points, _COARSE_DETAIL * self.voxel)
        for local_map, detail in zip(self.maps, details, strict=True):
            local_map.follow(position)
            local_map.age(view, pose, self.threads)
            local_map.insert(detail, pose, position, self.threads)
        if self.scans % _PRUNE_EVERY == 0:
            ranges = np.linalg.norm(spread_sample(scan.points, 1000), axis=1)
            # One scan of a near wall does not show how far the sensor sees. The voxel remembers.
            reach = 1.2 * max(float(np.quantile(ranges, 0.99)), _REACH_IN_VOXELS * self.voxel)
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
        return _POINT_CELL_SIDE if self.options.metric == "point" else _CELL_SIDE, _COARSE_SIDE

    def _is_unusual(self, scan: Scan) -> bool:
        return (
            not 1 / _UNUSUAL_COUNT < len(scan.points) / max(self.usual_points, 1) < _UNUSUAL_COUNT
        )

    def _follow_scale(self, returns: np.ndarray, lost: bool) -> bool:
        """Set the spacing for this scan, and move the voxel its way. Says whether that changed."""
        radius, given = middle_and_radius(returns)[1], self.options.voxel_size
        wanted = self.spacing = given or _spacing_for(returns, radius)
        if not self.maps:
            self.level = bool(np.ptp(returns[:, 2]) < _LEVEL * radius)
        count = int(len(returns) / (_LEVEL_POINTS_IN_VOXEL if self.level else _POINTS_IN_VOXEL))
        if not given and count < _FITTED_POINTS:
            wanted = max(wanted, choose_voxel(returns, radius, count))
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


def _spacing_for(returns: np.ndarray, radius: float) -> float:
    spacing = choose_voxel(returns, radius, _FITTED_POINTS)
    ranges = np.sort(np.linalg.norm(voxel_thin(returns, spacing), axis=1))
    return max(spacing, float(ranges[int(_REACH_SHARE * len(ranges))]) / _REACH_IN_VOXELS)
