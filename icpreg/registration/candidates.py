"""From a proposed pose to a candidate: a few steps of ICP, and a measure of how well it fits."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from icpreg.fitting.loop import Fit
from icpreg.fitting.photometric import Textures
from icpreg.registration import limits
from icpreg.registration.close_look import CloseLook, beam_margin, look_closely
from icpreg.registration.finish import Finished, finish
from icpreg.registration.pair import Pair
from icpreg.registration.textured_pair import PatternFit, TexturedPair
from icpreg.trust.evidence import Evidence
from icpreg.trust.limits import (
    COMPLETE,
    LEAST_CORRELATION,
    LOOK_ALIKE,
    MOST_SEEN_THROUGH,
    SHARED_SHAPE,
    STRAY_RATIO,
    SURE,
)
from icpreg.trust.score import score_of


@dataclass(eq=False)
class Candidate:
    fit: Fit
    evidence: Evidence
    seen_through: float  # by the coarse points, until a close look finds more
    pair: Pair  # what it was measured on
    is_local: bool = False  # whether it was reached from the start
    pattern: PatternFit | None = None
    finished: Finished | None = None  # a fit to one skin, which only the fine points can show
    close: CloseLook | None = None

    @property
    def pose(self) -> np.ndarray:
        return self.fit.pose

    @property
    def is_complete(self) -> bool:
        """Whether nearly all of the smaller cloud agrees with the other, and nothing conflicts."""
        return COMPLETE.met_by(self.evidence) and self.seen_through < STRAY_RATIO

    @property
    def is_close(self) -> bool:
        """Whether it fits so well that only small features could tell it from a look-alike."""
        return LOOK_ALIKE.met_by(self.evidence)

    @property
    def is_look_alike(self) -> bool:
        """Whether its coarse shape alone would beat chance."""
        odds = score_of(self.evidence, 0.0, 1.0, 0.0) - self.pair.chance
        return odds > 0 and self.evidence.support > SHARED_SHAPE.support

    @property
    def has_matching_pattern(self) -> bool:
        return self.pattern is not None and self.pattern.matches

    @property
    def looseness(self) -> float:
        """Until it has had a close look, the least that any fit can have."""
        return self.close.looseness if self.close else 1.0

    def look_closely(self, others: Iterable["Candidate"] = ()) -> CloseLook:
        """A look that one of the others has had serves again, if this one would end there too."""
        if self.close is None:
            pair, reach = self.pair, limits.CLOSE.kernel_scale
            looks = (each.close for each in others if each.close and each.pair is pair)
            near = (each for each in looks if pair.voxels_between(each.pose, self.pose) < reach)
            self.close = next(near, None) or look_closely(pair, self.pose)
            self.seen_through = max(self.seen_through, self.close.seen_through)
        return self.close

    def is_contradicted(self) -> bool:
        """Whether a close look finds too much of it where the other scanner saw empty space."""
        self.look_closely()
        return self.seen_through > MOST_SEEN_THROUGH

    def odds(self, votes: float = 0.0) -> float:
        """The log of its odds against chance, by the regression alone."""
        return score_of(self.evidence, self.seen_through, self.looseness, votes) - self.pair.chance

    def score(self, votes: float = 0.0) -> float:
        """The same, but a complete fit is sure however plain its shape."""
        return max(self.odds(votes), SURE) if self.is_complete else self.odds(votes)

    def is_as_good_as(self, other: "Candidate") -> bool:
        return self.is_close and not self.behind(other)

    def behind(self, other: "Candidate") -> float:
        """By how much its odds are clearly lower. Descriptors split their votes between the copies
        of a symmetry by chance, so those do not count.
        """
        return max(other.odds() - self.odds() - limits.TIED_SCORES, 0.0)

    @cached_property
    def faults(self) -> np.ndarray:
        """Which fine points speak against it. They are the same probes for every pose of the pair.

        Between two scanners, those that the other saw through. Otherwise, those of the smaller
        cloud that do not lie on the other, which may only be out of sight.
        """
        pair, pose = self.pair, self.look_closely().pose[None]
        source, target = pair.source.beams(), pair.target.beams()
        ways = [(target, source, pose), (source, target, np.linalg.inv(pose))]
        probes, margin = limits.TIE_PROBES, beam_margin(pair, pair.fine_noise())
        if pair.eyes:
            return np.hstack(
                [own.look_at(other, way, probes, margin)[1, 0] for own, other, way in ways]
            )
        own, other, way = ways[len(pair.source.coarse) > len(pair.target.coarse)]
        return ~own.look_at(other, way, probes, margin)[0, 0]

    def textures(self) -> Textures | None:
        """Those to finish on, if their patterns match at this pose."""
        if self.pattern is None or not self.pattern.matches:
            return None
        return self.pattern.level.to_finish_on(self.evidence)


class Proposal(NamedTuple):
    pose: np.ndarray
    stages: tuple[limits.Stage, ...] = limits.NEAR
    is_local: bool = False
    level: TexturedPair | None = None  # to refine on, with the texture, in place of the stages
    by_marks: bool = False  # marks have placed it, and refining would only slide it off them
    peeled: Pair | None = None  # to refine on, in place of the pair whose thin part has both skins
    whole: Candidate | None = None  # the fit to both skins, if this pose is to be finished on one


def refine(pair: Pair, proposal: Proposal, textured: TexturedPair | None = None) -> Candidate:
    """With `textured`, a fit by shape is refined by the texture too, if the patterns are alike."""
    if proposal.peeled and proposal.whole:
        return _on_skin(proposal.peeled, proposal.whole, proposal.pose)
    if proposal.level:
        return _by_texture(pair, proposal.level, proposal)
    candidate = _by_shape(proposal.peeled or pair, proposal)
    if textured and candidate.evidence.information:
        twin = _by_texture(pair, textured, proposal._replace(pose=candidate.pose))
        if twin.pattern and twin.pattern.common.correlation > LEAST_CORRELATION / 2:
            return twin
    return candidate


def _by_shape(pair: Pair, proposal: Proposal) -> Candidate:
    """Along a direction that the scene leaves free, the candidate stays where it started."""
    start, stages = proposal[:2]
    found = _measured(pair, pair.run(start, stages), proposal.is_local)
    information = found.evidence.information
    # With a free scale, the way back to the start can lead through a single point.
    if information and information.free.any() and not pair.problem.motion.with_scale:
        held = information.slid_towards(start, found.pose)
        if not (pair.same(start, found.pose) or pair.same(held, found.pose)):
            return _measured(pair, pair.run(held, stages[-1:]), proposal.is_local)
    return found


def _by_texture(pair: Pair, level: TexturedPair, proposal: Proposal) -> Candidate:
    fit = level.refined(proposal.pose, stays=proposal.by_marks)
    found = _measured(pair, fit, proposal.is_local)
    if (shape := found.evidence.information) is None:
        return found
    return replace(found, pattern=PatternFit.of(level, fit.pose, shape, proposal.by_marks))


def _on_skin(peeled: Pair, whole: Candidate, start: np.ndarray) -> Candidate:
    finished = finish(peeled, whole.fit._replace(pose=start), whole.textures())
    found = _measured(peeled, finished.fit, whole.is_local)
    return replace(found, pattern=whole.pattern, finished=finished)


def _measured(pair: Pair, fit: Fit, is_local: bool) -> Candidate:
    is_late = pair.problem.monitor.out_of_time()  # then no result is ok, whatever is seen
    seen_through = 0.0 if is_late else pair.seen_through_at(fit.pose)
    return Candidate(fit, pair.evidence_at(fit.pose), seen_through, pair, is_local)
