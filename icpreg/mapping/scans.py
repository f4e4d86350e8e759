"""Preparing a set of scans: one voxel size for all, and finding copies and other units."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import CloudLike
from icpreg.cloud.thinning import voxel_thin
from icpreg.mapping import limits
from icpreg.registration.interface import COARSE_POINTS, Cloud, Pyramid


class SetScan(NamedTuple):
    cloud: Cloud
    digest: str  # of the points and the viewpoint

    @classmethod
    def of(cls, given: CloudLike, name: str, threads: int) -> "SetScan":
        cloud = Cloud(given, name)
        digest = hashlib.sha256(np.ascontiguousarray(cloud.points).data)
        digest.update(b"" if cloud.viewpoint is None else cloud.viewpoint.tobytes())
        cloud = cloud.without_clutter(threads)
        if len(cloud.points) > limits.MOST_POINTS and cloud.mesh is None:
            held = voxel_thin(cloud.points, limits.HELD_VOXEL * cloud.voxel_for(COARSE_POINTS))
            cloud = Cloud(held, name, viewpoint=cloud.viewpoint)
        return cls(cloud, digest.hexdigest()[:20])


class Scale(NamedTuple):
    """What all the scans of a set are prepared with."""

    voxel: float
    is_2d: bool  # whether all are 2-D scans

    @classmethod
    def of(cls, scans: Sequence[SetScan], voxel: float | None) -> "Scale":
        is_2d = all(scan.cloud.plane is not None for scan in scans)
        if voxel is None:
            clouds = (scan.cloud if is_2d else scan.cloud.as_3d() for scan in scans)
            usual = float(np.median([cloud.voxel_for(COARSE_POINTS) for cloud in clouds]))
            voxel = 2 ** (round(limits.VOXEL_STEPS * math.log2(usual)) / limits.VOXEL_STEPS)
        return cls(voxel, is_2d)

    def pyramid(self, scan: SetScan, threads: int) -> Pyramid:
        return Pyramid(scan.cloud if self.is_2d else scan.cloud.as_3d(), self.voxel, threads)


def first_copies(scans: Mapping[int, SetScan]) -> dict[int, int]:
    """For each scan that repeats an earlier one, the number of that one."""
    seen: dict[str, int] = {}
    firsts = {number: seen.setdefault(scan.digest, number) for number, scan in scans.items()}
    return {number: first for number, first in firsts.items() if first != number}


def odd_sizes(scans: Mapping[int, SetScan]) -> dict[int, float]:
    """The scans that seem to be in another unit, each with its size over that of the middle one."""
    sizes = {number: scan.cloud.radius for number, scan in scans.items()}
    order = sorted(sizes, key=sizes.__getitem__)
    middle = min(order[(len(order) - 1) // 2 : len(order) // 2 + 1])
    usual = scans[middle].cloud
    odd = {}
    for number, scan in scans.items():
        size = sizes[number] / usual.radius
        spacing = scan.cloud.spacing(COARSE_POINTS) / usual.spacing(COARSE_POINTS)
        if min(size, spacing) > limits.ODD_SIZE or max(size, spacing) < 1 / limits.ODD_SIZE:
            odd[number] = size
    return odd
