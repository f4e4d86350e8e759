"""A LiDAR on a path through a generated place, with exact truth."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from icpreg.errors import check_whole, unknown_name
from icpreg.geometry.transforms import invert
from icpreg.simulation.checks import check_number
from icpreg.simulation.indoors import corridor, room
from icpreg.simulation.rays import beam_directions, cast_fans
from icpreg.simulation.scene import Scene
from icpreg.simulation.sensors import PERIOD, Sensor, levelled, make_sensor
from icpreg.simulation.town import circuit, town
from icpreg.simulation.traffic import with_close_traffic
from icpreg.simulation.tunnel import tunnel

SCENES: dict[str, Callable[..., Scene]] = {
    "town": town,
    "circuit": circuit,
    "tunnel": tunnel,
    "corridor": corridor,
    "room": room,
}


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
        sensor: Sensor,
        noise: float,
        distortion: bool,
        movers: bool,
        carrier: bool = False,
    ) -> None:
        self._scene, self._seed, self._sensor, self._noise = scene, seed, sensor, noise
        self._distortion, self._movers, self._carrier = distortion, movers, carrier
        self.timestamps = np.arange(frames) * PERIOD
        path = scene.path(self.timestamps)
        self.poses = invert(path[0]) @ path
        self.poses[0] = np.eye(4)

    def __len__(self) -> int:
        return len(self.timestamps)

    def scan(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """(m, 3) points in the sensor's frame, and their (m,) seconds from the sweep's middle.

        A turn starts behind the sensor and goes clockwise, like KITTI's. Without distortion a
        sweep takes no time, so the times are all zero.
        """
        index = range(len(self))[index]
        rng = np.random.default_rng([self._seed, index, 1 << 31])
        now, scene, beams = self.timestamps[index], self._scene, self._sensor.beams
        fans, fired = self._sensor.fire(now, rng)
        times = fired if self._distortion else np.zeros(1)

        solids = np.concatenate([scene.solids, scene.movers(now)]) if self._movers else scene.solids
        ranges = cast_fans(scene, solids, scene.path(now + times) @ fans, beams, rng).ravel()
        if self._carrier:
            alone = replace(scene, ground=np.empty((0, 0)))
            ranges = np.minimum(ranges, cast_fans(alone, scene.carrier, fans, beams, rng).ravel())
        hits = np.flatnonzero(np.isfinite(ranges))
        if len(hits) > (most := self._sensor.most_points or len(hits)):
            hits = np.sort(rng.choice(hits, most, replace=False))
        points = beam_directions(fans, beams).reshape(-1, 3).take(hits, axis=0)
        points *= np.abs(ranges[hits] + rng.normal(0, self._noise, len(hits)))[:, None]
        return points, np.broadcast_to(times, len(fans))[hits // len(beams)]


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
    sensor: str = "spinning",
    points: int | None = None,
    close_traffic: str | None = None,
    carrier: bool = False,
) -> Drive:
    """A drive through a "town" or "tunnel", or a walk through a "corridor" or "room", at 10 Hz.

    A "circuit" is a town whose road comes back to its start, if the drive is 300 m or longer.

    Args:
        frames: the number of scans.
        seed: chooses the place, the path and the noise.
        rings, columns: the beams, and how often they fire in one turn.
        speed: typical m/s. The default is 10 on a road, 1.2 in the corridor and 0.8 in the room.
        noise: the range's standard deviation in metres. The default is 0.02 on a road and 0.01
            indoors.
        distortion: let the sensor move during each sweep.
        movers: add traffic, or a person walking.
        sensor: "spinning"; "rosette", which draws petals in a 70° view ahead; or "laser", one
            level ring on a path that neither tilts nor climbs.
        points: keep this many of a scan's points. A rosette fires this often, and by default
            10,000 times.
        close_traffic: on a road, two buses and a lorry around the sensor in place of other traffic.
            All stand for a second. Then they move off with it ("pacing") or without ("leaving").
        carrier: show a bonnet and a trailer, or the person who holds the sensor.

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
    if points is not None:
        check_whole("points", points, 1, 1_000_000)
    place = SCENES[scene](seed, frames * PERIOD, *([] if speed is None else [speed]))
    if close_traffic is not None:
        place, movers = with_close_traffic(place, close_traffic), True
    if sensor == "laser":
        place = levelled(place)
    device = make_sensor(sensor, place, rings, columns, points)
    noise = place.noise if noise is None else noise
    return Drive(place, frames, seed, device, noise, distortion, movers, carrier)
