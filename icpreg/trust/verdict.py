"""From what was measured at a pose to a status, with a sentence that says what to try."""

from typing import NamedTuple

from icpreg.fitting.loop import Fit, Termination
from icpreg.trust.evidence import Evidence
from icpreg.trust.limits import (
    ALONE,
    LEAST_LEAD,
    MOST_MISFIT,
    MOST_SEEN_THROUGH,
    SHARED_SHAPE,
)
from icpreg.trust.misfit import Misfit
from icpreg.trust.status import FreeDirection, Status, Verdict


class Findings(NamedTuple):
    """All that is known about a pose. `icp` knows only the first two."""

    evidence: Evidence
    free: list[FreeDirection]
    seen_through: float = 0.0
    misfit: Misfit = Misfit()
    over_chance: float | None = None  # its score; None where it was not searched for
    lead: float = float("inf")  # over its rivals and chance together
    from_guess: bool = False
    repeats: bool = False  # whether the texture fits as well at another pose
    on_texture: str = ""  # a sentence on a texture that was of no use, or on one that might be
    two_skins: bool = False  # whether the scan fits the other skin of a thin model as well


TRUSTED = Verdict(Status.OK, "The fit is distinctly better than chance and fixes every direction.")
NO_MATCHES = Verdict(
    Status.NO_MATCHES,
    "Fewer than three source points have a target point in reach. "
    "Check the units, then try a better start, a larger max_distance or a smaller voxel_size.",
)
STOPPED_SHORT = Verdict(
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
TEXTURE_UNUSED = "The two textures show no common pattern here, so only the shape was used."
_BETTER_ELSEWHERE = Verdict(
    Status.AMBIGUOUS,
    "The given start was refined, but another pose fits at least as well. "
    "Check the start and its direction, or use init auto.",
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


def judge(fit: Fit, findings: Findings) -> Verdict:
    """The first objection to a fit, if there is any."""
    evidence, free, searched = findings.evidence, findings.free, findings.over_chance is not None
    if fit.termination is Termination.NO_MATCHES:
        return NO_MATCHES
    if fit.termination is Termination.OUT_OF_TIME:
        return _OUT_OF_TIME
    if findings.seen_through > MOST_SEEN_THROUGH:
        return _seen_through(fit.overlap, findings.seen_through)
    if findings.repeats:
        return _REPEATS
    if free and SHARED_SHAPE.met_by(evidence):
        return _unconstrained(free, findings.on_texture)
    beats_chance = (findings.over_chance or 0) >= LEAST_LEAD if searched else ALONE.met_by(evidence)
    if fit.termination in _UNFINISHED and (beats_chance or not searched):
        return _UNFINISHED[fit.termination]
    if free or not beats_chance:
        return _low_overlap(fit.overlap, evidence.agreement)
    if findings.two_skins:
        return _TWO_SKINS
    if findings.lead < LEAST_LEAD:
        return _BETTER_ELSEWHERE if findings.from_guess else _TWO_POSES
    if findings.misfit.size > MOST_MISFIT:
        return Verdict(Status.MISFIT, f"No rigid pose fits: {findings.misfit.description}")
    remarks = TRUSTED.message, findings.misfit.remark, findings.on_texture
    return Verdict(Status.OK, " ".join(filter(None, remarks)))


def texture_advice(texture: str) -> str:
    return f'Both clouds have {texture}, so texture="{texture}" may fix them.'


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


def units_mismatch(ratio: float) -> Verdict:
    """`ratio` is the source's size over the target's."""
    larger, smaller = ("source", "target") if ratio > 1 else ("target", "source")
    return Verdict(
        Status.UNITS_MISMATCH,
        f"The {larger} is {max(ratio, 1 / ratio):,.0f} times the size of the {smaller}: "
        "their units look 1000 times apart, like millimetres and metres. "
        "Convert one, or set estimate_scale.",
    )
