"""A town along a road: buildings, walls, poles, trees, parked cars and traffic."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial import KDTree

from icpreg.simulation.road import Road
from icpreg.simulation.scene import (
    BOX,
    CYLINDER,
    ELLIPSOID,
    FOLIAGE,
    SOLID_WIDTH,
    Scene,
    placed,
    solid,
)
from icpreg.simulation.traffic import CAR_WITH_TRAILER

Parts = list[list[float]]

_MAX_RANGE = 100.0  # metres
_LANE = 3.2  # metres; the road's middle lane is the car's own
_FOOTING = 3.0  # metres that buildings reach into the ground, so that none floats on a slope


def town(seed: int, duration: float, speed: float = 10.0) -> Scene:
    """A drive of `duration` seconds at about `speed` m/s, with a sensor like KITTI's."""
    return _town_along(Road(seed, duration, speed), seed, speed)


def circuit(seed: int, duration: float, speed: float = 10.0) -> Scene:
    """Once round a block of that town, and some way on."""
    return _town_along(Road(seed, duration, speed, closed=True), seed, speed)


def _town_along(road: Road, seed: int, speed: float) -> Scene:
    path = road.drive(np.random.default_rng([seed, 3]), speed)
    return Scene(
        solids=np.concatenate(list(_roadside(road, seed))),
        movers=_traffic(road, np.random.default_rng([seed, 2]), speed, path),
        path=path,
        ground=road.ground,
        elevations=(-24.8, 2.0),
        max_range=_MAX_RANGE,
        noise=0.02,
        carrier=CAR_WITH_TRAILER,
        has_road=True,
    )


def _roadside(road: Road, seed: int) -> Iterator[np.ndarray]:
    # What stands there, metres from one to the next, metres from the line, and spread of yaw.
    rows = [
        (_building, (14, 38), (15, 24), 0.25),
        (_building, (25, 60), (35, 65), 1.0),
        (_wall, (15, 70), (9, 11), 0.08),
        (_pole, (12, 40), (7.2, 8), 1.0),
        (_tree, (5, 35), (8, 13), 1.0),
        (_tree, (10, 50), (15, 50), 1.0),
        (_bush, (5, 40), (8, 14), 1.0),
        (_car, (5.5, 28), (5.6, 6.2), 0.04),
    ]
    line = KDTree(road.line)
    for number, (make, spacing, distance, spread) in enumerate(rows):
        for side in (0, 1):
            rng, along = np.random.default_rng([seed, 4, number, side]), 0.0
            while (along := along + rng.uniform(*spacing)) < road.lap - 1:
                foot, heading = road.beside(along, (2 * side - 1) * rng.uniform(*distance))
                parts = placed(make(rng), foot, heading + rng.normal(0, spread))
                if _clears_traffic(parts[0], road.line[line.query_ball_point(foot[:2], 30)]):
                    yield parts


def _clears_traffic(body: np.ndarray, line: np.ndarray) -> bool:
    x, y, _, length, width, _, yaw, _ = body
    local = (line[:, 0] - x + 1j * (line[:, 1] - y)) * np.exp(-1j * yaw)
    gaps = np.maximum(np.abs([local.real, local.imag]) - [[length], [width]], 0)
    return bool((np.hypot(*gaps) > _LANE + 1.1).all())


def _traffic(
    road: Road, rng: np.random.Generator, speed: float, path: Callable[[np.ndarray], np.ndarray]
) -> Callable[[float], np.ndarray]:
    """Oncoming cars on the left; on the right, cars that go our way at about our speed."""
    spots = np.cumsum(rng.uniform(10, 70, road.length // 10))
    starts = spots[spots < road.length - 10]
    oncoming = rng.random(len(starts)) < 0.6
    velocities = np.where(oncoming, -speed, 0.8 * speed)
    cars = [_car(rng) for _ in starts]

    def movers(time: float) -> np.ndarray:
        along = (starts + velocities * time) % (road.length - 1)
        gaps = road.line[along.astype(int)] - path(np.array([time]))[0, :2, 3]
        seen = [
            placed(cars[k], *road.beside(along[k], _LANE if oncoming[k] else -_LANE))
            for k in np.flatnonzero(np.hypot(*gaps.T) < _MAX_RANGE + 10)
        ]
        return np.concatenate([np.empty((0, SOLID_WIDTH)), *seen])

    return movers


def _building(rng: np.random.Generator) -> Parts:
    length, width, height = rng.uniform((8, 7, 4), (26, 15, 18))
    parts = [solid(BOX, (0, 0, -_FOOTING), (length, width, height + _FOOTING))]
    for _ in range(rng.integers(1, 5)):  # porches, bays and balconies
        foot = rng.uniform(-0.45, 0.45) * length, rng.choice([-0.5, 0.5]) * width
        size = rng.uniform((1, 0.5, 2), (5, 3, 6))
        kind = CYLINDER if rng.random() < 0.15 else BOX
        parts.append(solid(kind, (*foot, rng.choice([-1, -1, 2.5])), size))
    return parts


def _wall(rng: np.random.Generator) -> Parts:
    length, height = rng.uniform((4, 0.6), (18, 2.0))
    if rng.random() < 0.4:
        return [solid(FOLIAGE, (0, 0, -height), (length, 1.5, 2.4 * height))]
    return [solid(BOX, (0, 0, -1), (length, 0.25, height + 1))]


def _pole(rng: np.random.Generator) -> Parts:
    width, height = rng.uniform((0.08, 2.8), (0.3, 8))
    sign = solid(BOX, (0, 0, height - 1.2), (0.05, 0.7, 0.7))
    return [solid(CYLINDER, (0, 0, -0.5), (width, width, height)), sign]


def _tree(rng: np.random.Generator) -> Parts:
    trunk, stem, crown = rng.uniform((0.2, 1.8, 2), (0.7, 3.5, 5))
    parts = [solid(CYLINDER, (0, 0, -0.5), (trunk, trunk, stem + crown / 2))]
    for _ in range(4):
        foot = rng.uniform((-0.35, -0.35, 0), (0.35, 0.35, 0.5)) * crown + (0, 0, stem)
        parts.append(solid(FOLIAGE, foot, crown * rng.uniform(0.5, 1, 3), rng.uniform(0, np.pi)))
    return parts


def _bush(rng: np.random.Generator) -> Parts:
    return [solid(FOLIAGE, (0, 0, -0.4), rng.uniform(1.0, 2.8, 3))]


def _car(rng: np.random.Generator) -> Parts:
    length, width, height = rng.uniform((3.8, 1.6, 1.4), (5.0, 1.9, 1.7))
    if rng.random() < 0.15:  # a van
        cabin = solid(BOX, (-0.1 * length, 0, 0.8), (0.8 * length, width, height))
    else:
        cabin = solid(ELLIPSOID, (-0.2, 0, 0.2), (0.8 * length, width, height - 0.2))
    axles = [solid(BOX, (end * length, 0, 0), (0.6, width, 0.4)) for end in (-0.3, 0.3)]
    return [solid(BOX, (0, 0, 0.25), (length, width, 0.65)), cabin, *axles]
