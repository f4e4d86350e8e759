"""Measuring a finished fit. These are facts; trust/verdict.py alone decides what they mean."""

import math

from icpreg.cloud.arrays import spread_sample
from icpreg.geometry.transforms import apply
from icpreg.registration import limits
from icpreg.registration.candidates import Candidate
from icpreg.registration.contest import Ranking
from icpreg.registration.finish import Finished
from icpreg.registration.pyramid import noise_of
from icpreg.registration.result import Registration
from icpreg.registration.what_if import if_rescaled, if_unlocked, mirror_lead
from icpreg.trust.evidence import Evidence, measure_evidence
from icpreg.trust.findings import Findings, Rival
from icpreg.trust.limits import LEAST_LEAD, MOVED_COPY, STRETCH_ERROR
from icpreg.trust.misfit import find_misfit, squared_stretch
from icpreg.trust.pattern import texture_precision, with_pattern
from icpreg.trust.residuals import heights_above, on_flat, root_mean_square
from icpreg.trust.status import Verdict
from icpreg.trust.uncertainty import with_uncertainty


def measure_candidate(candidate: Candidate, ranking: Ranking | None = None) -> Findings:
    """What the coarse points show. With the ranking that it leads, also how far it is ahead."""
    fit, evidence, problem = candidate.fit, candidate.evidence, candidate.pair.problem
    if not problem.monitor.out_of_time():
        candidate.look_closely()
    findings = problem.findings(fit, evidence, candidate.pair.voxel)
    findings = findings._replace(seen_through=candidate.seen_through, looseness=candidate.looseness)
    if ranking is None:
        return findings
    return findings._replace(
        score=ranking.best.score,
        lead=ranking.lead,
        votes=ranking.best.votes,
        rival=_kind_of_rival(ranking),
        from_guess=problem.start.is_binding,
    )


def measure(finished: Finished, ranking: Ranking, mirrored: Ranking | None) -> Findings:
    """`mirrored` ranks the poses of the source's mirror image, if that was searched."""
    pair, fit, best = finished.pair, finished.fit, ranking.best.candidate
    problem, pose, voxel = pair.problem, fit.pose, pair.voxel
    findings = measure_candidate(best, ranking)
    findings = findings._replace(termination=fit.termination, overlap=fit.overlap)
    if finished.residuals is None:
        return findings
    allowed, kernel_scale = problem.motion.basis, finished.settings.kernel_scale
    precise = measure_evidence(
        *finished.surfaces, pose, voxel, allowed, problem.threads, kernel_scale=kernel_scale
    )
    # Scattered points have no surfaces, so thinning leaves two copies of them nothing in common.
    is_copy = (
        MOVED_COPY.met_by(precise)
        and noise_of(finished.surfaces, problem.threads) > limits.SCATTERED
    )
    if is_copy:
        evidence = with_uncertainty(precise, *finished.surfaces, pose, voxel)
    else:
        evidence = pair.evidence_at(pose, is_final=True)
    if pair.meshes and pair.meshes.scan.is_probed:
        precise = evidence
    elif pair.meshes:
        exact = pair.meshes.information(fit, finished.settings, allowed, voxel)
        precise = precise._replace(information=exact)
    if not problem.motion.with_scale:
        precise = precise.less_sure_by(
            STRETCH_ERROR**2 * squared_stretch(finished.residuals, finished.noise)
        )
    evidence, precise, correlation = _with_texture(finished, best, evidence, precise)
    return findings._replace(
        evidence=evidence,
        precise=precise if evidence.constrained and precise.constrained else evidence,
        free=problem.free_directions(pose, evidence),
        unlocked=if_unlocked(best),
        rescaled=if_rescaled(best) if ranking.best.score > LEAST_LEAD else None,
        mirror_lead=mirror_lead(ranking, mirrored),
        misfit=find_misfit(finished.residuals, finished.noise, problem.motion.with_scale),
        is_copy=is_copy,
        on_model=pair.meshes is not None and pair.meshes.model.is_model,
        correlation=correlation,
        uses_texture=not math.isnan(correlation),
        surface_rmse=_surface_rmse(finished),
        noise=pair.noise(),
    )


def report(
    finished: Finished, ranking: Ranking, findings: Findings, verdict: Verdict
) -> Registration:
    pair, fit, problem = finished.pair, finished.fit, finished.pair.problem
    if finished.residuals is None:
        return problem.result(fit, findings, verdict)
    if ranking.best.candidate.is_local:
        fit = problem.held_at_start(fit, findings, verdict, finished.sides, finished.settings)
    rivals = [problem.in_given_frames(each.candidate.pose)[0] for each in ranking.rivals[:1]]
    return problem.result(
        fit,
        findings,
        verdict,
        rival=rivals[0] if rivals else None,
        source_viewpoint=pair.source.viewpoint(),
        target_viewpoint=pair.target.viewpoint(),
    )


def _kind_of_rival(ranking: Ranking) -> Rival:
    both = [each.candidate for each in (ranking.best, *ranking.rivals[:1])]
    if len(both) == 2 and all(each.finished for each in both):
        return Rival.SKIN
    is_repeat = len(both) == 2 and ranking.rivals[0].score > 0
    if is_repeat and all(each.pattern for each in both) and both[0].has_matching_pattern:
        return Rival.PATTERN
    return Rival.POSE


def _with_texture(
    finished: Finished, best: Candidate, evidence: Evidence, precise: Evidence
) -> tuple[Evidence, Evidence, float]:
    """Both with what the pattern adds to them, and its correlation; NaN if none was used."""
    pair, fit, textures = finished.pair, finished.fit, finished.settings.textures
    if textures is None or best.pattern is None:
        return evidence, precise, math.nan
    level = best.pattern.level
    pattern = level.pattern_at(fit.pose)
    precision = texture_precision(textures, fit.pose, fit.gate, pair.problem.threads)
    if evidence.constrained:
        return evidence, with_pattern(precise, pattern, precision, pair.voxel), pattern.correlation
    by_marks = best.pattern.by_marks and level.same(fit.pose, best.pose)
    evidence = with_pattern(evidence, pattern, precision, pair.voxel, by_marks)
    return evidence, evidence, pattern.correlation


def _surface_rmse(finished: Finished) -> float:
    pair, fit, problem = finished.pair, finished.fit, finished.pair.problem
    if problem.meshes:
        return problem.meshes.surface_rmse(fit)
    cloud = pair.source.cloud
    given = spread_sample(cloud.points, limits.PROBES) - cloud.origin
    _, heights, under = heights_above(finished.surfaces[1], apply(fit.pose, given), fit.gate)
    return root_mean_square(on_flat(heights, under.flatness))
