"""A target that is prepared once and matched against many scans."""

from dataclasses import replace

from numpy.typing import ArrayLike

from icpreg.cloud.arrays import CloudLike
from icpreg.cloud.surface import Surface
from icpreg.errors import InputError
from icpreg.jit.threads import thread_count
from icpreg.registration import limits
from icpreg.registration.clouds import Cloud
from icpreg.registration.options import RegisterOptions, check_place
from icpreg.registration.pyramid import Pyramid


class PreparedTarget:
    """A target's trees, normals and descriptors, to pass in its place to `register` or `icp`.

    It keeps its own copy of the points, and several threads may use it at once.

    Args:
        cloud: the target.
        weights: one for each point.
        viewpoint: where the scanner stood; else it is found, if the target has one.
        voxel_size: the coarse scale, for this target and for every source; else from the target.
        threads: for the preparation.
        texture: "colour" or the name of a field, which every source must then have too.
    """

    def __init__(
        self,
        cloud: CloudLike,
        *,
        weights: ArrayLike | None = None,
        voxel_size: float | None = None,
        threads: int | None = None,
        viewpoint: ArrayLike | None = None,
        texture: str | None = None,
    ) -> None:
        options = RegisterOptions(voxel_size=voxel_size, texture=texture)
        voxel_size, self._texture = options.voxel_size, options.texture
        threads = thread_count(threads)
        place = check_place("viewpoint", viewpoint)
        self._cloud = Cloud(cloud, "target", weights, place, self._texture)
        self._cloud.points = self._cloud.points.copy()
        clean = self._cloud.without_clutter(threads)
        count = min(
            max(len(clean.points) // limits.POINTS_PER_COARSE, limits.COARSE_POINTS),
            limits.MOST_COARSE_POINTS,
        )
        self._levels = Pyramid(clean, voxel_size or clean.voxel_for(count), threads)
        self._levels.noise()
        self._levels.descriptors(int(self._levels.sight().has_viewpoint))
        self._whole = self._cloud.whole(threads)
        if self._cloud.mesh:
            self._cloud.mesh.tree(threads)
        if self._texture:
            self._levels.coarse.texture(threads)
            self._levels.fine().texture(threads)

    def __len__(self) -> int:
        return self._cloud.given_count

    @property
    def voxel_size(self) -> float:
        return self._levels.voxel


def with_texture_of(target: object, options: RegisterOptions) -> RegisterOptions:
    """A prepared target's texture holds for every source."""
    if not isinstance(target, PreparedTarget) or options.texture == target._texture:
        return options
    if options.texture is not None:
        raise InputError(f"give texture={options.texture!r} to PreparedTarget too")
    return replace(options, texture=target._texture)


def unpacked(
    target: PreparedTarget, weights: ArrayLike | None = None, viewpoint: ArrayLike | None = None
) -> tuple[Pyramid, Surface]:
    """Its thinned levels, and every point of it."""
    if weights is not None or viewpoint is not None:
        raise InputError("give a prepared target's weights and viewpoint to PreparedTarget")
    return target._levels, target._whole
