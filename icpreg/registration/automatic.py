"""`register`: coarse to fine, with the scales and the start taken from the data."""

import time
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from icpreg.cloud.arrays import CloudLike
from icpreg.errors import InputError
from icpreg.jit.threads import run_together, thread_count
from icpreg.registration.candidates import Coarse
from icpreg.registration.evidence import Evidence, weigh_evidence
from icpreg.registration.levels import COARSE_POINTS, Cloud, Levels, mismatched_units, shared_voxel
from icpreg.registration.loop import Ending, Fit, run_icp
from icpreg.registration.options import RegisterOptions
from icpreg.registration.prepared import PreparedTarget, unpacked
from icpreg.registration.problem import Callback, Problem
from icpreg.registration.result import Registration, Status
from icpreg.registration.start import choose_start
from icpreg.registration.verdict import BEYOND_DOUBT, judge, units_mismatch

# The last stage, in coarse voxels.
_GATE, _KERNEL_SCALE, _TOLERANCE = 1.5, 0.4, 2e-3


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
        solver: the rotation solver; see docs/solvers.md.
        metric: what the last stage minimises: "gicp", "plane" or "point".
        motion: "rigid", "yaw" (a turn about z and any shift) or "planar" (yaw, x and y).
        estimate_scale: also find `scale`.
        weights, target_weights: one for each point; 0 leaves a point out.
        time_budget: seconds, after which the best pose so far is returned.
        callback: called with an `Iteration` after each one.
        voxel_size, max_distance, kernel, kernel_scale, trim, max_iterations, tolerance,
            accelerate, seed, threads: see docs/library.md.

    >>> result = icpreg.register(source, target)
    >>> result.ok, result.T_target_source
    """
    began = time.perf_counter()
    chosen = RegisterOptions.from_mapping(options)
    threads = thread_count(chosen.threads)
    prepare = partial(_prepare, voxel_is_given=chosen.voxel_size is not None, threads=threads)
    fixed = None
    if isinstance(target, PreparedTarget):
        fixed = unpacked(target, target_weights)[0]
        if chosen.voxel_size not in (None, fixed.voxel):
            raise InputError("give voxel_size to PreparedTarget, which fixes it for every source")
        clouds = [Cloud(source, "source", weights).without_clutter(threads), fixed.cloud]
    else:
        jobs = (
            partial(prepare, source, "source", weights),
            partial(prepare, target, "target", target_weights),
        )
        clouds = run_together(jobs, threads)

    results = []
    for scale in _first_scales(clouds[0], clouds[1], chosen):
        results.append(
            _solve(Problem(clouds[0].scaled(scale), clouds[1], chosen, callback, began), fixed)
        )
        if results[-1].status in (Status.OK, Status.OUT_OF_TIME):
            return results[-1]
    return results[0]


def _prepare(
    given: CloudLike, name: str, weights: ArrayLike | None, voxel_is_given: bool, threads: int
) -> Cloud:
    cloud = Cloud(given, name, weights).without_clutter(threads)
    if not voxel_is_given:
        cloud.voxel_for(COARSE_POINTS)
    return cloud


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


def _solve(problem: Problem, fixed: Levels | None) -> Registration:
    source, target, options, threads = (
        problem.source,
        problem.target,
        problem.options,
        problem.threads,
    )
    if mismatched_units(source, target):
        unfitted = Fit(problem.start(), Ending.NO_MATCHES, float("nan"))
        return problem.result(
            unfitted, units_mismatch(source.radius / target.radius), Evidence.none(), []
        )
    if fixed:
        voxel, moving = fixed.voxel, Levels(source, fixed.voxel, threads)
    else:
        voxel = options.voxel_size or shared_voxel(source, target, COARSE_POINTS)
        moving, fixed = run_together(
            [partial(Levels, cloud, voxel, threads) for cloud in (source, target)], threads
        )

    (fit, evidence), standard, doubt = choose_start(problem, Coarse(problem, moving, fixed))
    precise, free = evidence, problem.free_directions(fit.pose, evidence)
    if problem.effort.out_of_time():
        fit = fit._replace(ending=Ending.OUT_OF_TIME)
    elif fit.ending is not Ending.NO_MATCHES:
        problem.effort.stage = "final"
        fine = run_together([moving.fine, fixed.fine], threads)
        gate = min(_GATE * voxel, options.max_distance or float("inf"))
        settings = problem.settings(gate, _KERNEL_SCALE * voxel, _TOLERANCE * voxel)
        fit = run_icp(fine[0], fine[1], fit.pose, settings, problem.effort)
        evidence = weigh_evidence(
            moving.coarse, fixed.coarse, fit.pose, voxel, problem.allowed, threads
        )
        precise = weigh_evidence(fine[0], fine[1], fit.pose, voxel, problem.allowed, threads)
        free = problem.free_directions(fit.pose, evidence)
        fit = problem.held_at_start(fit, evidence, fine[0], fine[1], settings)
        if not evidence.constrained or not precise.constrained:
            precise = evidence
        elif BEYOND_DOUBT.met_by(precise) and not standard.met_by(evidence):
            evidence, doubt = precise, None  # the same points in both clouds, on no surface
    return problem.result(fit, judge(fit.ending, evidence, standard, free, doubt), precise, free)
