"""Poses that lay the walls and floors of one cloud on those of another.

Descriptors favour whichever bay of a building looks most alike. Its walls stand square, so there
are 24 ways to turn one cloud's axes onto the other's, and along each axis a few shifts at which
the walls meet. These are all the bays, the right one among them.
"""

from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.geometry.transforms import rigid

_ALONG = 0.97  # cosine: a normal within 14° of an axis belongs to it
_TRIED_AXES = 64
_LEAST_SQUARE = 0.4  # of the points, that must face along the axes
_SHIFTS = 8  # that are tried along each axis


class Walls(NamedTuple):
    axes: np.ndarray  # as rows, right-handed
    places: list[tuple[np.ndarray, np.ndarray]]  # along each: of the points facing up it, and down

    @classmethod
    def of(cls, points: np.ndarray, normals: np.ndarray, are_signed: bool) -> "Walls | None":
        """None if the cloud's surfaces do not stand square."""
        first = _commonest(normals)
        if not len(across := normals[np.square(normals @ first) < 1 - _ALONG**2]):
            return None
        second = _commonest(across)
        second -= first * (first @ second)
        second /= np.linalg.norm(second)
        axes = np.array([first, second, np.cross(first, second)])
        cosines = axes @ normals.T
        if (np.abs(cosines) > _ALONG).any(axis=0).mean() < _LEAST_SQUARE:
            return None
        facing = (cosines, -cosines) if are_signed else (np.abs(cosines),) * 2
        places = zip(axes @ points.T, *facing, strict=True)
        return cls(axes, [(at[up > _ALONG], at[down > _ALONG]) for at, up, down in places])


def wall_poses(source: Walls, target: Walls, step: float, most: int) -> np.ndarray:
    """The poses at which most walls meet, the best first. `step` is the precision of the shifts."""
    shifts = {
        (axis, own, sign): _meetings(source.places[own], sign, target.places[axis], step)
        for axis, own, sign in product(range(3), range(3), (1, -1))
    }
    poses, merits = [], []
    for order, signs in product(permutations(range(3)), product((1, -1), repeat=3)):
        turn = np.eye(3)[list(order)] * np.array(signs)[:, None]
        if np.linalg.det(turn) > 0:
            places, heights = zip(*(shifts[k, order[k], signs[k]] for k in range(3)), strict=True)
            offsets = np.stack(np.meshgrid(*places, indexing="ij"), -1).reshape(-1, 3)
            turned = np.tile(rigid(target.axes.T @ turn @ source.axes), (len(offsets), 1, 1))
            turned[:, :3, 3] = offsets @ target.axes
            poses.append(turned)
            merits.append(np.einsum("i,j,k->ijk", *heights).ravel())
    return np.concatenate(poses)[np.argsort(-np.concatenate(merits), kind="stable")[:most]]


def _commonest(normals: np.ndarray) -> np.ndarray:
    """The mean of the normals, of either sign, that share the commonest direction."""
    sample = spread_sample(normals, 8 * _TRIED_AXES)
    tried = spread_sample(sample, _TRIED_AXES)
    axis = tried[(np.abs(np.einsum("ti,ni->tn", tried, sample)) > _ALONG).sum(axis=1).argmax()]
    for _ in range(2):
        cosines = normals @ axis
        axis = (np.sign(cosines) * (np.abs(cosines) > _ALONG)) @ normals
        axis /= np.linalg.norm(axis)
    return axis


def _meetings(
    own: tuple[np.ndarray, ...], sign: int, other: tuple[np.ndarray, ...], step: float
) -> tuple[np.ndarray, np.ndarray]:
    """The shifts along one axis at which walls that face the same way meet, and how much of them.

    Each wall counts by the root of its area, or the floor nearest to the scanner would decide.
    """
    gaps, weights = [], []
    for moving, fixed in zip(own[::sign], other, strict=True):
        (a, a_sizes), (b, b_sizes) = _planes(sign * moving, step), _planes(fixed, step)
        gaps.append((b - a[:, None]).ravel())
        weights.append(np.sqrt(np.outer(a_sizes, b_sizes)).ravel())
    places, heights = _planes(np.concatenate(gaps), step, np.concatenate(weights))
    best = np.argsort(-heights, kind="stable")[:_SHIFTS]
    return places[best], heights[best]


def _planes(
    values: np.ndarray, step: float, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The places at which some values crowd, and the weight within about a step of each."""
    weights = np.ones(len(values)) if weights is None else weights
    bins, rows = np.unique(np.floor(values / step), return_inverse=True)
    sums = np.array([np.bincount(rows, each, len(bins)) for each in (weights, weights * values)])
    sums, touches = (
        np.pad(sums, ((0, 0), (1, 1))),
        np.diff(bins, prepend=np.nan, append=np.nan) == 1,
    )
    before, after = sums[:, :-2] * touches[:-1], sums[:, 2:] * touches[1:]
    peaks = (sums[0, 1:-1] > before[0]) & (sums[0, 1:-1] >= after[0])
    sizes, moments = (before + sums[:, 1:-1] + after)[:, peaks]
    return moments / sizes, sizes
