"""Points as surfels: small discs that lie in the surface, can be lit and hide others."""

from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import (
    LARGEST_COORDINATE,
    as_points,
    middle_and_radius,
    placed_rows,
    spread_sample,
)
from icpreg.cloud.mesh import Mesh
from icpreg.cloud.point_cloud import PointCloud
from icpreg.cloud.surface import Surface
from icpreg.cloud.thinning import Rows, choose_voxel
from icpreg.geometry.transforms import apply

_MESH_POINTS = 100_000
_MOST_THINNED = 2_000_000  # points; thinning more would take longer than drawing
_FEWEST_FOR_NORMALS = 20
_RADIUS = 0.52  # of the distance to the farthest neighbour, at which discs just close a surface
_LARGEST_RADIUS = 1 / 40  # of the cloud's size
_OUTLINE_DOTS = 200, 700  # radii in the size of an outline, with few points and with many
_PLANAR = 0.004  # thickness over width


class Surfels(NamedTuple):
    points: np.ndarray  # (n, 3) float64
    normals: np.ndarray  # (n, 3): towards the scanner, where its place is known
    radii: np.ndarray
    removable: np.ndarray  # walls and ceilings, which are left out where seen from behind

    def take(self, rows: np.ndarray) -> "Surfels":
        return Surfels(*(column[rows] for column in self))

    def thinned(self, rows: np.ndarray) -> "Surfels":
        """Some of them, grown to cover the same surface."""
        growth = (len(self.points) / len(rows)) ** 0.5
        return self.take(rows)._replace(radii=growth * self.radii[rows])

    def moved(self, transform: np.ndarray) -> "Surfels":
        """By a 4x4 transform, which may hold a scale."""
        scale = np.linalg.norm(transform[:3, 0])
        normals = self.normals @ transform[:3, :3].T / scale
        return Surfels(apply(transform, self.points), normals, scale * self.radii, self.removable)

    def moved_each(self, transforms: np.ndarray, owners: np.ndarray) -> "Surfels":
        """Each by the rigid transform that `owners` names for it."""
        turns = transforms[owners, :3, :3]
        points = np.einsum("nij,nj->ni", turns, self.points) + transforms[owners, :3, 3]
        return self._replace(points=points, normals=np.einsum("nij,nj->ni", turns, self.normals))

    def shifted(self, shift: np.ndarray) -> "Surfels":
        return self._replace(points=self.points + shift)

    def facing(self, places: np.ndarray) -> "Surfels":
        """With the normals turned towards one place, or towards one for each surfel."""
        away = np.einsum("ij,ij->i", places - self.points, self.normals) < 0
        return self._replace(normals=np.where(away[:, None], -self.normals, self.normals))


def surfels_of(points: np.ndarray) -> Surfels:
    """A surfel for each of at least one finite point, in the same order."""
    count, size = len(points), size_of(points)
    normals, radii = np.tile((0.0, 0.0, 1.0), (count, 1)), np.full(count, _LARGEST_RADIUS * size)
    if count >= _FEWEST_FOR_NORMALS:
        surface = Surface(points, origin=middle_and_radius(points)[0])
        normals[surface.tree.rows] = surface.normal_rows()
        spacing = _RADIUS * surface.per_point(surface.shape(1).radii)
        # A stray point has far neighbours, but stands for no more surface than any other.
        largest = min(2.5 * np.median(spacing), _LARGEST_RADIUS * size)
        # At an edge, a whole disc would stick out of both faces.
        flatness = surface.per_point(surface.shape(1).flatness)
        radii[surface.tree.rows] = np.minimum(spacing, largest) * (0.65 + 0.35 * flatness)
        if (plane := plane_of(points)) is not None:
            normals[:] = plane
            if np.median(flatness) < 0.5:  # the outline that a 2-D laser draws
                radii[:] = size / np.clip(4 * count**0.5, *_OUTLINE_DOTS)
    return Surfels(points, normals, radii, np.zeros(count, bool))


def joined(parts: list[Surfels]) -> Surfels:
    return Surfels(*map(np.concatenate, zip(*parts, strict=True)))


def even_rows(points: np.ndarray, count: int) -> np.ndarray:
    """At most `count` rows, spread evenly in space, although a scan is densest at its scanner."""
    rows = spread_sample(np.arange(len(points)), _MOST_THINNED)
    if len(rows) <= count:
        return rows
    middle, radius = middle_and_radius(points)
    local = points[rows] - middle
    cells = np.floor(local / choose_voxel(local, radius, count)).clip(-1e6, 1e6).astype(np.int64)
    firsts = np.unique(cells @ (1, 1 << 21, 1 << 42), return_index=True)[1]
    return rows[spread_sample(firsts, count)]


def box_of(points: np.ndarray) -> np.ndarray:
    """The low and the high corner, without strays, which would shrink the rest to a dot."""
    sample = spread_sample(points, 50_000)
    low, high = np.quantile(sample, (0.02, 0.98), axis=0)
    margin = 0.1 * (high - low).max()
    near = sample[((sample >= low - margin) & (sample <= high + margin)).all(axis=1)]
    near = near if len(near) and len(sample) > 100 else sample
    return np.array([near.min(axis=0), near.max(axis=0)])


def size_of(points: np.ndarray) -> float:
    return float(np.ptp(box_of(points), axis=0).max()) or 1.0


def main_axes(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spreads along the principal axes, smallest first, and those axes as rows."""
    sample = spread_sample(points, 20_000)
    centred = sample - sample.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(sample))
    return np.sqrt(variances.clip(0)), axes.T


def plane_of(points: np.ndarray) -> np.ndarray | None:
    """The upward normal of the plane in which a 2-D scan lies; None for other clouds."""
    spreads, axes = main_axes(points)
    if spreads[0] > _PLANAR * spreads[1] or not spreads[1]:
        return None
    return axes[0] if axes[0, 2] >= 0 else -axes[0]


def drawn_points(cloud: PointCloud) -> np.ndarray:
    """A cloud's measurements, or points all over a mesh, whose corners would not show its shape."""
    if mesh := mesh_of(cloud):
        return mesh.samples(_MESH_POINTS)[0].points
    points = as_points(cloud, "the cloud")
    finite = points[placed_rows(points)]
    is_return = finite.any(axis=1)  # sensors write (0, 0, 0) for no return
    return finite[is_return] if 3 <= is_return.sum() < len(finite) else finite


def mesh_of(cloud: PointCloud) -> Mesh | None:
    if cloud.faces is None:
        return None
    usable = (np.abs(cloud.points) < LARGEST_COORDINATE).all(axis=1)
    return Mesh.of(Rows(cloud.points[usable]), cloud.faces, usable)
