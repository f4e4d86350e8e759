"""What moves with the sensor: a bonnet, a trailer, its holder, or traffic that keeps pace.

Such a surface stays where it is in the sensor's frame, although the sensor has moved towards it or
away from it. The ground and a tunnel's walls also stay, but the sensor only slides along them.
"""

from dataclasses import dataclass, field

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface
from icpreg.cloud.thinning import voxel_thin
from icpreg.geometry.transforms import invert, rigid
from icpreg.geometry.twists import distance_between
from icpreg.odometry.maps.local_map import LocalMap
from icpreg.odometry.preparer import Preparer
from icpreg.odometry.scan import ThinnedScan
from icpreg.search.blocks import rows_at, to_blocks

# In voxels.
_SIDE = 2.5  # of the earlier scan's cells: enough points for a plane
_STAYED = 0.1  # along its normal, a surface has stayed if it moved less than this
_MOVED = 0.3  # while the sensor moved more than this
_NEAR = 0.7  # a point that is this near a carried one is part of the same thing
_BASELINE = 0.7  # how far the sensor moves between two scans that are compared
_FEWEST_SCANS = 3  # between them, which saves time and lets small sideways motions add up
_FLAT = 0.5  # the least flatness at which a normal means something


@dataclass
class Carried:
    """All points are in the sensor's frame."""

    points: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    earlier: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))  # to compare with
    earlier_pose: np.ndarray = field(default_factory=rigid)
    wait: int = 0  # scans until the next comparison

    def removed_from(self, scan: ThinnedScan, preparer: Preparer) -> ThinnedScan:
        if not len(self.points):
            return scan
        near = are_near(scan.points, self.points, _NEAR * preparer.voxel, preparer.threads)
        return scan.without(near)

    def observe(self, scan: ThinnedScan, pose: np.ndarray, preparer: Preparer) -> None:
        """Compare a whole scan with an earlier one, once the sensor has moved far enough."""
        self.wait, voxel = self.wait - 1, preparer.voxel
        if len(self.earlier):
            probes = spread_sample(self.earlier, 64)
            if (
                self.wait > 0
                or distance_between(pose, self.earlier_pose, probes) < _BASELINE * voxel
            ):
                return
        points = voxel_thin(scan.points, voxel)
        if len(self.earlier):
            self.points, self.wait = self._stayed(points, pose, preparer), _FEWEST_SCANS
        self.earlier, self.earlier_pose = points, pose

    def _stayed(self, points: np.ndarray, pose: np.ndarray, preparer: Preparer) -> np.ndarray:
        """The points that have stayed although they should have moved."""
        voxel, threads = preparer.voxel, preparer.threads
        earlier = LocalMap(_SIDE * voxel, np.zeros(3), preparer.is_2d)
        earlier.insert(self.earlier, rigid(), np.zeros(3), threads)
        slots = earlier.matcher(to_blocks(points), voxel, threads)(rigid()).slots
        slots = slots.ravel()[: len(points)]
        points, slots = points.compress(slots >= 0, axis=0), slots[slots >= 0]
        shape, change = earlier.shape(1), invert(self.earlier_pose) @ pose - np.eye(4)
        normals = rows_at(shape.normals, slots)
        found = np.einsum("ij,ij->i", normals, points - rows_at(earlier.points, slots))
        expected = np.einsum("ij,ij->i", normals, points @ change[:3, :3].T + change[:3, 3])
        stayed = (np.abs(found) < _STAYED * voxel) & (np.abs(expected) > _MOVED * voxel)
        return points[stayed & (shape.flatness.take(slots) > _FLAT)]


def are_near(points: np.ndarray, others: np.ndarray, distance: float, threads: int) -> np.ndarray:
    """For each point, whether any of the others is within a distance."""
    matches = Surface(others).matcher(to_blocks(points), distance, threads)(rigid())
    return matches.slots.ravel()[: len(points)] >= 0
