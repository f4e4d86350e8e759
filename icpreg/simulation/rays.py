"""Ray casting. Rays come in fans: the beams that a spinning LiDAR fires at one instant."""

import math

import numpy as np

from icpreg.jit.compile import compiled, inline
from icpreg.simulation.scene import (
    BOX,
    CYLINDER,
    FOLIAGE,
    GROUND_CELL,
    GROUND_CELLS,
    HALF_SIZE,
    KIND,
    YAW,
    Scene,
)

Vector = tuple[float, float, float]

_FOLIAGE_DEPTH = 0.5  # metres that a ray travels among leaves, on average
_GROUND_STEP = 2.0  # metres; the ground has no feature narrower than a cell


def cast_fans(
    scene: Scene, solids: np.ndarray, fans: np.ndarray, beams: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The (fans, beams) distances to the first surface; infinity where none is in range.

    `fans` are (n, 4, 4) poses. Each fires in its own x-z plane, at the ascending elevations
    `beams` (radians) above its x axis.
    """
    origins = fans[:, :3, 3]
    middle = origins.mean(axis=0)
    reach = scene.max_range + np.linalg.norm(origins - middle, axis=1).max()
    gaps = np.hypot(*(solids[:, :2] - middle[:2]).T) - np.hypot(*solids[:, HALF_SIZE:5].T)
    near = solids[gaps < reach]

    fans = np.ascontiguousarray(fans)
    ranges = np.full((len(fans), len(beams)), scene.max_range)
    slopes = np.column_stack([np.cos(beams), np.sin(beams)])
    if scene.ground.size:
        _hit_ground(scene.ground, fans, slopes, ranges)
    turns = np.column_stack([np.cos(near[:, YAW]), np.sin(near[:, YAW])])
    _hit_solids(near, turns, fans, slopes, rng.exponential(_FOLIAGE_DEPTH, ranges.shape), ranges)
    ranges[ranges >= scene.max_range] = np.inf
    return ranges


def beam_directions(fans: np.ndarray, beams: np.ndarray) -> np.ndarray:
    """The (fans, beams, 3) unit vectors along which `cast_fans` measures."""
    return np.column_stack([np.cos(beams), np.sin(beams)]) @ fans[:, :3, 0:3:2].swapaxes(1, 2)


def ground_heights(ground: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The ground's height under (n, 2) places."""
    heights = np.empty(len(places))
    _fill_heights(ground, np.array(places, np.float64, order="C"), heights)
    return heights


@compiled
def _hit_solids(
    solids: np.ndarray,
    turns: np.ndarray,
    fans: np.ndarray,
    slopes: np.ndarray,
    depths: np.ndarray,
    ranges: np.ndarray,
) -> None:
    for f in range(len(fans)):
        fan = fans[f]
        for s in range(len(solids)):
            solid, turn = solids[s], turns[s]
            offset = (fan[0, 3] - solid[0], fan[1, 3] - solid[1], fan[2, 3] - solid[2])
            if _is_beyond(solid, turn, offset, _axis(fan, 1), True):
                continue
            if _is_beyond(solid, turn, offset, _axis(fan, 0), False):
                continue
            origin = _in_unit_frame(solid, turn, offset)
            ahead = _in_unit_frame(solid, turn, _axis(fan, 0))
            up = _in_unit_frame(solid, turn, _axis(fan, 2))
            for b in range(len(slopes)):
                enter, leave = _crossing(solid[KIND], origin, _mix(ahead, up, slopes[b]))
                if solid[KIND] == FOLIAGE:
                    enter += depths[f, b]
                if 0 < enter < min(leave, ranges[f, b]):
                    ranges[f, b] = enter


@compiled
def _hit_ground(
    ground: np.ndarray, fans: np.ndarray, slopes: np.ndarray, ranges: np.ndarray
) -> None:
    for f in range(len(fans)):
        origin, near = _axis(fans[f], 3), 0.0
        for b in range(len(slopes)):
            # A higher beam meets the ground further out, so the march goes on from the last one.
            ray = _mix(_axis(fans[f], 0), _axis(fans[f], 2), slopes[b])
            near *= 0.98
            while near < ranges[f, b] and _clearance(ground, origin, ray, near + _GROUND_STEP) > 0:
                near += _GROUND_STEP
            if near >= ranges[f, b]:
                break
            far = near + _GROUND_STEP
            above, below = (
                _clearance(ground, origin, ray, near),
                _clearance(ground, origin, ray, far),
            )
            for _ in range(2):  # false position: the ground is nearly flat over one step
                hit = near + (far - near) * above / (above - below)
                gap = _clearance(ground, origin, ray, hit)
                if gap > 0:
                    near, above = hit, gap
                else:
                    far, below = hit, gap
            ranges[f, b] = min(hit, ranges[f, b])


@compiled
def _fill_heights(ground: np.ndarray, places: np.ndarray, heights: np.ndarray) -> None:
    for i in range(len(places)):
        heights[i] = _height(ground, places[i, 0], places[i, 1])


@inline
def _clearance(ground: np.ndarray, origin: Vector, ray: Vector, distance: float) -> float:
    x, y = origin[0] + distance * ray[0], origin[1] + distance * ray[1]
    return origin[2] + distance * ray[2] - _height(ground, x, y)


@inline
def _height(ground: np.ndarray, x: float, y: float) -> float:
    i, j = math.floor(x / GROUND_CELL), math.floor(y / GROUND_CELL)
    u, v = x / GROUND_CELL - i, y / GROUND_CELL - j
    wrap = GROUND_CELLS - 1
    low = (1 - v) * ground[i & wrap, j & wrap] + v * ground[i & wrap, (j + 1) & wrap]
    high = (1 - v) * ground[(i + 1) & wrap, j & wrap] + v * ground[(i + 1) & wrap, (j + 1) & wrap]
    return (1 - u) * low + u * high


@inline
def _is_beyond(
    solid: np.ndarray, turn: np.ndarray, offset: Vector, normal: Vector, either_side: bool
) -> bool:
    """Whether a solid's box lies wholly behind a plane through the fan, or on either side of it."""
    x, y, z = _unturned(turn, normal)
    reach = abs(x) * solid[HALF_SIZE] + abs(y) * solid[HALF_SIZE + 1]
    reach += abs(z) * solid[HALF_SIZE + 2]
    behind = _dot(offset, normal)
    return (abs(behind) if either_side else behind) > reach


@inline
def _crossing(kind: float, origin: Vector, ray: Vector) -> tuple[float, float]:
    """Where a ray enters and leaves a unit solid. It misses if it would leave first."""
    if kind == BOX:
        across = _common(_slab(origin[0], ray[0]), _slab(origin[1], ray[1]))
    elif kind == CYLINDER:
        across = _ball((origin[0], origin[1], 0.0), (ray[0], ray[1], 0.0))
    else:
        return _ball(origin, ray)
    return _common(across, _slab(origin[2], ray[2]))


@inline
def _slab(start: float, step: float) -> tuple[float, float]:
    inverse = 1 / (step if step != 0 else 1e-30)
    return -start * inverse - abs(inverse), -start * inverse + abs(inverse)


@inline
def _ball(origin: Vector, ray: Vector) -> tuple[float, float]:
    a, b = _dot(ray, ray), _dot(origin, ray)
    discriminant = b * b - a * (_dot(origin, origin) - 1)
    if discriminant <= 0:
        return 1.0, 0.0
    return (-b - math.sqrt(discriminant)) / a, (-b + math.sqrt(discriminant)) / a


@inline
def _common(a: tuple[float, float], b: tuple[float, float]) -> tuple[float, float]:
    return max(a[0], b[0]), min(a[1], b[1])


@inline
def _in_unit_frame(solid: np.ndarray, turn: np.ndarray, vector: Vector) -> Vector:
    x, y, z = _unturned(turn, vector)
    return x / solid[HALF_SIZE], y / solid[HALF_SIZE + 1], z / solid[HALF_SIZE + 2]


@inline
def _unturned(turn: np.ndarray, v: Vector) -> Vector:
    return turn[0] * v[0] + turn[1] * v[1], turn[0] * v[1] - turn[1] * v[0], v[2]


@inline
def _axis(pose: np.ndarray, column: int) -> Vector:
    return pose[0, column], pose[1, column], pose[2, column]


@inline
def _mix(a: Vector, b: Vector, shares: np.ndarray) -> Vector:
    p, q = shares[0], shares[1]
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@inline
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
