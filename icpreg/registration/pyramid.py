"""A cloud at the scales that registration works on."""

import copy
import math
from collections.abc import Iterable

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.features import Descriptors, describe
from icpreg.cloud.surface import Surface
from icpreg.cloud.thinning import Rows
from icpreg.registration import limits
from icpreg.registration.clouds import MIRROR, Cloud
from icpreg.search.blocks import to_blocks
from icpreg.trust.beams import Beams
from icpreg.trust.residuals import heights_above, roughness, spread_of
from icpreg.trust.sight import Sight
from icpreg.trust.viewpoint import Viewpoints, find_viewpoints


def noise_of(surfaces: Iterable[Surface], threads: int) -> float:
    """How thick even the flattest quarter of the neighbourhoods is, in the noisier cloud."""
    samples = (
        each.shape(threads).thickness[:, 0] for each in surfaces if len(each) > limits.HANDFUL
    )
    return max((float(np.sort(sample)[len(sample) // 4]) for sample in samples), default=0.0)


class Pyramid:
    """A cloud thinned to a coarse and a fine voxel size, in its local frame."""

    def __init__(self, cloud: Cloud, voxel: float, threads: int) -> None:
        self.cloud, self.voxel, self._threads = cloud, voxel, threads
        self._fine = cloud.thinned(voxel / limits.FINE_PER_COARSE)
        coarse = self._fine.thinned(voxel)
        self.coarse = self.surface(
            self._fine if cloud.is_most(coarse) and not cloud.mesh else coarse
        )
        self._descriptors: dict[int, Descriptors] = {}
        self._fine_surface: Surface | None = None
        self._sight: Sight | None = None
        self._beams: Beams | None = None
        self._roughness: float | None = None
        self._noise: float | None = None

    def mirrored(self, cloud: Cloud) -> "Pyramid":
        """That of `cloud`, which is this one's mirror image. It need not be thinned again."""
        image, viewpoints = copy.copy(self), self.sight().viewpoints
        image.cloud, image._fine = cloud, Rows(self._fine.points * MIRROR, self._fine.weights)
        image.coarse = image.surface(Rows(self.coarse.rows() * MIRROR))
        viewpoints = viewpoints._replace(places=viewpoints.places * MIRROR)
        image._sight = Sight(image.coarse, self.voxel, viewpoints, self._threads)
        image._descriptors, image._fine_surface, image._beams = {}, None, None
        return image

    def surface(self, thinned: Rows) -> Surface:
        surface = Surface(*thinned, threads=self._threads, plane=self.cloud.plane)
        surface.shape(self._threads).flatness[:] *= not self.cloud.is_probed
        return surface

    def smoothed(self) -> Surface:
        """What to finish on where the fine points are too noisy for normals."""
        return self.surface(self._fine.thinned(limits.SMOOTHED_VOXEL * self.voxel))

    def noise(self) -> float:
        """That of the given points: what thinning averaged away, and what it left."""
        if self.cloud.is_model or self.cloud.is_probed:
            return 0.0 if self.cloud.is_model else math.nan
        if self._noise is None:
            given = spread_sample(self.cloud.points, limits.PROBES) - self.cloud.origin
            averaged = spread_of(heights_above(self.fine(), given, self.voxel)[1])
            self._noise = math.hypot(averaged, self.roughness())
        return self._noise

    def roughness(self) -> float:
        """The noise of the fine points. A model has none."""
        if self._roughness is None:
            self._roughness = 0.0 if self.cloud.is_model else roughness(self.fine())
        return self._roughness

    def viewpoint(self) -> np.ndarray | None:
        """The likeliest place of the scanner, in the cloud's own coordinates."""
        places = self.sight().viewpoints.places
        return (places[0] + self.cloud.origin) / self.cloud.scale if len(places) else None

    def fine(self) -> Surface:
        if self._fine_surface is None:
            self._fine_surface = self.surface(self._fine)
        return self._fine_surface

    def sight(self) -> Sight:
        if self._sight is None:
            cloud = self.cloud
            if cloud.is_probed or (cloud.viewpoint is None and cloud.is_model):
                viewpoints = Viewpoints(np.empty((0, 3)))
            elif cloud.viewpoint is None:
                viewpoints = find_viewpoints(
                    self.coarse, self.voxel, cloud.points, cloud.origin, self._threads
                )
            else:
                viewpoints = Viewpoints((cloud.viewpoint - cloud.origin)[None])
            self._sight = Sight(self.coarse, self.voxel, viewpoints, self._threads)
        return self._sight

    def beams(self) -> Beams:
        if self._beams is None:
            viewpoints, path = self.sight().viewpoints, self.cloud.path
            self._beams = Beams(self.fine(), self.voxel, viewpoints, self._threads, path)
        return self._beams

    def descriptors(self, side: int) -> Descriptors:
        """With normals that face the viewpoint (1), face away from it (-1) or have no sign (0)."""
        if side not in self._descriptors:
            facing = to_blocks(side * self.sight().facing_normals()) if side else None
            self._descriptors[side] = describe(self.coarse, self.voxel, facing, self._threads)
        return self._descriptors[side]
