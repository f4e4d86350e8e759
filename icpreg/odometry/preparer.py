"""Preparing scans: thinning each at a scale that follows the scene. It needs no map."""

import math
from dataclasses import dataclass

import numpy as np

from icpreg.cloud.arrays import LARGEST_COORDINATE, spread_sample
from icpreg.cloud.thinning import voxel_means
from icpreg.geometry.motion_space import MotionSpace
from icpreg.jit.threads import thread_count
from icpreg.odometry import limits
from icpreg.odometry.options import OdometryOptions
from icpreg.odometry.point_times import PointTimes
from icpreg.odometry.scale import is_2d_scan, ring_widening, spacing_and_voxel
from icpreg.odometry.scan import ThinnedScan

_PARTS = 4  # of a scan, which threads can thin at once


@dataclass
class Preparer:
    options: OdometryOptions
    voxel: float = 0.0  # the scale of the map, and of every limit
    spacing: float = 0.0  # of the fitted points: a voxel, or less in a sparse scan
    widening: float = 1.0  # of the voxel, for a sensor with few rings
    is_2d: bool = False
    mismatch: float = 0.0  # the running log ratio of the voxel that scans ask for to this one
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
        if is_first or is_lost or self.scans % limits.UPKEEP_EVERY == 0:
            self._follow_scale(points, is_first, is_lost)
        return self._thinned(points, times) if self.voxel else ThinnedScan(points[:0])

    def _follow_scale(self, points: np.ndarray, is_first: bool, is_lost: bool) -> None:
        sample = spread_sample(points, 8 * limits.FITTED_POINTS)
        returns = sample.compress(self._are_in_range(sample, 0.0), axis=0)
        if len(returns) < limits.FEWEST_POINTS:
            return
        if is_first:
            self.is_2d = is_2d_scan(returns)
        if self.options.voxel_size is not None:
            self.spacing = self.voxel = self.options.voxel_size
            return
        self.spacing, wanted = spacing_and_voxel(returns, self.is_2d)
        if is_first:
            self.widening = 1.0 if self.is_2d else ring_widening(returns, wanted)
            self.voxel = wanted * self.widening
        elif not is_lost:
            self._move_voxel_towards(wanted * self.widening)

    def _move_voxel_towards(self, wanted: float) -> None:
        change = math.log(wanted / self.voxel)
        share = limits.GROWING if change > 0 else limits.FORGETTING
        self.mismatch += share * (change - self.mismatch)
        if abs(self.mismatch) >= math.log(limits.SAME_SCALE):
            self.voxel, self.mismatch = self.voxel * math.exp(self.mismatch), 0.0

    def _thinned(self, points: np.ndarray, times: PointTimes | None) -> ThinnedScan:
        detail, phases = limits.MAP_DETAIL * self.voxel, times and times.phases
        scan = ThinnedScan(*voxel_means(points, phases, detail, parts=_PARTS, threads=self.threads))
        kept = self._are_in_range(scan.points, detail)
        return scan if kept.all() else scan.without(~kept)

    def _are_in_range(self, points: np.ndarray, nearest: float) -> np.ndarray:
        """A point at (0, 0, 0), which stands for "no return", never is."""
        near = max(self.options.min_range or 0.0, nearest)
        far = self.options.max_range or LARGEST_COORDINATE
        squared = np.einsum("ij,ij->i", points, points)
        return (squared > near**2) & (squared < far**2)
