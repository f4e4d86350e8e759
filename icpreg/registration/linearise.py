"""What the fine points of a pair say near a pose, as a pose with a covariance, for a graph."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icpreg.cloud.normals import NEIGHBOURS
from icpreg.fitting.loop import Fit, Termination
from icpreg.geometry.transforms import apply
from icpreg.registration import limits
from icpreg.registration.finish import finish, kernel_for, last_settings
from icpreg.registration.pair import Pair
from icpreg.registration.peeling import skins_of_mesh
from icpreg.trust.freedom import Information
from icpreg.trust.plane_sums import PlaneSums
from icpreg.trust.residuals import dots, on_flat, root_mean_square, spread_of


class Linearised(NamedTuple):
    pose: np.ndarray  # that this pair alone asks for
    information: Information
    residual: float  # the RMS distance between the surfaces, at the pose that was given
    strain: float = 0.0  # how far that pose holds the surfaces from their own fit, over the noise


def linearise(pair: Pair, pose: np.ndarray, blocks: int) -> Linearised | None:
    """From so many blocks of the source's points. None if hardly any of them overlap."""
    if pair.meshes and pair.meshes.model.is_model:
        return _on_model(pair, pose)
    source, target = surfaces = pair.source.fine(), pair.target.fine()
    settings = last_settings(pair)
    residuals = pair.residuals(surfaces, pose, settings.gate, blocks)
    if len(residuals.gaps) < NEIGHBOURS:
        return None
    kernel_scale = kernel_for(pair, residuals.flat_gaps, 0.0)
    settings = replace(settings, kernel_scale=kernel_scale, max_iterations=limits.LINK_STEPS)
    overlap = source.subset(residuals.slots)
    fit = pair.problem.refine(overlap, target, pose, settings)
    # The fit has removed what the gaps pulled towards, so only their spread is summed.
    weights = (residuals.flatness + 0.01) / (1 + (residuals.gaps / kernel_scale) ** 2) ** 2
    sums = PlaneSums.of(residuals.points - pose[:3, 3], residuals.normals, residuals.gaps, weights)
    sums = sums._replace(gradient=np.zeros(7))
    # Neighbours share their normals, and on real scans their errors too.
    information = Information.of(
        sums, pair.problem.motion.basis, sums.weight / NEIGHBOURS, pair.voxel
    )
    lifts = dots(
        apply(fit.pose @ np.linalg.inv(pose), residuals.points) - residuals.points,
        residuals.normals,
    )
    held, free = (
        spread_of(on_flat(gaps, residuals.flatness))
        for gaps in (residuals.gaps, residuals.gaps + lifts)
    )
    strain = math.sqrt(max(held**2 - free**2, 0)) / max(
        pair.fine_noise(), limits.LEAST_WARP * pair.voxel
    )
    return Linearised(fit.pose, information, root_mean_square(residuals.flat_gaps), strain)


def _on_model(pair: Pair, pose: np.ndarray) -> Linearised | None:
    """As `register` finishes: on the faces, and on the skin that fits better."""
    fits = (
        finish(side, Fit(start, Termination.CONVERGED, 0.0))
        for side, start in skins_of_mesh(pair, pose) or [(pair, pose)]
    )
    finished = min(fits, key=lambda each: each.spread)
    meshes, fit = finished.pair.meshes, finished.fit
    assert meshes is not None
    information = meshes.information(fit, finished.settings, pair.problem.motion.basis, pair.voxel)
    if information is None:
        return None
    information = information._replace(variances=NEIGHBOURS * information.variances)
    return Linearised(fit.pose, information, meshes.surface_rmse(fit))
