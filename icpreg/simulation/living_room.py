"""A furnished living room with no ceiling, so that it can be seen from above."""

import numpy as np

from icpreg.simulation.scene import BOX, CYLINDER, ELLIPSOID, FOLIAGE, placed, solid

Parts = list[list[float]]

_LENGTH, _WIDTH = 7.0, 5.0  # metres, along x and y
_HEIGHT = 1.6  # metres; higher walls would hide the furniture in a picture
_WALL = 0.01  # metres thick; the tops of thicker walls would show as stray points
_DOORWAY = (1.7, 2.6)  # metres along x, in the wall at -y

# Places on the open floor for a scanner, as x and y. The first two see most of the room.
STATIONS = ((-1.0, -1.0), (0.9, 1.5), (2.3, -1.5), (-2.9, -0.3), (2.4, 1.9), (0.5, -1.6))


def living_room() -> np.ndarray:
    """The room's solids, with the origin in the middle of the floor."""
    left, right, front, back = -_LENGTH / 2, _LENGTH / 2, -_WIDTH / 2, _WIDTH / 2
    dining = [placed(_table(1.7, 0.9, 0.75), (0, 0, 0), 0)]
    for x in (-0.45, 0.45):
        dining.append(placed(_chair(), (x, -0.75, 0), 0.3 * x))
        dining.append(placed(_chair(), (x, 0.75, 0), np.pi - 0.2 * x))
    return np.concatenate(
        [
            _floor_and_walls(),
            placed(np.concatenate(dining), (2.0, 0.3, 0), np.pi / 2),
            placed(_sofa(seats=3), (-1.7, back - 0.55, 0), np.pi),
            placed(_sofa(seats=1), (-0.25, 0.45, 0), 1.35),
            placed(_round_table(), (-1.8, 0.6, 0), 0),
            placed(_shelves(), (left + 0.2, -1.4, 0), -np.pi / 2),
            placed(_television(), (-1.4, front + 0.25, 0), 0),
            placed(_floor_lamp(), (left + 0.35, back - 0.4, 0), 0),
            placed(_plant(), (right - 0.5, back - 0.5, 0), 0),
        ]
    )


def _floor_and_walls() -> np.ndarray:
    """With a doorway, and a door that stands open."""
    x, y = (_LENGTH + _WALL) / 2, (_WIDTH + _WALL) / 2
    parts = [solid(BOX, (0, 0, -_WALL), (2 * x, 2 * y, _WALL))]
    parts += [solid(BOX, (end, 0, 0), (_WALL, 2 * y, _HEIGHT)) for end in (-x, x)]
    for start, end, side in ((-x, x, y), (-x, _DOORWAY[0], -y), (_DOORWAY[1], x, -y)):
        parts.append(solid(BOX, ((start + end) / 2, side, 0), (end - start, _WALL, _HEIGHT)))
    width = _DOORWAY[1] - _DOORWAY[0]
    door = solid(BOX, (width / 2, 0, 0), (width, 0.04, _HEIGHT))
    return np.concatenate([parts, placed(door, (_DOORWAY[1], -_WIDTH / 2, 0), 1.1)])


# Each piece of furniture stands on the origin and faces +y.


def _table(length: float, width: float, height: float) -> Parts:
    top, leg = 0.04, 0.05
    corners = [(x * (length - 0.1), y * (width - 0.1), 0) for x in (-0.5, 0.5) for y in (-0.5, 0.5)]
    legs = [solid(BOX, corner, (leg, leg, height - top)) for corner in corners]
    return [solid(BOX, (0, 0, height - top), (length, width, top)), *legs]


def _chair() -> Parts:
    posts = [solid(BOX, (x, -0.2, 0.45), (0.05, 0.05, 0.5)) for x in (-0.2, 0.2)]
    return [*_table(0.46, 0.46, 0.45), *posts, solid(BOX, (0, -0.2, 0.68), (0.44, 0.04, 0.3))]


def _sofa(seats: int) -> Parts:
    seat = 0.66
    length = seats * seat
    parts = [solid(BOX, (0, 0, 0.05), (length, 0.9, 0.25))]
    parts.append(solid(BOX, (0, -0.36, 0.05), (length + 0.4, 0.18, 0.8)))
    parts += [solid(BOX, (x * (length + 0.2), 0, 0.05), (0.2, 0.9, 0.6)) for x in (-0.5, 0.5)]
    for x in (np.arange(seats) - (seats - 1) / 2) * seat:
        parts.append(solid(BOX, (x, 0.08, 0.3), (seat - 0.06, 0.74, 0.14)))
        parts.append(solid(ELLIPSOID, (x, -0.22, 0.4), (seat, 0.3, 0.55)))
    return parts


def _round_table() -> Parts:
    return [
        solid(CYLINDER, (0, 0, 0), (0.15, 0.15, 0.4)),
        solid(CYLINDER, (0, 0, 0.4), (0.95, 0.95, 0.04)),
        solid(ELLIPSOID, (0.1, 0, 0.42), (0.18, 0.18, 0.28)),  # a vase
    ]


def _shelves() -> Parts:
    length, depth, levels = 1.6, 0.4, (0.05, 0.43, 0.81, 1.19, 1.57)
    parts = [solid(BOX, (0, 0, z), (length, depth, 0.03)) for z in levels]
    parts += [solid(BOX, (x * length, 0, 0), (0.04, depth, _HEIGHT)) for x in (-0.5, 0, 0.5)]
    for x, z in zip((0.5, -0.55, 0.25, -0.3), levels, strict=False):
        parts.append(solid(BOX, (x, 0, z), (0.35, 0.25, 0.27)))  # books
    return parts


def _television() -> Parts:
    return [
        solid(BOX, (0, 0, 0), (1.6, 0.45, 0.45)),
        solid(BOX, (0, 0, 0.45), (0.2, 0.1, 0.1)),
        solid(BOX, (0, 0, 0.55), (1.15, 0.05, 0.65)),
    ]


def _floor_lamp() -> Parts:
    return [
        solid(CYLINDER, (0, 0, 0), (0.3, 0.3, 0.04)),
        solid(CYLINDER, (0, 0, 0), (0.05, 0.05, 1.25)),
        solid(CYLINDER, (0, 0, 1.25), (0.42, 0.42, 0.3)),
    ]


def _plant() -> Parts:
    return [
        solid(CYLINDER, (0, 0, 0), (0.38, 0.38, 0.4)),
        solid(CYLINDER, (0, 0, 0.4), (0.05, 0.05, 0.4)),
        solid(FOLIAGE, (0, 0, 0.7), (0.55, 0.55, 0.7)),
    ]
