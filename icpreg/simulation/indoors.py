"""A corridor and a room, walked through with a sensor in the hand."""

from collections.abc import Callable

import numpy as np

from icpreg.simulation.scene import (
    BOX,
    CYLINDER,
    ELLIPSOID,
    FOLIAGE,
    Scene,
    placed,
    poses_from,
    solid,
    wobble,
)

# Times to (n, 3) rows of x, y and heading.
Walk = Callable[[np.ndarray], np.ndarray]

_MAX_RANGE = 40.0  # metres
_HAND_HEIGHT = 1.4  # metres
_WALL = 0.2  # metres thick


def corridor(seed: int, duration: float, speed: float = 1.2) -> Scene:
    """A straight corridor with door frames, beams and things along its walls."""
    rng = np.random.default_rng([seed, 0])
    width, height = rng.uniform((2.6, 2.6), (3.4, 3.2))
    length = duration * speed + 30
    pace = wobble(rng, [0.4 * speed], (6, 20))

    def walk(times: np.ndarray) -> np.ndarray:
        return np.column_stack([10 + speed * times + pace(times)[:, 0], 0 * times, 0 * times])

    def passer_by(times: np.ndarray) -> np.ndarray:
        x = walk(times)[:, 0] + 25 - (2 * times + 15) % 50
        return np.column_stack([x, 0 * times + 0.65, 0 * times])

    path = _hand_held(rng, walk)
    parts = [placed(shell(length, width, height), (length / 2, 0, 0), 0)]
    along = 0.0
    while (along := along + rng.uniform(0.7, 2.6)) < length:
        side = rng.choice([-1, 1])
        if rng.random() < 0.2:
            beam = solid(BOX, (0, 0, height - rng.uniform(0.15, 0.4)), (0.3, width, 0.5))
            parts.append(placed(beam, (along, 0, 0), 0))
        fitting = door_frame() if rng.random() < 0.45 else furniture(rng, depth=0.4)
        parts.append(placed(fitting, (along, side * width / 2, 0), np.pi * (side > 0)))
    return _indoor_scene(parts, path, passer_by)


def room(seed: int, duration: float, speed: float = 0.8) -> Scene:
    """A furnished room, walked round for as long as the drive lasts."""
    rng = np.random.default_rng([seed, 1])
    length, width, height = rng.uniform((9, 7, 2.7), (15, 10, 4))
    radii = np.array([length, width]) / 2 - 2.2

    def walk(times: np.ndarray) -> np.ndarray:
        turn = speed * times / radii.mean()
        return np.column_stack([radii[0] * np.sin(turn), -radii[1] * np.cos(turn), turn])

    path = _hand_held(rng, walk)
    parts = [np.array(shell(length, width, height))]
    for wall, (span, distance) in enumerate([(length, width / 2), (width, length / 2)] * 2):
        along = -span / 2
        while (along := along + rng.uniform(0.8, 2.6)) < span / 2:
            fitting = door_frame() if rng.random() < 0.15 else furniture(rng, depth=1.1)
            against_wall = placed(fitting, (along, -distance, 0), rng.normal(0, 0.12))
            parts.append(placed(against_wall, (0, 0, 0), wall * np.pi / 2))
    for _ in range(3):
        x, y = rng.uniform(-0.3, 0.3, 2) * radii
        parts.append(placed(_table(*rng.uniform(0.6, 1.4, 2)), (x, y, 0), rng.uniform(0, np.pi)))
        lamp = solid(ELLIPSOID, (0, 0, height - 0.6), rng.uniform(0.3, 0.7, 3))
        parts.append(placed(lamp, (*rng.uniform(-1, 1, 2) * radii, 0), 0))
    return _indoor_scene(parts, path, lambda times: walk(times) * (-1, -1, 1))


def _indoor_scene(
    parts: list[np.ndarray], path: Callable[[np.ndarray], np.ndarray], other_person: Walk
) -> Scene:
    person = [
        solid(CYLINDER, (0, 0, 0), (0.3, 0.45, 1.5)),
        solid(ELLIPSOID, (0, 0, 1.5), (0.2, 0.18, 0.26)),
    ]

    def movers(time: float) -> np.ndarray:
        x, y, heading = other_person(np.array([time]))[0]
        return placed(person, (x, y, 0), heading)

    holder = placed(person, (-0.45, -0.1, -_HAND_HEIGHT + 0.1), 0)
    return Scene(
        solids=np.concatenate(parts),
        movers=movers,
        path=path,
        ground=np.empty((0, 0)),
        elevations=(-30, 30),
        max_range=_MAX_RANGE,
        noise=0.01,
        carrier=holder,
        has_road=False,
    )


def _hand_held(rng: np.random.Generator, walk: Walk) -> Callable[[np.ndarray], np.ndarray]:
    """A walk, with the slow sway of looking about and the quick shake of footsteps."""
    sway = wobble(rng, [0.05, 0.1, 0.06, *np.radians([22, 7, 5])], (3, 11))
    shake = wobble(rng, [0.008, 0.012, 0.015, *np.radians([1.0, 0.8, 0.8])], (0.5, 1.2))

    def path(times: np.ndarray) -> np.ndarray:
        state = sway(times) + shake(times)
        state[:, [0, 1, 3]] += walk(times)
        state[:, 2] += _HAND_HEIGHT
        return poses_from(state[:, :3], state[:, 3:])

    return path


def shell(length: float, width: float, height: float) -> list[list[float]]:
    """Floor, ceiling and four walls about the origin."""
    parts = [solid(BOX, (0, 0, z), (length, width, _WALL)) for z in (-_WALL, height)]
    for side in (-0.5, 0.5):
        parts.append(solid(BOX, (side * (length + _WALL), 0, 0), (_WALL, width, height)))
        parts.append(solid(BOX, (0, side * (width + _WALL), 0), (length, _WALL, height)))
    return parts


def door_frame() -> list[list[float]]:
    posts = [solid(BOX, (x, 0, 0), (0.12, 0.24, 2.05)) for x in (-0.5, 0.5)]
    return [*posts, solid(BOX, (0, 0, 2.05), (1.12, 0.24, 0.12))]


def furniture(rng: np.random.Generator, depth: float) -> list[list[float]]:
    """One piece against a wall that runs along x, reaching at most `depth` towards +y."""
    length, deep, height = rng.uniform((0.4, 0.5 * depth, 0.5), (1.6, depth, 2.1))
    foot = (0, deep / 2, 0)
    cabinet = [solid(BOX, foot, (length, deep, height))]
    pillar = [solid(CYLINDER, foot, (deep, deep, 2 * height))]
    shelf = [solid(BOX, (0, deep / 4, 0.6 + height / 2), (length, deep / 2, 0.5))]
    pot = solid(CYLINDER, foot, (0.35, 0.35, 0.4))
    plant = [pot, solid(FOLIAGE, (0, deep / 2, 0.4), (0.7, deep, height))]
    table = placed(_table(length, deep), foot, 0).tolist()
    pieces = [cabinet, cabinet, pillar, shelf, plant, table]
    return pieces[rng.integers(len(pieces))]


def _table(length: float, width: float) -> list[list[float]]:
    corners = [(x * length, y * width, 0) for x in (-0.42, 0.42) for y in (-0.42, 0.42)]
    legs = [solid(BOX, corner, (0.06, 0.06, 0.7)) for corner in corners]
    return [solid(BOX, (0, 0, 0.7), (length, width, 0.06)), *legs]
