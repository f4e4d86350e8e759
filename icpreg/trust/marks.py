"""Marks along the one motion that a pattern leaves loose, such as the dashes of a lane.

A thin dash has too short an end for its gradient to be seen. But a slide along it lays paint on
bare ground, and that can be counted.
"""

from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface
from icpreg.geometry.twists import twisted
from icpreg.search.blocks import to_blocks
from icpreg.trust import limits


class Stop(NamedTuple):
    """A place along a slide."""

    pose: np.ndarray
    marks: float  # of both clouds, that lie over the other
    strays: float  # those of them that lie on bare ground

    @property
    def share(self) -> float:
        """Of the strays, counted from a floor for what sampling leaves."""
        return (self.strays + limits.STRAY_POINTS) / max(self.marks, 1)

    def beats(self, other: "Stop") -> bool:
        is_slight = other.marks < limits.RIVAL_DETAILS * self.marks
        return (
            is_slight
            or max(limits.FEWER_UNEXPLAINED * self.share, limits.BROKEN_LINES) * other.marks
            < other.strays
        )

    def is_held_by(self, flank: "Stop") -> bool:
        return flank.share > max(limits.FEWER_UNEXPLAINED * self.share, 2 * limits.BROKEN_LINES)


class Valley(NamedTuple):
    stop: Stop
    twist: np.ndarray
    flanks: list[np.ndarray]  # the worst poses within a short slide to either side


class Marks:
    """Where a surface's texture has contrast."""

    def __init__(self, surface: Surface) -> None:
        shape, texture = surface.shape(1), surface.texture(1)
        slopes = np.square(texture.gradients).sum(axis=2) * np.square(shape.radii / 2)
        contrast = surface.per_point(np.sqrt((slopes + texture.scatter).sum(axis=0)))
        known = surface.per_point((shape.flatness > limits.FLAT) & np.isfinite(texture.values[0]))
        usual, clearest = np.quantile(contrast[known], (0.5, 0.99)) if known.any() else (0, 0)
        slots = np.flatnonzero(known & (contrast > max(limits.STANDS_OUT * usual, clearest / 2)))
        self._contrast = contrast / (contrast[slots].mean() if len(slots) else 1.0)
        self._known = known
        self._surface, self._slots = surface, slots

    def laid_on(self, other: "Marks", poses: np.ndarray, voxel: float, probes: int) -> np.ndarray:
        """(2, poses): the marks that lie over the other surface, and those on bare ground."""
        if not len(self._slots):
            return np.zeros((2, len(poses)), int)
        slots = spread_sample(self._slots, probes)
        points = self._surface.patches(slots).points
        # Each mark's places in a row, since those are neighbours.
        places = np.einsum("pij,nj->npi", poses[:, :3, :3], points) + poses[:, :3, 3]
        matches = other._surface.matcher(
            to_blocks(places.reshape(-1, 3)), limits.MARK_REACH * voxel, 1
        )(np.eye(4))
        found = matches.slots.ravel()[: places.size // 3].reshape(places.shape[:2])
        over = (found >= 0) & other._known[found]
        bare = limits.STANDS_OUT * other._contrast[found] < self._contrast[slots, None]
        return np.array([over.sum(axis=0), (over & bare).sum(axis=0)])


class Slides:
    """The marks of two surfaces, laid on each other."""

    def __init__(self, source: Surface, target: Surface, voxel: float) -> None:
        self._source, self._target, self._voxel = Marks(source), Marks(target), voxel

    def stops(self, poses: np.ndarray, probes: int = limits.MANY_PROBES) -> list[Stop]:
        counts = self._source.laid_on(self._target, poses, self._voxel, probes)
        counts += self._target.laid_on(self._source, np.linalg.inv(poses), self._voxel, probes)
        return [Stop(pose, *each) for pose, each in zip(poses, counts.T.tolist(), strict=True)]

    def valleys(self, pose: np.ndarray, twist: np.ndarray) -> list[Valley]:
        """Where the fewest marks stray, along a twist of unit length. The best first."""
        voxel, turn = self._voxel, float(np.linalg.norm(twist[:3]))
        on_axis = np.cross(twist[:3], twist[3:6]) / turn**2 if turn * voxel > 1e-6 else None
        most = int(min(limits.LONGEST_SLIDE, np.pi / (voxel * turn + 1e-300)))
        steps = voxel * np.arange(-most, most + 1)
        stops = self.stops(
            np.array([twisted(pose, step * twist, on_axis) for step in steps]), limits.PROBES
        )
        shares = np.array([stop.share for stop in stops])
        windows = np.lib.stride_tricks.sliding_window_view
        smooth = windows(np.pad(shares, limits.BLUR, "edge"), 2 * limits.BLUR + 1).mean(axis=1)
        lowest = windows(np.pad(smooth, 2 * limits.BLUR, "edge"), 4 * limits.BLUR + 1).min(axis=1)
        valleys = []
        for row in np.flatnonzero((smooth == lowest) & (smooth < 1)).tolist():
            sides = (
                stops[max(row - limits.SHORT_SLIDE, 0) : row + 1],
                stops[row : row + limits.SHORT_SLIDE + 1],
            )
            flanks = [max(side, key=lambda stop: stop.share).pose for side in sides]
            valleys.append(Valley(stops[row], twist, flanks))
        return sorted(valleys, key=lambda valley: valley.stop.share)
