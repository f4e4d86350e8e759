"""Whether to trust a step, with a sentence that says what to try."""

from typing import NamedTuple

from icpreg.fitting.loop import Termination
from icpreg.odometry import limits
from icpreg.odometry.fitter import ScanFit
from icpreg.odometry.preparer import Preparer
from icpreg.trust.status import FreeDirection, Status, Verdict


class Qualities(NamedTuple):
    """The least quality of a fit, for each thing that can be done with it."""

    usable: float  # it is better than the prediction
    trusted: float  # it can be called ok, and the whole map need not be searched
    convincing: float  # no other start need be tried

    @classmethod
    def after(cls, usual: float) -> "Qualities":
        """`usual` is the quality of recent fits, or 0 if there are none."""
        usable, trusted, convincing = limits.QUALITY_SHARES
        expected = max(usual, limits.LEAST_QUALITY)
        # With no fit to go by, only a nearly perfect one ends the search.
        return cls(usable * expected, trusted * expected, convincing * (expected if usual else 1))


FIRST = Verdict(Status.OK, "The first scan sets the world's frame.")
TRUSTED = Verdict(Status.OK, "The scan fits the map as well as usual, and fixes every direction.")
EMPTY = Verdict(Status.NO_MATCHES, "The scan has too few usable points; the pose is a prediction.")
NO_MAP = Verdict(
    Status.NO_MATCHES, "Earlier scans were of no use; the map starts here, at a predicted pose."
)
LOST = Verdict(
    Status.LOW_OVERLAP,
    "The scan does not fit the map, even after a search; the pose is a guess. "
    "Check for a gap in the recording or a blocked sensor, or give a prior.",
)
RESTARTED = Verdict(
    Status.LOW_OVERLAP,
    "The map was not found again, so a new one takes its place. "
    "From here on, poses fit each other but the world's frame is only a guess.",
)
FOUND_AGAIN = Verdict(
    Status.AMBIGUOUS,
    "The map from before the last restart was found again, and the pose has jumped back into it.",
)
POOR_FIT = Verdict(
    Status.LOW_OVERLAP,
    "The scan fits the map much worse than recent ones did. "
    "Something large may have moved or blocked the view, or the pose is wrong.",
)
NO_SURFACES = Verdict(
    Status.UNCONSTRAINED,
    "The scans show hardly any surfaces, only rings that lie far apart or scattered points. "
    "These can match at a wrong pose, so check the path against another sensor.",
)
JUMP = Verdict(
    Status.AMBIGUOUS,
    "The scan fits the map, but at a pose that the motion so far makes implausible. "
    "Check the timestamps and any prior, and whether the scene repeats itself.",
)
TWO_POSES = Verdict(
    Status.AMBIGUOUS,
    "Another pose fits about as well, and the motion so far cannot tell them apart. Give a prior.",
)
OUT_OF_TIME = Verdict(
    Status.OUT_OF_TIME, "The time budget ran out; this is the best pose so far. Allow more time."
)
UNFINISHED = {
    Termination.OUT_OF_TIME: OUT_OF_TIME,
    Termination.OUT_OF_ITERATIONS: Verdict(
        Status.NOT_CONVERGED,
        "The pose was still moving at the last iteration. Raise max_iterations.",
    ),
    Termination.STALLED: Verdict(
        Status.NOT_CONVERGED,
        "The solver stalled short of the best rotation. Use svd, horn, fa3r, cayley or rotor.",
    ),
}


def judge(
    fit: ScanFit, needed: Qualities, jump: bool, caveat: Verdict | None, preparer: Preparer
) -> Verdict:
    """`caveat` is what the search for the pose left open."""
    if free := fit.free_directions():
        return _unconstrained(free)
    if preparer.widening == limits.MOST_WIDENING or not (fit.support.has_planes or preparer.is_2d):
        return NO_SURFACES
    if jump:
        return JUMP
    if fit.quality < needed.trusted:
        return POOR_FIT
    return caveat or UNFINISHED.get(fit.icp.termination, TRUSTED)


def _unconstrained(free: list[FreeDirection]) -> Verdict:
    return Verdict(
        Status.UNCONSTRAINED,
        f"The scene leaves free: {'; '.join(map(str, free))}. "
        "The pose leans on the prediction there; a prior from wheels or an INS would carry it.",
    )


def after_restarts(message: str, restarts: int) -> str:
    times = "once" if restarts == 1 else f"{restarts} times"
    return f"{message} The map has restarted {times}, so the world's frame is only a guess."
