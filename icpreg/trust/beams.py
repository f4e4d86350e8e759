"""Line of sight at a scan's own resolution: no beam can have passed through a solid surface.

Each fine point is the end of a beam from the scanner. A flat patch of another cloud is *pierced*
if the beam that points most nearly at it passes through it, and ends clearly beyond it.
"""

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Patches, Surface
from icpreg.search.blocks import to_blocks
from icpreg.search.rays import CARRIER, GRAZING
from icpreg.trust import limits
from icpreg.trust.residuals import dots
from icpreg.trust.viewpoint import Viewpoints

_RUN = 4


class Beams:
    """A scan's fine surface, and the beams that led to it from each likely viewpoint.

    If the scanner moved, each beam came from the nearest place on its `path`.
    """

    def __init__(
        self,
        surface: Surface,
        voxel: float,
        viewpoints: Viewpoints,
        threads: int,
        path: np.ndarray | None = None,
    ) -> None:
        self._surface, self._voxel, self._threads = surface, voxel, threads
        paths = viewpoints.places[:, None] if path is None else [path]
        self._fans = [_fans(surface.rows(), each, viewpoints.depth, threads) for each in paths]
        self._probes: dict[int, Patches] = {}

    def shares(self, other: "Beams", poses: np.ndarray, probes: int, margin: float) -> np.ndarray:
        """(2, poses): the shares of the other cloud that lie on these surfaces, and are pierced.

        What comes and goes is mostly rounded, as people are. So a true plane counts for more.
        """
        is_on, is_pierced = self.look_at(other, poses, probes, margin)
        weights = np.take(
            limits.PIERCED_WEIGHTS, other._sample(probes).flatness > limits.TRUE_PLANE
        )
        return np.array((is_on.mean(axis=1), (is_pierced * weights).mean(axis=1)))

    def look_at(self, other: "Beams", poses: np.ndarray, probes: int, margin: float) -> np.ndarray:
        """(2, poses, probes): whether each probe lies on these surfaces, and whether it is pierced.

        Within `margin` a point lies on a surface. Of two viewpoints, the one that speaks less
        against the poses counts.
        """
        patches = _moved(other._sample(probes), poses)
        is_on, is_pierced = self._holds(patches.points, margin), np.zeros(len(patches.points), bool)
        is_dense = patches.radii < limits.SPARSE_VOXELS * self._voxel
        rows = np.flatnonzero(~is_on & is_dense & (patches.flatness > limits.SOLID))
        if len(rows) and self._fans:
            solid, clearance = Patches(*(part[rows] for part in patches)), CARRIER * self._voxel / 2
            found = ([fan.pierces(solid, margin, clearance) for fan in each] for each in self._fans)
            is_pierced[rows] = min((np.any(each, axis=0) for each in found), key=np.sum)
        return np.reshape((is_on, is_pierced), (2, len(poses), -1))

    def _holds(self, points: np.ndarray, margin: float) -> np.ndarray:
        """Whether each point lies on the surface."""
        match = self._surface.matcher(
            to_blocks(points), limits.COMPARED * self._voxel, self._threads
        )
        slots = match(np.eye(4)).slots.ravel()[: len(points)]
        nearest = self._surface.patches(np.maximum(slots, 0))
        offsets = points - nearest.points
        # At an edge the normal is only a guess, so there it is enough to be near.
        is_level = (np.abs(dots(offsets, nearest.normals)) < margin) | (
            nearest.flatness < limits.FLAT
        )
        is_near = dots(offsets, offsets) < (limits.WITHIN * nearest.radii + margin) ** 2
        return (slots >= 0) & is_level & is_near

    def _sample(self, count: int) -> Patches:
        """In runs of neighbours, which are quick to match together."""
        if count not in self._probes:
            runs = spread_sample(np.arange(0, len(self._surface), _RUN), count // _RUN)
            slots = (runs[:, None] + np.arange(_RUN)).ravel()
            self._probes[count] = self._surface.patches(slots[slots < len(self._surface)])
        return self._probes[count]


def _moved(patches: Patches, poses: np.ndarray) -> Patches:
    """All the patches at the first pose, then at the second, and so on."""
    turns, scales = poses[:, :3, :3].swapaxes(1, 2), np.cbrt(np.linalg.det(poses))[:, None]
    return Patches(
        (patches.points @ turns + poses[:, None, :3, 3]).reshape(-1, 3),
        (patches.normals @ turns / scales[..., None]).reshape(-1, 3),
        (scales * patches.radii).ravel(),
        np.tile(patches.flatness, len(poses)),
    )


class _Fan:
    """The beams from one place, in a tree of their directions."""

    def __init__(self, ends: np.ndarray, eye: np.ndarray, depth: float, threads: int) -> None:
        beams = ends - eye
        self._directions = Surface(_unit(beams), threads=threads)
        self._beams, self._eye, self._depth = beams[self._directions.tree.rows], eye, depth

    def pierces(self, patches: Patches, margin: float, clearance: float) -> np.ndarray:
        arms = patches.points - self._eye
        match = self._directions.matcher(to_blocks(ways := _unit(arms)), GRAZING, 1)
        slots = match(np.eye(4)).slots.ravel()[: len(arms)]
        beams, cosines = self._beams[slots], dots(ways, patches.normals)
        away = patches.normals * np.sign(cosines)[:, None]
        to_plane, to_end = dots(arms, away), dots(beams, away)
        misses = beams * (to_plane / np.maximum(to_end, 1e-300 + to_plane))[:, None] - arms
        return (
            (slots >= 0)
            & (np.abs(cosines) > GRAZING)
            & (dots(arms, arms) > clearance**2)
            & (dots(misses, misses) < (limits.SOLID_WITHIN * patches.radii) ** 2)
            & (margin < to_end - to_plane)
            & (to_end - to_plane < self._depth)
        )


def nearest_places(path: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each point, the row of the nearest place on a path."""
    return (dots(path, path) - 2 * points @ path.T).argmin(axis=1)


def _fans(ends: np.ndarray, path: np.ndarray, depth: float, threads: int) -> list[_Fan]:
    if len(path) == 1:
        return [_Fan(ends, path[0], depth, threads)]
    rows = nearest_places(path, ends)
    return [_Fan(ends[rows == row], path[row], depth, threads) for row in np.unique(rows)]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.sqrt(dots(vectors, vectors)) + 1e-300)[:, None]
