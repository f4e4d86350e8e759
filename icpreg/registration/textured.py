"""Choosing a pose with a texture: among those that the shape allows, the pattern decides."""

import math
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface
from icpreg.fitting.loop import run_icp
from icpreg.geometry.transforms import apply, rotation_angle
from icpreg.geometry.twists import scale_of
from icpreg.jit.threads import run_together
from icpreg.proposals.spots import propose_from_texture
from icpreg.registration.candidates import NEAR, WIDE, Candidate, CoarseAligner
from icpreg.registration.look_alikes import NEARER, is_as_good, settle_look_alikes
from icpreg.registration.pyramid import FINE_PER_COARSE, Pyramid
from icpreg.registration.start import SHORT_TURN, Choice, Ranked, choose_start
from icpreg.trust.freedom import Information, generalised_eigen
from icpreg.trust.limits import (
    CLOSER_PATTERN,
    FIXING_CORRELATION,
    LEAST_CORRELATION,
    LEAST_LEAD,
    LOOK_ALIKE,
    MOST_SEEN_THROUGH,
    RIVAL_DETAILS,
    SHARED_SHAPE,
)
from icpreg.trust.pattern import Pattern, closeness_of, compare_patterns, texture_precision

# In voxels of the level that is searched.
_GATE, _KERNEL, _TOLERANCE, _SAME = 2.5, 0.5, 0.03, 1.5
_ITERATIONS, _SKETCH_POINTS = 20, 1500
_MOST_REFINED, _MOST_RIVALS = 8, 4
_MOST_SYMMETRIC = 4  # the poses of one figure with two mirror lines
_HOPELESS = 0.45  # of the best proposal's promise
_MOST_TWISTED = 0.6  # radians: how far off a single match may turn a pose


class Level(NamedTuple):
    """The two surfaces at one scale."""

    source: Surface
    target: Surface
    voxel: float

    def pattern_at(self, pose: np.ndarray) -> Pattern:
        return compare_patterns(self.source, self.target, pose, _GATE * self.voxel)


class TexturedChoice(NamedTuple):
    choice: Choice
    level: Level | None = None  # at which the patterns match, if they do
    repeats: bool = False


class _Tried(NamedTuple):
    candidate: Candidate
    pattern: Pattern
    information: Information
    is_local: bool
    weakest: float  # the pattern's correlation along the free motion in which it agrees least
    loose: np.ndarray  # (7, k): the twists that neither the shape nor the pattern resists

    @classmethod
    def of(
        cls, candidate: Candidate, pattern: Pattern, shape: Information, is_local: bool
    ) -> "_Tried":
        correlations, twists = pattern.along_free(shape)
        weakest = float(correlations.min(initial=pattern.correlation))
        loose = twists[:, correlations < FIXING_CORRELATION]
        return cls(candidate, pattern, shape, is_local, weakest, loose)

    @property
    def matches(self) -> bool:
        return self.pattern.matches(self.information)

    @property
    def pose(self) -> np.ndarray:
        return self.candidate.pose

    @property
    def is_fixed(self) -> bool:
        return not self.loose.size


def choose_with_texture(coarse: CoarseAligner) -> TexturedChoice:
    """A pattern too fine for the coarse points is searched for on the fine ones."""
    pair, sides = coarse.pair, (coarse.source, coarse.target)
    run_together([partial(side.coarse.texture, 1) for side in sides], pair.threads)
    rough = Level(coarse.source.coarse, coarse.target.coarse, coarse.voxel)
    if (bare := _bare_start(coarse)) and (found := _Contest(coarse, rough, bare).decided()):
        return found
    by_shape = settle_look_alikes(coarse, choose_start(coarse))
    contest = _Contest(coarse, rough, by_shape)
    found = contest.decided() or contest.undecided()
    if found.repeats or contest.is_fixed or _is_sure(by_shape) or pair.monitor.out_of_time():
        return found
    fine = Level(coarse.source.fine(), coarse.target.fine(), coarse.voxel / FINE_PER_COARSE)
    return _Contest(coarse, fine, found.choice).decided() or found


def most_precise(coarse: CoarseAligner, level: Level, pose: np.ndarray) -> tuple[Surface, Surface]:
    """The fine points place a sharp edge best, and the coarse ones a gentle slope under noise."""
    threads, gate = coarse.pair.threads, _GATE * coarse.voxel
    fine = run_together([partial(_fine, side) for side in (coarse.source, coarse.target)], threads)
    return max(
        ((level.source, level.target), (fine[0], fine[1])),
        key=lambda each: np.trace(texture_precision(*each, pose, gate, threads)[3:6, 3:6]),
    )


def _fine(pyramid: Pyramid) -> Surface:
    pyramid.fine().texture(1)
    return pyramid.fine()


def _bare_start(coarse: CoarseAligner) -> Choice | None:
    """The refined start, if it shows a shape such as a wall, which no search by shape can place."""
    if coarse.pair.mode == "global":
        return None
    coarse.pair.monitor.stage = "local"
    local = coarse.refined(coarse.pair.start(), NEAR)
    if local.evidence.constrained or not LOOK_ALIKE.met_by(local.evidence):
        return None
    return Choice(Ranked(math.nan, math.nan, local, True), [], 0.0, 0.0)


def _is_sure(choice: Choice) -> bool:
    return choice.lead >= LEAST_LEAD and choice.best.candidate.evidence.constrained


class _Contest:
    """The poses that the shape suggests and those that the texture does, refined on one level."""

    def __init__(self, coarse: CoarseAligner, level: Level, by_shape: Choice) -> None:
        self._coarse, self._level, self._by_shape = coarse, level, by_shape
        self._start, self.is_fixed = coarse.pair.start(), False
        self._has_guess = coarse.pair.mode in ("guess", "identity", "centroid")
        self._sketch = level.source.subset(self._sketched_slots())
        self._poses: list[np.ndarray] = []
        self._tried: list[_Tried] = []
        self._try(by_shape.best.candidate.pose, by_shape.best.is_local)
        self._own = self._tried[0] if self._tried else None
        coarse.pair.monitor.stage = "search"
        for entry in by_shape.rivals[:_MOST_RIVALS]:
            if self._is_allowed(entry.candidate):
                self._try(entry.candidate.pose, entry.is_local)
        self._search()

    def decided(self) -> TexturedChoice | None:
        """The choice, if a pattern matches and either fixes the pose or repeats."""
        found = self.undecided()
        return found if found.level and (self.is_fixed or found.repeats) else None

    def undecided(self) -> TexturedChoice:
        """The choice, which may leave directions free."""
        by_shape, own = self._by_shape, self._own
        if not (tied := self._leaders()):
            return TexturedChoice(by_shape)
        is_own_tied = any(each is own for each in tied)
        if _is_sure(by_shape) and is_own_tied:
            self.is_fixed = True
            return TexturedChoice(by_shape, self._level)
        tied.sort(key=lambda each: (self._is_back_to_back(each), self._from_start(each)))
        best = next((each for each in tied if each.matches), tied[0])
        rivals = [each for each in tied if each is not best and self._contests(each, best)]
        if self._start_settles(tied):
            reach = NEARER * self._from_start(best)
            rivals = [each for each in rivals if self._from_start(each) <= reach]
        self.is_fixed = best.is_fixed
        if self._has_guess and not is_own_tied and self._from_start(best) > WIDE[0].gate:
            return TexturedChoice(by_shape._replace(rivals=[self._ranked(best)], lead=0.0))
        others = [each for each in self._tried if each is not best and self._differ(each, best)]
        ranked = [self._ranked(each) for each in rivals or others]
        over_chance = best.pattern.score(best.information)
        choice = Choice(self._ranked(best), ranked, over_chance, 0.0 if rivals else over_chance)
        return TexturedChoice(choice, self._level, bool(rivals))

    def _leaders(self) -> list[_Tried]:
        """The poses at which the pattern matches about as closely as at any."""
        matching = [each for each in self._tried if each.matches]
        if not matching:
            return []
        # Long lines match wherever they slide, so what crosses them decides, if anything does.
        fixed = [each for each in matching if each.is_fixed]

        def closeness(each: _Tried) -> float:
            return closeness_of(each.weakest if fixed else each.pattern.correlation)

        least = RIVAL_DETAILS * max(each.pattern.details for each in fixed or matching)
        wide = [each for each in self._tried if each.pattern.details >= least]
        closest = max(closeness(each) for each in wide if each.matches)
        return [each for each in wide if closeness(each) > closest - CLOSER_PATTERN]

    def _contests(self, rival: _Tried, best: _Tried) -> bool:
        is_behind = self._is_back_to_back(rival) and not self._is_back_to_back(best)
        return self._differ(rival, best) and not is_behind

    def _start_settles(self, tied: list[_Tried]) -> bool:
        """A guess settles any tie. The mere identity settles none between copies side by side."""
        if self._coarse.pair.mode != "auto":
            return self._coarse.pair.mode in ("guess", "identity")
        turns = (_turn_between(a.pose, b.pose) for a, b in combinations(tied, 2))
        return len(tied) <= _MOST_SYMMETRIC and all(turn > SHORT_TURN for turn in turns)

    def _differ(self, rival: _Tried, best: _Tried) -> bool:
        """By more than a slide along what both the shape and the pattern leave free."""
        if not (loose := best.loose).size:
            return not self._same(rival.pose, best.pose)
        if _turn_between(rival.pose, best.pose) > SHORT_TURN:
            return False  # a stripe turned end for end is the same stripe
        loose = generalised_eigen(best.pattern.total, best.information.spread, loose)[1]
        along = best.information._replace(twists=loose, free=np.ones(loose.shape[1], bool))
        return not self._same(along.slid_towards(rival.pose, best.pose), rival.pose)

    def _search(self) -> None:
        pair, (source, target, voxel) = self._coarse.pair, self._level
        if pair.monitor.out_of_time():
            return
        poses, spots, promise = propose_from_texture(source, target, voxel, pair.threads)
        waiting = promise > _HOPELESS * promise.max(initial=0)
        places = np.einsum("nij,nj->ni", poses[:, :3, :3], spots) + poses[:, :3, 3]
        checked = 0
        for _ in range(_MOST_REFINED):
            for pose in self._poses[checked:]:  # a match that a pose explains leads back to it
                near = np.linalg.norm(apply(pose, spots) - places, axis=1) < _GATE * voxel
                traces = np.einsum("nij,ij->n", poses[:, :3, :3], pose[:3, :3]) / scale_of(pose)
                waiting &= ~(near & (traces > 1 + 2 * math.cos(_MOST_TWISTED)))
            checked = len(self._poses)
            if not waiting.any() or pair.monitor.out_of_time():
                break
            waiting[row := waiting.argmax()] = False
            self._try(pair.within_motion(poses[row]), False)

    def _try(self, start: np.ndarray, is_local: bool) -> None:
        coarse, pair, voxel = self._coarse, self._coarse.pair, self._level.voxel
        settings = replace(
            coarse.settings(NEAR[-1]),
            gate=min(_GATE * coarse.voxel, pair.options.max_distance or math.inf),
            kernel_scale=_KERNEL * coarse.voxel,
            tolerance=_TOLERANCE * voxel,
            max_iterations=min(_ITERATIONS, pair.options.max_iterations),
            metric="plane",
            textures=(self._sketch, self._level.target),
        )
        fit = run_icp(self._sketch, self._level.target, start, settings, pair.monitor)
        if any(self._same(fit.pose, pose) for pose in self._poses):
            return
        self._poses.append(fit.pose)
        pattern = self._level.pattern_at(fit.pose)
        if pattern.correlation < LEAST_CORRELATION / 2:  # then it ties with no pose that matches
            return
        candidate = Candidate(fit, *coarse.measure(fit.pose))
        is_own = len(self._poses) == 1
        if candidate.evidence.information and (is_own or self._is_allowed(candidate)):
            self._tried.append(
                _Tried.of(candidate, pattern, candidate.evidence.information, is_local)
            )

    def _is_allowed(self, candidate: Candidate) -> bool:
        """A poster that was moved, or a pattern of the sensor's own, must not overrule a shape."""
        if _is_sure(self._by_shape):
            return is_as_good(candidate, self._by_shape.best.candidate)
        agrees = candidate.evidence.agreement >= SHARED_SHAPE.agreement
        return agrees and candidate.seen_through <= MOST_SEEN_THROUGH

    def _is_back_to_back(self, tried: _Tried) -> bool:
        """Whether the two scanners would have seen the surface from opposite sides."""
        own, other = (side.sight() for side in (self._coarse.source, self._coarse.target))
        if not (own.viewpoints.exact and other.viewpoints.exact):
            return False
        rays = apply(tried.pose, own.viewpoints.places[0]) - self._coarse.target.coarse.rows()
        return bool(np.median(np.einsum("ij,ij->i", rays, other.facing_normals())) < 0)

    def _sketched_slots(self) -> np.ndarray:
        """Points from all over, and as many again from where the pattern is steepest."""
        source = self._level.source
        slots = np.arange(len(source))
        texture = source.texture(1)
        steepness = source.per_point(sum(map(texture.salience, range(len(texture.values)))))
        count = _SKETCH_POINTS // 2 * max(1, round(len(source) / len(self._level.target)))
        marks = (np.arange(count) + 0.5) * (steepness.sum() / count)
        steep = np.searchsorted(steepness.cumsum(), marks).clip(max=len(source) - 1)
        return np.union1d(spread_sample(slots, count), steep)

    def _same(self, first: np.ndarray, second: np.ndarray) -> bool:
        apart = self._coarse.voxels_between(first, second) * self._coarse.voxel
        return apart < _SAME * self._level.voxel

    def _from_start(self, tried: _Tried) -> float:
        return self._coarse.voxels_between(tried.pose, self._start) + 0.1

    def _ranked(self, tried: _Tried) -> Ranked:
        return Ranked(
            tried.pattern.score(tried.information), math.nan, tried.candidate, tried.is_local
        )


def _turn_between(first: np.ndarray, second: np.ndarray) -> float:
    turn = first[:3, :3] @ second[:3, :3].T / (scale_of(first) * scale_of(second))
    return float(rotation_angle(turn))
