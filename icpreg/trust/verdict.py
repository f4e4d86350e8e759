"""From what was measured at a pose to a status, with a sentence that says what to try."""

import math

from icpreg.fitting.loop import Termination
from icpreg.trust import limits
from icpreg.trust.findings import Findings, Rival, WhatIf
from icpreg.trust.misfit import of_scale
from icpreg.trust.status import FreeDirection, Status, Verdict

_TRUSTED = "The fit is distinctly better than chance and fixes every direction."
_NO_MATCHES = Verdict(
    Status.NO_MATCHES,
    "Fewer than three source points have a target point in reach. "
    "Check the units, then try a better start, a larger max_distance or a smaller voxel_size.",
)
_STOPPED_SHORT = Verdict(
    Status.NOT_CONVERGED,
    "The points settled while the surfaces are still apart, as on regular grids or with partial "
    "overlap. Use the metric plane or gicp, or a smaller max_distance.",
)
_TWO_POSES = Verdict(
    Status.AMBIGUOUS,
    "Another pose fits about as well: the scene repeats itself, or the overlap is small. "
    "Give a close initial guess, or include more of the scene.",
)
_REPEATS = Verdict(
    Status.AMBIGUOUS,
    "The texture repeats itself, and fits about as well at another pose. "
    "Give a close initial guess, or include a mark that appears only once.",
)
_TWO_SKINS = Verdict(
    Status.AMBIGUOUS,
    "The scan fits both skins of the thin model about as well. Give the scan's viewpoint, which "
    "tells the side that it shows, or include an edge.",
)
_TEXTURE_UNUSED = "The two textures show no common pattern here, so only the shape was used."
_BETTER_ELSEWHERE = Verdict(
    Status.AMBIGUOUS,
    "The given start was refined, but another pose fits at least as well. "
    "Check the start and its direction, or use init auto.",
)
_MIRRORED = Verdict(
    Status.MISFIT,
    "No rigid pose fits: one cloud looks like a mirror image of the other, as when a left-handed "
    "frame is exported. Negate one coordinate of that cloud, or swap two.",
)
_LOCKED = Verdict(
    Status.MISFIT,
    "The clouds contradict the given motion: they fit clearly better with a turn or a shift that "
    "it locks. Check that the scans are level and that the start is right, or use motion rigid.",
)
_OUT_OF_TIME = Verdict(
    Status.OUT_OF_TIME,
    "The time budget ran out; this is the best pose so far. "
    "Allow more time, give an initial guess, or prepare the target beforehand.",
)
_UNFINISHED = {
    Termination.OUT_OF_ITERATIONS: Verdict(
        Status.NOT_CONVERGED,
        "The pose was still moving at the last iteration. Raise max_iterations or the tolerance.",
    ),
    Termination.STALLED: Verdict(
        Status.NOT_CONVERGED,
        "The solver stalled short of the best rotation. Use svd, horn, fa3r, cayley or rotor.",
    ),
}
_CHECK_THE_CLOUDS = (
    "Check that the clouds show the same place in the same unit, or give a closer start."
)


def judge(findings: Findings) -> Verdict:
    verdict = _first_objection(findings)
    if verdict is None:
        remark = findings.misfit.remark if findings.misfit else ""
        sentences = _TRUSTED, remark, _on_texture(findings)
        return Verdict(Status.OK, " ".join(filter(None, sentences)))
    return verdict if math.isnan(findings.unit_ratio) else _units_mismatch(findings.unit_ratio)


def _first_objection(findings: Findings) -> Verdict | None:
    """A comparison with what was not measured is false, so that raises no objection."""
    evidence, termination = findings.evidence, findings.termination
    is_rivalled = findings.lead < limits.LEAST_LEAD and not findings.is_copy
    if termination is Termination.NO_MATCHES:
        return _NO_MATCHES
    if termination is Termination.OUT_OF_TIME:
        return _OUT_OF_TIME
    if cause := _missing_freedom(findings):
        return cause
    if findings.seen_through > limits.MOST_SEEN_THROUGH:
        return _seen_through(findings.overlap, findings.seen_through)
    if is_rivalled and findings.rival is Rival.PATTERN:
        return _REPEATS
    if findings.free and limits.SHARED_SHAPE.met_by(evidence):
        return _unconstrained(findings.free, _on_texture(findings))
    if termination in _UNFINISHED and (math.isnan(findings.score) or _beats_chance(findings)):
        return _UNFINISHED[termination]
    if findings.free or not _beats_chance(findings):
        return _low_overlap(findings.overlap, evidence.agreement)
    if is_rivalled and findings.rival is Rival.SKIN and findings.on_model:
        return _TWO_SKINS
    if is_rivalled:
        return _BETTER_ELSEWHERE if findings.from_guess else _TWO_POSES
    if findings.misfit and findings.misfit.size > limits.MOST_MISFIT:
        return Verdict(Status.MISFIT, f"No rigid pose fits: {findings.misfit.description}")
    return _STOPPED_SHORT if findings.pull > 1 else None


def _missing_freedom(findings: Findings) -> Verdict | None:
    """A mirror image, a motion that is locked or a scale, if one of them fits clearly better."""
    unlocked, rescaled = findings.unlocked, findings.rescaled
    if findings.mirror_lead > limits.MIRROR_LEAD:
        return _MIRRORED
    if unlocked and _mends(unlocked) and unlocked.moves > limits.MOST_STRAIN:
        return _LOCKED
    if rescaled and _mends(rescaled) and rescaled.moves > limits.MOST_MISFIT:
        return Verdict(Status.MISFIT, f"No rigid pose fits: {of_scale(1 / rescaled.scale - 1)}")
    return None


def _mends(freedom: WhatIf) -> bool:
    return freedom.mended > limits.FEWER_UNEXPLAINED * freedom.spoilt + 2 * limits.STRAY_POINTS


def _beats_chance(findings: Findings) -> bool:
    if math.isnan(findings.score):
        return limits.ALONE.met_by(findings.evidence)
    # A model saw no empty space to speak against a pose, so the surfaces must speak for it.
    if findings.on_model and findings.evidence.agreement < limits.ALONE.agreement:
        return False
    return findings.is_copy or findings.score >= limits.LEAST_LEAD


def _on_texture(findings: Findings) -> str:
    """A sentence on a texture that was of no use, or on one that might be."""
    if findings.wants_texture:
        return "" if findings.uses_texture else _TEXTURE_UNUSED
    if findings.free and (name := findings.shared_texture):
        return f'Both clouds have {name}, so texture="{name}" may fix them.'
    return ""


def _low_overlap(overlap: float, agreement: float) -> Verdict:
    return Verdict(
        Status.LOW_OVERLAP,
        f"The clouds share too little to beat chance: the overlap is {overlap:.1%} of the source, "
        f"and {agreement:.0%} of the surfaces that meet there agree. {_CHECK_THE_CLOUDS}",
    )


def _seen_through(overlap: float, seen_through: float) -> Verdict:
    return Verdict(
        Status.LOW_OVERLAP,
        f"The overlap is {overlap:.1%} of the source, but for every 100 points that agree, "
        f"{100 * seen_through:.0f} lie where the other scanner saw empty space. "
        f"{_CHECK_THE_CLOUDS}",
    )


def _unconstrained(free: list[FreeDirection], on_texture: str) -> Verdict:
    return Verdict(
        Status.UNCONSTRAINED,
        f"The scene leaves free: {'; '.join(map(str, free))}. "
        f"Include features that fix these, or take them from another sensor. {on_texture}".strip(),
    )


def _units_mismatch(ratio: float) -> Verdict:
    """`ratio` is the source's size over the target's."""
    larger, smaller = ("source", "target") if ratio > 1 else ("target", "source")
    return Verdict(
        Status.UNITS_MISMATCH,
        f"The {larger} is {max(ratio, 1 / ratio):,.0f} times the size of the {smaller}: "
        "their units look 1000 times apart, like millimetres and metres. "
        "Convert one, or set estimate_scale.",
    )
