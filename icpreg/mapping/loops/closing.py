"""Finding the loops that a new submap closes, and refusing those that only look like one."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from icpreg.geometry.transforms import apply, invert, rotation_angle
from icpreg.geometry.twists import distance_between
from icpreg.graph.links import Link
from icpreg.graph.spread import Spread
from icpreg.mapping import limits
from icpreg.mapping.loops.places import Match, Places
from icpreg.mapping.loops.storeys import Storeys
from icpreg.mapping.loops.submaps import Submap, probes_of
from icpreg.mapping.views import between


class LoopSearch:
    """Finds the loops that a graph's newest submap closes with any but the one just before it."""

    def __init__(
        self, submaps: Sequence[Submap], poses: np.ndarray, links: Sequence[Link], places: Places
    ) -> None:
        self._submaps, self._poses, self._links, self._places = submaps, poses, links, places
        self._spread, self._new = Spread(poses, links), len(poses) - 1
        self._storeys = Storeys(submaps, poses, places.prepared(submaps[-1]))
        paths = np.array([each.path for each in submaps])
        self._paths = paths @ poses[:, :3, :3].swapaxes(1, 2) + poses[:, None, :3, 3]

    def loops(self) -> list[Match]:
        sure, unsure = self._candidates()
        fits = (
            self._near(self._new, old, self._poses[self._new]) for old in sure[: limits.MOST_SURE]
        )
        loops = [each for each in fits if each and each.is_ok() and self._is_plausible(each.link)]
        recognised = self._recognised(unsure)
        witnessed = self._with_witnesses(recognised) if recognised else []
        return loops + (witnessed if witnessed and not self._may_be_a_copy(witnessed[0]) else [])

    def _candidates(self) -> tuple[list[int], list[int]]:
        """The old submaps that the path may pass, the nearest first.

        The first list has those whose pose relative to the new one is sure. For those in the
        second, it may have drifted too far for ICP alone.
        """
        new, submap = self._new, self._submaps[-1]
        gaps = self._gaps(new, self._poses[new])
        lengths = np.linalg.norm(gaps, axis=1)
        errors = self._spread.errors(new, np.arange(new - 1), self._poses[new, :3, 3])
        towards = np.einsum("nsi,ni->ns", errors[..., :3], gaps / (lengths[:, None] + 1e-30))
        within = lengths < limits.NEAR * submap.radius + limits.DEVIATIONS * towards.std(axis=1)
        within &= ~self._on_other_storeys(new)
        variances = (np.square(errors) @ np.repeat([1, submap.radius**2], 3)).mean(axis=1) / 3
        sure = variances < (limits.ROUGH_SHIFT * submap.voxel) ** 2
        order = np.argsort(lengths, kind="stable")
        return order[(within & sure)[order]].tolist(), order[(within & ~sure)[order]].tolist()

    def _recognised(self, candidates: list[int]) -> Match | None:
        """The one place that the new submap fits clearly best, of all that the drift allows."""
        new, submap = self._new, self._submaps[-1]
        candidates = candidates[:1] + self._most_alike(candidates[1:], limits.MOST_ALIKE)
        pairs = {old: self._places.compare(self._submaps, new, old) for old in candidates}
        matches = [
            match
            for old, pair in pairs.items()
            for match in pair.search(between(self._poses, new, old), self._is_plausible)
        ]
        if not matches:
            return None
        best, probes = max(matches, key=lambda match: match.score), probes_of(submap)
        rivals = [
            each.score
            for each in matches
            if distance_between(self._placed(each), self._placed(best), probes)
            > limits.SAME_PLACE * submap.voxel
        ]
        best = pairs[best.link.target].settled(best)
        return best if best.is_ok(best.score - np.logaddexp.reduce([0, *rivals])) else None

    def _with_witnesses(self, first: Match) -> list[Match]:
        """Go back along the path, as a match would lay it, for as long as it runs by the old one.

        At least one earlier submap must fit there too. None may stand in its empty space. Nor may
        one fit where the odometry knows that it was not, for then the scene repeats itself.
        """
        found, inconclusive = [first], 0
        for source in range(self._new - 1, 1, -1):
            last = found[-1]
            pose = self._placed(last) @ between(self._poses, source, last.link.source)
            lengths = np.linalg.norm(self._gaps(source, pose), axis=1)
            lengths[~self._tied_by_odometry(last.link.target)[: len(lengths)]] = np.inf
            lengths[self._on_other_storeys(source)] = np.inf
            in_view = lengths.min() < limits.IN_VIEW * self._submaps[source].radius
            tied = self._tied_by_odometry(last.link.source)[source]
            if inconclusive > limits.MOST_INCONCLUSIVE or not (in_view and tied):
                break
            match = self._near(source, int(lengths.argmin()), pose)
            if match and match.candidate.look_closely().seen_through > limits.WITNESS_CONFLICT:
                return []
            if match and match.beats_chance:
                if not self._is_plausible(match.link):
                    return []
                found, inconclusive = [*found, match], 0
            else:
                inconclusive += 1
        known = {link[:2] for link in self._links}
        return [each for each in found if each.link[:2] not in known] if len(found) > 1 else []

    def _may_be_a_copy(self, match: Match) -> bool:
        """Whether the scene repeats itself here, at a distance that the drift could have hidden.

        The sensor may then be at a copy that no map holds yet, so that no rival could show it.
        """
        new, old, here = self._new, match.link.target, self._poses[self._new]
        same = limits.SAME_PLACE * self._submaps[new].voxel
        shifts, turns = np.hsplit(self._spread.errors(new, old, here[:3, 3]), 2)
        reach = math.dist(self._placed(match)[:3, 3], here[:3, 3]) + 2 * _largest_deviation(shifts)
        around = dict.fromkeys(range(max(new - limits.AROUND, 0), new - 1), here)
        around |= {
            each: self._placed(match)
            for each in range(max(old - limits.AROUND, 0), min(old + limits.AROUND + 1, new - 1))
            if abs(each - old) < new - each
        }
        for other in self._most_alike([each for each in around if each != old], limits.MOST_COPIES):
            pair = self._places.compare(self._submaps, new, other)
            guess = invert(self._poses[other]) @ around[other]
            for copy in pair.search(guess, partial(_is_apart, guess, same)):
                offset = invert(around[other]) @ self._placed(copy)
                near = np.linalg.norm(offset[:3, 3]) < reach
                parallel = rotation_angle(offset) < limits.DEVIATIONS * _largest_deviation(turns)
                if near and parallel and copy.score > limits.COPY_SHARE * match.score:
                    return True
        return False

    def _most_alike(self, others: list[int], count: int) -> list[int]:
        if len(others) <= count:
            return others
        votes = self._places.likeness(self._submaps[-1], [self._submaps[each] for each in others])
        return [others[row] for row in np.argsort(-votes, kind="stable")[:count]]

    def _tied_by_odometry(self, node: int) -> np.ndarray:
        """For each submap, whether the odometry alone gives its pose relative to this one."""
        doubts = np.array([each.doubt for each in self._submaps])
        return abs(doubts - doubts[node]) < limits.SAME_PLACE * self._submaps[node].voxel

    def _on_other_storeys(self, source: int) -> np.ndarray:
        """For each older submap, whether a climb parts its path from this one's."""
        gaps = self._gaps(source, self._poses[source])
        return self._storeys.would_merge(source, np.arange(len(gaps)), gaps)

    def _gaps(self, source: int, pose: np.ndarray) -> np.ndarray:
        """The shortest way from a submap's path, at a pose, to that of each older submap."""
        own, count = apply(pose, self._submaps[source].path), source - 1
        gaps = (self._paths[:count, :, None] - own).reshape(count, -1, 3)
        return gaps[np.arange(count), np.square(gaps).sum(axis=2).argmin(axis=1)]

    def _near(self, source: int, target: int, pose: np.ndarray) -> Match | None:
        pair = self._places.compare(self._submaps, source, target)
        return pair.near(invert(self._poses[target]) @ pose)

    def _placed(self, match: Match) -> np.ndarray:
        """Where a match puts its source in the world."""
        return self._poses[match.link.target] @ match.link.T_target_source

    def _is_plausible(self, link: Link) -> bool:
        shift = (self._poses[link.target] @ link.T_target_source - self._poses[link.source])[:3, 3]
        if self._storeys.would_merge(link.source, link.target, shift):
            return False
        return self._spread.surprise(link) < limits.LOOP_SURPRISE


def _is_apart(pose: np.ndarray, distance: float, link: Link) -> bool:
    return math.dist(pose[:3, 3], link.T_target_source[:3, 3]) > distance


def _largest_deviation(samples: np.ndarray) -> float:
    return float(np.linalg.norm(samples, 2)) / math.sqrt(len(samples))
