"""Comparing two submaps: how alike they look, and the poses at which they fit."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import islice
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from icpreg.geometry.transforms import apply, invert, rigid
from icpreg.graph.links import Link
from icpreg.mapping.loops.submaps import Submap
from icpreg.mapping.pairs import aligner, level_chance
from icpreg.mapping.views import link_of
from icpreg.proposals.matching import nearest_descriptors
from icpreg.registration.clouds import Cloud
from icpreg.registration.from_descriptors import QUICK, GlobalSearch
from icpreg.registration.options import RegisterOptions
from icpreg.registration.pair import NEAR, PATIENT, WIDE, Candidate
from icpreg.registration.pyramid import Pyramid
from icpreg.search.blocks import to_blocks
from icpreg.trust.limits import LEAST_LEAD, MOST_SEEN_THROUGH
from icpreg.trust.score import score_of
from icpreg.trust.status import Status
from icpreg.trust.verdict import Findings, judge

_KEPT_PYRAMIDS = 16
_LEVEL_VOXEL = 0.6  # of the odometry's: many level scans together are denser than one
_SALIENT = 256  # descriptors that stand for a submap
_REFINED = 4  # poses of one search
_HOPELESS = 0.1  # as a share of the promise of the search's best pose
_ROUGH_SHIFT, _ROUGH_TURN = 2.0, 0.1  # voxels and radians: the error of a pose not yet refined
_WARP = 0.1  # voxels: what drift within the submaps adds to the error of a match
# Two maps conflict if over the first share of their points meet, and under the second share of
# those agree.
_WIDELY, _MOSTLY = 0.35, 0.4
_UP = np.array((0.0, 0.0, 1.0))


class Scale(NamedTuple):
    """The scale at which two submaps are compared. It is rounded, so that the cache can be used."""

    voxel: float
    level: bool

    @classmethod
    def of(cls, submap: Submap) -> "Scale":
        voxel = submap.voxel * (_LEVEL_VOXEL if submap.level else 1)
        return cls(2 ** (round(2 * math.log2(voxel)) / 2), submap.level)


class Match(NamedTuple):
    link: Link  # between the anchors' frames
    candidate: Candidate
    score: float  # the log of its odds against chance

    @property
    def is_conflict(self) -> bool:
        """One map stands in the other's empty space, or they meet widely and mostly differ."""
        _, evidence, seen_through = self.candidate
        differ = evidence.agreement < min(_MOSTLY, evidence.support / _WIDELY)
        return seen_through > MOST_SEEN_THROUGH or (differ and self.score < 0)

    @property
    def beats_chance(self) -> bool:
        return self.score > LEAST_LEAD and self.is_ok()

    def is_ok(self, lead: float | None = None) -> bool:
        """The verdict of `register`. `lead` is that over the other poses of a search."""
        fit, evidence, seen_through = self.candidate
        findings = Findings(evidence, evidence.free_directions(np.zeros(3)), seen_through)
        if lead is not None:
            findings = findings._replace(over_chance=self.score, lead=lead)
        return judge(fit, findings).status is Status.OK


class Places:
    """Prepares submaps when they are asked for. What it remembers changes no result."""

    def __init__(self, solver: str) -> None:
        self._options = RegisterOptions(solver=solver, threads=1)
        self._pyramid = lru_cache(_KEPT_PYRAMIDS)(_prepared)
        self._signatures = WeakKeyDictionary[Submap, dict[Scale, np.ndarray]]()

    def likeness(self, submap: Submap, others: Sequence[Submap]) -> np.ndarray:
        """For each of the others, how many of the submap's descriptors find their nearest there."""
        scale = Scale.of(submap)
        own = self._signature(submap, scale)
        products = [nearest_descriptors(own, self._signature(each, scale), 1)[1] for each in others]
        return np.bincount(np.argmax(products, axis=0), minlength=len(others))

    def compare(self, submaps: Sequence[Submap], source: int, target: int) -> "Comparison":
        scale = Scale.of(submaps[source])
        pyramids = [self._pyramid(submaps[each], scale) for each in (source, target)]
        return Comparison((source, target), pyramids, self._options)

    def _signature(self, submap: Submap, scale: Scale) -> np.ndarray:
        known = self._signatures.setdefault(submap, {})
        if scale not in known:
            rows = self._pyramid(submap, scale).descriptors(0).most_salient(_SALIENT)[1]
            known[scale] = to_blocks(np.resize(rows, (_SALIENT, rows.shape[1])))
        return known[scale]


def _prepared(submap: Submap, scale: Scale) -> Pyramid:
    cloud = Cloud(submap.points, "a submap", viewpoint=np.zeros(3))
    cloud.plane = _UP if scale.level else None
    return Pyramid(cloud, scale.voxel, 1)


class Comparison:
    """Fits two submaps to each other. Its poses are T_target_source between their own frames."""

    def __init__(
        self, ends: tuple[int, int], pyramids: Sequence[Pyramid], options: RegisterOptions
    ) -> None:
        self._ends, self._coarse = ends, aligner(pyramids[0], pyramids[1], options)
        self._source, self._target = (rigid(None, each.cloud.origin) for each in pyramids)
        self._chance = level_chance(pyramids[1])

    def near(self, guess: np.ndarray) -> Match | None:
        return self._match(self._coarse.refined(self._local(guess), NEAR + PATIENT), 0)

    def search(self, guess: np.ndarray, is_plausible: Callable[[Link], bool]) -> list[Match]:
        """The fits from a poor guess, and the plausible ones that the shapes alone suggest."""
        coarse, search = self._coarse, GlobalSearch(self._coarse)
        found = [coarse.refined(self._local(guess), stages) for stages in (NEAR, WIDE + NEAR)]
        rough = np.diag(np.repeat([_ROUGH_SHIFT * coarse.voxel, _ROUGH_TURN], 3) ** 2)
        starts = (
            start
            for start, promise in search.proposals(QUICK, 0)
            if promise > _HOPELESS
            and not any(coarse.same(start, each.pose) for each in found)
            and is_plausible(Link(*self._ends, self._given(start), rough))
        )
        for start in islice(starts, _REFINED):
            found.append(coarse.refined(start))
        matches = (self._match(each, search.votes(each.pose)[0]) for each in found)
        return [match for match in matches if match and is_plausible(match.link)]

    def settled(self, match: Match) -> Match:
        """Refine a match until it converges. A search saves time by not doing so for every pose."""
        again = self.near(match.link.T_target_source)
        return again._replace(score=match.score) if again else match

    def _match(self, candidate: Candidate, votes: float) -> Match | None:
        if candidate.evidence.information is None:
            return None
        link = link_of(*self._ends, candidate, self._coarse.voxel, _WARP)
        assert link.centre is not None
        link = link._replace(
            T_target_source=self._given(candidate.pose), centre=apply(self._target, link.centre)
        )
        score = score_of(candidate.evidence, candidate.seen_through, votes)
        return Match(link, candidate, score - self._chance)

    def _local(self, pose: np.ndarray) -> np.ndarray:
        return invert(self._target) @ pose @ self._source

    def _given(self, pose: np.ndarray) -> np.ndarray:
        return self._target @ pose @ invert(self._source)
