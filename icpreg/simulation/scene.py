"""What a simulated place is made of: solids, the ground, things that move, and a sensor's path."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

# A solid is one row: centre (3), half size (3), yaw, kind. Cylinders stand upright. Foliage is an
# ellipsoid that a ray enters to a random depth, or passes through.
BOX, CYLINDER, ELLIPSOID, FOLIAGE = range(4)
HALF_SIZE, YAW, KIND = 3, 6, 7  # where they start in the row
SOLID_WIDTH = 8

GROUND_CELL = 2.0  # metres between the heights of a ground table
GROUND_CELLS = 512  # along each side, after which the table repeats; a power of two


@dataclass(frozen=True)
class Scene:
    """A place with z up, and a path through it. Lengths are metres, times seconds.

    Attributes:
        solids: (n, SOLID_WIDTH), everything that stands still.
        movers: the solids that move, at a time.
        path: the sensor's (n, 4, 4) poses at n times.
        ground: a square table of heights; empty indoors, where the floor is a solid.
        elevations: the lowest and highest beam of a sensor that suits the place, in degrees.
        max_range: how far that sensor sees.
        noise: its range noise, one standard deviation.
        carrier: the solids of whatever carries the sensor, in the sensor's frame.
        has_road: whether the path is a car's.
    """

    solids: np.ndarray
    movers: Callable[[float], np.ndarray]
    path: Callable[[np.ndarray], np.ndarray]
    ground: np.ndarray
    elevations: tuple[float, float]
    max_range: float
    noise: float
    carrier: np.ndarray
    has_road: bool


def solid(kind: int, foot: ArrayLike, size: ArrayLike, yaw: float = 0.0) -> list[float]:
    """A solid of the given length, width and height, whose underside is centred on `foot`."""
    x, y, z = np.asarray(foot, np.float64)
    half = np.asarray(size) / 2
    return [x, y, z + half[2], *half, yaw, kind]


def placed(parts: ArrayLike, origin: ArrayLike, yaw: float) -> np.ndarray:
    """Solids turned about the z axis, then moved to `origin`."""
    moved = np.array(parts, np.float64).reshape(-1, SOLID_WIDTH)
    turned = (moved[:, 0] + 1j * moved[:, 1]) * np.exp(1j * yaw)
    moved[:, 0], moved[:, 1] = turned.real, turned.imag
    moved[:, :3] += np.asarray(origin)
    moved[:, YAW] += yaw
    return moved


def poses_from(positions: np.ndarray, yaw_pitch_roll: np.ndarray) -> np.ndarray:
    """(n, 4, 4) poses from (n, 3) positions and (n, 3) angles in radians."""
    from scipy.spatial.transform import Rotation

    poses = np.tile(np.eye(4), (len(positions), 1, 1))
    poses[:, :3, :3] = Rotation.from_euler("ZYX", yaw_pitch_roll).as_matrix()
    poses[:, :3, 3] = positions
    return poses


def wobble(
    rng: np.random.Generator, amplitudes: Sequence[float], periods: tuple[float, float]
) -> Callable[[np.ndarray], np.ndarray]:
    """A smooth signal that never repeats: n arguments give n rows, a column for each amplitude."""
    shape = (len(amplitudes), 4)
    rates = 2 * np.pi / np.exp(rng.uniform(np.log(periods[0]), np.log(periods[1]), shape))
    phases = rng.uniform(0, 2 * np.pi, shape)
    return lambda at: np.sin(at[:, None, None] * rates + phases).sum(axis=2) / 2 * amplitudes
