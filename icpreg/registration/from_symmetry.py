"""Proposing the poses that a symmetry of the best fit suggests."""

import math
from collections.abc import Iterator

import numpy as np

from icpreg.geometry.transforms import apply, rigid
from icpreg.geometry.twists import rotation_by
from icpreg.registration import limits
from icpreg.registration.candidates import Candidate, Proposal
from icpreg.registration.contest import Contest
from icpreg.registration.pair import Pair


def from_symmetry(contest: Contest) -> Iterator[Proposal]:
    if not contest.candidates:
        return
    best = contest.by_shape().best.candidate
    if best.is_close and best.evidence.constrained:
        poses = _suggestions(contest.pair, best)
        yield from (Proposal(pose) for pose in poses if contest.is_new(pose, []))


def _suggestions(pair: Pair, chosen: Candidate) -> np.ndarray:
    """Half turns about the smaller cloud's axes, and turns about the axis held least firmly."""
    pose, source, target = chosen.pose, pair.source.coarse, pair.target.coarse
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
    poses = np.array([pose, *(pair.problem.within_motion(turn @ pose) for turn in turns)])
    on_surface = pair.sighted(poses)[0]
    return poses[1:][on_surface[1:] >= limits.WORTH_REFINING * on_surface[0]]


def _repeating_angles(arms: np.ndarray, normals: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """The turns about an axis that lay the surfaces which resist such turns on each other."""
    bins = 20 * limits.MOST_TURNS
    first, second = np.linalg.svd(axis[None])[2][1:]
    resistance = np.square((np.cross(axis, arms) * normals).sum(axis=1))
    angles = np.arctan2(arms @ second, arms @ first)
    profile = np.histogram(angles, bins, (-math.pi, math.pi), weights=resistance)[0]
    power = np.abs(np.fft.rfft(profile - profile.mean())) ** 2
    repeats = np.fft.irfft(
        power * np.exp(-np.square(np.arange(len(power)) / (2 * limits.MOST_TURNS)))
    )
    peaks = (repeats > np.roll(repeats, 1)) & (repeats >= np.roll(repeats, -1))
    found = np.flatnonzero(peaks & (repeats > limits.SELF_LIKENESS * repeats[0]))
    return found[found > 0][: limits.MOST_TURNS] * (2 * math.pi / bins)


def _turn(rotation_vector: np.ndarray, about: np.ndarray) -> np.ndarray:
    rotation = rotation_by(rotation_vector)
    return rigid(rotation, about - rotation @ about)
