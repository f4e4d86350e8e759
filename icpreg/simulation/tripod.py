"""Scans of the living room by a scanner on a tripod, with their exact poses."""

import numpy as np

from icpreg.errors import check_whole
from icpreg.geometry.transforms import apply, invert
from icpreg.simulation.checks import check_number
from icpreg.simulation.living_room import STATIONS, living_room
from icpreg.simulation.rays import beam_directions, cast_fans
from icpreg.simulation.scene import SOLID_WIDTH, Scene, poses_from

_TRIPOD_HEIGHT = 1.75  # metres, which is above all the furniture
_ELEVATIONS = (-88.0, 0.0)  # degrees
_TILT = np.radians(0.5)  # the standard deviation of a tripod that was levelled by eye
_MAX_RANGE = 20.0  # metres
_NOISE = 0.002  # metres, by default
_RAYS_PER_POINT = 12  # enough that far walls are as dense as the floor below the scanner
_MOST_POINTS = 500_000


def simulate_scans(
    scans: int, *, seed: int = 0, points: int = 20_000, noise: float | None = None
) -> tuple[list[np.ndarray], np.ndarray]:
    """Scans in the scanner's own frame, and (scans, 4, 4) poses that move them onto the first.

    Args:
        seed: chooses which way the scanner faces, and the noise. The room is always the same.
        points: in each scan.
        noise: the range's standard deviation in metres. The default is 2 mm.

    >>> clouds, T_first_scan = simulate_scans(2, points=2000)
    """
    noise = _NOISE if noise is None else noise
    check_whole("scans", scans, 2, len(STATIONS))
    check_whole("seed", seed, 0)
    check_whole("points", points, 1, _MOST_POINTS)
    check_number("noise", noise, 0)

    clouds, poses = [], []
    for number, (x, y) in enumerate(STATIONS[:scans]):
        rng = np.random.default_rng([seed, number])
        # The first scan's axes follow the walls, so that pictures of the result stand square.
        angles = [rng.uniform(-np.pi, np.pi), *rng.normal(0, _TILT, 2)] if number else [0, 0, 0]
        T_room_scanner = poses_from(np.array([[x, y, _TRIPOD_HEIGHT]]), np.array([angles]))[0]
        clouds.append(_scan(T_room_scanner, points, noise, rng))
        poses.append(T_room_scanner)
    return clouds, invert(poses[0]) @ np.array(poses)


def _scan(
    T_room_scanner: np.ndarray, points: int, noise: float, rng: np.random.Generator
) -> np.ndarray:
    rings = max(8, round(np.sqrt(_RAYS_PER_POINT * points / 4)))
    columns = 4 * rings
    # Beams crowd towards the horizon, where they reach furthest.
    beams = np.radians(np.interp(np.linspace(0, 1, rings) ** 0.6, (0, 1), _ELEVATIONS))
    headings = np.outer(np.arange(columns) / columns, (2 * np.pi, 0, 0))
    fans = T_room_scanner @ poses_from(np.zeros((columns, 3)), headings)

    scene = _still_scene(living_room(), T_room_scanner)
    ranges = cast_fans(scene, scene.solids, fans, beams, rng)
    hit = np.isfinite(ranges)
    measured = ranges[hit] + rng.normal(0, noise, hit.sum())
    in_room = T_room_scanner[:3, 3] + beam_directions(fans, beams)[hit] * measured[:, None]
    return apply(invert(T_room_scanner), _evenly_thinned(in_room, points, rng))


def _evenly_thinned(cloud: np.ndarray, points: int, rng: np.random.Generator) -> np.ndarray:
    """`points` of the cloud: one from each cell of a grid, before a second from any."""
    cloud = rng.permutation(cloud)
    floor_area = np.prod(np.ptp(cloud[:, :2], axis=0))
    cells = np.floor(cloud / np.sqrt(2 * floor_area / points)).astype(np.int64)
    keys = cells @ (1 << 40, 1 << 20, 1)
    by_cell = np.argsort(keys, kind="stable")
    turn = np.empty(len(cloud), np.int64)
    turn[by_cell] = np.arange(len(cloud)) - np.searchsorted(keys[by_cell], keys[by_cell])
    return cloud[np.argsort(turn, kind="stable")[:points]]


def _still_scene(solids: np.ndarray, T_room_scanner: np.ndarray) -> Scene:
    nothing = np.empty((0, SOLID_WIDTH))
    return Scene(
        solids=solids,
        movers=lambda _: nothing,
        path=lambda times: np.tile(T_room_scanner, (len(times), 1, 1)),
        ground=np.empty((0, 0)),
        elevations=_ELEVATIONS,
        max_range=_MAX_RANGE,
        noise=_NOISE,
        carrier=nothing,
        has_road=False,
    )
