"""Preparing scans: thinning each at a scale that follows the scene. It needs no map."""

import math
from dataclasses import dataclass

import numpy as np

from icpreg.cloud.arrays import LARGEST_COORDINATE, spread_sample
from icpreg.geometry.motion_space import MotionSpace
from icpreg.jit.threads import thread_count
from icpreg.odometry import limits
from icpreg.odometry.options import OdometryOptions
from icpreg.odometry.point_times import PointTimes
from icpreg.odometry.scale import is_2d_scan, ring_widening, spacing_and_voxel
from icpreg.odometry.scan import ThinnedScan


@dataclass
class Preparer:
    options: OdometryOptions
    voxel: float = 0.0  # the scale of the map, and of every limit
    spacing: float = 0.0  # of the fitted points: a voxel, or less in a sparse scan
    widening: float = 1.0  # of the voxel, for a sensor with few rings
    is_2d: bool = False
    usual_points: int = 0  # in a thinned scan, when the scale was last measured
    crowding: float = 0.0  # the running log ratio of the voxel that scans ask for to this one
    scans: int = 0

    @property
    def motion(self) -> MotionSpace:
        return MotionSpace.of("planar" if self.is_2d else "rigid")

    @property
    def sparseness(self) -> float:
        """The voxel over the spacing of the points: 1 in a dense scan, and up to about 3."""
        return max(self.voxel / (self.widening * self.spacing), 1.0)

    @property
    def threads(self) -> int:
        return thread_count(self.options.threads)

    def prepare(
        self, points: np.ndarray, times: PointTimes | None, is_first: bool, is_lost: bool
    ) -> ThinnedScan:
        """The first usable scan sets the voxel. Later ones move it, unless the sensor is lost."""
        self.scans += 1
        scan = None if is_first else self._thinned(points, times)
        if (
            scan is None
            or is_lost
            or self.scans % limits.MEASURE_EVERY == 0
            or self._is_unusual(scan)
        ):
            sample = spread_sample(points, 8 * limits.FITTED_POINTS)
            ranges = np.sqrt(np.einsum("ij,ij->i", sample, sample))
            returns = sample.compress((ranges > self._range[0]) & (ranges < self._range[1]), axis=0)
            if len(returns) < limits.FEWEST_POINTS:
                return scan or ThinnedScan(returns, None)
            before, wanted = self.voxel, self._measure_scale(returns, is_first)
            if is_first:
                self.voxel = wanted
            elif not is_lost:
                self._move_voxel_towards(wanted)
            if scan is None or self.voxel != before:
                scan = self._thinned(points, times)
            self.usual_points = len(scan.points)
        return scan

    @property
    def _range(self) -> tuple[float, float]:
        return self.options.min_range or 0.0, self.options.max_range or LARGEST_COORDINATE

    def _is_unusual(self, scan: ThinnedScan) -> bool:
        ratio = len(scan.points) / max(self.usual_points, 1)
        return not 1 / limits.UNUSUAL_COUNT < ratio < limits.UNUSUAL_COUNT

    def _measure_scale(self, returns: np.ndarray, is_first: bool) -> float:
        """Set the spacing for this scan, and give the voxel that it asks for."""
        if is_first:
            self.is_2d = is_2d_scan(returns)
        if self.options.voxel_size is not None:
            self.spacing = self.options.voxel_size
            return self.spacing
        self.spacing, wanted = spacing_and_voxel(returns, self.is_2d)
        if is_first and not self.is_2d:
            self.widening = ring_widening(returns, wanted)
        return wanted * self.widening

    def _move_voxel_towards(self, wanted: float) -> None:
        change = math.log(wanted / self.voxel)
        self.crowding += (limits.GROWING if change > 0 else limits.SHRINKING) * (
            change - self.crowding
        )
        if abs(self.crowding) >= math.log(limits.SAME_SCALE):
            self.voxel, self.crowding = self.voxel * math.exp(self.crowding), 0.0

    def _thinned(self, points: np.ndarray, times: PointTimes | None) -> ThinnedScan:
        return ThinnedScan.of(points, times, self.voxel, *self._range, self.threads)
