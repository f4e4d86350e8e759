"""The last stage: on the fine points, with a robust loss as narrow as their noise."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icpreg.cloud.surface import Surface
from icpreg.fitting.loop import Fit, IcpSettings, Sides, Termination
from icpreg.fitting.photometric import Textures
from icpreg.geometry.transforms import apply
from icpreg.registration.problem import Problem
from icpreg.registration.pyramid import Pyramid
from icpreg.trust.misfit import stable_slots
from icpreg.trust.residuals import Residuals, measure_residuals, roughness

# In coarse voxels.
_GATE, _WIDEST_KERNEL, NARROWEST_KERNEL = 1.5, 0.4, 1e-3
_TOLERANCE, _ROUGH_TOLERANCE = 2e-3, 2e-2
KERNEL_PER_NOISE = 3.5  # keeps about nine tenths of least squares' efficiency on pure noise
# The residuals' spread is read from their smallest third, which may be all that stood still.
_QUANTILE, _QUANTILE_IN_SIGMAS = 1 / 3, 0.431
_MOST_NARROWINGS, _WORTH_NARROWING = 4, 0.75
_SAMPLED_BLOCKS, _MOST_BLOCKS = 128, 2048
_STABLE_REFITS = 2


class Finished(NamedTuple):
    fit: Fit
    source: Surface
    target: Surface
    settings: IcpSettings
    residuals: Residuals
    noise: float  # the spread that the residuals of a perfect pose would have
    exact: Sides | None = None  # what the fit ended on in place of those surfaces, with a mesh


def spread_at_rest(gaps: np.ndarray) -> float:
    if not len(gaps):
        return math.inf
    return float(np.sort(np.abs(gaps))[int(_QUANTILE * len(gaps))]) / _QUANTILE_IN_SIGMAS


def finish(
    problem: Problem,
    pyramids: tuple[Pyramid, Pyramid],
    pose: np.ndarray,
    smoothed: bool = False,
    textures: Textures | None = None,
) -> Finished:
    """Real scans are a little warped, so the loss narrows no further than the residuals do."""
    source, target = (each.smoothed() if smoothed else each.fine() for each in pyramids)
    own, other = (each.sight().viewpoints.places for each in pyramids)
    voxel = pyramids[1].voxel

    def measure(pose: np.ndarray, blocks: int) -> Residuals:
        residuals = measure_residuals(source, target, pose, gate, blocks, problem.threads)
        if len(own) and len(other):
            return residuals.seen_from_one_side(apply(pose, own[0]), other[0])
        return residuals

    gate = min(_GATE * voxel, problem.options.max_distance or math.inf)
    settings = replace(
        problem.settings(gate, _WIDEST_KERNEL * voxel, _TOLERANCE * voxel),
        slides=problem.slides,
        textures=textures,
    )
    noise = max(math.hypot(roughness(source), roughness(target)), NARROWEST_KERNEL * voxel)
    # Distances between points never fall to the noise, and a given scale is the caller's choice.
    narrows = settings.metric != "point" and problem.options.kernel_scale is None
    rough = replace(settings, tolerance=settings.tolerance * _ROUGH_TOLERANCE / _TOLERANCE)
    fit = problem.refine(source, target, pose, rough if narrows else settings)
    for narrowing in range(_MOST_NARROWINGS + 1):
        residuals = measure(fit.pose, _SAMPLED_BLOCKS)
        stopped = fit.termination in (Termination.NO_MATCHES, Termination.OUT_OF_TIME)
        if not narrows or stopped or narrowing == _MOST_NARROWINGS:
            break
        spread = spread_at_rest(residuals.flat_gaps)
        scale = min(KERNEL_PER_NOISE * max(noise, spread), settings.kernel_scale)
        if narrowing and scale > _WORTH_NARROWING * settings.kernel_scale:
            break
        settings = replace(settings, kernel_scale=scale)
        if problem.options.tolerance is None:
            settings = replace(settings, tolerance=min(settings.tolerance, scale / 30))
        fit = problem.refine(source, target, fit.pose, settings)
    for _ in range(_STABLE_REFITS if narrows and not stopped else 0):
        if stable_slots(residuals, noise) is None:
            break
        if (slots := stable_slots(measure(fit.pose, _MOST_BLOCKS), noise)) is not None:
            fit = fit._replace(
                pose=problem.refine(source.subset(slots), target, fit.pose, settings).pose
            )
            residuals = measure(fit.pose, _SAMPLED_BLOCKS)
    return Finished(fit, source, target, settings, residuals, noise)
