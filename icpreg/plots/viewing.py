"""Where to look at a scene from, and what to cut away so that a room can be seen from outside."""

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.plots.surfels import Surfels, box_of, main_axes, plane_of, size_of

# Cosines between a normal and z: above the first a surface is level, below the second upright.
_LEVEL, _UPRIGHT = 0.9, 0.3
_ONE_SIDED = 0.5  # the length of the mean normal of a scan that was taken from in front
_ALL_ROUND = 0.15  # and the most that it is for scans from all sides
_COLUMNS = 60  # along a floor plan
_HIGH = 0.7  # of a room's height; furniture ends below it
_TALL = 0.15  # height over width, from which walls hide much of the floor
_SEEN_FROM_BEHIND = -0.1  # the cosine between a normal and the direction to the viewer


def opened(surfels: Surfels, scanners: np.ndarray | None) -> Surfels:
    """With the normals facing their scanners, and a room's walls and ceiling made removable.

    `scanners` is one place, or one for each surfel. Without it, a room is known by its shape.
    """
    box = box_of(surfels.points)
    (low, high), sides = box, np.ptp(box, axis=0)
    turned = surfels.facing(box.mean(axis=0) if scanners is None else scanners)
    if plane_of(surfels.points) is not None or not sides.all():
        return surfels if scanners is None else turned
    if scanners is not None and not _stands_on_z(turned):
        return turned._replace(removable=np.full(len(turned.points), not _is_one_sided(turned)))

    heights, slopes = (turned.points[:, 2] - low[2]) / sides[2], np.abs(turned.normals[:, 2])
    cells = ((turned.points - low)[:, :2] * (_COLUMNS / sides[:2].max())).clip(-1, _COLUMNS)
    columns = tuple(cells.T.astype(int) + 1)
    is_high = heights > _HIGH
    in_wall = _marked(columns, is_high & (slopes < _UPRIGHT))
    is_ceiling = is_high & (slopes > _LEVEL)
    if scanners is None:
        # A box has a lid too, but nothing stands in it.
        is_indoors = _marked(columns, is_ceiling) & ~in_wall & ~is_high
        has_floor = np.mean(is_indoors & (heights < 0.1)) > 0.08
        if not (has_floor and np.mean(is_indoors & (heights > 0.1)) > 0.02):
            return surfels
    else:
        is_among = np.mean((scanners > low) & (scanners < high + np.array((0, 0, sides[2])))) > 0.9
        has_ceiling = np.mean(is_ceiling & (turned.normals[:, 2] < 0)) > 0.05
        if not (has_ceiling or (is_among and sides[2] > _TALL * sides.max())):
            return turned
    return turned._replace(removable=is_high | (in_wall & (slopes < _LEVEL)))


def visible(surfels: Surfels, direction: np.ndarray) -> np.ndarray:
    """Which surfels a viewer in that direction is shown."""
    return ~surfels.removable | (surfels.normals @ direction > _SEEN_FROM_BEHIND)


def best_direction(surfels: Surfels, has_sides: bool) -> np.ndarray:
    """A unit vector towards the viewer. `has_sides`: the normals face their scanners."""
    surfels = surfels.take(spread_sample(np.arange(len(surfels.points)), 20_000))
    if (plane := plane_of(surfels.points)) is not None:
        return plane
    front = surfels.normals.mean(axis=0)
    is_open = surfels.removable.any()
    if np.linalg.norm(front) < _ALL_ROUND:  # then look as the first of the scans did
        front = surfels.normals[: len(surfels.normals) // 10 + 1].mean(axis=0)
    if has_sides and (_is_one_sided(surfels) or is_open) and not _stands_on_z(surfels):
        return _from_the_front(front / (np.linalg.norm(front) or 1))
    longest = main_axes(surfels.points)[1][2]
    across = np.degrees(np.arctan2(longest[1], longest[0])) % 180 - 90
    choices = [towards(across + turn, 42 if is_open else 35) for turn in (-28, 152, 28, 208)]
    if not (has_sides or is_open):
        return choices[0] if choices[0][1] < 0 else choices[1]
    kept = surfels.normals[~surfels.removable] if is_open else surfels.normals
    return max(choices, key=lambda direction: (kept @ direction).sum())


def towards(azimuth: float, elevation: float) -> np.ndarray:
    """The unit vector at those angles in degrees."""
    turn, rise = np.radians([azimuth, elevation])
    return np.array([np.cos(turn) * np.cos(rise), np.sin(turn) * np.cos(rise), np.sin(rise)])


def _from_the_front(front: np.ndarray) -> np.ndarray:
    """A scanner that looks down z has y up, and one that looks along z, a camera, has y down.

    With z up, a view from just on the side of -y shows either of them upright.
    """
    if abs(front[2]) > 0.6:
        return towards(-90, np.copysign(80, front[2]))
    return towards(np.degrees(np.arctan2(front[1], front[0])), np.degrees(np.arcsin(front[2])) + 10)


def _is_one_sided(surfels: Surfels) -> bool:
    return bool(np.linalg.norm(surfels.normals.mean(axis=0)) > _ONE_SIDED)


def _stands_on_z(surfels: Surfels) -> bool:
    """Whether there is a floor or a ground: a level surface that faces up, below the rest."""
    heights = surfels.points[:, 2]
    level = heights[(surfels.normals[:, 2] > 0.97) & (heights <= np.median(heights))]
    if not len(level):
        return False
    on_floor = np.abs(level - np.median(level)) < 0.03 * size_of(surfels.points)
    is_below = np.mean(heights < np.median(level) - 0.03 * size_of(surfels.points)) < 0.15
    return bool(is_below and on_floor.sum() > 0.05 * len(heights))


def _marked(columns: tuple[np.ndarray, ...], chosen: np.ndarray) -> np.ndarray:
    """Which surfels share a column of the floor plan with several chosen ones."""
    counts = np.zeros((_COLUMNS + 2, _COLUMNS + 2), int)
    np.add.at(counts, columns, chosen)
    return counts[columns] >= 2
