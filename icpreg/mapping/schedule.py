"""Which pairs to search next. Each scan tries a fixed number, so the cost grows linearly."""

import math
from collections.abc import Iterator

import numpy as np

from icpreg.geometry.transforms import rigid
from icpreg.mapping import limits
from icpreg.mapping.groups import Ends, Groups
from icpreg.mapping.pairs import Request
from icpreg.mapping.views import Views, between
from icpreg.registration.interface import Effort


def rounds(
    groups: Groups, likeness: np.ndarray, init: np.ndarray | None
) -> Iterator[tuple[list[Request], bool]]:
    """The pairs of each round, and whether doubtful joins had better wait for the next.

    A round looks at the groups as they are by then, and only at pairs that would join two.
    """
    if init is not None and np.isfinite(init).any():
        yield _pairs_from_guesses(groups.views, init), False
    searched = np.full(likeness.shape, -1, np.int8)  # the most effort that each pair has had
    for number, (partners, effort) in enumerate(limits.ROUNDS):
        if not np.ptp(groups.labels):
            return
        bonus = limits.EDGE_BONUS * likeness.std() * _nearness_to_edge(groups)
        unsearched = np.where(searched >= effort, -np.inf, likeness + bonus + bonus[:, None])
        pairs = _likely_pairs(groups.labels, unsearched, partners, effort is Effort.THOROUGH)
        for source, target in pairs:
            searched[source, target] = searched[target, source] = effort
        yield [Request(*pair, effort) for pair in sorted(pairs)], number < limits.PATIENT_ROUNDS


def _pairs_from_guesses(views: Views, init: np.ndarray) -> list[Request]:
    """Each scan with those that the rough poses put nearest to it."""
    poses = init @ np.array([rigid(None, each.cloud.origin) for each in views.pyramids])
    known = np.flatnonzero(np.isfinite(init).all(axis=(1, 2)))
    pairs = views.near_pairs(poses, known, known, limits.GUESSED)
    return [Request(*pair, Effort.THOROUGH, between(init, *pair)) for pair in pairs]


def _nearness_to_edge(groups: Groups) -> np.ndarray:
    """1 for a scan whose links all lead one way, or that has none; 0 for one amid its group."""
    sources, targets = np.array([*groups.links], int).reshape(-1, 2).T
    offsets = groups.poses[targets, :3, 3] - groups.poses[sources, :3, 3]
    sums, ends = np.zeros((len(groups.poses), 3)), np.concatenate([sources, targets])
    np.add.at(sums, ends, np.vstack([offsets, -offsets]))
    lengths = np.bincount(ends, np.tile(np.linalg.norm(offsets, axis=1), 2), len(sums))
    return np.square((np.linalg.norm(sums, axis=1) + 1e-30) / (lengths + 1e-30))


def _likely_pairs(
    labels: np.ndarray, likeness: np.ndarray, partners: int, thorough: bool
) -> set[Ends]:
    """The likeliest pairs across groups. The largest group is only picked, and picks none."""
    sizes, pairs = np.bincount(labels), set()
    for label in np.flatnonzero(sizes):
        if label == sizes.argmax() and sizes[label] > 1:
            continue
        members = np.flatnonzero(labels == label)
        alike = np.where(labels == label, -np.inf, likeness[members])
        chosen = np.argsort(-alike, axis=1, kind="stable")[:, :partners]
        ranked = sorted(
            (-alike[row, other], int(members[row]), int(other))
            for row, others in enumerate(chosen)
            for other in others
            if alike[row, other] > -np.inf
        )
        # Only the edge of a group can meet another, and it grows as the root of the group's size.
        most = round(partners * math.sqrt(len(members) * (1 if thorough else limits.SMALL_GROUP)))
        pairs |= {(min(pair), max(pair)) for _, *pair in ranked[:most]}
    return pairs
