"""Finishing on a mesh's own triangles, so that neither its sampling nor its tessellation counts."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.mesh import Mesh
from icpreg.cloud.surface import Surface
from icpreg.fitting.facets import Facets, Feet, find_feet
from icpreg.fitting.loop import Fit, IcpSettings, Sides, Termination
from icpreg.geometry.transforms import apply
from icpreg.geometry.twists import scale_of
from icpreg.registration.clouds import Cloud
from icpreg.registration.finish import KERNEL_PER_NOISE, NARROWEST_KERNEL, Finished, spread_at_rest
from icpreg.registration.problem import Problem
from icpreg.registration.pyramid import Pyramid
from icpreg.trust.freedom import Information
from icpreg.trust.plane_sums import PlaneSums
from icpreg.trust.residuals import root_mean_square

PROBES, _MOST_POINTS = 3000, 100_000
_MOST_RESCALINGS, _SETTLED = 6, 1.1
_TOLERANCE = 0.002  # of the kernel's scale
_LOOSE = 1.0  # voxels
_STOPPED = (Termination.NO_MATCHES, Termination.OUT_OF_TIME)


class MeshPair(NamedTuple):
    """Two clouds of which one is a mesh. Of two, a model is the exact one, or else the target."""

    model: Cloud
    scan: Cloud
    model_is_source: bool

    @classmethod
    def of(cls, source: Cloud, target: Cloud) -> "MeshPair | None":
        if target.mesh is not None and target.is_model >= source.is_model:
            return cls(target, source, False)
        return None if source.mesh is None else cls(source, target, True)

    @property
    def mesh(self) -> Mesh:
        assert self.model.mesh is not None
        return self.model.mesh

    def onto_model(self, pose: np.ndarray) -> np.ndarray:
        return np.linalg.inv(pose) if self.model_is_source else pose

    def sides(self, samples: Surface, points: Surface) -> Sides:
        """The source and the target of a fit, from points on the model and of the scan."""
        facets = Facets(self.mesh, self.model.origin, samples, points)
        return (facets, points) if self.model_is_source else (points, facets)

    def feet(self, pose: np.ndarray, gate: float, count: int, threads: int = 1) -> Feet:
        """Of so many of the scan's points, in the target's local frame."""
        points = spread_sample(self.scan.points, count) - self.scan.origin
        scale = scale_of(pose) if self.model_is_source else 1.0
        points = apply(self.onto_model(pose), points)
        feet = find_feet(self.mesh, self.model.origin, points, gate / scale, threads)
        if not self.model_is_source:
            return feet
        normals = feet.normals @ pose[:3, :3].T / scale
        return feet._replace(
            points=apply(pose, feet.points), normals=normals, gaps=scale * feet.gaps
        )

    def surface_rmse(self, fit: Fit) -> float:
        """Of the points over the faces, and not beside them as the table under a part is."""
        feet = self.feet(fit.pose, fit.gate, PROBES)
        return root_mean_square(feet.gaps[~feet.on_edge])

    def information(
        self, finished: Finished, allowed: np.ndarray, voxel: float
    ) -> Information | None:
        """How the exact fit resists each motion, and how precise that makes it."""
        pose, total = finished.fit.pose, min(len(self.scan.points), _MOST_POINTS)
        _, points, normals, gaps, *_ = self.feet(pose, finished.fit.gate, 4 * PROBES)
        weights = 1 / np.square(1 + np.square(gaps / finished.settings.kernel_scale))
        sums = PlaneSums.of(points - pose[:3, 3], normals, gaps, weights)
        if not sums.weight > 1:
            return None
        # The kernel hides about as much of the variance as it costs in efficiency.
        sums = sums._replace(squares=1.5 * sums.squares, gradient=np.zeros(7))
        return Information.of(sums, allowed, sums.weight * total / min(total, 4 * PROBES), voxel)


def finish_on_faces(
    problem: Problem, pyramids: tuple[Pyramid, Pyramid], finished: Finished
) -> Finished:
    """The finished fit, refined from the scan's own points onto the triangles, if there are any."""
    meshes = MeshPair.of(pyramids[0].cloud, pyramids[1].cloud)
    if meshes is None or finished.fit.termination in _STOPPED:
        return finished
    samples = pyramids[0 if meshes.model_is_source else 1].coarse
    # Planes lower the distances to the closest points too, and in far fewer steps.
    settings = replace(finished.settings, metric="plane", accelerate=False)
    fit, settings = narrowed_fit(
        problem, meshes, samples, finished.fit.pose, settings, pyramids[1].voxel
    )
    sides = meshes.sides(samples, meshes.scan.sampled(_MOST_POINTS).whole(problem.threads))
    # More points only average noise away, and gaps that need so wide a kernel are no noise.
    is_close = settings.kernel_scale < _LOOSE * pyramids[1].voxel or problem.options.kernel_scale
    if is_close and fit.termination not in _STOPPED:
        fit = problem.refine(*sides, fit.pose, settings)
    return finished._replace(fit=fit, settings=settings, exact=sides)


def narrowed_fit(
    problem: Problem,
    meshes: MeshPair,
    samples: Surface,
    pose: np.ndarray,
    settings: IcpSettings,
    voxel: float,
) -> tuple[Fit, IcpSettings]:
    """A fit of a few points, with a kernel that follows the gaps until it suits them."""
    sides, options = meshes.sides(samples, meshes.scan.sampled(PROBES).whole(1)), problem.options
    for _ in range(_MOST_RESCALINGS):
        fit = problem.refine(*sides, pose, settings)
        pose, before = fit.pose, settings.kernel_scale
        if fit.termination in _STOPPED:
            break
        spread = min(spread_at_rest(meshes.feet(pose, settings.gate, PROBES).gaps), voxel)
        scale = options.kernel_scale or KERNEL_PER_NOISE * max(spread, NARROWEST_KERNEL * voxel)
        tolerance = settings.tolerance if options.tolerance is not None else _TOLERANCE * scale
        settings = replace(settings, kernel_scale=scale, tolerance=tolerance)
        if abs(math.log(scale / before)) < math.log(_SETTLED):
            break
    return fit, settings
