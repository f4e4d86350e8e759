"""Growing rigid groups of scans: joining two groups, then linking and optimising their scans."""

from itertools import chain, compress

import numpy as np

from icpreg.graph.least_squares import components
from icpreg.graph.links import Link
from icpreg.graph.optimise import optimise
from icpreg.mapping import limits
from icpreg.mapping.cuts import Ends, link_to_blame
from icpreg.mapping.joins import MOST_GAIN, Join, chance_score, is_flawless, ranked_joins
from icpreg.mapping.pairs import PairPose, are_clean
from icpreg.mapping.rough import RoughPoses
from icpreg.mapping.views import Views, between


class Groups:
    """The scans of a set, as far as they have been joined.

    Scans with the same entry in `labels` are in one group. Each of the `poses` is a T_world_local,
    from a scan's centred coordinates to the frame of its group.
    """

    def __init__(self, views: Views, rough: RoughPoses) -> None:
        self.views, self.rough, self.labels = views, rough, np.arange(len(views))
        self.poses = np.tile(np.eye(4), (len(views), 1, 1))
        self.links: dict[Ends, Link] = {}
        self.disputed: set[Ends] = set()  # the joins that contradict the rough poses
        self._conflicts: set[Ends] = set()  # scans of one group that contradict each other
        self._proposals: dict[Ends, list[PairPose]] = {}
        self._fitted: dict[Ends, Link] = {}  # also those that the graph has dropped for now
        self._moved = np.zeros(len(views), bool)  # the scans that have moved since they were linked
        self._odds: dict[Ends, float] = {}  # of each link that joined two groups
        self._starts: dict[Ends, list[np.ndarray]] = {}
        # The lead of each join that was scored, so as not to score it again on the same evidence.
        self._leads: dict[object, float] = {}

    def members(self, scan: int) -> np.ndarray:
        return np.flatnonzero(self.labels == self.labels[scan])

    def propose(self, source: int, target: int, proposals: list[PairPose]) -> None:
        """Add a pair's proposals. They replace earlier ones for about the same pose."""
        pair = source, target
        earlier = [
            old
            for old in self._proposals.get(pair, [])
            if not any(self._same(old.source, old.pose, new.pose) for new in proposals)
        ]
        self._proposals[pair] = sorted(proposals + earlier, key=lambda each: -each.score)

    def out_of_place(self, poses: np.ndarray) -> list[Ends]:
        """The pairs of one group that fit well near these poses, but clearly not at them."""
        views, found = self.views, []
        for source, target, pose, score in (each[0] for each in self._proposals.values() if each):
            if score > limits.JOIN_THRESHOLDS[-1] and self.labels[source] == self.labels[target]:
                off = views.voxels_between(source, pose, between(poses, source, target))
                if limits.NEW_START < off < limits.ROUGHEST * views.radii[source] / views.voxel:
                    found.append((source, target))
        return found

    def grow(self, patient: bool) -> None:
        """Make every join that the proposals so far support, the surest first.

        With `patient`, joins that are doubtful or contradict the rough poses wait for a later call.
        """
        self.rough.measure(chain(*self._proposals.values()))
        waits = patient and not len(self.rough.known)  # rough poses leave no better pair to come
        for threshold in limits.JOIN_THRESHOLDS[: -1 if waits else None]:
            while self._join_all(threshold, may_dispute=False):
                self._link_and_optimise()
        while not patient and self._join_all(limits.JOIN_THRESHOLDS[0], may_dispute=True):
            self._link_and_optimise()
        if self._cut_a_wrong_link():
            self.grow(patient)

    def _join_all(self, threshold: float, may_dispute: bool) -> bool:
        across = [
            each
            for (source, target), proposals in self._proposals.items()
            if self.labels[source] != self.labels[target]
            for each in proposals
            if may_dispute or not self.rough.contradicts(each)
        ]
        across.sort(key=lambda each: (-each.score, each[:2]))  # the same order on any workers
        ends = np.array([each[:2] for each in across], int).reshape(-1, 2)
        needed, joined = threshold + chance_score(self.views), False
        for proposal in across:
            first, second = self.labels[[proposal.source, proposal.target]]
            if first != second and proposal.score + MOST_GAIN > needed:
                rows = np.flatnonzero(np.isin(self.labels[ends], (first, second)).all(axis=1))
                rows = rows[self.labels[ends[rows, 0]] != self.labels[ends[rows, 1]]]
                joined |= self._join(proposal, [across[row] for row in rows], threshold)
        return joined

    def _join(self, seed: PairPose, proposals: list[PairPose], threshold: float) -> bool:
        """Whether anything changed: the groups were joined, or a proposal proved wrong."""
        first, second = sorted(map(self.members, seed[:2]), key=lambda rows: (len(rows), rows[0]))
        state = first.tobytes(), second.tobytes(), sum(each.score for each in proposals)
        if self._leads.get(state, threshold) < threshold:
            return False
        best, *others = ranked_joins(self.views, self.rough, self.poses, (first, second), proposals)
        self._leads[state] = best.odds - chance_score(self.views)
        if self._leads[state] < threshold:
            return False
        fit = self.views.refined(*best.proposals[0][:3])
        if fit.evidence.information is None or not best.is_fixed(fit):
            self._leads[state] = -np.inf
            return False
        if fit.is_contradicted():
            self._forget(*best.proposals[0][:3])
            return True
        if threshold > limits.JOIN_THRESHOLDS[-1] and not are_clean((fit, *best.witnesses)):
            return False  # it may be a look-alike, so the right pose gets time to turn up
        link, poses = self.views.link(*best.proposals[0][:2], fit), self.poses.copy()
        poses[first] = best.motion @ poses[first]
        is_disputed = self.rough.contradicts(best.proposals[0])
        if is_disputed and not is_flawless(self.views, poses, (first, second), best.proposals[0]):
            self._leads[state] = -np.inf
            return False
        rivals = [
            other.odds
            for other in others
            if other.odds > chance_score(self.views) - limits.NEGLIGIBLE_RIVAL
            and (
                other.odds < best.odds - threshold - limits.NEGLIGIBLE_RIVAL
                or not self._closes_a_loop(other, link, poses)
            )
        ]
        self._leads[state] = best.odds - np.logaddexp.reduce([chance_score(self.views), *rivals])
        if self._leads[state] < threshold:
            return False
        self.links[link[:2]] = self._fitted[link[:2]] = link
        self.poses, self._odds[link[:2]] = poses, self._leads[state]
        self.disputed |= {link[:2]} if is_disputed else set()
        self.labels[first], self._moved[first] = self.labels[second[0]], True
        return True

    def _closes_a_loop(self, other: Join, link: Link, poses: np.ndarray) -> bool:
        """Whether the other join can hold as well as `link`, so that it is a loop and no rival."""
        source, target, pose, _ = other.proposals[0]
        if (source, target) == link[:2]:
            return False
        fit = self.views.refined(source, target, pose)
        if fit.evidence.information is None:
            return False
        inside = np.isin(self.labels, self.labels[[source, target]])
        held = [
            each._replace(trusted=True)
            for each in (link, *self.links.values())
            if inside[each.source]
        ]
        links = [*held, self.views.link(source, target, fit)]
        return bool(optimise(poses, links, most_surprise=limits.RIVAL_SURPRISE).kept[-1])

    def _link_and_optimise(self) -> None:
        """Link the scans that now meet, and let the graph share out the errors."""
        for _, proposals in sorted(self._proposals.items()):
            for source, target, pose, score in proposals[:1]:
                # Such a pair may close a loop whose ends have drifted apart.
                if (
                    self.labels[source] == self.labels[target]
                    and score > limits.JOIN_THRESHOLDS[-1]
                ):
                    self._try_link(source, target, pose)
        for _ in range(limits.MOST_LINKING_PASSES):
            self._link_neighbours()
            before = self.poses
            self._optimise()
            moves = map(self.views.voxels_between, range(len(before)), before, self.poses)
            self._moved = np.array([*moves]) > limits.NEW_START
            if not self._moved.any():
                break

    def _link_neighbours(self) -> None:
        for label in np.unique(self.labels[self._moved]):
            members = np.flatnonzero(self.labels == label)
            for pair in self.views.near_pairs(
                self.poses, members[self._moved[members]], members, limits.NEIGHBOURS
            ):
                if pair not in self.links:
                    self._try_link(*pair, between(self.poses, *pair))

    def _try_link(self, source: int, target: int, start: np.ndarray) -> None:
        views, tried = self.views, self._starts.setdefault((source, target), [])
        if tried and views.voxels_between(source, np.array(tried), start).min() < limits.NEW_START:
            return
        tried.append(start)
        if (source, target) in self.links:
            return
        if views.meeting(source, target, start).overlap > limits.LEAST_OVERLAP:
            fit = views.refined(source, target, start)
            fits = limits.FITS.met_by(fit.evidence) and self._same(source, start, fit.pose)
            if fits and fit.is_contradicted():
                self._conflicts.add((source, target))
            elif fits:
                self._fitted[source, target] = views.link(source, target, fit)
                self._conflicts.discard((source, target))

    def _cut_a_wrong_link(self) -> bool:
        """Its scans are then tried again, at any other pose."""
        self._conflicts = {each for each in self._conflicts if not np.ptp(self.labels[[*each]])}
        weakest_first = sorted(self.links, key=lambda ends: self._odds.get(ends, 0.0))
        if (wrong := link_to_blame(len(self.views), weakest_first, self._conflicts)) is None:
            return False
        self._forget(*wrong, self._fitted.pop(wrong).T_target_source)
        self.disputed.discard(wrong)
        self._optimise()
        self._fitted = {e: k for e, k in self._fitted.items() if not np.ptp(self.labels[[*e]])}
        return True

    def _forget(self, source: int, target: int, pose: np.ndarray) -> None:
        proposals = self._proposals.get((source, target), [])
        proposals[:] = [each for each in proposals if not self._same(source, each.pose, pose)]

    def _optimise(self) -> None:
        """Optimise the pose graph. A scan leaves its group if all of its links are dropped."""
        links = [
            each
            for each in self._fitted.values()
            if self.labels[each.source] == self.labels[each.target]
        ]
        solution = optimise(self.poses, links, most_surprise=limits.LINK_SURPRISE)
        self.poses = solution.poses
        self.links = {each[:2]: each for each in compress(links, solution.kept)}
        self.labels = components(len(self.views), *np.array([*self.links], int).reshape(-1, 2).T)

    def _same(self, source: int, first: np.ndarray, second: np.ndarray) -> bool:
        return bool(self.views.voxels_between(source, first, second) < limits.SAME_MOTION)
