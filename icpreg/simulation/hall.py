"""A long hall whose bays are all built alike, so that only their furniture tells them apart."""

import numpy as np

from icpreg.simulation.indoors import door_frame, furniture, shell
from icpreg.simulation.scene import BOX, placed, solid

BAYS = 12
BAY_LENGTH = 5.0  # metres, along x
_WIDTH, _HEIGHT = 8.0, 3.4  # metres
_PIER = (0.4, 1.2, _HEIGHT)  # metres; one stands out from each wall between two bays
_BEAM = (0.4, _WIDTH, 0.5)  # metres
_AISLE = 1.2  # metres to either side of the middle, which no furniture reaches
_PIECES = 3  # of furniture on each side of a bay


def hall_structure() -> np.ndarray:
    """The bare building, with the origin on the floor in the middle of the first bay."""
    end = BAY_LENGTH / 2
    joint = [solid(BOX, (end, side * (_WIDTH - _PIER[1]), 0), _PIER) for side in (-0.5, 0.5)]
    joint.append(solid(BOX, (end, 0, _HEIGHT - _BEAM[2]), _BEAM))
    middles = BAY_LENGTH * np.arange(BAYS)
    return np.concatenate(
        [
            placed(shell(BAYS * BAY_LENGTH, _WIDTH, _HEIGHT), (middles.mean(), 0, 0), 0),
            *(placed(door_frame(), (x - 1, -_WIDTH / 2, 0), 0) for x in middles),
            *(placed(joint, (x, 0, 0), 0) for x in middles[:-1]),
        ]
    )


def hall_furniture(seed: int) -> np.ndarray:
    rng, pieces = np.random.default_rng([seed, 1 << 29]), []
    for middle in BAY_LENGTH * np.arange(BAYS):
        for side in (-1, 1) * _PIECES:
            x, y = rng.uniform((-1.6, _AISLE + 1.3), (1.6, _WIDTH / 2))
            facing = np.pi * (side > 0) + rng.normal(0, 0.25)
            pieces.append(placed(furniture(rng, depth=1.0), (middle + x, side * y, 0), facing))
    return np.concatenate(pieces)


def hall_stations(seed: int) -> np.ndarray:
    """(BAYS, 2): a place for a scanner in the aisle of each bay."""
    offsets = np.random.default_rng([seed, 1 << 28]).uniform(-0.7, 0.7, (BAYS, 2)) * _AISLE
    return offsets + np.outer(np.arange(BAYS), (BAY_LENGTH, 0))
