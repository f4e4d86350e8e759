"""Recording each step of the odometry for loop closure. It runs in `update`, so it is quick."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from icpreg.mapping import limits
from icpreg.mapping.loops.submaps import KeyScan, Stretch, travel
from icpreg.mapping.loops.trajectory import doubt_of
from icpreg.odometry.mapper import Mapper
from icpreg.odometry.odometry import OdometryStep
from icpreg.trust.status import Status

_UNPLACED = (Status.LOW_OVERLAP, Status.NO_MATCHES)  # such a scan would blur its submap


@dataclass
class FrontEnd:
    poses: list[np.ndarray] = field(default_factory=list)
    doubts: list[float] = field(default_factory=list)  # summed up to each scan
    stretch: Stretch = field(default_factory=Stretch)
    last_placed: int = 0  # the number of the last scan that fitted the map

    def follow(self, step: OdometryStep, mapper: Mapper, map_changed: bool) -> Iterator[Stretch]:
        """Yields the stretches that end here. One never spans two maps of the odometry."""
        number, pose, doubt = len(self.poses), step.T_world_sensor.copy(), 0.0
        if number:
            moved = travel(self.poses[-1], pose, mapper.voxel)
            doubt = self.doubts[-1] + doubt_of(moved, step.status)
        self.poses.append(pose)
        self.doubts.append(doubt)
        if map_changed:
            for lost in range(self.last_placed + 1, number + 1):
                self.doubts[lost] += limits.LOST * mapper.voxel
            yield from self._cut()
        # A map's first scan is not yet deskewed.
        if step.status not in _UNPLACED and not mapper.fresh:
            scan = KeyScan(number, pose, mapper.deskewed, mapper.voxel, self.doubts[-1])
            self.stretch.offer(scan, mapper.is_2d)
            self.last_placed = number
        if self.stretch.is_whole:
            yield from self._cut()

    def _cut(self) -> Iterator[Stretch]:
        whole, self.stretch = self.stretch, Stretch()
        if whole.scans:
            yield whole
