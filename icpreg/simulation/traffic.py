"""Vehicles close to the sensor: the one that carries it, and others that hem it in."""

from dataclasses import replace

import numpy as np

from icpreg.errors import InputError, unknown_name
from icpreg.simulation.scene import BOX, Scene, placed, solid

CLOSE_TRAFFIC = ("pacing", "leaving")

# In the frame of a sensor on a car's roof, 1.73 m up.
CAR_WITH_TRAILER = np.array(
    [solid(BOX, (1.6, 0, -1.3), (2.0, 1.8, 0.65)), solid(BOX, (-5.5, 0, -1.3), (7.0, 2.4, 2.6))]
)
_NEIGHBOURS = [
    solid(BOX, (-2.5, 3.0, -1.45), (12.0, 2.5, 3.0)),
    solid(BOX, (1.5, -3.0, -1.45), (12.0, 2.5, 3.0)),
    solid(BOX, (8.5, 0, -1.45), (6.0, 2.3, 2.6)),
]
_WAIT, _SPEEDING_UP = 1.0, 6.0  # seconds: standing, then reaching the path's own speed


def with_close_traffic(scene: Scene, kind: str) -> Scene:
    if kind not in CLOSE_TRAFFIC:
        raise unknown_name("close_traffic", kind, CLOSE_TRAFFIC)
    if not scene.has_road:
        raise InputError("close_traffic needs a road: choose the scene town, circuit or tunnel")

    def moving_off(times: np.ndarray) -> np.ndarray:
        since = np.maximum(times - _WAIT, 0)
        speeding_up = np.minimum(since, _SPEEDING_UP)
        return scene.path(speeding_up**2 / (2 * _SPEEDING_UP) + since - speeding_up)

    def standing(times: np.ndarray) -> np.ndarray:
        return scene.path(0.0 * times)

    def movers(time: float) -> np.ndarray:
        pose = moving_off(np.array([time]))[0]
        return placed(_NEIGHBOURS, pose[:3, 3], np.arctan2(pose[1, 0], pose[0, 0]))

    return replace(scene, movers=movers, path=moving_off if kind == "pacing" else standing)
