"""Choosing a pose with a texture: among those that the shape allows, the pattern decides."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from icpreg.fitting.loop import Fit
from icpreg.geometry.transforms import apply, rotation_angle
from icpreg.geometry.twists import scale_of
from icpreg.proposals.spots import propose_from_texture
from icpreg.registration.from_symmetry import is_as_good
from icpreg.registration.mesh_skins import choose_by_shape
from icpreg.registration.pair import NEAR, WIDE, Candidate, Pair
from icpreg.registration.ranking import SHORT_TURN, Choice, Ranked
from icpreg.registration.texture_fits import GATE, TexturedPair, TextureFit
from icpreg.trust.limits import (
    CLOSER_PATTERN,
    LEAST_CORRELATION,
    LEAST_LEAD,
    LOOK_ALIKE,
    MOST_SEEN_THROUGH,
    NEARER,
    RIVAL_DETAILS,
    SHARED_SHAPE,
)
from icpreg.trust.pattern import closeness_of

_MOST_REFINED, _MOST_RIVALS = 8, 4
_MOST_SYMMETRIC = 4  # the poses of one figure with two mirror lines
_FLAT = 0.9  # the share of the normals that lies along one axis
_HOPELESS, _UNLIKE = 0.45, 0.7  # of the best proposal's promise, and of its correlation
_MOST_TWISTED = 0.6  # radians: how far off a single match may turn a pose


class TexturedChoice(NamedTuple):
    choice: Choice
    level: TexturedPair | None = None  # at which the patterns match, if they do
    is_fixed: bool = False  # whether shape and pattern together leave nothing free
    repeats: bool = False
    by_marks: bool = False  # which the coarse points blur


def choose_with_texture(coarse: Pair) -> TexturedChoice:
    """A pattern too fine for the coarse points is searched for on the fine ones."""
    level = TexturedPair(coarse)
    by_shape = _bare_start(coarse)
    found = _Contest(coarse, level, by_shape).choice() if by_shape else None
    if by_shape is None or found is None or not (found.is_fixed or found.repeats):
        by_shape = choose_by_shape(coarse)
        found = _Contest(coarse, level, by_shape).choice()
    is_settled = found.is_fixed and not found.repeats
    if is_settled or _is_sure(by_shape) or coarse.problem.monitor.out_of_time():
        return found
    if found.repeats and not found.by_marks:
        return found
    finer = _Contest(coarse, TexturedPair(coarse, fine=True), found.choice).choice()
    return finer if finer.is_fixed or (finer.level and not found.level) else found


def _bare_start(coarse: Pair) -> Choice | None:
    """The refined start, if it shows a shape such as a wall, which no search by shape can place."""
    if coarse.problem.mode == "global":
        return None
    coarse.problem.monitor.stage = "local"
    local = coarse.refined(coarse.problem.start(), NEAR)
    if local.evidence.constrained or not LOOK_ALIKE.met_by(local.evidence):
        return None
    return Choice(Ranked(math.nan, math.nan, local, True), [], 0.0, 0.0)


def _is_sure(choice: Choice) -> bool:
    return choice.lead >= LEAST_LEAD and choice.best.candidate.evidence.constrained


class _Contest:
    """The poses that the shape suggests and those that the texture does, refined on one level."""

    def __init__(self, coarse: Pair, level: TexturedPair, by_shape: Choice) -> None:
        self._coarse, self._level, self._by_shape = coarse, level, by_shape
        self._start = coarse.problem.start()
        self._poses: list[np.ndarray] = []
        self._fits: list[TextureFit] = []
        self._try(by_shape.best.candidate.pose, by_shape.best.is_local)
        self._own = self._fits[0] if self._fits else None
        coarse.problem.monitor.stage = "search"
        for entry in by_shape.rivals[:_MOST_RIVALS]:
            if self._is_allowed(entry.candidate):
                self._try(entry.candidate.pose, entry.is_local)
        self._search()

    def choice(self) -> TexturedChoice:
        by_shape, level = self._by_shape, self._level
        if not (tied := self._leaders()):
            return TexturedChoice(by_shape)
        is_own_tied = any(each is self._own for each in tied)
        if _is_sure(by_shape) and is_own_tied:
            return TexturedChoice(by_shape, level, True)
        tied.sort(key=self._preference)
        # Long lines match wherever they slide, so what lies along them or across them decides.
        stopped = [] if all(each.is_fixed for each in tied) else self._stopped_by_marks(tied)
        tied = stopped or _closest_across(tied)
        best = next((each for each in tied if each.matches), tied[0])
        has_guess = self._coarse.problem.mode not in ("auto", "global")
        if has_guess and not is_own_tied and self._from_start(best.pose) > WIDE[0].gate:
            elsewhere = by_shape._replace(rivals=[_ranked(best)], lead=0.0)
            return TexturedChoice(elsewhere)
        rivals = [each for each in tied if each is not best and self._contests(each, best)]
        # Slides try every place along the lines, so they cannot have missed a copy alongside.
        if self._start_settles(tied) or (stopped and self._start_settles_each(best, rivals)):
            reach = NEARER * self._from_start(best.pose)
            rivals = [each for each in rivals if self._from_start(each.pose) <= reach]
        others = [each for each in self._fits if each is not best and self._differ(each, best)]
        ranked = [_ranked(each) for each in rivals or others]
        choice = Choice(_ranked(best), ranked, best.score, 0.0 if rivals else best.score)
        return TexturedChoice(choice, level, best.is_fixed, bool(rivals), bool(stopped))

    def _leaders(self) -> list[TextureFit]:
        """The poses at which the pattern matches about as closely as at any."""
        if not (matching := [each for each in self._fits if each.matches]):
            return []
        least = RIVAL_DETAILS * max(each.pattern.details for each in matching)
        wide = [each for each in self._fits if each.pattern.details >= least]
        closest = max(each.pattern.closeness for each in wide if each.matches)
        return [each for each in wide if each.pattern.closeness > closest - CLOSER_PATTERN]

    def _stopped_by_marks(self, tied: list[TextureFit]) -> list[TextureFit]:
        """Where the pattern leaves one motion loose, the places along it at which marks meet."""
        level, slid = self._level, list[TextureFit]()
        for fit in tied:
            is_new = all(
                self._differ(fit, each._replace(loose=each.softest))
                or _turn_between(fit.pose, each.pose) > SHORT_TURN
                for each in slid
            )
            if is_new and fit.loose.shape[1] <= fit.softest.shape[1] == 1:
                slid.append(fit)
        found = (
            self._measure(fit, False) for fit in level.stopped_by_marks(slid[:_MOST_SYMMETRIC])
        )
        fits = [fit._replace(loose=np.empty((7, 0))) for fit in found if fit]
        return sorted(fits, key=self._preference) if any(fit.matches for fit in fits) else []

    def _preference(self, fit: TextureFit) -> tuple[bool, float]:
        return self._is_back_to_back(fit), self._from_start(fit.pose)

    def _contests(self, rival: TextureFit, best: TextureFit) -> bool:
        is_behind = self._is_back_to_back(rival) and not self._is_back_to_back(best)
        return self._differ(rival, best) and not is_behind

    def _start_settles(self, tied: list[TextureFit]) -> bool:
        """A guess settles any tie. The mere identity settles none between copies side by side."""
        if self._coarse.problem.mode != "auto":
            return self._coarse.problem.mode in ("guess", "identity")
        turns = (_turn_between(a.pose, b.pose) for a, b in combinations(tied, 2))
        return len(tied) <= _MOST_SYMMETRIC and all(turn > SHORT_TURN for turn in turns)

    def _start_settles_each(self, best: TextureFit, rivals: list[TextureFit]) -> bool:
        return all(self._start_settles([best, rival]) for rival in rivals)

    def _differ(self, rival: TextureFit, best: TextureFit) -> bool:
        """By more than a slide along what both the shape and the pattern leave free."""
        if best.is_fixed:
            return not self._level.same(rival.pose, best.pose)
        if _turn_between(rival.pose, best.pose) > SHORT_TURN:
            return False  # a stripe turned end for end is the same stripe
        along = best.shape._replace(twists=best.loose, doubts=np.full(best.loose.shape[1], np.inf))
        return not self._coarse.same(along.slid_towards(rival.pose, best.pose), rival.pose)

    def _search(self) -> None:
        problem, level = self._coarse.problem, self._level
        if problem.monitor.out_of_time():
            return
        found = propose_from_texture(level.source, level.target, level.voxel, problem.threads)
        (poses, spots, correlations, promise), reach = found, GATE * level.voxel
        waiting = promise > _HOPELESS * promise.max(initial=0)
        waiting &= correlations > _UNLIKE * correlations[:1]
        places = np.einsum("nij,nj->ni", poses[:, :3, :3], spots) + poses[:, :3, 3]
        for _ in range(_MOST_REFINED):
            for pose in self._poses:  # a match that a pose explains leads back to it
                near = np.linalg.norm(apply(pose, spots) - places, axis=1) < reach
                traces = np.einsum("nij,ij->n", poses[:, :3, :3], pose[:3, :3]) / scale_of(pose)
                waiting &= ~(near & (traces > 1 + 2 * math.cos(_MOST_TWISTED)))
            if not waiting.any() or problem.monitor.out_of_time():
                break
            waiting[row := waiting.argmax()] = False
            known = len(self._poses)
            self._try(problem.within_motion(poses[row]), False)
            if len(self._poses) == known:  # a smooth pattern leads back from farther off
                reach *= 2

    def _try(self, start: np.ndarray, is_local: bool) -> None:
        fit = self._level.refined(start)
        if any(self._level.same(fit.pose, pose) for pose in self._poses):
            return
        self._poses.append(fit.pose)
        found = self._measure(fit, is_local)
        if found and (len(self._poses) == 1 or self._is_allowed(found.candidate)):
            self._fits.append(found)

    def _measure(self, fit: Fit, is_local: bool) -> TextureFit | None:
        pattern = self._level.pattern_at(fit.pose)
        if pattern.correlation < LEAST_CORRELATION / 2:  # then it ties with no pose that matches
            return None
        return TextureFit.of(Candidate(fit, *self._coarse.measure(fit.pose)), pattern, is_local)

    def _is_allowed(self, candidate: Candidate) -> bool:
        """A poster that was moved, or a pattern of the sensor's own, must not overrule a shape."""
        if _is_sure(self._by_shape):
            return is_as_good(candidate, self._by_shape.best.candidate)
        agrees = candidate.evidence.agreement >= SHARED_SHAPE.agreement
        return agrees and candidate.seen_through <= MOST_SEEN_THROUGH

    def _is_back_to_back(self, fit: TextureFit) -> bool:
        """Whether the two scanners would have seen the surface from opposite sides.

        Without viewpoints, flat scans that start about parallel have the same side up.
        """
        own, other = (side.sight() for side in (self._coarse.source, self._coarse.target))
        if not (own.viewpoints.exact and other.viewpoints.exact):
            normals = self._coarse.source.coarse.normal_rows()
            sizes, axes = np.linalg.eigh(np.einsum("ni,nj->ij", normals, normals) / len(normals))
            before, after = (pose[:3, :3] @ axes[:, 2] for pose in (self._start, fit.pose))
            is_over = before @ after / scale_of(fit.pose) < -math.cos(SHORT_TURN)
            return bool(is_over and sizes[2] > _FLAT and self._coarse.problem.mode != "global")
        rays = apply(fit.pose, own.viewpoints.places[0]) - self._coarse.target.coarse.rows()
        return bool(np.median(np.einsum("ij,ij->i", rays, other.facing_normals())) < 0)

    def _from_start(self, pose: np.ndarray) -> float:
        return self._coarse.voxels_between(pose, self._start) + 0.1


def _closest_across(tied: list[TextureFit]) -> list[TextureFit]:
    """Those whose weakest direction matches about as closely as that of any fixed pose."""
    fixed = [closeness_of(each.weakest) for each in tied if each.matches and each.is_fixed]
    least = max(fixed, default=-math.inf) - CLOSER_PATTERN
    return [each for each in tied if closeness_of(each.weakest) > least]


def _ranked(fit: TextureFit) -> Ranked:
    return Ranked(fit.score, math.nan, fit.candidate, fit.is_local)


def _turn_between(first: np.ndarray, second: np.ndarray) -> float:
    turn = first[:3, :3] @ second[:3, :3].T / (scale_of(first) * scale_of(second))
    return float(rotation_angle(turn))
