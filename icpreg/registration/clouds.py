"""A caller's cloud in its local frame, and the choice of the voxel size."""

import copy
import math

import numpy as np
from numpy.typing import ArrayLike

from icpreg.cloud.arrays import (
    LARGEST_COORDINATE,
    CloudLike,
    as_points,
    faces_of,
    middle_and_radius,
    spread_sample,
    usable_points,
)
from icpreg.cloud.clutter import surface_mask
from icpreg.cloud.mesh import Mesh
from icpreg.cloud.outlines import outline_plane
from icpreg.cloud.point_cloud import PointCloud
from icpreg.cloud.surface import Surface
from icpreg.cloud.texture import likely_textures, texture_values
from icpreg.cloud.thinning import Rows, choose_voxel
from icpreg.registration import limits
from icpreg.registration.options import check_place

MIRROR = np.array((-1.0, 1.0, 1.0))


class Cloud:
    """A caller's usable points, with the origin of their local frame and their radius.

    `plane` is the normal of a 2-D cloud's plane. `viewpoint` is the scanner's place, if known.
    `values` are those of the chosen texture, and `textures` names the ones that it could offer.
    The points of a `mesh` are spread evenly over its faces. A cloud that `is_probed` is a few lone
    points on a model, as a touch probe gives: they show no surfaces, and no scanner saw them.
    """

    def __init__(
        self,
        cloud: CloudLike,
        name: str,
        weights: ArrayLike | None = None,
        viewpoint: ArrayLike | None = None,
        texture: str | None = None,
    ) -> None:
        self.points, self.weights, self.dropped = usable_points(cloud, name, weights)
        self.textures, self.values = likely_textures(cloud), None
        if texture is not None:
            self.values = texture_values(cloud, texture, name)[_usable_rows(cloud, weights)]
        self.given_count, self.mesh, faces = len(self.points), None, faces_of(cloud)
        if faces is not None and len(faces):
            self.mesh = Mesh.of(self.rows, faces, _usable_rows(cloud, weights))
        self._is_whole_mesh = self.mesh is not None
        if self.mesh is not None:
            count = min(max(self.given_count, limits.MANY_POINTS), limits.MOST_SAMPLES)
            self.points, self.weights, self.values = self.mesh.samples(count)[0]
        self.origin, self.radius = middle_and_radius(self.points)
        self.plane = outline_plane(self.points, self.origin, self.radius)
        if self.plane is not None:  # the median of each coordinate may lie off a tilted plane
            heights = (spread_sample(self.points, 99) - self.origin) @ self.plane
            self.origin = self.origin + np.median(heights) * self.plane
        self.given_origin, self.scale = self.origin, 1.0
        if viewpoint is None and isinstance(cloud, PointCloud):
            viewpoint = check_place("scanner_position", cloud.metadata.get("scanner_position"))
        self.viewpoint = None if viewpoint is None else np.array(viewpoint, np.float64)
        self.path: np.ndarray | None = None  # of a scanner that moved, in the local frame
        self.is_probed = False
        self._voxels: dict[int, float] = {}

    @property
    def rows(self) -> Rows:
        return Rows(self.points, self.weights, self.values)

    @property
    def is_model(self) -> bool:
        """A model has no noise, and no scanner saw it."""
        return self.mesh is not None and self.mesh.is_model

    def as_3d(self) -> "Cloud":
        if self.plane is None:
            return self
        cloud = self._with(self.rows)
        cloud.plane = None
        return cloud

    def as_probed(self) -> "Cloud":
        cloud = self.as_3d()._with(self.rows)
        cloud.is_probed = True
        return cloud

    def without_clutter(self, threads: int) -> "Cloud":
        may_have = self.plane is None and self.mesh is None
        mask = surface_mask(self.points, self.origin, threads) if may_have else None
        return self if mask is None else self.subset(mask)

    def vertices(self) -> "Cloud":
        """Of a mesh, as an ordinary cloud."""
        assert self.mesh is not None
        cloud = self._with(self.mesh.vertices)
        cloud.mesh = None
        return cloud

    def plain(self) -> "Cloud":
        """Without its texture."""
        return self if self.values is None else self._with(self.rows._replace(values=None))

    def subset(self, rows: np.ndarray) -> "Cloud":
        cloud = self._with(self.rows.subset(rows))
        cloud._is_whole_mesh = False
        return cloud

    def with_mesh(self, mesh: Mesh) -> "Cloud":
        """With a part of its mesh, and a few points on it until it is thinned."""
        cloud = self._with(mesh.samples(limits.COARSE_POINTS)[0])
        cloud.mesh = mesh
        return cloud

    def scaled(self, factor: float) -> "Cloud":
        if factor == 1:
            return self
        cloud = self._with(self.rows._replace(points=self.points * factor))
        cloud.origin, cloud.radius, cloud.scale = self.origin * factor, self.radius * factor, factor
        cloud.viewpoint = None if self.viewpoint is None else self.viewpoint * factor
        cloud.mesh = self.mesh and self.mesh.scaled(factor)
        return cloud

    def mirrored(self) -> "Cloud":
        """With x negated. Of a mesh, only the points on its faces are left."""
        cloud = self._with(Rows(self.points * MIRROR, self.weights))
        cloud.origin, cloud.mesh = self.origin * MIRROR, None
        return cloud

    def centroid(self) -> np.ndarray:
        """In the local frame, without the points at (0, 0, 0)."""
        weights = self.points.any(axis=1) * (1.0 if self.weights is None else self.weights)
        return weights @ self.points / (weights.sum() or 1.0) - self.origin

    def voxel_for(self, count: int) -> float:
        if self.plane is not None:
            count = min(limits.OUTLINE_POINTS, int(limits.OUTLINE_SHARE * len(self.points)))
        if count not in self._voxels:
            self._voxels[count] = choose_voxel(self.points, self.radius, count)
        return self._voxels[count]

    def spacing(self, count: int) -> float:
        """About how far apart the points are, if they cover surfaces evenly."""
        return self.voxel_for(count) * math.sqrt(min(1.0, count / len(self.points)))

    def whole(self, threads: int) -> Surface:
        return Surface(*self.rows, origin=self.origin, threads=threads, plane=self.plane)

    def sampled(self, count: int) -> "Cloud":
        return self._with(self.rows.sampled(count))

    def thinned(self, voxel: float) -> Rows:
        """Points in the local frame, with their weights and values."""
        if self.mesh and self._is_whole_mesh:
            count = min(limits.SAMPLES_IN_VOXEL * self.mesh.area / voxel**2, limits.MOST_SAMPLES)
            rows = self.rows if count < len(self.points) else self.mesh.samples(int(count))[0]
            return rows.thinned(voxel, self.origin)
        thinned = self.rows.thinned(voxel, self.origin)
        return self.distinct(voxel) if self.is_most(thinned) else thinned

    def is_most(self, thinned: Rows) -> bool:
        """Whether thinning saves so little that it would only blur a fit that could be exact."""
        return 2 * len(thinned[0]) > len(self.points) or len(self.points) < limits.HANDFUL

    def distinct(self, voxel: float) -> Rows:
        return self.rows.thinned(1e-5 * voxel, self.origin)

    def _with(self, rows: Rows) -> "Cloud":
        cloud = copy.copy(self)
        (cloud.points, cloud.weights, cloud.values), cloud._voxels = rows, {}
        return cloud


def _usable_rows(cloud: CloudLike, weights: ArrayLike | None) -> np.ndarray:
    """Which rows `usable_points` keeps."""
    x, y, z = (np.abs(as_points(cloud, "")) < LARGEST_COORDINATE).T
    return x & y & z & (True if weights is None else np.ravel(weights) > 0)


def as_probed(source: Cloud, target: Cloud) -> tuple[Cloud, Cloud] | None:
    """The two, if one is a handful of points and the other a model."""
    if target.is_model and len(source.points) <= limits.HANDFUL:
        return source.as_probed(), target
    if source.is_model and len(target.points) <= limits.HANDFUL:
        return source, target.as_probed()
    return None


def shared_voxel(first: Cloud, second: Cloud, count: int) -> float:
    """One voxel size for two clouds, of which one may be a small part of the other."""
    if first.is_probed or second.is_probed:
        return (second if first.is_probed else first).voxel_for(count)
    small, large = sorted((first.voxel_for(count), second.voxel_for(count)))
    voxel = min(math.sqrt(small * large), 1.5 * small)  # about half the count in the small cloud
    voxel = max(voxel, large / 4)  # at most 16 counts in the large
    voxel = max(voxel, first.spacing(count), second.spacing(count))
    return min(voxel, 4 * small)  # but always a sixteenth in the small


def mismatched_units(source: Cloud, target: Cloud) -> bool:
    larger, smaller = (source, target) if source.radius > target.radius else (target, source)
    low, high = limits.UNIT_RATIOS
    if not low < larger.radius / smaller.radius < high:
        return False
    return larger.spacing(limits.COARSE_POINTS) > low / 2 * smaller.spacing(limits.COARSE_POINTS)
