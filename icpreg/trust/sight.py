"""Line of sight: a pose is wrong if it puts surfaces where the other scanner saw empty space."""

import math

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface
from icpreg.search.rays import ON_SURFACE, SEEN_THROUGH, Surfels, look_at
from icpreg.trust.viewpoint import SOLID, Viewpoints, typical_radius

# In voxels: the least radius of a point's patch, and how far off a surface is clearly off it.
_PATCH, _MARGIN = 1.2, 2.0


class Sight:
    """What one scanner saw: its surfaces, and the empty space in front of them."""

    def __init__(self, surface: Surface, voxel: float, viewpoints: Viewpoints) -> None:
        shape = surface.shape(1)
        radii = np.maximum(np.float32(_PATCH * voxel), shape.radii / 2)
        self.viewpoints, self._surface, self._margin = viewpoints, surface, _MARGIN * voxel
        self._surfels = Surfels.of(surface.points, shape.normals, radii)
        self._points = surface.rows()
        solid = surface.per_point(shape.flatness)[:, None] > SOLID
        self._probes = np.column_stack([self._points, surface.normal_rows() * solid])
        # A viewpoint that is only rough says little about space far from the surfaces.
        self._depth = math.inf if viewpoints.exact else typical_radius(self._points)

    @property
    def has_viewpoint(self) -> bool:
        return len(self.viewpoints.places) > 0

    def facing_normals(self) -> np.ndarray:
        """(n, 3), turned towards the likeliest viewpoint."""
        normals, rays = self._surface.normal_rows(), self.viewpoints.places[0] - self._points
        return np.where(np.einsum("ij,ij->i", normals, rays)[:, None] < 0, -normals, normals)

    def is_convex(self) -> bool:
        """Whether it bulges towards its viewpoint as an object does, and a room does not."""
        arms = self._points - np.median(self._points, axis=0)
        return bool(np.median(np.einsum("ij,ij->i", arms, self.facing_normals())) > 0)

    def shares(self, other: "Sight", poses: np.ndarray, probes: int) -> np.ndarray:
        """(2, poses): the shares of the other cloud that land on these surfaces, and before them.

        Of two viewpoints, the one that speaks less against a pose counts.
        """
        points = spread_sample(other._probes, probes).copy()
        seen = np.empty((max(len(self.viewpoints.places), 1), len(poses), len(points)), np.int8)
        depth = self._depth if self.has_viewpoint else 0.0
        places = self.viewpoints.places if self.has_viewpoint else np.zeros((1, 3))
        for place, out in zip(places, seen, strict=True):
            look_at(self._surfels, place.copy(), poses.copy(), points, self._margin, depth, out)
        on, through = (
            (seen == kind).mean(axis=2).min(axis=0) for kind in (ON_SURFACE, SEEN_THROUGH)
        )
        return np.array((on, through))


def compare_sights(source: Sight, target: Sight, poses: np.ndarray, probes: int) -> np.ndarray:
    """(2, poses): the mean share of points on the other's surfaces, and those seen through for each."""
    shares = target.shares(source, poses, probes) + source.shares(
        target, np.linalg.inv(poses), probes
    )
    return np.array((shares[0] / 2, shares[1] / (shares[0] + 3 / probes)))
