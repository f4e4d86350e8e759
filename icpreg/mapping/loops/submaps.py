"""Cutting the odometry into submaps: stretches so short that their drift does not show."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import middle_and_radius, spread_sample
from icpreg.cloud.thinning import voxel_thin
from icpreg.geometry.transforms import apply, invert
from icpreg.mapping import limits


class KeyScan(NamedTuple):
    number: int
    pose: np.ndarray  # as the odometry has it
    points: np.ndarray  # thinned and deskewed, in the sensor's frame
    voxel: float
    doubt: float  # the possible drift of all steps so far; see `trajectory.doubt_of`


@dataclass(frozen=True, eq=False)
class Submap:
    """The merged scans of a short stretch of the path.

    Its frame, number, pose and doubt are those of its middle scan, which is called its anchor.
    """

    number: int
    pose: np.ndarray
    points: np.ndarray  # float32
    voxel: float
    doubt: float
    path: np.ndarray  # a few of the sensor's places
    radius: float
    is_2d: bool


@dataclass
class Stretch:
    """The scans of a submap that is not yet whole."""

    scans: list[KeyScan] = field(default_factory=list)
    travelled: float = 0.0  # voxels
    is_2d: bool = False

    @property
    def is_whole(self) -> bool:
        return self.travelled >= limits.SUBMAP_LENGTH

    def offer(self, scan: KeyScan, is_2d: bool) -> None:
        """Keep the scan if the sensor has moved far enough since the last one that was kept."""
        if self.scans:
            step = travel(self.scans[-1].pose, scan.pose, scan.voxel) / scan.voxel
            if step < limits.KEY_STEP:
                return
            self.travelled += step
        self.scans.append(scan)
        self.is_2d = is_2d

    def merged(self) -> Submap:
        anchor = self.scans[len(self.scans) // 2]
        voxel = float(np.median([scan.voxel for scan in self.scans]))
        poses = invert(anchor.pose) @ np.array([scan.pose for scan in self.scans])
        parts = [apply(pose, scan.points) for pose, scan in zip(poses, self.scans, strict=True)]
        points = voxel_thin(
            np.vstack(parts), voxel * (limits.DETAIL_2D if self.is_2d else limits.DETAIL)
        )
        squares = np.einsum("ij,ij->i", points, points)
        points = points[
            squares <= max((limits.SUBMAP_REACH * voxel) ** 2, np.median(squares[::16]))
        ]
        return Submap(
            number=anchor.number,
            pose=anchor.pose,
            points=points.astype(np.float32),
            voxel=voxel,
            doubt=anchor.doubt,
            path=poses[np.linspace(0, len(poses) - 1, limits.PATH_POINTS).astype(int), :3, 3],
            radius=max(middle_and_radius(points)[1], voxel),
            is_2d=self.is_2d,
        )


def probes_of(submap: Submap) -> np.ndarray:
    """Points that stand for a submap when two of its poses are compared."""
    return spread_sample(submap.points, 64).astype(np.float64)


def travel(before: np.ndarray, after: np.ndarray, voxel: float) -> float:
    """The length of a motion, with its turn."""
    x, y, z, shift = np.square(after - before).sum(axis=0).tolist()
    return math.sqrt(shift + (x + y + z) / 2 * (limits.TURN_ARM * voxel) ** 2)
