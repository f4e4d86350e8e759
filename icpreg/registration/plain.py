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
from icpreg.jit.threads import thread_count
from icpreg.registration.clouds import (
    COARSE_POINTS,
    Cloud,
    both_or_neither_2d,
    mismatched_units,
    shared_voxel,
)
from icpreg.registration.exact import MeshPair
from icpreg.registration.options import RegisterOptions
from icpreg.registration.prepared import PreparedTarget, unpacked, with_texture_of
from icpreg.registration.problem import Callback, Problem
from icpreg.registration.result import Registration
from icpreg.registration.texture_fits import clarity, clearest, with_free_twists
from icpreg.solvers.registry import DEFAULT_SOLVER
from icpreg.trust.evidence import Evidence, measure_evidence
from icpreg.trust.pattern import (
    Pattern,
    compare_patterns,
    texture_precision,
    with_pattern,
)
from icpreg.trust.residuals import measure_residuals, root_mean_square, roughness
from icpreg.trust.status import Status
from icpreg.trust.uncertainty import with_uncertainty
from icpreg.trust.verdict import STOPPED_SHORT, Findings, Verdict, judge, units_mismatch

_TOLERANCE = 1e-6
_ROUGH = 0.01  # voxels
_NEAR_ENOUGH = 0.01  # of the source's radius
# The verdict looks at each cloud thinned to about so many points, from a sample of so many.
_JUDGED_POINTS, _SAMPLED_POINTS = 1500, 300_000
_MEASURED_BLOCKS = 12  # for the distance to the surface, and the noise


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
    cores = thread_count(threads)
    source_cloud = Cloud(source, "source", weights, texture=options.texture)
    if isinstance(target, PreparedTarget):
        levels, fixed = unpacked(target, target_weights)
        source_cloud, target_cloud = both_or_neither_2d(source_cloud, levels.cloud)
        moving = source_cloud.whole(cores)
    else:
        target_cloud = Cloud(target, "target", target_weights, texture=options.texture)
        clouds = both_or_neither_2d(source_cloud, target_cloud)
        source_cloud, target_cloud = clouds
        moving, fixed = (each.whole(cores) for each in clouds)
    meshes = MeshPair.of(source_cloud, target_cloud)
    # Points on points hold the surfaces from sliding. A mesh's own planes need no second normal.
    if (metric is None and options.texture) or (meshes and metric != "point"):
        options = replace(options, metric="plane")
    problem = Problem(source_cloud, target_cloud, options, callback, began)
    gate = float(max_distance)
    settings = problem.settings(gate, min(gate, source_cloud.radius) / 3, _TOLERANCE)

    sides: Sides = moving, fixed
    if meshes:
        sides = meshes.sides(*((moving, fixed) if meshes.model_is_source else (fixed, moving)))
    start = problem.start()
    if options.texture is not None:
        start, settings = _with_textures(problem, target, Textures(moving, fixed), settings)
    fit = problem.refine(*sides, start, settings)
    evidence, voxel = _examine(problem, fit, target)
    surface_rmse, noise = _measure(problem, moving, fixed, fit)
    pattern = _pattern(settings.textures, fit)
    if settings.textures and pattern.matches(evidence.information):
        precision = texture_precision(settings.textures, fit.pose, gate, cores)
        evidence = with_pattern(evidence, pattern, precision, voxel)
    free = problem.free_directions(fit.pose, evidence)
    if (
        options.metric != "point" and tolerance != 0
    ):  # otherwise it is the textbook's answer, as asked
        fit = problem.held_at_start(fit, evidence, *sides, settings)
    verdict = judge(
        fit,
        Findings(
            evidence,
            free,
            on_texture=problem.on_texture(pattern.matches(evidence.information), free),
        ),
    )
    if verdict.status is Status.OK:
        verdict = _doubt(problem, evidence) or verdict
    elif mismatched_units(source_cloud, target_cloud):
        verdict = units_mismatch(source_cloud.radius / target_cloud.radius)
    trust = evidence.as_trust(voxel, texture=pattern.correlation)
    return problem.result(
        fit, verdict, evidence, free, surface_rmse=surface_rmse, noise=noise, trust=trust
    )


def _with_textures(
    problem: Problem, target: CloudLike, whole: Textures, settings: IcpSettings
) -> tuple[np.ndarray, IcpSettings]:
    """A start and the settings. A first fit of thinned points shows what the shape leaves free."""
    thinned, voxel = _thinned(problem, target)
    textures, start = clearest(thinned, partial(_fitted, whole, problem.threads)), problem.start()
    if settings.tolerance != 0:
        first = thinned if clarity(thinned) > clarity(textures) / 2 else textures
        rough = replace(settings, textures=first, tolerance=_ROUGH * voxel)
        start = problem.refine(thinned.source, thinned.target, start, rough).pose
        evidence = measure_evidence(*thinned[:2], start, voxel, problem.allowed, problem.threads)
        textures = with_free_twists(textures, evidence)
    return start, replace(settings, textures=textures)


def _thinned(problem: Problem, target: CloudLike) -> tuple[Textures, float]:
    prepared = unpacked(target)[0] if isinstance(target, PreparedTarget) else None
    voxel = (
        prepared.voxel if prepared else shared_voxel(problem.source, problem.target, COARSE_POINTS)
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


def _pattern(textures: Textures | None, fit: Fit) -> Pattern:
    return compare_patterns(*textures[:2], fit.pose, math.inf) if textures else Pattern(math.nan)


def _measure(problem: Problem, source: Surface, target: Surface, fit: Fit) -> tuple[float, float]:
    """The RMS distance between the surfaces, and the noise."""
    if meshes := MeshPair.of(problem.source, problem.target):
        rmse = meshes.surface_rmse(fit)
    else:
        residuals = measure_residuals(source, target, fit.pose, fit.gate, _MEASURED_BLOCKS, 1)
        rmse = root_mean_square(residuals.flat_gaps)
    scans = (
        each
        for each, cloud in ((source, problem.source), (target, problem.target))
        if not cloud.is_model
    )
    return rmse, math.hypot(*(roughness(each, _MEASURED_BLOCKS) for each in scans))


def _doubt(problem: Problem, evidence: Evidence) -> Verdict | None:
    """Point-to-point ICP can settle where the surfaces still pull."""
    if evidence.information is None or problem.options.metric != "point":
        return None
    spacing = max(cloud.spacing(_JUDGED_POINTS) for cloud in (problem.source, problem.target))
    allowed = max(spacing, _NEAR_ENOUGH * problem.source.radius)
    return STOPPED_SHORT if evidence.information.offset > allowed else None


def _examine(problem: Problem, fit: Fit, target: CloudLike) -> tuple[Evidence, float]:
    """The evidence for a fit, on thinned clouds, whose normals are sound whatever the noise."""
    if fit.termination is Termination.NO_MATCHES:
        return Evidence.none(), math.nan
    threads = problem.threads
    if isinstance(target, PreparedTarget):
        voxel, fixed = target.voxel_size, unpacked(target)[0].coarse
    else:
        voxel = shared_voxel(problem.source, problem.target, _JUDGED_POINTS)
        fixed = Surface(
            *problem.target.plain().sampled(_SAMPLED_POINTS).thinned(voxel),
            threads=threads,
            plane=problem.target.plane,
        )
    moving = Surface(
        *problem.source.plain().sampled(_SAMPLED_POINTS).thinned(voxel / scale_of(fit.pose)),
        threads=threads,
        plane=problem.source.plane,
    )
    evidence = measure_evidence(moving, fixed, fit.pose, voxel, problem.allowed, threads)
    return with_uncertainty(evidence, moving, fixed, fit.pose, voxel), voxel
