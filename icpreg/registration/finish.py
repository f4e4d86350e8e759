"""The last stage: on the fine points or a mesh's faces, with a loss as narrow as their noise."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icpreg.cloud.surface import Surface
from icpreg.fitting.loop import Fit, IcpSettings, Sides, Termination
from icpreg.fitting.photometric import Textures
from icpreg.registration import limits
from icpreg.registration.mesh_pair import MeshPair
from icpreg.registration.pair import Pair
from icpreg.registration.pyramid import noise_of
from icpreg.trust.evidence import measure_evidence
from icpreg.trust.limits import MOVED_COPY
from icpreg.trust.misfit import stable_slots
from icpreg.trust.residuals import Residuals, roughness, spread_of

# The residuals' spread is read from their smallest third, which may be all that stood still.
_QUANTILE, _QUANTILE_IN_SIGMAS = 1 / 3, 0.431
STOPPED = (Termination.NO_MATCHES, Termination.OUT_OF_TIME)


class Finished(NamedTuple):
    pair: Pair
    fit: Fit
    settings: IcpSettings
    surfaces: tuple[Surface, Surface]  # the source's and the target's points
    sides: Sides  # what the fit ended on: those, or a mesh's faces and the other cloud
    residuals: Residuals | None = None  # between the surfaces; None if the fit stopped early
    noise: float = math.nan  # the spread that the residuals of a perfect pose would have

    @property
    def spread(self) -> float:
        """Of the gaps that remain."""
        if meshes := self.pair.meshes:
            gaps = meshes.feet(self.fit.pose, self.fit.gate, limits.CLOSE_PROBES).gaps
        else:
            gaps = self.residuals.flat_gaps if self.residuals else np.empty(0)
        return max(spread_of(gaps) or self.fit.gate, limits.NARROWEST_KERNEL * self.pair.voxel)

    @property
    def faces_a_given_viewpoint(self) -> bool:
        return self.pair.meshes is not None and self.pair.meshes.scan.viewpoint is not None


def finish(pair: Pair, coarse: Fit, textures: Textures | None = None) -> Finished:
    problem = pair.problem
    problem.monitor.stage = "final"
    if problem.monitor.out_of_time():
        coarse = coarse._replace(termination=Termination.OUT_OF_TIME)
    if coarse.termination in STOPPED:
        surfaces = pair.source.coarse, pair.target.coarse
        return Finished(pair, coarse, last_settings(pair), surfaces, surfaces)
    finished = _on_points(pair, (pair.source.fine(), pair.target.fine()), coarse.pose, textures)
    if _is_too_noisy(finished):
        smoothed = pair.source.smoothed(), pair.target.smoothed()
        finished = _on_points(pair, smoothed, coarse.pose, textures)
    return _on_faces(finished, pair.meshes) if pair.meshes and finished.residuals else finished


def last_settings(pair: Pair) -> IcpSettings:
    problem, voxel = pair.problem, pair.voxel
    gate = min(limits.GATE * voxel, problem.options.max_distance or math.inf)
    settings = problem.settings(gate, limits.WIDEST_KERNEL * voxel, limits.TOLERANCE * voxel)
    return replace(settings, slides=problem.slides)


def kernel_for(pair: Pair, gaps: np.ndarray, noise: float) -> float:
    """Real scans are a little warped, so the loss narrows no further than the residuals do."""
    third = np.sort(np.abs(gaps))[int(_QUANTILE * len(gaps))] if len(gaps) else math.inf
    spread = max(float(third) / _QUANTILE_IN_SIGMAS, noise, limits.NARROWEST_KERNEL * pair.voxel)
    return min(limits.KERNEL_PER_NOISE * spread, limits.WIDEST_KERNEL * pair.voxel)


def _on_points(
    pair: Pair, surfaces: tuple[Surface, Surface], pose: np.ndarray, textures: Textures | None
) -> Finished:
    """Where a lesser part of the overlap has moved, the pose follows the rest."""
    problem, (source, target) = pair.problem, surfaces
    settings = replace(last_settings(pair), textures=textures)
    noise = max(
        math.hypot(roughness(source), roughness(target)), limits.NARROWEST_KERNEL * pair.voxel
    )

    def measure(pose: np.ndarray, blocks: int = limits.SAMPLED_BLOCKS) -> Residuals:
        return pair.residuals(surfaces, pose, settings.gate, blocks)

    # Distances between points never fall to the noise, and a given scale is the caller's choice.
    narrows = settings.metric != "point" and problem.options.kernel_scale is None
    rough = replace(
        settings, tolerance=settings.tolerance * limits.ROUGH_TOLERANCE / limits.TOLERANCE
    )
    fit = problem.refine(source, target, pose, rough if narrows else settings)
    if narrows:
        fit, settings = _narrowed(
            pair, surfaces, fit, settings, lambda at: kernel_for(pair, measure(at).flat_gaps, noise)
        )
    if fit.termination in STOPPED:
        return Finished(pair, fit, settings, surfaces, surfaces)
    residuals = measure(fit.pose)
    has_moved_part = narrows and stable_slots(residuals, noise) is not None
    slots = stable_slots(measure(fit.pose, limits.MOST_BLOCKS), noise) if has_moved_part else None
    if slots is not None:
        stable = problem.refine(source.subset(slots), target, fit.pose, settings)
        fit, residuals = fit._replace(pose=stable.pose), measure(stable.pose)
    return Finished(pair, fit, settings, surfaces, surfaces, residuals, noise)


def _on_faces(finished: Finished, meshes: MeshPair) -> Finished:
    """From the scan's own points onto the triangles, so that no sampling of the mesh counts."""
    pair, problem = finished.pair, finished.pair.problem
    samples = (pair.source if meshes.model_is_source else pair.target).coarse
    # Planes lower the distances to the closest points too, and in far fewer steps.
    settings = replace(finished.settings, metric="plane", accelerate=False)
    few = meshes.sides(samples, meshes.scan.sampled(limits.CLOSE_PROBES).whole(1))
    fit = problem.refine(*few, finished.fit.pose, settings)

    def kernel_at(pose: np.ndarray) -> float:
        return kernel_for(pair, meshes.feet(pose, settings.gate, limits.CLOSE_PROBES).gaps, 0.0)

    if problem.options.kernel_scale is None:
        fit, settings = _narrowed(pair, few, fit, settings, kernel_at)
    if problem.options.tolerance is None:
        settings = replace(settings, tolerance=limits.TOLERANCE * settings.kernel_scale)
    sides = meshes.sides(samples, meshes.scan.sampled(limits.MANY_POINTS).whole(problem.threads))
    if fit.termination not in STOPPED:
        fit = problem.refine(*sides, fit.pose, settings)
    return finished._replace(fit=fit, settings=settings, sides=sides)


def _narrowed(
    pair: Pair,
    sides: Sides,
    fit: Fit,
    settings: IcpSettings,
    kernel_at: Callable[[np.ndarray], float],
) -> tuple[Fit, IcpSettings]:
    """The fit again and again, with a kernel that follows the residuals down."""
    for narrowing in range(limits.MOST_NARROWINGS):
        if fit.termination in STOPPED:
            break
        scale = kernel_at(fit.pose)
        if narrowing and scale > limits.WORTH_NARROWING * settings.kernel_scale:
            break
        settings = replace(settings, kernel_scale=scale)
        if pair.problem.options.tolerance is None:
            settings = replace(settings, tolerance=min(settings.tolerance, scale / 30))
        fit = pair.problem.refine(*sides, fit.pose, settings)
    return fit, settings


def _is_too_noisy(finished: Finished) -> bool:
    """Whether noise hides the fine points' normals. Foliage is thick too, and a copy is exact."""
    pair, problem = finished.pair, finished.pair.problem
    if not finished.noise > limits.FINE_NOISE * pair.voxel or problem.monitor.out_of_time():
        return False
    return noise_of(finished.surfaces, problem.threads) > limits.NOISY and not MOVED_COPY.met_by(
        measure_evidence(
            *finished.surfaces, finished.fit.pose, pair.voxel, problem.motion.basis, problem.threads
        )
    )
