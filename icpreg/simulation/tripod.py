"""Scans by a scanner on a tripod, with their exact poses."""

from typing import NamedTuple

import numpy as np

from icpreg.errors import check_whole, unknown_name
from icpreg.geometry.transforms import apply, invert
from icpreg.simulation.checks import check_number
from icpreg.simulation.hall import hall_furniture, hall_stations, hall_structure
from icpreg.simulation.living_room import STATIONS, living_room
from icpreg.simulation.rays import beam_directions, cast_fans
from icpreg.simulation.scene import SOLID_WIDTH, Scene, poses_from

TRIPOD_SCENES = ("living-room", "hall")
_TRIPOD_HEIGHT = 1.75  # metres, which is above all the furniture of the living room
_TILT = np.radians(0.5)  # the standard deviation of a tripod that was levelled by eye
_MAX_RANGE = 20.0  # metres
_NOISE = 0.002  # metres, by default
_RAYS_PER_POINT = 12  # enough that far walls are as dense as the floor below the scanner
_MOST_POINTS = 500_000


class View(NamedTuple):
    elevations: tuple[float, float]  # degrees, of the lowest and highest beam
    spacing: float  # the power of a beam's rank that gives its elevation; 1 spaces them evenly


PANORAMA = View((-60.0, 88.0), 1.0)
_DOWNWARD = View((-88.0, 0.0), 0.6)  # beams crowd towards the horizon, where they reach furthest


def simulate_scans(
    scans: int,
    *,
    scene: str = "living-room",
    seed: int = 0,
    points: int = 20_000,
    noise: float | None = None,
) -> tuple[list[np.ndarray], np.ndarray]:
    """Scans in the scanner's own frame, and (scans, 4, 4) poses that move them onto the first.

    Args:
        scene: a "living-room", for up to 6 scans, or a "hall" of 12 like bays, with a scan in each.
        seed: chooses which way the scanner faces, and the noise. In the hall it also chooses the
            furniture and where the scanner stands.
        points: in each scan.
        noise: the range's standard deviation in metres. The default is 2 mm.

    >>> clouds, T_first_scan = simulate_scans(2, points=2000)
    """
    noise = _NOISE if noise is None else noise
    check_whole("seed", seed, 0)
    solids, stations, view = _site(scene, seed)
    check_whole("scans", scans, 2, len(stations))
    check_whole("points", points, 1, _MOST_POINTS)
    check_number("noise", noise, 0)

    clouds, poses = [], []
    for number, (x, y) in enumerate(stations[:scans]):
        rng = np.random.default_rng([seed, number])
        # The first scan's axes follow the walls, so that pictures of the result stand square.
        angles = [rng.uniform(-np.pi, np.pi), *rng.normal(0, _TILT, 2)] if number else [0, 0, 0]
        T_room_scanner = poses_from(np.array([[x, y, _TRIPOD_HEIGHT]]), np.array([angles]))[0]
        clouds.append(tripod_scan(solids, T_room_scanner, view, points, noise, rng))
        poses.append(T_room_scanner)
    return clouds, invert(poses[0]) @ np.array(poses)


def _site(scene: str, seed: int) -> tuple[np.ndarray, np.ndarray, View]:
    """The solids, the x and y of each station, and the view that suits the place."""
    if scene not in TRIPOD_SCENES:
        raise unknown_name("scene", scene, TRIPOD_SCENES)
    if scene == "hall":
        return np.vstack([hall_structure(), hall_furniture(seed)]), hall_stations(seed), PANORAMA
    return living_room(), np.array(STATIONS), _DOWNWARD


def tripod_scan(
    solids: np.ndarray,
    T_room_scanner: np.ndarray,
    view: View,
    points: int,
    noise: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """One evenly thinned scan of some solids, in the scanner's frame."""
    rings = max(8, round(np.sqrt(_RAYS_PER_POINT * points / 4)))
    columns = 4 * rings
    beams = np.radians(np.interp(np.linspace(0, 1, rings) ** view.spacing, (0, 1), view.elevations))
    headings = np.outer(np.arange(columns) / columns, (2 * np.pi, 0, 0))
    fans = T_room_scanner @ poses_from(np.zeros((columns, 3)), headings)

    scene = _still_scene(solids, T_room_scanner, view)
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


def _still_scene(solids: np.ndarray, T_room_scanner: np.ndarray, view: View) -> Scene:
    nothing = np.empty((0, SOLID_WIDTH))
    return Scene(
        solids=solids,
        movers=lambda _: nothing,
        path=lambda times: np.tile(T_room_scanner, (len(times), 1, 1)),
        ground=np.empty((0, 0)),
        elevations=view.elevations,
        max_range=_MAX_RANGE,
        noise=_NOISE,
        carrier=nothing,
        has_road=False,
    )
