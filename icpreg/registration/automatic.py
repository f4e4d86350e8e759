"""`register`: coarse to fine, with the scales and the start taken from the data."""

import math
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from icpreg.cloud.arrays import CloudLike
from icpreg.errors import InputError
from icpreg.jit import clock
from icpreg.jit.threads import thread_count
from icpreg.registration import limits
from icpreg.registration.attempts import pairs_to_try
from icpreg.registration.clouds import Cloud
from icpreg.registration.options import RegisterOptions
from icpreg.registration.pipeline import attempt
from icpreg.registration.prepared import PreparedTarget, unpacked, with_texture_of
from icpreg.registration.problem import Callback, Problem
from icpreg.registration.result import Registration
from icpreg.trust.status import Status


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
        motion: "rigid", "yaw" (a turn about z and any shift), "planar" (yaw, x and y) or
            "translation" (a shift alone).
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
    problem_of = partial(Problem, options=chosen, callback=callback, began=began)
    problem, first = problem_of(*given), None
    for pair in pairs_to_try(problem, fixed, problem_of):
        result = attempt(pair)
        if result.status in (Status.OK, Status.OUT_OF_TIME):
            return result
        first = first or result
    return first or problem.unfitted()


def _prepare(
    given: CloudLike,
    name: str,
    weights: ArrayLike | None,
    viewpoint: ArrayLike | None,
    options: RegisterOptions,
) -> Cloud:
    cloud = Cloud(given, name, weights, viewpoint, options.texture)
    affordable = max(
        limits.POINTS_PER_SECOND * (options.time_budget or math.inf), 4 * limits.COARSE_POINTS
    )
    if len(cloud.points) > affordable:
        cloud = cloud.sampled(int(affordable))
    return cloud.without_clutter(thread_count(options.threads))
