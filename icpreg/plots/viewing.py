"""Where to look at a scene from, and what to cut away so that a room can be seen from outside."""

from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.plots.surfels import Surfels, box_of, main_axes, plane_of, size_of

_FLOOR, _LEVEL, _UPRIGHT = 0.97, 0.9, 0.3  # cosines between a surface's normal and z
_FLOOR_THICKNESS = 0.03  # of the scene's size
_ONE_SIDED = 0.5  # the length of the mean normal of a scan that was taken from in front
_ALL_ROUND = 0.15  # and the most that it is for scans from all sides
_COLUMNS = 60  # along a floor plan
_LOW, _HIGH = 0.1, 0.7  # of a room's height; furniture stands between them
_SOME = 0.04  # a share of the surfels that is more than noise
_TALL = 0.15  # height over width, from which walls hide much of the floor
_SEEN_FROM_BEHIND = -0.1  # the cosine between a normal and the direction to the viewer


class _Parts(NamedTuple):
    """Which surfels would be what, if the scene were a room with z up."""

    low: np.ndarray
    high: np.ndarray
    ceiling: np.ndarray
    wall: np.ndarray
    under_ceiling: np.ndarray


def opened(surfels: Surfels, scanners: np.ndarray | None) -> Surfels:
    """With the normals facing their scanners, and a room's walls and ceiling made removable.

    `scanners` is one place, or one for each surfel. Without it, a room is known by its shape.
    """
    box = box_of(surfels.points)
    turned = surfels.facing(box.mean(axis=0) if scanners is None else scanners)
    whole = surfels if scanners is None else turned
    if plane_of(surfels.points) is not None or not np.ptp(box, axis=0).all():
        return whole
    if scanners is not None and not _stands_on_z(turned):
        return turned._replace(removable=np.full(len(turned.points), not _is_one_sided(turned)))
    parts = _parts_of(turned, box)
    if scanners is None:
        is_room = _is_shaped_like_a_room(turned, parts, box)
    else:
        is_room = _surrounds(scanners, turned, parts, box)
    return turned._replace(removable=parts.high | parts.wall) if is_room else whole


def _parts_of(surfels: Surfels, box: np.ndarray) -> _Parts:
    offsets, sides = surfels.points - box[0], np.ptp(box, axis=0)
    heights, slopes = offsets[:, 2] / sides[2], np.abs(surfels.normals[:, 2])
    cells = (offsets[:, :2] * (_COLUMNS / sides[:2].max())).clip(-1, _COLUMNS)
    columns = tuple(cells.T.astype(int) + 1)
    high = heights > _HIGH
    ceiling = high & (slopes > _LEVEL)
    wall = _marked(columns, high & (slopes < _UPRIGHT)) & (slopes < _LEVEL)
    return _Parts(heights < _LOW, high, ceiling, wall, _marked(columns, ceiling))


def _is_shaped_like_a_room(surfels: Surfels, parts: _Parts, box: np.ndarray) -> bool:
    """A floor with walls around it and things on it. A box has walls too, but is empty."""
    inside = ~parts.wall & ~parts.high
    if parts.ceiling.mean() > _SOME:
        inside &= parts.under_ceiling
    floor, furniture = inside & parts.low, inside & ~parts.low
    if floor.mean() < 2 * _SOME or parts.wall.mean() < 2 * _SOME or furniture.mean() < _SOME / 2:
        return False
    outwards = np.linalg.norm((surfels.points - box.mean(axis=0))[:, :2], axis=1)
    return bool(np.median(outwards[parts.wall]) > 1.2 * np.median(outwards[floor]))


def _surrounds(scanners: np.ndarray, surfels: Surfels, parts: _Parts, box: np.ndarray) -> bool:
    """Whether a ceiling was seen from below, or tall walls from among them."""
    sides = np.ptp(box, axis=0)
    headroom = np.array((0, 0, sides[2]))  # a tripod may be taller than the walls that it scans
    is_among = np.mean((scanners > box[0]) & (scanners < box[1] + headroom)) > 0.9
    has_ceiling = np.mean(parts.ceiling & (surfels.normals[:, 2] < 0)) > _SOME
    return bool(has_ceiling or (is_among and sides[2] > _TALL * sides.max()))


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
    level = heights[(surfels.normals[:, 2] > _FLOOR) & (heights <= np.median(heights))]
    if not len(level):
        return False
    floor, reach = np.median(level), _FLOOR_THICKNESS * size_of(surfels.points)
    is_lowest = np.mean(heights < floor - reach) < 4 * _SOME
    return bool(is_lowest and np.count_nonzero(abs(level - floor) < reach) > _SOME * len(heights))


def _marked(columns: tuple[np.ndarray, ...], chosen: np.ndarray) -> np.ndarray:
    """Which surfels share a column of the floor plan with several chosen ones."""
    counts = np.zeros((_COLUMNS + 2, _COLUMNS + 2), int)
    np.add.at(counts, columns, chosen)
    return counts[columns] >= 2
