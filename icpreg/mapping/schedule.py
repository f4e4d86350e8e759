"""Which pairs to search next. Each scan asks for a fixed number, so the cost grows in step."""

import math
from collections.abc import Iterator

import numpy as np

from icpreg.geometry.transforms import rigid
from icpreg.mapping.groups import Groups, Pair
from icpreg.mapping.pairs import Effort, Request
from icpreg.mapping.views import Views, between

# For each round: how many partners a scan asks for, and how hard they are searched.
_ROUNDS = (
    (3, Effort.GLANCE),
    (6, Effort.GLANCE),
    (16, Effort.GLANCE),
    (3, Effort.QUICK),
    (40, Effort.GLANCE),
    (4, Effort.QUICK),
    (10, Effort.QUICK),
    (4, Effort.THOROUGH),
    (16, Effort.QUICK),
    (6, Effort.THOROUGH),
)
_PATIENT_ROUNDS = 5  # in these, a doubtful join waits for better pairs
_QUICK_RIM = 4  # groups up to this size ask in full, except for thorough searches
_RIM_BONUS = 2.0  # standard deviations of the likeness, for a scan at the very edge of its group
_GUESSED = 4  # partners that a rough pose suggests


def rounds(
    groups: Groups, likeness: np.ndarray, init: np.ndarray | None
) -> Iterator[tuple[list[Request], bool]]:
    """The pairs of each round, and whether doubtful joins had better wait for the next.

    A round looks at the groups as they are by then, and only at pairs that would join two.
    """
    if init is not None and np.isfinite(init).any():
        yield _guessed(groups.views, init), False
    searched = np.full(likeness.shape, -1, np.int8)  # the most effort that each pair has had
    for number, (partners, effort) in enumerate(_ROUNDS):
        if not np.ptp(groups.labels):
            return
        bonus = _RIM_BONUS * likeness.std() * _rim(groups)
        unsearched = np.where(searched >= effort, -np.inf, likeness + bonus + bonus[:, None])
        pairs = _likely(groups.labels, unsearched, partners, effort is Effort.THOROUGH)
        for source, target in pairs:
            searched[source, target] = searched[target, source] = effort
        yield [Request(*pair, effort) for pair in sorted(pairs)], number < _PATIENT_ROUNDS


def _guessed(views: Views, init: np.ndarray) -> list[Request]:
    """Each scan with those that the rough poses put nearest to it."""
    poses = init @ np.array([rigid(None, each.cloud.origin) for each in views.pyramids])
    known = np.flatnonzero(np.isfinite(init).all(axis=(1, 2)))
    pairs = views.near_pairs(poses, known, known, _GUESSED)
    return [Request(*pair, Effort.THOROUGH, between(init, *pair)) for pair in pairs]


def _rim(groups: Groups) -> np.ndarray:
    """1 for a scan whose links all lead one way, or that has none; 0 for one amid its group."""
    sources, targets = np.array([*groups.links], int).reshape(-1, 2).T
    offsets = groups.poses[targets, :3, 3] - groups.poses[sources, :3, 3]
    sums, ends = np.zeros((len(groups.poses), 3)), np.concatenate([sources, targets])
    np.add.at(sums, ends, np.vstack([offsets, -offsets]))
    lengths = np.bincount(ends, np.tile(np.linalg.norm(offsets, axis=1), 2), len(sums))
    return np.square((np.linalg.norm(sums, axis=1) + 1e-30) / (lengths + 1e-30))


def _likely(labels: np.ndarray, likeness: np.ndarray, partners: int, thorough: bool) -> set[Pair]:
    """The largest group need not ask, since the others ask for it."""
    sizes, pairs = np.bincount(labels), set()
    for label in np.flatnonzero(sizes):
        if label == sizes.argmax() and sizes[label] > 1:
            continue
        members = np.flatnonzero(labels == label)
        alike = np.where(labels == label, -np.inf, likeness[members])
        chosen = np.argsort(-alike, axis=1, kind="stable")[:, :partners]
        wishes = sorted(
            (-alike[row, other], int(members[row]), int(other))
            for row, others in enumerate(chosen)
            for other in others
            if alike[row, other] > -np.inf
        )
        # Only a group's rim can meet another group.
        most = round(partners * math.sqrt(len(members) * (1 if thorough else _QUICK_RIM)))
        pairs |= {(min(pair), max(pair)) for _, *pair in wishes[:most]}
    return pairs
