"""Finding stray points that fill a volume around the surfaces, such as dust, rain or bad depths.

Thinning gives each stray point a voxel of its own, so a minority of strays becomes a majority.
"""

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface

_PROBE_POINTS = 4000
# A stray's neighbours are not in a plane, and are farther off than those of a point on a surface.
_THICK = 0.07
_SPARSE = 1.5
# Trees and edges make a few points of any scan look stray. Fewer than this do no harm.
_HARMFUL_SHARE = 0.12
# Nearly every point of a surface lies within this share of a probe point's neighbourhood.
_REACH = 0.6


def surface_mask(points: np.ndarray, origin: np.ndarray, threads: int) -> np.ndarray | None:
    """Which points lie on surfaces; None where strays are too few to matter."""
    if len(points) < _PROBE_POINTS / 2:
        return None
    probe = Surface(spread_sample(points, _PROBE_POINTS), origin=origin, threads=threads)
    shape = probe.shape(threads)
    radii, thickness = (values.ravel()[: len(probe)] for values in (shape.radii, shape.thickness))
    thin = (thickness < _THICK) & (radii > 0)
    if thin.mean() < 0.2:  # there are hardly any surfaces to keep
        return None
    stray = (thickness >= _THICK) & (radii > _SPARSE * np.median(radii[thin]))
    if stray.mean() < _HARMFUL_SHARE:
        return None
    reach = np.where(stray, 0, _REACH * radii)
    everything = Surface(points, origin=origin, threads=threads)
    matches = probe.matcher(everything.points, float(reach.max()), threads)(np.eye(4))
    slots, squared = (values.ravel()[: len(points)] for values in matches[:2])
    mask = np.empty(len(points), bool)
    mask[everything.tree.rows] = (slots >= 0) & (squared < reach[slots] ** 2)
    return mask
