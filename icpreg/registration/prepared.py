"""A target that is prepared once and matched against many scans."""

from numpy.typing import ArrayLike

from icpreg.cloud.arrays import CloudLike
from icpreg.cloud.surface import Surface
from icpreg.errors import InputError
from icpreg.jit.threads import thread_count
from icpreg.registration.options import RegisterOptions, check_place
from icpreg.registration.pyramid import COARSE_POINTS, Cloud, Pyramid

# A large map must keep enough coarse points in the part that one scan sees.
_POINTS_PER_COARSE = 16
_MOST_COARSE_POINTS = 200_000


class PreparedTarget:
    """A target's trees, normals and descriptors, to pass in its place to `register` or `icp`.

    It keeps its own copy of the points, and several threads may use it at once.

    Args:
        cloud: the target.
        weights: one for each point.
        viewpoint: where the scanner stood; else it is found, if the target has one.
        voxel_size: the coarse scale, for this target and for every source; else from the target.
        threads: for the preparation.
    """

    def __init__(
        self,
        cloud: CloudLike,
        *,
        weights: ArrayLike | None = None,
        voxel_size: float | None = None,
        threads: int | None = None,
        viewpoint: ArrayLike | None = None,
    ) -> None:
        voxel_size = RegisterOptions(voxel_size=voxel_size).voxel_size
        threads = thread_count(threads)
        self._cloud = Cloud(cloud, "target", weights, check_place("viewpoint", viewpoint))
        self._cloud.points = self._cloud.points.copy()
        clean = self._cloud.without_clutter(threads)
        count = min(
            max(len(clean.points) // _POINTS_PER_COARSE, COARSE_POINTS), _MOST_COARSE_POINTS
        )
        self._levels = Pyramid(clean, voxel_size or clean.voxel_for(count), threads)
        self._levels.noise()
        self._levels.descriptors(int(self._levels.sight().has_viewpoint))
        self._whole = self._cloud.whole(threads)

    def __len__(self) -> int:
        return len(self._cloud.points)

    @property
    def voxel_size(self) -> float:
        return self._levels.voxel


def unpacked(
    target: PreparedTarget, weights: ArrayLike | None = None, viewpoint: ArrayLike | None = None
) -> tuple[Pyramid, Surface]:
    """Its thinned levels, and every point of it."""
    if weights is not None or viewpoint is not None:
        raise InputError("give a prepared target's weights and viewpoint to PreparedTarget")
    return target._levels, target._whole
