"""`register`: coarse to fine, with the scales and the start taken from the data."""

import math
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from icpreg.cloud.arrays import CloudLike
from icpreg.errors import InputError
from icpreg.fitting.loop import Fit, Termination
from icpreg.jit import clock
from icpreg.jit.threads import run_together, thread_count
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
from icpreg.registration.pyramid import NOISY, Pyramid, noise_of
from icpreg.registration.result import Registration
from icpreg.registration.stages import coarse_to_fine
from icpreg.trust.evidence import Evidence
from icpreg.trust.status import Status
from icpreg.trust.verdict import units_mismatch

# Where noise hides the surfaces, larger voxels average it away.
_NOISE_RETRIES, _NOISE_GROWTH, _HIDING_NOISE = 2, 1.8, 0.2
# Thinning cannot be cut short, so a time budget limits the points, to take a small part of it.
_POINTS_PER_SECOND, _ALWAYS_AFFORDABLE = 1e6, 4 * COARSE_POINTS
_THINNED_TOGETHER = 300_000  # points; with fewer, two threads mostly wait for the GIL
_COPY = 0.01  # of the gate: the RMSE between two clouds that are the same points


def register(
    source: CloudLike,
    target: CloudLike | PreparedTarget,
    *,
    weights: ArrayLike | None = None,
    target_weights: ArrayLike | None = None,
    callback: Callback | None = None,
    **options: Any,
) -> Registration:
    """Find the pose that maps the source onto the target, and say whether to trust it.

    A cloud is an (n, 3 or more) array, a structured array with x, y and z, a `PointCloud` or an
    Open3D cloud, in any unit. It is never changed. No option is needed.

    Args:
        init: "auto", "identity", "centroid", "global", or a 4x4 T_target_source to refine.
        solver: the rotation solver; see docs/choose-a-solver.md.
        metric: what the last stage minimises: "gicp", "plane" or "point".
        motion: "rigid", "yaw" (a turn about z and any shift) or "planar" (yaw, x and y).
        texture: "colour" or a field such as "intensity", to fix what the shape leaves free.
        estimate_scale: also find `scale`.
        weights, target_weights: one for each point; 0 leaves a point out.
        time_budget: seconds, after which the best pose so far is returned.
        source_viewpoint, target_viewpoint: where each scanner stood; else it is found.
        callback: called with an `Iteration` after each one.
        voxel_size, max_distance, kernel, kernel_scale, trim, max_iterations, tolerance,
            accelerate, seed, threads: see docs/register-two-scans.md.

    >>> result = icpreg.register(source, target)
    >>> result.ok, result.T_target_source
    """
    began = clock.now()
    chosen = with_texture_of(target, RegisterOptions.from_mapping(options))
    prepare = partial(_prepare, options=chosen)
    prepare_source = partial(prepare, source, "source", weights, chosen.source_viewpoint)
    fixed = None
    if isinstance(target, PreparedTarget):
        fixed = unpacked(target, target_weights, chosen.target_viewpoint)[0]
        if chosen.voxel_size not in (None, fixed.voxel):
            raise InputError("give voxel_size to PreparedTarget, which fixes it for every source")
        given = prepare_source(), fixed.cloud
    else:
        given = prepare_source(), prepare(target, "target", target_weights, chosen.target_viewpoint)
    clouds = both_or_neither_2d(*given)
    if fixed and clouds[1] is not fixed.cloud:  # prepared as level, for a source that is not
        fixed = None

    if copies := _as_vertices(*clouds):
        result = _solve(Problem(*copies, chosen, callback, began), None)
        if result.ok and result.rmse < _COPY * result.max_distance:
            return result

    results = []
    for scale in _first_scales(clouds[0], clouds[1], chosen):
        results.append(
            _solve(Problem(clouds[0].scaled(scale), clouds[1], chosen, callback, began), fixed)
        )
        if results[-1].status in (Status.OK, Status.OUT_OF_TIME):
            return results[-1]
    return results[0]


def _prepare(
    given: CloudLike,
    name: str,
    weights: ArrayLike | None,
    viewpoint: ArrayLike | None,
    options: RegisterOptions,
) -> Cloud:
    cloud = Cloud(given, name, weights, viewpoint, options.texture)
    affordable = max(_POINTS_PER_SECOND * (options.time_budget or math.inf), _ALWAYS_AFFORDABLE)
    if len(cloud.points) > affordable:
        cloud = cloud.sampled(int(affordable))
    return cloud.without_clutter(thread_count(options.threads))


def _as_vertices(source: Cloud, target: Cloud) -> tuple[Cloud, Cloud] | None:
    """Where a cloud may be a mesh's own vertices, which can be too few to show its surface."""
    meshes = MeshPair.of(source, target)
    if meshes is None or meshes.scan.mesh or source.given_count != target.given_count:
        return None
    return (source.vertices(), target) if meshes.model_is_source else (source, target.vertices())


def _first_scales(source: Cloud, target: Cloud, options: RegisterOptions) -> list[float]:
    """Descriptors need the scale to within about a fifth, so try the likely ones in turn."""
    if not options.estimate_scale:
        return [1.0]
    by_area = target.voxel_for(COARSE_POINTS) / source.voxel_for(COARSE_POINTS)
    by_spacing = target.spacing(COARSE_POINTS) / source.spacing(COARSE_POINTS)
    likely = [by_area, target.radius / source.radius, by_spacing, by_area * 1.25, by_area / 1.25]
    likely.insert(0 if 0.8 < by_area < 1.25 else 1, 1.0)
    scales: list[float] = []
    for scale in likely:
        if all(not 0.9 < scale / tried < 1.1 for tried in scales):
            scales.append(scale)
    return scales


def _solve(problem: Problem, prepared: Pyramid | None) -> Registration:
    source, target, threads = problem.source, problem.target, problem.threads
    if mismatched_units(source, target):
        unfitted = Fit(problem.start(), Termination.NO_MATCHES, math.nan)
        verdict = units_mismatch(source.radius / target.radius)
        return problem.result(unfitted, verdict, Evidence.none(), [])
    if prepared:
        return coarse_to_fine(problem, Pyramid(source, prepared.voxel, threads), prepared)

    def levels(voxel: float) -> list[Pyramid]:
        jobs = [partial(Pyramid, each, voxel, threads) for each in (source, target)]
        are_large = min(len(source.points), len(target.points)) > _THINNED_TOGETHER
        return run_together(jobs, threads if are_large else 1)

    given = problem.options.voxel_size
    pyramids = levels(given or shared_voxel(source, target, COARSE_POINTS))
    result = retry = coarse_to_fine(problem, *pyramids)
    for _ in range(0 if given else _NOISE_RETRIES):
        clean = noise_of((each.coarse for each in pyramids), threads) < NOISY
        clean |= retry.noise < _HIDING_NOISE * pyramids[0].voxel  # clutter is thick too
        if clean or retry.status in (Status.OK, Status.OUT_OF_TIME):
            break
        pyramids = levels(_NOISE_GROWTH * pyramids[0].voxel)
        retry = coarse_to_fine(problem, *pyramids)
    return retry if retry.ok else result
