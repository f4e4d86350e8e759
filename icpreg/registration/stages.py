"""The stages of `register` at one scale: choose a pose, finish it, measure it and judge it."""

import math
from functools import partial
from typing import Any

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface
from icpreg.fitting.loop import Fit, Termination
from icpreg.geometry.transforms import apply
from icpreg.jit.threads import run_together
from icpreg.registration.candidates import CoarseAligner
from icpreg.registration.exact import PROBES, MeshPair, finish_on_faces
from icpreg.registration.finish import Finished, finish
from icpreg.registration.look_alikes import settle_look_alikes
from icpreg.registration.mesh_skins import choose_skin
from icpreg.registration.pair import CloudPair
from icpreg.registration.pyramid import HEAVY_NOISE, NOISY, Pyramid, noise_of
from icpreg.registration.result import Registration
from icpreg.registration.skins import fit_each_skin
from icpreg.registration.start import choose_start
from icpreg.registration.textured import TexturedChoice, choose_with_texture, most_precise
from icpreg.trust.evidence import Evidence, measure_evidence
from icpreg.trust.limits import MOVED_COPY
from icpreg.trust.misfit import find_misfit
from icpreg.trust.pattern import Pattern, texture_precision, uncertainty_of, with_pattern
from icpreg.trust.residuals import heights_above, on_flat, root_mean_square
from icpreg.trust.uncertainty import with_uncertainty
from icpreg.trust.verdict import Findings, judge

_RMSE_PROBES = 1000
_HIDING_NOISE = 0.03  # voxels; less leaves the fine points their normals
_CLOSER_SKIN = 1.3  # times, in the spread of the residuals


def coarse_to_fine(pair: CloudPair, source: Pyramid, target: Pyramid) -> Registration:
    coarse = CoarseAligner(pair, source, target)
    if pair.options.texture is None:
        chosen = TexturedChoice(settle_look_alikes(coarse, choose_start(coarse)))
    else:
        chosen = choose_with_texture(coarse)
    choice = chosen.choice
    fit, evidence, _ = choice.best.candidate
    if pair.monitor.out_of_time():
        fit = fit._replace(termination=Termination.OUT_OF_TIME)
    if fit.termination in (Termination.OUT_OF_TIME, Termination.NO_MATCHES):
        free = pair.free_directions(fit.pose, evidence)
        return pair.result(fit, judge(fit, Findings(evidence, free)), evidence, free)

    pair.monitor.stage = "final"
    run_together([source.noise, target.noise], pair.threads)
    textures = chosen.level and most_precise(coarse, chosen.level, fit.pose)
    rival = choice.rivals[0].candidate.pose if choice.rivals else None
    if skin := choose_skin(pair, source, target, fit.pose):
        coarse = CoarseAligner(pair, *skin.pyramids)
        finished = _finish(coarse, skin.pose, textures)
        if skin.is_tied:
            choice, rival = choice._replace(lead=0.0), skin.rival
    elif skins := fit_each_skin(pair, source, target, fit.pose, textures):
        finished, rival = skins[0].finished, skins[1].finished.fit.pose
        coarse = CoarseAligner(pair, *skins[0].pyramids)
        if skins[1].spread < _CLOSER_SKIN * skins[0].spread:
            choice = choice._replace(lead=0.0)
    else:
        finished = _finish(coarse, fit.pose, textures)
    finished = finish_on_faces(pair, (coarse.source, coarse.target), finished)
    is_tied = bool(skin and skin.is_tied)
    return _conclude(coarse, chosen._replace(choice=choice), finished, rival, is_tied)


def _finish(
    coarse: CoarseAligner, pose: np.ndarray, textures: tuple[Surface, Surface] | None
) -> Finished:
    pair, source, target = coarse.pair, coarse.source, coarse.target
    finished = finish(pair, (source, target), pose, textures=textures)
    noisy = noise_of((source.fine(), target.fine()), pair.threads) > NOISY
    noisy &= finished.noise > _HIDING_NOISE * coarse.voxel  # foliage is thick too, but no noise
    if noisy and not pair.monitor.out_of_time() and not MOVED_COPY.met_by(_weigh(coarse, finished)):
        return finish(pair, (source, target), pose, smoothed=True, textures=textures)
    return finished


def _weigh(coarse: CoarseAligner, finished: Finished) -> Evidence:
    fit, source, target = finished[:3]
    pair = coarse.pair
    return measure_evidence(source, target, fit.pose, coarse.voxel, pair.allowed, pair.threads)


def _conclude(
    coarse: CoarseAligner,
    chosen: TexturedChoice,
    finished: Finished,
    rival: np.ndarray | None,
    two_skins: bool,
) -> Registration:
    pair, source, target, fit = coarse.pair, coarse.source, coarse.target, finished.fit
    choice = chosen.choice
    jobs: list[Any] = [
        partial(_weigh, coarse, finished),
        partial(find_misfit, finished.residuals, finished.noise, pair.options.estimate_scale),
        partial(coarse.seen_through_at, fit.pose),
    ]
    precise, misfit, seen_through = run_together(jobs, pair.threads)
    scattered = noise_of(finished[1:3], pair.threads) > HEAVY_NOISE
    if scattered and MOVED_COPY.met_by(precise):  # the same points, which thinning changed
        surfaces, evidence = finished[1:3], precise
        choice = choice._replace(over_chance=math.inf, lead=math.inf)
    else:
        surfaces, evidence = (source.coarse, target.coarse), coarse.evidence_at(fit.pose)
    evidence, uncertainty = with_uncertainty(evidence, *surfaces, fit.pose, coarse.voxel)
    if meshes := MeshPair.of(source.cloud, target.cloud):
        precise = precise._replace(information=meshes.information(finished, pair.allowed))
    pattern = Pattern(math.nan)
    if chosen.level and (textures := finished.settings.textures):
        pattern = chosen.level.pattern_at(fit.pose)
        precision = texture_precision(*textures, fit.pose, fit.gate, pair.threads)
        if evidence.constrained:
            precise = with_pattern(precise, pattern, precision)
        else:
            precise = evidence = with_pattern(evidence, pattern, precision)
            uncertainty = uncertainty_of(evidence, uncertainty)
    findings = Findings(
        evidence,
        free := pair.free_directions(fit.pose, evidence),
        seen_through,
        misfit,
        choice.over_chance,
        choice.lead,
        pair.mode not in ("auto", "global"),
        chosen.repeats,
        pair.on_texture(chosen.level is not None, free),
        two_skins,
    )
    if choice.best.is_local:
        fit = pair.held_at_start(
            fit, evidence, *(finished.exact or finished[1:3]), finished.settings
        )
    return pair.result(
        fit,
        judge(fit, findings),
        precise if evidence.constrained and precise.constrained else evidence,
        findings.free,
        surface_rmse=root_mean_square(meshes.feet(fit.pose, fit.gate, PROBES).gaps)
        if meshes
        else _surface_rmse(source, finished, fit),
        noise=math.hypot(source.noise(), target.noise()),
        trust=evidence.as_trust(
            seen_through=findings.seen_through,
            votes=choice.best.votes,
            lead=choice.lead,
            uncertainty=uncertainty,
            misfit=findings.misfit.size,
            texture=pattern.correlation,
        ),
        rival=None if rival is None else pair.in_given_frames(rival)[0],
        source_viewpoint=source.viewpoint(),
        target_viewpoint=target.viewpoint(),
    )


def _surface_rmse(source: Pyramid, finished: Finished, fit: Fit) -> float:
    given = spread_sample(source.cloud.points, _RMSE_PROBES) - source.cloud.origin
    _, heights, under = heights_above(finished.target, apply(fit.pose, given), fit.gate)
    return root_mean_square(on_flat(heights, under.flatness))
