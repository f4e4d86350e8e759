"""Where each kind of sensor fires during one sweep."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icpreg.errors import unknown_name
from icpreg.simulation.scene import Scene, poses_from

SENSORS = ("spinning", "rosette", "laser")
PERIOD = 0.1  # seconds for one sweep

# A rosette comes from two prisms that each bend the beam by half the view's radius. Their turns
# a second have no common period, so no sweep repeats another.
_PRISM_BEND = np.radians(17.5)
_PRISM_RATES = (121.57, -77.73)
_ROSETTE_FIRINGS = 10_000

# From the time of a sweep's middle: (n, 4, 4) fans for `cast_fans`, and (n,) seconds from it.
Firing = Callable[[float, np.random.Generator], tuple[np.ndarray, np.ndarray]]


class Sensor(NamedTuple):
    fire: Firing
    beams: np.ndarray  # the elevations within a fan, in radians
    most_points: int | None


def make_sensor(kind: str, scene: Scene, rings: int, columns: int, points: int | None) -> Sensor:
    if kind not in SENSORS:
        raise unknown_name("sensor", kind, SENSORS)
    if kind == "rosette":
        return Sensor(_rosette(points or _ROSETTE_FIRINGS), np.zeros(1), None)
    beams = np.zeros(1) if kind == "laser" else np.radians(np.linspace(*scene.elevations, rings))
    return Sensor(_spinning(columns), beams, points)


def levelled(scene: Scene) -> Scene:
    """The scene for a 2-D laser: the path keeps its first height, and there is no ground to hit."""
    height = scene.path(np.zeros(1))[0, 2, 3]

    def path(times: np.ndarray) -> np.ndarray:
        tilted = scene.path(times)
        poses = _turned_about_z(np.arctan2(tilted[:, 1, 0], tilted[:, 0, 0]))
        poses[:, :2, 3], poses[:, 2, 3] = tilted[:, :2, 3], height
        return poses

    return replace(scene, path=path, ground=np.empty((0, 0)))


def _spinning(columns: int) -> Firing:
    def fire(_: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        # A real sensor does not fire at the same azimuths on every turn.
        turned = (np.arange(columns) + rng.uniform(0.05, 0.95)) / columns - 0.5
        return _turned_about_z(-2 * np.pi * turned), turned * PERIOD

    return fire


def _rosette(firings: int) -> Firing:
    times = ((np.arange(firings) + 0.5) / firings - 0.5) * PERIOD

    def fire(now: float, _: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        bend = _PRISM_BEND * np.exp(2j * np.pi * np.outer(now + times, _PRISM_RATES)).sum(axis=1)
        angles = np.column_stack([bend.real, bend.imag, np.zeros(firings)])
        return poses_from(np.zeros((firings, 3)), angles), times

    return fire


def _turned_about_z(azimuths: np.ndarray) -> np.ndarray:
    poses = np.tile(np.eye(4), (len(azimuths), 1, 1))
    poses[:, 0, 0] = poses[:, 1, 1] = np.cos(azimuths)
    poses[:, 1, 0] = np.sin(azimuths)
    poses[:, 0, 1] = -poses[:, 1, 0]
    return poses
