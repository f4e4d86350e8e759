"""Which pairs to search next. Each scan asks for a fixed number, so the cost grows in step."""

import math
from collections.abc import Iterator

import numpy as np

from icpreg.geometry.transforms import rigid
from icpreg.mapping.groups import Groups, Pair
from icpreg.mapping.pairs import Request
from icpreg.mapping.views import Views, between

# For each round: how many partners a scan asks for, and whether they are searched thoroughly.
_ROUNDS = ((3, False), (4, False), (10, False), (4, True), (16, False), (6, True))
_QUICK_RIM = 4  # groups up to this size ask in full in a quick round
_GUESSED = 4  # partners that a rough pose suggests


def rounds(
    groups: Groups, likeness: np.ndarray, init: np.ndarray | None
) -> Iterator[tuple[list[Request], bool]]:
    """The pairs of each round, and whether doubtful joins had better wait for the next.

    A round looks at the groups as they are by then, and only at pairs that would join two.
    """
    if init is not None and np.isfinite(init).any():
        yield _guessed(groups.views, init), False
    searched = np.zeros((2, *likeness.shape), bool)
    for number, (partners, thorough) in enumerate(_ROUNDS):
        if not np.ptp(groups.labels):
            return
        unsearched = np.where(searched[int(thorough) :].any(axis=0), -np.inf, likeness)
        pairs = _likely(groups.labels, unsearched, partners, thorough)
        for source, target in pairs:
            searched[int(thorough), [source, target], [target, source]] = True
        yield [Request(*pair, thorough) for pair in sorted(pairs)], number == 0


def _guessed(views: Views, init: np.ndarray) -> list[Request]:
    """Each scan with those that the rough poses put nearest to it."""
    poses = init @ np.array([rigid(None, each.cloud.origin) for each in views.pyramids])
    known = np.flatnonzero(np.isfinite(init).all(axis=(1, 2)))
    pairs = views.near_pairs(poses, known, known, _GUESSED)
    return [Request(*pair, True, between(init, *pair)) for pair in pairs]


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
