"""A spinning LiDAR on a path through a generated place, with exact truth."""

from collections.abc import Callable

import numpy as np

from icpreg.errors import check_whole, unknown_name
from icpreg.geometry.transforms import invert
from icpreg.simulation.checks import check_number
from icpreg.simulation.indoors import corridor, room
from icpreg.simulation.rays import beam_directions, cast_fans
from icpreg.simulation.scene import Scene
from icpreg.simulation.town import town

SCENES: dict[str, Callable[..., Scene]] = {"town": town, "corridor": corridor, "room": room}
_PERIOD = 0.1  # seconds for one sweep


class Drive:
    """Scans that are made when asked for, the same in any order. `simulate_drive` makes one.

    Attributes:
        poses: (n, 4, 4) exact `T_world_sensor` at the middle of each sweep; the first is the
            identity. The sensor's x axis points ahead, y to the left and z up.
        timestamps: (n,) seconds, at the middle of each sweep.
    """

    def __init__(
        self,
        scene: Scene,
        frames: int,
        seed: int,
        shape: tuple[int, int],
        noise: float,
        distortion: bool,
        movers: bool,
    ) -> None:
        self._scene, self._seed, self._noise = scene, seed, noise
        self._distortion, self._movers = distortion, movers
        self._beams = np.radians(np.linspace(*scene.elevations, shape[0]))
        self._columns = shape[1]
        self.timestamps = np.arange(frames) * _PERIOD
        path = scene.path(self.timestamps)
        self.poses = invert(path[0]) @ path
        self.poses[0] = np.eye(4)

    def __len__(self) -> int:
        return len(self.timestamps)

    def scan(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """(m, 3) points in the sensor's frame, and their (m,) seconds from the sweep's middle.

        The sweep starts behind the sensor and turns clockwise, like KITTI's. Without distortion
        it takes no time, so the times are all zero.
        """
        index = range(len(self))[index]
        rng = np.random.default_rng([self._seed, index, 1 << 31])
        now = self.timestamps[index]
        # A real sensor does not fire at the same azimuths on every turn.
        turned = (np.arange(self._columns) + rng.uniform(0.05, 0.95)) / self._columns - 0.5
        times = turned * _PERIOD if self._distortion else np.zeros(1)
        fans = _turned_about_z(-2 * np.pi * turned)

        solids = self._scene.solids
        if self._movers:
            solids = np.concatenate([solids, self._scene.movers(now)])
        in_scene = self._scene.path(now + times) @ fans
        ranges = cast_fans(self._scene, solids, in_scene, self._beams, rng).ravel()
        hits = np.flatnonzero(np.isfinite(ranges))
        points = beam_directions(fans, self._beams).reshape(-1, 3).take(hits, axis=0)
        points *= np.abs(ranges[hits] + rng.normal(0, self._noise, len(hits)))[:, None]
        return points, np.broadcast_to(times, self._columns)[hits // len(self._beams)]


def simulate_drive(
    scene: str = "town",
    *,
    frames: int,
    seed: int = 0,
    rings: int = 64,
    columns: int = 1024,
    speed: float | None = None,
    noise: float | None = None,
    distortion: bool = False,
    movers: bool = True,
) -> Drive:
    """A drive through a "town", or a walk through a "corridor" or "room", at ten scans a second.

    Args:
        frames: the number of scans.
        seed: chooses the place, the path and the noise.
        rings, columns: the beams, and how often they fire in one turn.
        speed: typical m/s; else 10 in the town, 1.2 in the corridor and 0.8 in the room.
        noise: the range's standard deviation in metres; else 0.02 in the town and 0.01 indoors.
        distortion: let the sensor move during each sweep.
        movers: add traffic, or a person walking.

    >>> drive = simulate_drive("room", frames=3, rings=16)
    >>> points, times = drive.scan(2)
    """
    if scene not in SCENES:
        raise unknown_name("scene", scene, SCENES)
    check_whole("frames", frames, 1, 1_000_000)
    check_whole("seed", seed, 0)
    check_whole("rings", rings, 1, 1024)
    check_whole("columns", columns, 1, 16384)
    if speed is not None:
        check_number("speed", speed, 0.01, 100)
    if noise is not None:
        check_number("noise", noise, 0)
    place = SCENES[scene](seed, frames * _PERIOD, *([] if speed is None else [speed]))
    noise = place.noise if noise is None else noise
    return Drive(place, frames, seed, (rings, columns), noise, distortion, movers)


def _turned_about_z(azimuths: np.ndarray) -> np.ndarray:
    poses = np.tile(np.eye(4), (len(azimuths), 1, 1))
    poses[:, 0, 0] = poses[:, 1, 1] = np.cos(azimuths)
    poses[:, 1, 0] = np.sin(azimuths)
    poses[:, 0, 1] = -poses[:, 1, 0]
    return poses
