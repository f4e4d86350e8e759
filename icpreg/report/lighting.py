"""The light on each surfel of a 3-D view. It is fixed to the scene, and turns with it."""

import numpy as np

from icpreg.plots.render import axes_facing, lamplight
from icpreg.plots.surfels import Surfels, box_of

_CELLS, _BLUR = 160, 3.0  # along the scene, and the cells over which a shadow fades
_DEEPEST_SHADOW = 0.4


def light_on(surfels: Surfels, direction: np.ndarray) -> np.ndarray:
    """From 0 to about 1: a lamp beside the first viewer, and shadows where the sky is hidden."""
    return lamplight(surfels.normals @ axes_facing(direction).T) * _sky(surfels, direction)


def _sky(surfels: Surfels, direction: np.ndarray) -> np.ndarray:
    """Less light for what lies lower than its surroundings, which sets a table off the floor."""
    from scipy.ndimage import gaussian_filter

    up = np.array((0, 0, np.copysign(1, direction[2])))
    low, high = box_of(surfels.points)
    cell = float((high - low).max()) / _CELLS or 1.0
    cells = tuple(((surfels.points - low)[:, :2] / cell).clip(0, _CELLS).astype(int).T)
    heights = (surfels.points.clip(low, high) - low) @ up / cell
    tops = np.full((_CELLS + 1, _CELLS + 1), -np.inf)
    np.maximum.at(tops, cells, np.where(surfels.removable, -np.inf, heights))
    filled = np.isfinite(tops)
    weights = gaussian_filter(filled.astype(float), _BLUR).clip(1e-9)
    around = gaussian_filter(np.where(filled, tops, 0), _BLUR) / weights
    depths = ((around[cells] - heights) / (2 * _BLUR)).clip(0, 1)
    return 1 - _DEEPEST_SHADOW * depths * surfels.normals[:, 2] ** 2
