"""The motions that a fit may make: a basis of their twists, and the nearest pose among them."""

import math
from functools import cache, cached_property

import numpy as np

from icpreg.geometry.transforms import rigid
from icpreg.geometry.twists import rotation_by, scale_of, skew

# The target's axes about which each motion turns, and those along which it shifts.
MOTIONS = {
    "rigid": ("xyz", "xyz"),
    "yaw": ("z", "xyz"),
    "planar": ("z", "xy"),
    "translation": ("", "xyz"),
}
_PARALLEL = 0.045  # the sine of 2.6°; the plane of a 2-D scan is known to better than that


class MotionSpace:
    """Turns about the columns of `turns`, shifts along those of `shifts`, and perhaps a scale.

    Whatever is locked stays as it is at the start. `planes` holds the normals of two 2-D clouds,
    the source's first, whose local origins lie in their planes.
    """

    def __init__(
        self,
        turns: np.ndarray,
        shifts: np.ndarray,
        with_scale: bool,
        planes: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        self.turns, self.shifts, self.with_scale, self.planes = turns, shifts, with_scale, planes

    @staticmethod
    @cache
    def of(motion: str, with_scale: bool = False) -> "MotionSpace":
        turns, shifts = (np.eye(3)[:, [*map("xyz".index, axes)]] for axes in MOTIONS[motion])
        return MotionSpace(turns, shifts, with_scale)

    def in_planes(self, source_normal: np.ndarray, target_normal: np.ndarray) -> "MotionSpace":
        """Only those of its motions that keep two 2-D clouds in one plane."""
        return MotionSpace(self.turns, self.shifts, self.with_scale, (source_normal, target_normal))

    @property
    def tilts(self) -> bool:
        return self.turns.shape[1] == 3

    @cached_property
    def basis(self) -> np.ndarray:
        """(7, k), of the twists. It is shared: do not change it."""
        turns, shifts = self.turns, self.shifts
        if self.planes:
            normal = self.planes[1]
            turns, shifts = _ignored_by(skew(normal), turns), _ignored_by(normal[None], shifts)
        twists = np.eye(7)
        parts = twists[:, :3] @ turns, twists[:, 3:6] @ shifts, twists[:, 6 : 6 + self.with_scale]
        return np.hstack(parts)

    def nearest(self, pose: np.ndarray, start: np.ndarray) -> np.ndarray:
        """The pose that these motions reach from a start, and that is nearest to a given one."""
        # A scan of a floor could also be laid face down, but it never is.
        is_floor = self.planes is not None and all(_is_upright(each) for each in self.planes)
        if self.tilts and not is_floor:
            return self.in_one_plane(pose)
        turn = pose[:3, :3] @ start[:3, :3].T
        yaw = math.atan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])
        rotation = rotation_by(_within(self.turns, np.array((0, 0, yaw)))) @ start[:3, :3]
        shift = pose[:3, 3] + self.locked_part(start[:3, 3] - pose[:3, 3])
        return self.in_one_plane(rigid(scale_of(pose) * rotation, shift))

    def in_one_plane(self, pose: np.ndarray) -> np.ndarray:
        """The pose that lays one 2-D cloud in the other's plane, with the least turn allowed.

        If no shift that is allowed leads there, it takes the shortest one.
        """
        if self.planes is None:
            return pose
        own, normal = pose[:3, :3] @ self.planes[0] / scale_of(pose), self.planes[1]
        # A normal has no sign. Where the source may not tilt, the heights of the two settle it.
        by_height = not self.tilts and abs(normal[2]) > _PARALLEL
        own = own * math.copysign(1, own[2] * normal[2] if by_height else own @ normal)
        across = (1, 1, 1) if self.tilts else np.multiply((1, 1, 0), not _is_upright(normal))
        axis = np.cross(own * across, normal * across)
        sine = float(np.linalg.norm(axis))
        turn = _within(self.turns, axis * math.atan2(sine, own * across @ normal) / (sine or 1))
        way = _within(self.shifts, normal)
        way = way if way @ normal > _PARALLEL**2 else normal
        shift = pose[:3, 3] - way * (normal @ pose[:3, 3]) / (way @ normal)
        return rigid(rotation_by(turn) @ pose[:3, :3], shift)

    def joins_planes(self, start: np.ndarray) -> bool:
        """Whether a turn that is allowed makes the planes of the two 2-D clouds parallel."""
        assert self.planes is not None
        own = self.in_one_plane(start)[:3, :3] @ self.planes[0]
        return bool(np.linalg.norm(np.cross(own, self.planes[1])) < _PARALLEL)

    def locked_part(self, shift: np.ndarray) -> np.ndarray:
        return shift - _within(self.shifts, shift)


def _within(axes: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return axes @ (vector @ axes)


def _is_upright(normal: np.ndarray) -> bool:
    return math.hypot(normal[0], normal[1]) < _PARALLEL


def _ignored_by(rows: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """The directions, within the span of some axes, that the rows take to nearly zero."""
    squares, mixtures = np.linalg.eigh((rows @ axes).T @ (rows @ axes))
    return axes @ mixtures[:, squares < _PARALLEL**2]
