"""From a fit and its evidence to a status, with a sentence that says what to try."""

from typing import NamedTuple

from icpreg.fitting.loop import Termination
from icpreg.trust.evidence import Evidence
from icpreg.trust.status import FreeDirection, Status


class Verdict(NamedTuple):
    status: Status
    message: str


class Thresholds(NamedTuple):
    """The least of each share in `Evidence`."""

    support: float
    agreement: float
    weakest: float

    def met_by(self, evidence: Evidence) -> bool:
        return all(found >= least for found, least in zip(evidence[:3], self, strict=True))


# Set between right and wrong fits of real and simulated pairs; benchmarks/trust.py measures them.
# Enough for a pose that has also beaten every rival from a search:
WITH_RIVALS = Thresholds(0.07, 0.48, 0.07)
# Enough for a pose that nothing was compared with:
ALONE = Thresholds(0.1, 0.55, 0.2)
# So good that no search is needed: for a fit that stayed by the caller's guess, and for any other.
# A room turned round, or a block with a boss at the wrong end, nearly meets the second.
CONFIRMS_START = Thresholds(0.35, 0.7, 0.25)
BEYOND_DOUBT = Thresholds(0.96, 0.97, 0.9)
# For the fine points of two clouds that are the same points:
MOVED_COPY = Thresholds(0.6, 0.97, 0.9)
# Surfaces that agree this well share a shape that leaves something free; below it, they are just
# two grounds laid on each other.
SHARED_SHAPE = Thresholds(0.2, 0.75, 0.0)

TRUSTED = Verdict(Status.OK, "The fit is distinctly better than chance and fixes every direction.")
NO_MATCHES = Verdict(
    Status.NO_MATCHES,
    "Fewer than three source points have a target point in reach. "
    "Check the units, then try a better start, a larger max_distance or a smaller voxel_size.",
)
TWO_POSES = Verdict(
    Status.AMBIGUOUS,
    "Another pose fits about as well: the scene repeats itself, or the overlap is small. "
    "Give a close initial guess, or include more of the scene.",
)
BETTER_ELSEWHERE = Verdict(
    Status.AMBIGUOUS,
    "The given start was refined, but a search found another pose that fits at least as well. "
    "Check the start and its direction, or use init auto.",
)
STOPPED_SHORT = Verdict(
    Status.NOT_CONVERGED,
    "The points settled while the surfaces are still apart, as on regular grids or with partial "
    "overlap. Use the metric plane or gicp, or a smaller max_distance.",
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


def judge(
    termination: Termination,
    evidence: Evidence,
    thresholds: Thresholds,
    free: list[FreeDirection],
    doubt: Verdict | None = None,
) -> Verdict:
    """`doubt` is what the comparison with other poses had against this one."""
    if termination is Termination.NO_MATCHES:
        return NO_MATCHES
    if termination is Termination.OUT_OF_TIME:
        return _OUT_OF_TIME
    if free and SHARED_SHAPE.met_by(evidence):
        return _unconstrained(free)
    if termination in _UNFINISHED and (thresholds is ALONE or thresholds.met_by(evidence)):
        return _UNFINISHED[termination]
    if free or not thresholds.met_by(evidence):
        backing = 0.0 if free else max(evidence.weakest, 0.0)
        return Verdict(
            Status.LOW_OVERLAP,
            f"Too little overlap to beat chance: {evidence.support:.0%} of the smaller cloud lies "
            f"on the other, and {backing:.0%} of the evidence backs the least certain direction. "
            "Check that the clouds show the same place in the same unit, or give a closer start.",
        )
    return doubt or TRUSTED


def _unconstrained(free: list[FreeDirection]) -> Verdict:
    return Verdict(
        Status.UNCONSTRAINED,
        f"The scene leaves free: {'; '.join(map(str, free))}. "
        "Include features that fix these, or take them from another sensor.",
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
