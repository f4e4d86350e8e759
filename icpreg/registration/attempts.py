"""The versions of a pair that `register` tries in turn: other scales, and larger voxels."""

from collections.abc import Callable, Iterator
from functools import partial

from icpreg.jit.threads import run_together
from icpreg.registration import limits
from icpreg.registration.clouds import Cloud, as_probed, mismatched_units, shared_voxel
from icpreg.registration.pair import Pair
from icpreg.registration.problem import Problem
from icpreg.registration.pyramid import Pyramid, noise_of


def pairs_to_try(
    given: Problem, prepared: Pyramid | None, problem_of: Callable[[Cloud, Cloud], Problem]
) -> Iterator[Pair]:
    """The likeliest first. There is none if the clouds' units differ and no scale is sought."""
    for source, target in _clouds_to_try(given):
        if mismatched_units(source, target):
            continue
        problem = problem_of(source, target)
        if prepared and target is prepared.cloud:
            yield Pair(problem, Pyramid(problem.source, prepared.voxel, problem.threads), prepared)
            continue
        voxel = problem.options.voxel_size or shared_voxel(
            problem.source, problem.target, limits.COARSE_POINTS
        )
        for growth in limits.RETRY_VOXELS:
            yield (pair := _thinned(problem, growth * voxel))
            if problem.options.voxel_size or not _is_hidden_by_noise(pair):
                break


def _clouds_to_try(given: Problem) -> Iterator[tuple[Cloud, Cloud]]:
    source, target, meshes = given.source, given.target, given.meshes
    if probed := as_probed(source, target):
        yield probed
    for scale in _likely_scales(source, target) if given.motion.with_scale else [1.0]:
        yield source.scaled(scale), target
    # A cloud may be a mesh's own vertices, which can be too few to show its surface.
    if meshes and not meshes.scan.mesh and source.given_count == target.given_count:
        yield (source.vertices(), target) if meshes.model_is_source else (source, target.vertices())


def _likely_scales(source: Cloud, target: Cloud) -> list[float]:
    """Descriptors need the scale to within about a fifth."""
    by_area = target.voxel_for(limits.COARSE_POINTS) / source.voxel_for(limits.COARSE_POINTS)
    by_spacing = target.spacing(limits.COARSE_POINTS) / source.spacing(limits.COARSE_POINTS)
    likely = [by_area, target.radius / source.radius, by_spacing, by_area * 1.25, by_area / 1.25]
    likely.insert(0 if 0.8 < by_area < 1.25 else 1, 1.0)
    scales: list[float] = []
    for scale in likely:
        if all(not 0.9 < scale / tried < 1.1 for tried in scales):
            scales.append(scale)
    return scales


def _thinned(problem: Problem, voxel: float) -> Pair:
    clouds, threads = (problem.source, problem.target), problem.threads
    are_large = min(len(cloud.points) for cloud in clouds) > limits.LARGE_CLOUD
    jobs = [partial(Pyramid, cloud, voxel, threads) for cloud in clouds]
    return Pair(problem, *run_together(jobs, threads if are_large else 1))


def _is_hidden_by_noise(pair: Pair) -> bool:
    """Clutter is thick too, so the noise of the points themselves must be large as well."""
    if pair.source.cloud.is_probed or pair.target.cloud.is_probed:
        return False
    thickness = noise_of((pair.source.coarse, pair.target.coarse), pair.problem.threads)
    return thickness >= limits.NOISY and pair.noise() >= limits.COARSE_NOISE * pair.voxel
