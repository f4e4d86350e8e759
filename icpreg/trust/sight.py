"""Line of sight: a pose is wrong if it puts surfaces where the other scanner saw empty space."""

from typing import TypeVar

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface
from icpreg.search.rays import ON_SURFACE, SEEN_THROUGH, Surfels, look_at
from icpreg.trust import limits
from icpreg.trust.beams import Beams
from icpreg.trust.viewpoint import Viewpoints

_COUNTED = np.array((ON_SURFACE, SEEN_THROUGH), np.int8)


class Sight:
    """What one scanner saw: its surfaces, and the empty space in front of them."""

    def __init__(
        self, surface: Surface, voxel: float, viewpoints: Viewpoints, threads: int
    ) -> None:
        shape = surface.shape(1)
        radii = np.clip(
            shape.radii / 2, *np.float32(voxel) * np.array(limits.PATCH_RADII, np.float32)
        )
        self.viewpoints, self._surface, self._threads = viewpoints, surface, threads
        self._surfels = Surfels.of(surface.points, shape.normals, radii, voxel)
        self._points = surface.rows()
        solid = (shape.flatness > limits.SOLID) & (shape.radii / 2 <= radii)
        self._probes = np.column_stack(
            [self._points, surface.normal_rows() * surface.per_point(solid)[:, None]]
        )

    @property
    def has_viewpoint(self) -> bool:
        return len(self.viewpoints.places) > 0

    def facing_normals(self) -> np.ndarray:
        """(n, 3), turned towards the likeliest viewpoint."""
        normals, rays = self._surface.normal_rows(), self.viewpoints.places[0] - self._points
        return np.where(np.einsum("ij,ij->i", normals, rays)[:, None] < 0, -normals, normals)

    def shares(self, other: "Sight", poses: np.ndarray, probes: int, margin: float) -> np.ndarray:
        """(2, poses): the shares of the other cloud that land on these surfaces, and before them.

        Of two viewpoints, the one that speaks less against a pose counts.
        """
        points = spread_sample(other._probes, probes)
        depth = self.viewpoints.depth if self.has_viewpoint else 0.0
        seen = [
            look_at(self._surfels, place, poses, points, margin, depth, self._threads)
            for place in (self.viewpoints.places if self.has_viewpoint else np.zeros((1, 3)))
        ]
        return np.equal.outer(_COUNTED, seen).sum(axis=3).min(axis=1) / len(points)


Looking = TypeVar("Looking", Sight, Beams)


def compare_sights(
    source: Looking, target: Looking, poses: np.ndarray, probes: int, margin: float
) -> np.ndarray:
    """(2, poses): the share of points on the other's surfaces, and those seen through for each.

    `margin` is how far off a surface a point is clearly off it. A wrong pose offends both
    scanners, where a passer-by or a pane of glass offends one. So the two count by their geometric
    mean, and each only up to a point.
    """
    onto_target = target.shares(source, poses, probes, margin)
    onto_source = source.shares(target, np.linalg.inv(poses), probes, margin)
    on, through = np.array((onto_target, onto_source)).swapaxes(0, 1)
    ratios = np.minimum(through / (on + 3 / probes), limits.MOST_RATIO) + limits.STRAY_RATIO
    return np.array(
        ((on[0] + on[1]) / 2, np.maximum(np.sqrt(ratios[0] * ratios[1]) - limits.STRAY_RATIO, 0))
    )
