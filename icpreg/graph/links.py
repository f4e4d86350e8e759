"""A measured pose between two nodes, and how far the nodes' poses are from meeting it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icpreg.errors import InputError
from icpreg.geometry import rotations

# A variance below this share of the largest is only rounding, so its direction is locked.
_LOCKED = 1e-13
# A locked direction gets this share of the least other variance. Less would only cost digits.
_STIFFER = 0.01


class Link(NamedTuple):
    """The measured pose of node `source` in the frame of node `target`.

    Attributes:
        covariance: 6x6, of (x, y, z, rx, ry, rz): a shift of `centre` and a turn about it, in the
            target's axes, as in `Registration`. A direction with no variance is held stiffly.
        centre: a point of the target's frame. None means the source's origin, as for a sensor.
        trusted: whether the link is beyond doubt, as a step of odometry is.
    """

    source: int
    target: int
    T_target_source: np.ndarray
    covariance: np.ndarray
    centre: np.ndarray | None = None
    trusted: bool = False


class LinkArrays(NamedTuple):
    """Links as stacks, with a row for each."""

    sources: np.ndarray
    targets: np.ndarray
    rotations: np.ndarray
    in_source: np.ndarray  # the centre, in each of the two frames
    in_target: np.ndarray
    whitening: np.ndarray  # W, where WᵀW is the inverse of the covariance
    trusted: np.ndarray

    @classmethod
    def of(cls, links: Sequence[Link], nodes: int) -> "LinkArrays":
        ends = np.array([link[:2] for link in links], np.int64).reshape(-1, 2)
        poses = np.array([link.T_target_source for link in links], float).reshape(-1, 4, 4)
        covariances = np.array([link.covariance for link in links], float).reshape(-1, 6, 6)
        centres = np.array(
            [link.T_target_source[:3, 3] if link.centre is None else link.centre for link in links],
            float,
        ).reshape(-1, 3)
        if ((ends < 0) | (ends >= nodes)).any() or (ends[:, 0] == ends[:, 1]).any():
            raise InputError(f"a link must join two different nodes of the {nodes}")
        if not all(np.isfinite(values).all() for values in (poses, covariances, centres)):
            raise InputError("a link holds NaN or infinity")
        turns = poses[:, :3, :3]
        in_source = np.einsum("nji,nj->ni", turns, centres - poses[:, :3, 3])
        trusted = np.array([link.trusted for link in links], bool)
        return cls(
            ends[:, 0], ends[:, 1], turns, in_source, centres, whitening_of(covariances), trusted
        )


def whitening_of(covariances: np.ndarray) -> np.ndarray:
    """For each covariance a matrix W that turns its errors into standard deviations."""
    # Lengths and angles are scaled apart, so that the result does not depend on the unit.
    sizes = np.sqrt(np.einsum("nii->ni", covariances).reshape(-1, 2, 3).max(axis=2))
    if not sizes.any(axis=1).all():
        raise InputError("a link's covariance is zero")
    scales = np.repeat(np.where(sizes > 0, sizes, sizes.max(axis=1, keepdims=True)), 3, axis=1)
    variances, axes = np.linalg.eigh(covariances / scales[:, :, None] / scales[:, None])
    locked = variances < _LOCKED * variances[:, -1:]
    least = np.where(locked, np.inf, variances).min(axis=1, keepdims=True)
    variances = np.where(locked, _STIFFER * least, variances)
    return axes.swapaxes(1, 2) / np.sqrt(variances)[:, :, None] / scales[:, None]


def link_errors(poses: np.ndarray, links: LinkArrays) -> np.ndarray:
    """(links, 6): the shift and the turn from each measured pose to the one that `poses` imply."""
    source, target = poses[links.sources], poses[links.targets]
    back = target[:, :3, :3].swapaxes(1, 2)
    gaps = moved(source, links.in_source) - moved(target, links.in_target)
    turns = rotations.log(back @ source[:, :3, :3] @ links.rotations.swapaxes(1, 2))
    return np.hstack([np.einsum("nij,nj->ni", back, gaps), turns])


def whitened_errors(poses: np.ndarray, links: LinkArrays) -> np.ndarray:
    return np.einsum("nij,nj->ni", links.whitening, link_errors(poses, links))


def moved(poses: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Each point under its own pose."""
    return np.einsum("nij,nj->ni", poses[:, :3, :3], points) + poses[:, :3, 3]


def cross_matrices(vectors: np.ndarray) -> np.ndarray:
    return np.cross(np.eye(3), vectors[:, None])
