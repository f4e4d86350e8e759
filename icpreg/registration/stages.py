"""The stages of `register` at one scale: choose a pose, finish it, measure it and judge it."""

import math
from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.fitting.loop import Fit, Termination
from icpreg.fitting.photometric import Textures
from icpreg.geometry.transforms import apply
from icpreg.registration.exact import MeshPair, finish_on_faces
from icpreg.registration.finish import Finished, finish
from icpreg.registration.from_skins import fit_each_skin
from icpreg.registration.from_texture import TexturedChoice, choose_with_texture
from icpreg.registration.mesh_skins import choose_by_shape, choose_skin
from icpreg.registration.pair import Pair
from icpreg.registration.problem import Problem
from icpreg.registration.pyramid import HEAVY_NOISE, NOISY, Pyramid, noise_of
from icpreg.registration.result import Registration
from icpreg.trust.evidence import Evidence, measure_evidence
from icpreg.trust.limits import ALONE, MOVED_COPY
from icpreg.trust.misfit import find_misfit
from icpreg.trust.pattern import Pattern, texture_precision, with_pattern
from icpreg.trust.residuals import heights_above, on_flat, root_mean_square
from icpreg.trust.uncertainty import with_uncertainty
from icpreg.trust.verdict import Findings, judge

_RMSE_PROBES = 1000
_HIDING_NOISE = 0.03  # voxels; less leaves the fine points their normals
_CLOSER_SKIN = 1.3  # times, in the spread of the residuals


class Final(NamedTuple):
    coarse: Pair  # of a thin part, with only the skin that was fitted
    finished: Finished
    other_skin: np.ndarray | None = None  # the pose there
    is_tied: bool = False  # whether that fits as well


def coarse_to_fine(problem: Problem, source: Pyramid, target: Pyramid) -> Registration:
    coarse = Pair(problem, source, target)
    if problem.options.texture is None:
        chosen = TexturedChoice(choose_by_shape(coarse))
    else:
        chosen = choose_with_texture(coarse)
    fit, evidence, _ = chosen.choice.best.candidate
    if problem.monitor.out_of_time():
        fit = fit._replace(termination=Termination.OUT_OF_TIME)
    if fit.termination in (Termination.OUT_OF_TIME, Termination.NO_MATCHES):
        return _unfinished(problem, fit, evidence)

    problem.monitor.stage = "final"
    textures = chosen.level.to_finish_on(evidence) if chosen.level else None
    final = final_fit(coarse, fit.pose, textures)
    if final.finished.fit.termination is Termination.OUT_OF_TIME:
        return _unfinished(problem, final.finished.fit, evidence)
    return _conclude(chosen, final)


def _unfinished(problem: Problem, fit: Fit, evidence: Evidence) -> Registration:
    free = problem.free_directions(fit.pose, evidence)
    return problem.result(fit, judge(fit, Findings(evidence, free)), evidence, free)


def final_fit(coarse: Pair, pose: np.ndarray, textures: Textures | None = None) -> Final:
    problem, source, target = coarse.problem, coarse.source, coarse.target
    if skin := choose_skin(problem, source, target, pose):
        coarse = Pair(problem, *skin.pyramids)
        final = Final(coarse, _finish(coarse, skin.pose, textures), skin.rival, skin.is_tied)
    elif skins := fit_each_skin(problem, source, target, pose, textures):
        closer, other = skins
        is_tied = other.spread < _CLOSER_SKIN * closer.spread
        coarse = Pair(problem, *closer.pyramids)
        final = Final(coarse, closer.finished, other.finished.fit.pose, is_tied)
    else:
        final = Final(coarse, _finish(coarse, pose, textures))
    pyramids = coarse.source, coarse.target
    return final._replace(finished=finish_on_faces(problem, pyramids, final.finished))


def _finish(coarse: Pair, pose: np.ndarray, textures: Textures | None) -> Finished:
    problem, source, target = coarse.problem, coarse.source, coarse.target
    finished = finish(problem, (source, target), pose, textures=textures)
    noisy = noise_of((source.fine(), target.fine()), problem.threads) > NOISY
    noisy &= finished.noise > _HIDING_NOISE * coarse.voxel  # foliage is thick too, but no noise
    if (
        noisy
        and not problem.monitor.out_of_time()
        and not MOVED_COPY.met_by(_weigh(coarse, finished))
    ):
        return finish(problem, (source, target), pose, smoothed=True, textures=textures)
    return finished


def _weigh(coarse: Pair, finished: Finished) -> Evidence:
    fit, source, target = finished[:3]
    problem = coarse.problem
    return measure_evidence(
        source, target, fit.pose, coarse.voxel, problem.allowed, problem.threads
    )


def _conclude(chosen: TexturedChoice, final: Final) -> Registration:
    coarse, finished, rival, is_tied = final
    problem, source, target, fit = coarse.problem, coarse.source, coarse.target, finished.fit
    choice = chosen.choice._replace(lead=0.0) if is_tied else chosen.choice
    if rival is None and choice.rivals:
        rival = choice.rivals[0].candidate.pose
    precise, seen_through = _weigh(coarse, finished), coarse.seen_through_at(fit.pose)
    misfit = find_misfit(finished.residuals, finished.noise, problem.options.estimate_scale)
    scattered = noise_of(finished[1:3], problem.threads) > HEAVY_NOISE
    if scattered and MOVED_COPY.met_by(precise):  # the same points, which thinning changed
        surfaces, evidence = finished[1:3], precise
        choice = choice._replace(over_chance=math.inf, lead=math.inf)
    else:
        surfaces, evidence = (source.coarse, target.coarse), coarse.evidence_at(fit.pose)
    evidence = with_uncertainty(evidence, *surfaces, fit.pose, coarse.voxel)
    if meshes := MeshPair.of(source.cloud, target.cloud):
        precise = precise._replace(
            information=meshes.information(finished, problem.allowed, coarse.voxel)
        )
        # A model saw no empty space to speak against a pose, so the surfaces must speak for it.
        if meshes.model.is_model and evidence.agreement < ALONE.agreement:
            choice = choice._replace(over_chance=-math.inf)
    pattern = Pattern(math.nan)
    if chosen.level and (textures := finished.settings.textures):
        pattern = chosen.level.pattern_at(fit.pose)
        precision = texture_precision(textures, fit.pose, fit.gate, problem.threads)
        is_fixed = chosen.by_marks and chosen.level.same(fit.pose, choice.best.candidate.pose)
        if evidence.constrained:
            precise = with_pattern(precise, pattern, precision, coarse.voxel)
        else:
            precise = evidence = with_pattern(evidence, pattern, precision, coarse.voxel, is_fixed)
    findings = Findings(
        evidence,
        free := problem.free_directions(fit.pose, evidence),
        seen_through,
        misfit,
        choice.over_chance,
        choice.lead,
        problem.mode not in ("auto", "global"),
        chosen.repeats,
        problem.on_texture(chosen.level is not None, free),
        is_tied and meshes is not None,
    )
    if choice.best.is_local:
        sides = finished.exact or (finished.source, finished.target)
        fit = problem.held_at_start(fit, evidence, *sides, finished.settings)
    return problem.result(
        fit,
        judge(fit, findings),
        precise if evidence.constrained and precise.constrained else evidence,
        findings.free,
        surface_rmse=_surface_rmse(coarse, finished, fit),
        noise=math.hypot(source.noise(), target.noise()),
        trust=evidence.as_trust(
            coarse.voxel,
            seen_through=findings.seen_through,
            votes=choice.best.votes,
            lead=choice.lead,
            misfit=findings.misfit.size,
            texture=pattern.correlation,
        ),
        rival=None if rival is None else problem.in_given_frames(rival)[0],
        source_viewpoint=source.viewpoint(),
        target_viewpoint=target.viewpoint(),
    )


def _surface_rmse(coarse: Pair, finished: Finished, fit: Fit) -> float:
    if meshes := MeshPair.of(coarse.problem.source, coarse.problem.target):
        return meshes.surface_rmse(fit)
    cloud = coarse.source.cloud
    given = spread_sample(cloud.points, _RMSE_PROBES) - cloud.origin
    _, heights, under = heights_above(finished.target, apply(fit.pose, given), fit.gate)
    return root_mean_square(on_flat(heights, under.flatness))
