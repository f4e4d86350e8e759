"""`icp`: one scale, every point, as asked."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from icpreg.cloud.arrays import CloudLike
from icpreg.cloud.surface import Surface
from icpreg.errors import InputError
from icpreg.fitting.loop import Fit, IcpSettings, Sides, Termination
from icpreg.fitting.photometric import Textures
from icpreg.geometry.twists import scale_of
from icpreg.jit import clock
from icpreg.registration import limits
from icpreg.registration.clouds import Cloud, as_probed, shared_voxel
from icpreg.registration.options import RegisterOptions
from icpreg.registration.prepared import PreparedTarget, unpacked, with_texture_of
from icpreg.registration.problem import Callback, Problem
from icpreg.registration.pyramid import Pyramid
from icpreg.registration.result import Registration
from icpreg.registration.textured_pair import clarity, clearest, with_free_twists
from icpreg.solvers.registry import DEFAULT_SOLVER
from icpreg.trust.evidence import Evidence, measure_evidence
from icpreg.trust.findings import Findings
from icpreg.trust.pattern import (
    Pattern,
    compare_patterns,
    texture_precision,
    with_pattern,
)
from icpreg.trust.residuals import measure_residuals, root_mean_square, roughness
from icpreg.trust.uncertainty import with_uncertainty
from icpreg.trust.verdict import judge

_TOLERANCE = 1e-6


def icp(
    source: CloudLike,
    target: CloudLike | PreparedTarget,
    *,
    max_distance: float,
    init: ArrayLike | str | None = None,
    solver: str = DEFAULT_SOLVER,
    metric: str | None = None,
    max_iterations: int = 200,
    tolerance: float = _TOLERANCE,
    kernel: str = "none",
    kernel_scale: float | None = None,
    trim: float = 0.0,
    weights: ArrayLike | None = None,
    target_weights: ArrayLike | None = None,
    accelerate: bool = False,
    motion: str = "rigid",
    estimate_scale: bool = False,
    time_budget: float | None = None,
    callback: Callback | None = None,
    threads: int | None = None,
    texture: str | None = None,
) -> Registration:
    """Refine a start by ICP. With its defaults this is textbook point-to-point ICP.

    The options are those of `register`, except:

    Args:
        max_distance: the gate; matches farther apart are ignored.
        init: a 4x4 T_target_source, "identity" (the default) or "centroid".
        metric: "point" unless given, or "plane" with a texture or a mesh.
        tolerance: stop when a step moves the points by less than this share of the source's
            radius; 0 runs exactly `max_iterations`.
        kernel_scale: a third of `max_distance` unless given.

    >>> result = icpreg.icp(source, target, max_distance=0.5)
    """
    began = clock.now()
    options = RegisterOptions(
        max_distance=max_distance, init="identity" if init is None else init, solver=solver,
        metric="point" if metric is None else metric, texture=texture,
        max_iterations=max_iterations, tolerance=tolerance, kernel=kernel,
        kernel_scale=kernel_scale, trim=trim, accelerate=accelerate, motion=motion,
        estimate_scale=estimate_scale, time_budget=time_budget, threads=threads,
    )  # fmt: skip
    options = with_texture_of(target, options)
    if isinstance(init, str) and init in ("auto", "global"):
        raise InputError(f"icp only refines a start; for init {init!r}, use register")
    if options.max_distance is None:
        raise InputError("icp needs a max_distance; register chooses one by itself")
    source_cloud = Cloud(source, "source", weights, texture=options.texture)
    prepared, fixed = None, None
    if isinstance(target, PreparedTarget):
        prepared, fixed = unpacked(target, target_weights)
        target_cloud = prepared.cloud
    else:
        target_cloud = Cloud(target, "target", target_weights, texture=options.texture)
    # Points on points hold the surfaces from sliding. A mesh's own planes need no second normal.
    has_mesh = source_cloud.mesh or target_cloud.mesh
    if (metric is None and options.texture) or (has_mesh and metric != "point"):
        options = replace(options, metric="plane")
    clouds = as_probed(source_cloud, target_cloud) or (source_cloud, target_cloud)
    problem = Problem(*clouds, options, callback, began)
    if fixed is None or problem.target is not target_cloud:  # a 2-D target is now an ordinary one
        prepared, fixed = None, problem.target.whole(problem.threads)
    return _fit(problem, (problem.source.whole(problem.threads), fixed), prepared)


def _fit(
    problem: Problem, whole: tuple[Surface, Surface], prepared: Pyramid | None
) -> Registration:
    options, meshes, start = problem.options, problem.meshes, problem.start.pose
    assert options.max_distance is not None
    kernel_scale = min(options.max_distance, problem.source.radius) / 3
    settings = problem.settings(options.max_distance, kernel_scale, _TOLERANCE)
    sides: Sides = meshes.sides(*whole[:: 1 if meshes.model_is_source else -1]) if meshes else whole
    if options.texture is not None:
        start, settings = _with_textures(problem, prepared, Textures(*whole), settings)
    fit = problem.refine(*sides, start, settings)
    findings = _measure(problem, whole, prepared, fit, settings)
    verdict = judge(findings)
    if options.metric != "point" and options.tolerance != 0:  # else the textbook's answer is wanted
        fit = problem.held_at_start(fit, findings, verdict, sides, settings)
    return problem.result(fit, findings, verdict)


def _measure(
    problem: Problem,
    whole: tuple[Surface, Surface],
    prepared: Pyramid | None,
    fit: Fit,
    settings: IcpSettings,
) -> Findings:
    evidence, voxel = _examine(problem, fit, prepared)
    pattern, textures = Pattern(math.nan), settings.textures
    if textures:
        pattern = compare_patterns(*textures[:2], fit.pose, math.inf)
        precision = texture_precision(textures, fit.pose, fit.gate, problem.threads)
        evidence = with_pattern(evidence, pattern, precision, voxel)
    clouds = zip(whole, (problem.source, problem.target), strict=True)
    noises = (roughness(each, limits.FEW_BLOCKS) for each, cloud in clouds if not cloud.is_model)
    return problem.findings(fit, evidence, voxel)._replace(
        surface_rmse=_surface_rmse(problem, whole, fit),
        noise=math.hypot(*noises),
        unit_ratio=problem.unit_ratio(),
        pull=_pull(problem, evidence),
        uses_texture=pattern.matches(evidence.information),
        correlation=pattern.correlation,
    )


def _with_textures(
    problem: Problem, prepared: Pyramid | None, whole: Textures, settings: IcpSettings
) -> tuple[np.ndarray, IcpSettings]:
    """A start and the settings. A first fit of thinned points shows what the shape leaves free."""
    thinned, voxel = _thinned(problem, prepared)
    textures, start = (
        clearest(thinned, partial(_fitted, whole, problem.threads)),
        problem.start.pose,
    )
    if settings.tolerance != 0:
        first = thinned if clarity(thinned) > clarity(textures) / 2 else textures
        rough = replace(settings, textures=first, tolerance=limits.ROUGH_TOLERANCE * voxel)
        start = problem.refine(thinned.source, thinned.target, start, rough).pose
        evidence = measure_evidence(
            *thinned[:2], start, voxel, problem.motion.basis, problem.threads
        )
        textures = with_free_twists(textures, evidence)
    return start, replace(settings, textures=textures)


def _thinned(problem: Problem, prepared: Pyramid | None) -> tuple[Textures, float]:
    voxel = (
        prepared.voxel
        if prepared
        else shared_voxel(problem.source, problem.target, limits.COARSE_POINTS)
    )

    def thinned(cloud: Cloud) -> Surface:
        if prepared and cloud is problem.target:
            return prepared.coarse
        surface = Surface(*cloud.thinned(voxel), threads=problem.threads, plane=cloud.plane)
        surface.texture(problem.threads)
        return surface

    return Textures(thinned(problem.source), thinned(problem.target)), voxel


def _fitted(textures: Textures, threads: int) -> Textures:
    for surface in textures[:2]:
        surface.texture(threads)
    return textures


def _surface_rmse(problem: Problem, whole: tuple[Surface, Surface], fit: Fit) -> float:
    if problem.meshes:
        return problem.meshes.surface_rmse(fit)
    residuals = measure_residuals(*whole, fit.pose, fit.gate, limits.FEW_BLOCKS, 1)
    return root_mean_square(residuals.flat_gaps)


def _pull(problem: Problem, evidence: Evidence) -> float:
    """Point-to-point ICP can settle where the surfaces still pull."""
    if evidence.information is None or problem.options.metric != "point":
        return math.nan
    spacing = max(cloud.spacing(limits.JUDGED_POINTS) for cloud in (problem.source, problem.target))
    return evidence.information.offset / max(spacing, limits.NEAR_ENOUGH * problem.source.radius)


def _examine(problem: Problem, fit: Fit, prepared: Pyramid | None) -> tuple[Evidence, float]:
    """The evidence for a fit, on thinned clouds, whose normals are sound whatever the noise."""
    if fit.termination is Termination.NO_MATCHES:
        return Evidence.none(), math.nan
    threads, meshes = problem.threads, problem.meshes
    if meshes and meshes.scan.is_probed:
        voxel = meshes.model.voxel_for(limits.COARSE_POINTS)
        return meshes.evidence(fit.pose, voxel, problem.motion.basis), voxel
    if prepared:
        voxel, fixed = prepared.voxel, prepared.coarse
    else:
        voxel = shared_voxel(problem.source, problem.target, limits.JUDGED_POINTS)
        fixed = Surface(
            *problem.target.plain().sampled(limits.LARGE_CLOUD).thinned(voxel),
            threads=threads,
            plane=problem.target.plane,
        )
    moving = Surface(
        *problem.source.plain().sampled(limits.LARGE_CLOUD).thinned(voxel / scale_of(fit.pose)),
        threads=threads,
        plane=problem.source.plane,
    )
    evidence = measure_evidence(moving, fixed, fit.pose, voxel, problem.motion.basis, threads)
    return with_uncertainty(evidence, moving, fixed, fit.pose, voxel), voxel
