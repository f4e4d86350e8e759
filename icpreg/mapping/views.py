"""Comparing scans at given poses: which are neighbours, how they overlap, what they see through."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.geometry.transforms import invert
from icpreg.geometry.twists import skew
from icpreg.graph.links import Link
from icpreg.mapping import limits
from icpreg.registration.interface import Candidate, Pair, Pyramid, RegisterOptions, pair_of, refine
from icpreg.trust.freedom import Information


class Meeting(NamedTuple):
    """How two scans lie on each other.

    The arrays give the share of the source's points, and then of the target's, that lie on the
    other's surface or where the other's scanner saw empty space.
    """

    source: int
    target: int
    on_surface: np.ndarray
    seen_through: np.ndarray

    @property
    def overlap(self) -> float:
        return float(self.on_surface.max())


class Views:
    """The prepared scans of a set. Methods that take `poses` want a T_world_local for each scan."""

    def __init__(self, pyramids: Sequence[Pyramid], options: RegisterOptions) -> None:
        self.pyramids, self.options, self.voxel = pyramids, options, pyramids[0].voxel
        self.radii = np.array([each.cloud.radius for each in pyramids])
        picks = (spread_sample(each.coarse.rows(), limits.SAMPLE_POINTS) for each in pyramids)
        self.samples = np.array([np.resize(rows, (limits.SAMPLE_POINTS, 3)) for rows in picks])

    def __len__(self) -> int:
        return len(self.pyramids)

    def neighbours(self, poses: np.ndarray, scan: int, among: np.ndarray, most: int) -> np.ndarray:
        """The other scans whose points come nearest to this one's, the nearest first."""
        among = among[among != scan]
        apart = np.linalg.norm(poses[among, :3, 3] - poses[scan, :3, 3], axis=1)
        among = among[
            np.argsort(apart - self.radii[among], kind="stable")[: limits.CANDIDATES * most]
        ]
        rows = np.append(among, scan)
        samples = self.samples[rows] @ poses[rows, :3, :3].swapaxes(1, 2)
        samples += poses[rows, None, :3, 3]
        gaps = np.linalg.norm(samples[:-1, :, None] - samples[-1], axis=3)
        nearness = np.minimum(gaps.min(axis=1).mean(axis=1), gaps.min(axis=2).mean(axis=1))
        return among[np.argsort(nearness, kind="stable")[:most]]

    def near_pairs(
        self, poses: np.ndarray, scans: np.ndarray, among: np.ndarray, most: int
    ) -> list[tuple[int, int]]:
        """Each of some scans with its neighbours among others, the lower number first."""
        pairs = {
            (min(scan, other), max(scan, other))
            for scan in scans.tolist()
            for other in self.neighbours(poses, scan, among, most).tolist()
        }
        return sorted(pairs)

    def overlap(self, source: int, target: int, pose: np.ndarray) -> float:
        """Measured more closely than in a meeting, for the table of links."""
        return self.meeting(source, target, pose, limits.CLOSE_PROBES, limits.CLOSE_MARGIN).overlap

    def meeting(
        self,
        source: int,
        target: int,
        pose: np.ndarray,
        probes: int = limits.PROBES,
        voxels: float = limits.MARGIN,
    ) -> Meeting:
        pose, margin = pose[None], voxels * self.voxel
        own, other = self.pyramids[source].sight(), self.pyramids[target].sight()
        shares = (
            other.shares(own, pose, probes, margin),
            own.shares(other, invert(pose), probes, margin),
        )
        return Meeting(source, target, *np.hstack(shares))

    def voxels_between(self, scan: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The RMS distance between where two poses, or two stacks of them, put a scan's points."""
        change = first - second
        gaps = change[..., :3, :3] @ self.samples[scan].T + change[..., :3, 3:]
        return np.sqrt(np.square(gaps).sum(axis=-2).mean(axis=-1)) / self.voxel

    def pair(self, source: int, target: int) -> Pair:
        return pair_of(self.pyramids[source], self.pyramids[target], self.options)

    def refined(self, source: int, target: int, pose: np.ndarray) -> Candidate:
        return refine(self.pair(source, target), pose)

    def link(self, source: int, target: int, fit: Candidate) -> Link:
        assert fit.evidence.information is not None
        return link_of(source, target, fit.pose, fit.evidence.information, limits.WARP * self.voxel)


def link_of(
    source: int, target: int, pose: np.ndarray, information: Information, warp: float
) -> Link:
    """A fit as a link, centred on the overlap, where a turn and a shift are least correlated.

    `warp` is the error that remains however many points there are.
    """
    lever, arm = np.eye(6), information.centroid
    lever[:3, 3:] = -skew(arm)
    radius = np.sqrt(max(information.spread[6, 6] - arm @ arm, warp**2))
    least = np.diag(np.repeat(warp / np.array([1, radius or 1.0]), 3) ** 2)
    covariance = lever @ information.covariance(1.0) @ lever.T + least
    return Link(source, target, pose, covariance, pose[:3, 3] + arm)


def between(poses: np.ndarray, source: int, target: int) -> np.ndarray:
    """The T_target_source between two of the poses."""
    return invert(poses[target]) @ poses[source]
