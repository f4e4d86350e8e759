"""A winding road over rolling ground, and the motion of a car along it."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from icpreg.simulation.rays import ground_heights
from icpreg.simulation.scene import GROUND_CELL, GROUND_CELLS, poses_from, wobble

MARGIN = 150  # metres of road before the start and after the end: more than the sensor sees
_SENSOR_HEIGHT = 1.73  # metres, as on KITTI's car
_CORNERING = 3.0  # m/s², the sideways acceleration that a driver accepts
_TOP_SPEED = 1.6  # times the typical speed, which the speed changes never exceed
_LAP_SHARE = 0.7  # of the way that the typical speed would cover
_LEAST_STRAIGHTS = 60  # metres, on two sides of a block together
_RELIEF = ((60.0, 0.9), (12.0, 0.06), (2.0, 0.012))  # metres: feature width, height deviation


class Road:
    """The middle of the car's lane, tabulated for each metre. After a `lap` it repeats itself."""

    def __init__(self, seed: int, duration: float, speed: float, closed: bool = False) -> None:
        self.length = int(duration * speed * _TOP_SPEED) + 2 * MARGIN
        self.ground = _rolling_ground(np.random.default_rng([seed, 0]))
        rng = np.random.default_rng([seed, 1])
        bends = _block(rng, duration * speed, speed) if closed else _bends(rng, self.length, speed)
        self._curvature, self.lap = np.resize(bends, self.length), min(len(bends), self.length)
        self._headings = np.cumsum(self._curvature)
        steps = np.column_stack([np.cos(self._headings), np.sin(self._headings)])
        self.line = np.cumsum(steps, axis=0)

    def beside(self, along: float, left: float) -> tuple[np.ndarray, float]:
        """The point on the ground `left` metres from the line, and the road's heading there."""
        metre = min(int(along), self.length - 2)
        share = np.array([metre + 1 - along, along - metre])
        heading = share @ self._headings[metre : metre + 2]
        place = share @ self.line[metre : metre + 2]
        place += left * np.array([-np.sin(heading), np.cos(heading)])
        return np.append(place, ground_heights(self.ground, place[None])), heading

    def drive(self, rng: np.random.Generator, speed: float) -> Callable[[np.ndarray], np.ndarray]:
        """The sensor's poses at given times. The car is under way at time 0."""
        wish = speed * (1 + wobble(rng, [0.3], (15 * speed, 70 * speed))(np.arange(self.length)))
        limit = np.sqrt(_CORNERING / np.maximum(np.abs(self._curvature), 1e-9))
        braking = max(1, int(speed))  # metres, so about a second
        speeds = minimum_filter1d(np.minimum(wish[:, 0], limit), 2 * braking + 1)
        clock = np.cumsum(1 / gaussian_filter1d(speeds, braking))
        track = CubicSpline(clock - clock[MARGIN], np.column_stack([self.line, self._headings]))
        suspension = wobble(rng, [0.008, *np.radians([0.25, 0.25])], (0.6, 3.0))

        def path(times: np.ndarray) -> np.ndarray:
            x, y, yaw = track(times).T
            place, ahead = x + 1j * y, np.exp(1j * yaw)
            front, back, left, right = (
                ground_heights(self.ground, np.column_stack([wheel.real, wheel.imag]))
                for wheel in (place + ahead * side for side in (1.5, -1.5, 1j, -1j))
            )
            bounce, pitch, roll = suspension(times).T
            z = (front + back + left + right) / 4 + _SENSOR_HEIGHT + bounce
            angles = [yaw, pitch + (back - front) / 3, roll + (left - right) / 2]
            return poses_from(np.column_stack([x, y, z]), np.column_stack(angles))

        return path


def _bends(rng: np.random.Generator, length: int, speed: float) -> np.ndarray:
    """The curvature at each metre: straights and corners, never turning back on itself."""
    curvature, heading = [0.0] * (MARGIN + int(rng.uniform(15, 40))), 0.0
    while len(curvature) < length + MARGIN:
        turn = rng.choice([-1, 1]) * np.radians(rng.choice([25, 50, 90, 90]) + rng.uniform(-8, 8))
        if abs(heading + turn) > np.radians(100):
            turn = -turn
        metres = int(abs(turn) * max(10, speed**2 / 8) * rng.uniform(1, 2))
        curvature += [turn / metres] * metres + [rng.normal(0, 3e-4)] * int(rng.uniform(50, 200))
        heading += turn
    return gaussian_filter1d(curvature, 3.0)[:length]


def _block(rng: np.random.Generator, driven: float, speed: float) -> np.ndarray:
    """The curvature of one lap. Its second half repeats the first, so it closes exactly."""
    metres = int(np.pi / 2 * max(10, speed**2 / 8))
    straight = max(_LAP_SHARE * driven / 2 - 2 * metres, _LEAST_STRAIGHTS)
    share, corner = rng.uniform(0.35, 0.65), [np.pi / 2 / metres] * metres
    sides = ([0.0] * int(straight * side) for side in (share, 1 - share))
    half = [bend for side in sides for bend in side + corner]
    return gaussian_filter1d(half * 2, 3.0, mode="wrap")


def _rolling_ground(rng: np.random.Generator) -> np.ndarray:
    """Heights that repeat seamlessly: white noise, smoothed at the width of each kind of relief."""
    waves = 2 * np.pi * np.fft.fftfreq(GROUND_CELLS, GROUND_CELL)
    squares = waves[:, None] ** 2 + waves[: GROUND_CELLS // 2 + 1] ** 2
    spectrum = np.fft.rfft2(rng.normal(size=(GROUND_CELLS, GROUND_CELLS)))
    ground = np.zeros((GROUND_CELLS, GROUND_CELLS))
    for width, height in _RELIEF:
        layer = np.fft.irfft2(spectrum * np.exp(-squares * width**2 / 4))
        ground += layer * height / layer.std()
    return ground
