"""A past scan, to tell what has moved in the sensor's frame from what only travels with it."""

from dataclasses import dataclass, field

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface
from icpreg.cloud.thinning import voxel_thin
from icpreg.geometry.transforms import rigid
from icpreg.geometry.twists import distance_between
from icpreg.odometry import limits
from icpreg.search.blocks import to_blocks


@dataclass
class EarlierScan:
    points: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))  # in the sensor's frame
    pose: np.ndarray = field(default_factory=rigid)
    wait: int = 0  # scans until it may be replaced

    def offer(self, points: np.ndarray, pose: np.ndarray, voxel: float) -> None:
        self.wait -= 1
        if len(self.points):
            probes = spread_sample(self.points, 64)
            if self.wait > 0 or distance_between(pose, self.pose, probes) < limits.BASELINE * voxel:
                return
            self.wait = limits.FEWEST_SCANS
        self.points, self.pose = voxel_thin(points, voxel), pose

    def holds(self, points: np.ndarray, distance: float, threads: int) -> np.ndarray:
        """For each point, whether this scan has one within a distance of it."""
        matches = Surface(self.points).matcher(to_blocks(points), distance, threads)(rigid())
        return matches.slots.ravel()[: len(points)] >= 0
