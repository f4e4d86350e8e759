"""Marks along the one motion that a pattern leaves loose, such as the dashes of a lane.

A thin dash has too short an end for its gradient to be seen. But a slide along it lays paint on
bare ground, and that can be counted.
"""

from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface
from icpreg.fitting.photometric import REACH
from icpreg.geometry.twists import twisted
from icpreg.search.blocks import to_blocks
from icpreg.trust.limits import FEWER_UNEXPLAINED, RIVAL_DETAILS, STRAY_POINTS
from icpreg.trust.residuals import FLAT

# A mark has this many times the contrast of bare ground, and half that of the clearest marks.
_STANDS_OUT, _PROBES = 3.0, 500
_MOST_STEPS = 200  # of a voxel, to either side
_BLUR = 3  # voxels: how far from a mark its contrast still shows


class Stop(NamedTuple):
    """A place along a slide."""

    pose: np.ndarray
    marks: int  # of both clouds, that lie over the other
    bare: float  # the share of those that lie on bare ground, counted from a floor
    is_held: bool  # whether a short slide either way lays many more of them there

    def beats(self, other: "Stop") -> bool:
        is_slight = other.marks < RIVAL_DETAILS * self.marks
        return is_slight or FEWER_UNEXPLAINED * self.bare < other.bare


class Marks:
    """Where a surface's texture has contrast."""

    def __init__(self, surface: Surface) -> None:
        shape, texture = surface.shape(1), surface.texture(1)
        slopes = np.square(texture.gradients).sum(axis=2) * np.square(shape.radii / 2)
        contrast = surface.per_point(np.sqrt((slopes + texture.scatter).sum(axis=0)))
        known = surface.per_point((shape.flatness > FLAT) & np.isfinite(texture.values[0]))
        usual, clearest = np.quantile(contrast[known], (0.5, 0.99)) if known.any() else (0, 0)
        slots = np.flatnonzero(known & (contrast > max(_STANDS_OUT * usual, clearest / 2)))
        self._contrast = contrast / (contrast[slots].mean() if len(slots) else 1.0)
        self._reach = np.where(known, REACH * surface.per_point(shape.radii), 0)
        self._surface, self._slots = surface, spread_sample(slots, _PROBES)

    def laid_on(self, other: "Marks", poses: np.ndarray, voxel: float) -> np.ndarray:
        """(2, poses): the marks that lie over the other surface, and those on bare ground."""
        if not len(self._slots):
            return np.zeros((2, len(poses)))
        points = self._surface.patches(self._slots).points
        # Each mark's places in a row, since those are neighbours.
        places = np.einsum("pij,nj->npi", poses[:, :3, :3], points) + poses[:, :3, 3]
        matches = other._surface.matcher(to_blocks(places.reshape(-1, 3)), 2 * voxel, 1)(np.eye(4))
        found, squared = (
            part.ravel()[: places.size // 3].reshape(places.shape[:2]) for part in matches[:2]
        )
        over = (found >= 0) & (squared < np.square(other._reach[found]))
        bare = _STANDS_OUT * other._contrast[found] < self._contrast[self._slots, None]
        return np.array([over.sum(axis=0), (over & bare).sum(axis=0)])


def stops_along(
    source: Marks, target: Marks, pose: np.ndarray, twist: np.ndarray, voxel: float
) -> list[Stop]:
    """The places where the fewest marks lie on bare ground. The twist moves the points one unit."""
    turn = float(twist[:3] @ twist[:3])
    on_axis = np.cross(twist[:3], twist[3:6]) / turn if turn * voxel**2 > 1e-12 else None
    most = int(min(_MOST_STEPS, np.pi / (voxel * turn**0.5 + 1e-300)))
    steps = voxel * np.arange(-most, most + 1)
    poses = np.array([twisted(pose, step * twist, on_axis) for step in steps])
    marks, bare = source.laid_on(target, poses, voxel) + target.laid_on(
        source, np.linalg.inv(poses), voxel
    )
    shares = (bare + STRAY_POINTS) / np.maximum(marks, 1e-9)
    if len(shares) <= 4 * _BLUR:
        return []
    windows = np.lib.stride_tricks.sliding_window_view
    smooth = windows(np.pad(shares, _BLUR, "edge"), 2 * _BLUR + 1).mean(axis=1)
    lowest = windows(np.pad(smooth, 2 * _BLUR, "edge"), 4 * _BLUR + 1).min(axis=1)
    beside = windows(np.pad(shares, 3 * _BLUR), 3 * _BLUR + 1).max(axis=1)
    held = np.minimum(beside[: len(shares)], beside[-len(shares) :]) > FEWER_UNEXPLAINED * shares
    return [
        Stop(poses[row], int(marks[row]), float(shares[row]), bool(held[row]))
        for row in np.flatnonzero((smooth == lowest) & (shares < 1))
    ]
