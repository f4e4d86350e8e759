"""A short street that leads into a bare tunnel, which fixes nothing along its length."""

import numpy as np

from icpreg.simulation.scene import BOX, SOLID_WIDTH, Scene, placed, poses_from, solid, wobble
from icpreg.simulation.traffic import CAR_WITH_TRAILER

# In metres.
_MOUTH, _WIDTH, _HEIGHT = 20.0, 12.0, 5.5
_MAX_RANGE = 60.0
_SENSOR_HEIGHT = 1.73
_FASTEST = 1.5  # times the typical speed, which the speed changes never exceed


def tunnel(seed: int, duration: float, speed: float = 10.0) -> Scene:
    rng = np.random.default_rng([seed, 5])
    length = duration * speed * _FASTEST + 2 * _MAX_RANGE
    middle = _MOUTH + length / 2
    parts = [
        solid(BOX, (0, 0, -1), (2 * (_MOUTH + length), 2 * _MAX_RANGE, 1)),
        solid(BOX, (middle, 0, _HEIGHT), (length, _WIDTH + 2, 1)),
        *(solid(BOX, (middle, y * (_WIDTH + 1), 0), (length, 1, _HEIGHT)) for y in (-0.5, 0.5)),
    ]
    for side in (-1, 1):
        for along in np.arange(_MOUTH - 8, -_MAX_RANGE, -12.0):
            foot = along + rng.uniform(-2, 2), side * rng.uniform(12, 16), 0
            parts.append(solid(BOX, foot, rng.uniform((4, 6, 4), (8, 10, 10)), rng.normal(0, 0.2)))
    sway = wobble(rng, [0.1 * speed, 0.4, 0.01, *np.radians([1.0, 0.25, 0.25])], (6, 20))

    def path(times: np.ndarray) -> np.ndarray:
        state = sway(times)
        state[:, 0] += speed * times
        state[:, 2] += _SENSOR_HEIGHT
        return poses_from(state[:, :3], state[:, 3:])

    return Scene(
        solids=placed(parts, (0, 0, 0), 0),
        movers=lambda _: np.empty((0, SOLID_WIDTH)),
        path=path,
        ground=np.empty((0, 0)),
        elevations=(-24.8, 15.0),
        max_range=_MAX_RANGE,
        noise=0.02,
        carrier=CAR_WITH_TRAILER,
        has_road=True,
    )
