"""Poses that a symmetry suggests. Thinning hides what tells them apart, so dense points decide."""

import math
from typing import NamedTuple

import numpy as np

from icpreg.geometry.transforms import apply, rigid
from icpreg.geometry.twists import rotation_by
from icpreg.registration.pair import NEAR, PATIENT, Candidate, Pair
from icpreg.registration.ranking import Choice, Ranked
from icpreg.trust.limits import (
    FEWER_UNEXPLAINED,
    LEAST_LEAD,
    LOOK_ALIKE,
    NEARER,
    STRAY_POINTS,
)
from icpreg.trust.residuals import unexplained
from icpreg.trust.score import score_of

_MOST_TURNS, _BINS = 36, 720
_REPEATS = 0.4  # the least correlation of a shape with itself after a turn
_TIED_SCORES = 1.5
_EXACT = 100.0  # a fit whose RMSE is this many times smaller is one of the very same points
_WORTH_REFINING = 0.8  # of the chosen pose's share of points on the other surface


class _Compared(NamedTuple):
    unexplained: int
    from_start: float
    entry: Ranked


def settle_look_alikes(coarse: Pair, choice: Choice) -> Choice:
    """The choice again, among the poses that fit about as well on the coarse levels."""
    chosen = choice.best
    if coarse.problem.monitor.out_of_time() or not LOOK_ALIKE.met_by(chosen.candidate.evidence):
        return choice
    alike = [entry for entry in choice.rivals if is_as_good(entry.candidate, chosen.candidate)]
    others = [entry for entry in choice.rivals if not any(entry is each for each in alike)]
    for pose in _suggestions(coarse, chosen.candidate):
        if _is_new(coarse, pose, [chosen, *alike]) and not coarse.problem.monitor.out_of_time():
            found = coarse.refined(pose, NEAR)
            if is_as_good(found, chosen.candidate) and _is_new(
                coarse, found.pose, [chosen, *alike]
            ):
                alike.append(chosen._replace(candidate=found, is_local=False))
    if not alike:
        return choice

    compared = [_compare(coarse, entry) for entry in (chosen, *alike)]
    best = compared[0]
    if coarse.problem.mode in ("auto", "global"):
        fewest = min(compared, key=lambda each: each.unexplained)
        best = fewest if fewest.unexplained * FEWER_UNEXPLAINED**0.5 < best.unexplained else best
    rest = sorted(
        (each for each in compared if each is not best), key=lambda each: _lead(best, each)
    )
    against = np.logaddexp.reduce([-math.inf, *(entry.score for entry in others)])
    lead = min(_lead(best, rest[0]), math.inf if not others else chosen.score - float(against))
    return Choice(best.entry, [each.entry for each in rest] + others, choice.over_chance, lead)


def _lead(pose: _Compared, rival: _Compared) -> float:
    """On the scale of the score: enough where either measure is decisive."""
    by_points = math.log(rival.unexplained / pose.unexplained, FEWER_UNEXPLAINED)
    by_start = math.log(rival.from_start / pose.from_start, NEARER)
    if by_points <= -0.5:
        return by_points
    return LEAST_LEAD * lead if (lead := max(by_points, by_start)) >= 1 else 0.0


def _compare(coarse: Pair, entry: Ranked) -> _Compared:
    problem, candidate = coarse.problem, coarse.refined(entry.candidate.pose, PATIENT)
    source, target, pose = coarse.source.fine(), coarse.target.fine(), candidate.pose
    if len(coarse.source.coarse) > 1.2 * len(coarse.target.coarse):
        source, target, pose = target, source, np.linalg.inv(pose)
    has_start = problem.mode not in ("global", "centroid")
    return _Compared(
        unexplained(source, target, pose, problem.threads) + STRAY_POINTS,
        coarse.voxels_between(candidate.pose, problem.start()) + 0.1 if has_start else 1.0,
        entry._replace(candidate=candidate),
    )


def is_as_good(rival: Candidate, chosen: Candidate) -> bool:
    """Votes do not count, as descriptors split theirs between a symmetry's copies by chance."""
    theirs, ours = (score_of(each.evidence, each.seen_through, 0) for each in (rival, chosen))
    close = rival.fit.rmse < _EXACT * chosen.fit.rmse
    return theirs > ours - _TIED_SCORES and close and LOOK_ALIKE.met_by(rival.evidence)


def _is_new(coarse: Pair, pose: np.ndarray, known: list[Ranked]) -> bool:
    return not any(coarse.same(pose, entry.candidate.pose) for entry in known)


def _suggestions(coarse: Pair, chosen: Candidate) -> np.ndarray:
    """Half turns about the smaller cloud's axes, and turns about the axis held least firmly."""
    pose, source, target = chosen.pose, coarse.source.coarse, coarse.target.coarse
    if len(source) < len(target):
        points, normals = apply(pose, source.rows()), source.normal_rows() @ pose[:3, :3].T
    else:
        points, normals = target.rows(), target.normal_rows()
    centre = points.mean(axis=0)
    axes = np.linalg.eigh((points - centre).T @ (points - centre))[1].T
    turns = [_turn(math.pi * axis, centre) for axis in axes]
    assert chosen.evidence.information is not None
    spin, shift = np.split(chosen.evidence.information.twists[:6, 0], 2)
    if (speed := np.linalg.norm(spin)) * points.std(axis=0).sum() > 0.5:
        axis, on_axis = spin / speed, pose[:3, 3] + np.cross(spin, shift) / speed**2
        angles = _repeating_angles(points - on_axis, normals, axis)
        turns += [_turn(angle * axis, on_axis) for angle in angles]
    poses = np.array([pose, *(coarse.problem.within_motion(turn @ pose) for turn in turns)])
    on_surface = coarse.sighted(poses)[0]
    return poses[1:][on_surface[1:] >= _WORTH_REFINING * on_surface[0]]


def _repeating_angles(arms: np.ndarray, normals: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """The turns about an axis that lay the surfaces which resist such turns on each other."""
    first, second = np.linalg.svd(axis[None])[2][1:]
    resistance = np.square((np.cross(axis, arms) * normals).sum(axis=1))
    angles = np.arctan2(arms @ second, arms @ first)
    profile = np.histogram(angles, _BINS, (-math.pi, math.pi), weights=resistance)[0]
    power = np.abs(np.fft.rfft(profile - profile.mean())) ** 2
    repeats = np.fft.irfft(power * np.exp(-np.square(np.arange(len(power)) / (2 * _MOST_TURNS))))
    peaks = (repeats > np.roll(repeats, 1)) & (repeats >= np.roll(repeats, -1))
    found = np.flatnonzero(peaks & (repeats > _REPEATS * repeats[0]))
    return found[found > 0][:_MOST_TURNS] * (2 * math.pi / _BINS)


def _turn(rotation_vector: np.ndarray, about: np.ndarray) -> np.ndarray:
    rotation = rotation_by(rotation_vector)
    return rigid(rotation, about - rotation @ about)
