"""Comparing two submaps: how alike they look, and the poses at which they fit."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from icpreg.geometry.transforms import apply, invert, rigid
from icpreg.graph.links import Link
from icpreg.mapping import limits
from icpreg.mapping.loops.submaps import Submap
from icpreg.mapping.views import link_of
from icpreg.proposals.matching import nearest_descriptors
from icpreg.registration.interface import (
    Candidate,
    Cloud,
    Effort,
    Pyramid,
    RegisterOptions,
    judge,
    measure,
    pair_of,
    refine,
    search,
)
from icpreg.search.blocks import to_blocks
from icpreg.trust.limits import LEAST_LEAD
from icpreg.trust.status import Status

_KEPT_PYRAMIDS = 16
_UP = np.array((0.0, 0.0, 1.0))


class Scale(NamedTuple):
    """The scale at which two submaps are compared. It is rounded, so that the cache can be used."""

    voxel: float
    is_2d: bool

    @classmethod
    def of(cls, submap: Submap) -> "Scale":
        voxel = submap.voxel * (limits.VOXEL_2D if submap.is_2d else 1)
        return cls(2 ** (round(2 * math.log2(voxel)) / 2), submap.is_2d)


class Match(NamedTuple):
    link: Link  # between the anchors' frames
    candidate: Candidate
    score: float  # the log of its odds against chance

    @property
    def beats_chance(self) -> bool:
        return self.score > LEAST_LEAD and self.is_ok()

    def is_ok(self, lead: float | None = None) -> bool:
        """The verdict of `register`. `lead` is that over the other poses of a search."""
        findings = measure(self.candidate)
        if lead is not None:
            findings = findings._replace(score=self.score, lead=lead)
        return judge(findings).status is Status.OK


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

    def prepared(self, submap: Submap) -> Pyramid:
        return self._pyramid(submap, Scale.of(submap))

    def compare(self, submaps: Sequence[Submap], source: int, target: int) -> "Comparison":
        scale = Scale.of(submaps[source])
        pyramids = [self._pyramid(submaps[each], scale) for each in (source, target)]
        return Comparison((source, target), pyramids, self._options)

    def _signature(self, submap: Submap, scale: Scale) -> np.ndarray:
        known = self._signatures.setdefault(submap, {})
        if scale not in known:
            rows = (
                self._pyramid(submap, scale).descriptors(0).most_salient(limits.SUBMAP_SALIENT)[1]
            )
            known[scale] = to_blocks(np.resize(rows, (limits.SUBMAP_SALIENT, rows.shape[1])))
        return known[scale]


def _prepared(submap: Submap, scale: Scale) -> Pyramid:
    cloud = Cloud(submap.points, "a submap", viewpoint=np.zeros(3))
    cloud.plane, cloud.path = _UP if scale.is_2d else None, submap.path - cloud.origin
    return Pyramid(cloud, scale.voxel, 1)


class Comparison:
    """Fits two submaps to each other. Its poses are T_target_source between their own frames."""

    def __init__(
        self, ends: tuple[int, int], pyramids: Sequence[Pyramid], options: RegisterOptions
    ) -> None:
        self._ends, self._pair = ends, partial(pair_of, pyramids[0], pyramids[1], options)
        self._source, self._target = (rigid(None, each.cloud.origin) for each in pyramids)

    def near(self, guess: np.ndarray) -> Match | None:
        candidate = refine(self._pair(), self._local(guess), to_convergence=True)
        return self._match(candidate, candidate.score())

    def search(self, guess: np.ndarray, is_plausible: Callable[[Link], bool]) -> list[Match]:
        """The plausible fits, from a poor guess and from the shapes alone."""
        pair = self._pair(self._local(guess))
        rough = np.diag(np.repeat([limits.ROUGH_SHIFT * pair.voxel, limits.ROUGH_TURN], 3) ** 2)
        ranking = search(
            pair,
            Effort.QUICK,
            lambda pose: is_plausible(Link(*self._ends, self._given(pose), rough)),
        )
        ranked = [ranking.best, *ranking.rivals] if ranking else []
        matches = (self._match(candidate, score) for candidate, score, _ in ranked)
        return [match for match in matches if match and is_plausible(match.link)]

    def settled(self, match: Match) -> Match:
        """Refine a match until it converges. A search saves time by not doing so for every pose."""
        again = self.near(match.link.T_target_source)
        return again._replace(score=match.score) if again else match

    def _match(self, candidate: Candidate, score: float) -> Match | None:
        if (information := candidate.evidence.information) is None:
            return None
        link = link_of(
            *self._ends, candidate.pose, information, limits.SUBMAP_WARP * candidate.pair.voxel
        )
        assert link.centre is not None
        link = link._replace(
            T_target_source=self._given(candidate.pose), centre=apply(self._target, link.centre)
        )
        return Match(link, candidate, score)

    def _local(self, pose: np.ndarray) -> np.ndarray:
        return invert(self._target) @ pose @ self._source

    def _given(self, pose: np.ndarray) -> np.ndarray:
        return self._target @ pose @ invert(self._source)
