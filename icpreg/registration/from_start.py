"""Proposing the start: refined with a narrow gate, and then with a wide one."""

from collections.abc import Iterator

from icpreg.geometry.twists import angle_between
from icpreg.registration import limits
from icpreg.registration.candidates import Proposal
from icpreg.registration.contest import Contest
from icpreg.trust.limits import SURE


def from_start(contest: Contest) -> Iterator[Proposal]:
    problem = contest.pair.problem
    problem.monitor.stage = "local"
    for stages in limits.NEAR, limits.WIDE + limits.NEAR:
        if problem.start.is_tried and not start_suffices(contest):
            yield Proposal(problem.start.pose, stages, is_local=True)


def start_suffices(contest: Contest) -> bool:
    """A sure fit right by a guess, or a complete one after a short turn, needs no search."""
    if not contest.candidates:
        return False
    (best, score, _), start = contest.by_score().best, contest.pair.problem.start
    if not (best.is_local and best.evidence.constrained):
        return False
    if start.is_guess and contest.pair.same(best.pose, start.pose):
        return score >= SURE
    return best.is_complete and angle_between(best.pose, start.pose) < limits.SHORT_TURN
