"""Which motions a scene resists, which it leaves free, and the covariance that follows."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icpreg.cloud.surface import Surface
from icpreg.fitting.facets import Facets
from icpreg.fitting.loop import Fit, IcpSettings, Monitor, Target, Termination, run_icp
from icpreg.geometry.eigen import generalised_eigen
from icpreg.geometry.twists import about_moved_origin, twist_between, twisted
from icpreg.trust import limits
from icpreg.trust.plane_sums import PlaneSums
from icpreg.trust.status import FreeDirection

_LEAST_SHARE = 1e-7
_POSE_ORDER = np.array((3, 4, 5, 0, 1, 2))


class Information(NamedTuple):
    """Independent twists, each moving the points by one unit, and how the surfaces resist them."""

    twists: np.ndarray  # (7, k)
    shares: np.ndarray  # (k,), ascending: the share of each twist's squared move along normals
    spread: np.ndarray  # see `twists.inertia`
    variances: np.ndarray  # (k,): of the estimate along each twist
    doubts: np.ndarray  # (k,), in voxels: how far off each may leave the source; inf if unheld
    offset: float  # how far the planes would still move the points, beyond what noise explains
    noise: float = 0.0  # the variance of the mean residual

    @classmethod
    def of(cls, sums: PlaneSums, allowed: np.ndarray, count: float, voxel: float) -> "Information":
        """`count` is the number of independent points that the sums stand for."""
        planes, spread = sums.planes / sums.weight, sums.spread / sums.weight
        shares, twists = generalised_eigen(planes, spread, allowed)
        is_held, held = shares >= limits.ARTEFACT_SHARE, np.maximum(shares, _LEAST_SHARE)
        rounding = 1e-14 * _squared_radius(spread)  # of float32
        noise = max(sums.squares / sums.weight, rounding) / count
        # A gradient that remains means that the pose is off the planes' best, as with `point`.
        offsets, errors = sums.gradient / sums.weight @ twists / held, np.sqrt(noise / held)
        excess = math.hypot(*np.maximum(np.abs(offsets) - 3 * errors, 0)[is_held].tolist())
        doubts = np.where(is_held, errors / voxel, np.inf)
        return cls(twists, shares, spread, noise / held + offsets**2, doubts, excess, noise)

    def with_warp(self, pulls: np.ndarray, holds: np.ndarray) -> "Information":
        """With the errors that neighbours share, which do not average out as noise does.

        A row gives how one patch of the overlap pulls along each twist, and how firmly it holds.
        Patches that disagree by more than noise explains show that the scans are warped. This is
        the sandwich estimate, pooled over the directions.
        """
        whole = holds.sum(axis=0)
        if not (held := ~self.free & (whole > _LEAST_SHARE)).any():
            return self
        of_noise = self.noise / np.maximum(self.shares, _LEAST_SHARE)
        pulls, holds, whole = pulls[:, held], holds[:, held], whole[held]
        moves = (pulls - holds / whole * pulls.sum(axis=0)) / whole
        excess = max(float(np.mean(np.square(moves).sum(axis=0) / of_noise[held])) - 1, 0)
        return self._replace(variances=self.variances + limits.HIDDEN_WARP * excess * of_noise)

    @property
    def free(self) -> np.ndarray:
        """(k,) bool. Shape, texture and trial moves all measure `doubts`, and only this decides."""
        return self.doubts > limits.MOST_UNCERTAINTY

    @property
    def centroid(self) -> np.ndarray:
        """The mean arm of the points."""
        return self.spread[6, 3:6]

    def covariance(self, inflation: float) -> np.ndarray:
        """Of (x, y, z, rx, ry, rz), about the source's origin."""
        variances = np.where(self.free, _squared_radius(self.spread), inflation * self.variances)
        twists = self.twists.take(_POSE_ORDER, axis=0)
        return (twists * variances) @ twists.T

    def slid_towards(self, start: np.ndarray, pose: np.ndarray) -> np.ndarray:
        """The pose, slid along the free directions until it is nearest to the start."""
        free, centroid = self.twists[:, self.free], self.centroid
        first = pose
        for _ in range(6):
            # The free twists belong to the target, so follow the source's origin as it moves.
            moved = pose[:3, 3] - first[:3, 3]
            twist = about_moved_origin(twist_between(pose, start, centroid - moved), -moved)
            twist = about_moved_origin(free @ (free.T @ self.spread @ twist), moved)
            squared = twist[:3] @ twist[:3]
            on_axis = np.cross(twist[:3], twist[3:6]) / squared if squared > 1e-14 else centroid
            pose = twisted(pose, twist, on_axis)
        return pose

    def free_directions(self, centre: np.ndarray) -> list[FreeDirection]:
        """`centre` is where the source's origin lies in the target's frame."""
        if not self.free.any():
            return []
        centroid = self.centroid
        radius = math.sqrt(max(_squared_radius(self.spread), 1e-300))
        free = about_moved_origin(self.twists[:, self.free], centroid)
        scales, free = _split(free, radius * free[6:])
        turns, shifts = _split(free, radius * free[:3])
        found = [FreeDirection("translation", axis, None) for axis in _plain_axes(shifts[3:6])]
        slides = np.array([each.axis for each in found]).reshape(-1, 3)
        for axis in _plain_axes(turns[:3]):
            shift = turns[3:6] @ np.linalg.lstsq(turns[:3], axis, rcond=None)[0]
            shift -= slides.T @ (slides @ shift)
            found.append(FreeDirection("rotation", axis, centre + centroid + np.cross(axis, shift)))
        return found + [
            FreeDirection("scale", None, centre + centroid - each[3:6] / each[6])
            for each in scales.T
        ]


def held_at_start(
    fit: Fit,
    information: Information,
    start: np.ndarray,
    source: Surface | Facets,
    target: Target,
    settings: IcpSettings,
    monitor: Monitor,
) -> Fit:
    """The fit again, with whatever the scene leaves free put back to the start and held still."""
    if not information.free.any():
        return fit
    pose = information.slid_towards(start, fit.pose)
    held = about_moved_origin(
        information.twists[:, ~information.free], pose[:3, 3] - fit.pose[:3, 3]
    )
    if not held.size:
        return fit._replace(pose=pose)
    again = run_icp(source, target, pose, replace(settings, allowed=held), monitor)
    return (
        again._replace(termination=fit.termination)
        if again.termination is Termination.NO_MATCHES
        else again
    )


def _squared_radius(spread: np.ndarray) -> float:
    return float(spread[6, 6] - spread[6, 3:6] @ spread[6, 3:6])


def _split(twists: np.ndarray, part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The twists remixed into those in which a part is large, and the rest."""
    if not twists.size:
        return twists, twists
    _, sizes, mixtures = np.linalg.svd(part)
    count = np.count_nonzero(sizes > limits.LEAST_TURN)
    return twists @ mixtures[:count].T, twists @ mixtures[count:].T


def _plain_axes(vectors: np.ndarray) -> list[np.ndarray]:
    """Orthonormal axes with the span of some columns, as near to x, y and z as can be."""
    projector, axes = vectors @ np.linalg.pinv(vectors), []
    for _ in range(min(3, vectors.shape[1])):
        column = projector[:, projector.diagonal().round(2).argmax()]
        axes.append(column / (np.linalg.norm(column) or 1.0))
        projector = projector - np.outer(axes[-1], axes[-1])
    return axes
