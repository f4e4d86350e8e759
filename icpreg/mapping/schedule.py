"""Which pairs to search next. Each scan tries a fixed number, so the cost grows linearly."""

import math
from collections.abc import Iterator

import numpy as np

from icpreg.mapping import limits
from icpreg.mapping.cuts import Ends
from icpreg.mapping.groups import Groups
from icpreg.mapping.pairs import Request
from icpreg.mapping.views import between
from icpreg.registration.interface import Effort


def rounds(groups: Groups, likeness: np.ndarray) -> Iterator[tuple[list[Request], bool]]:
    """The pairs of each round, and whether doubtful joins had better wait for the next.

    A round looks at the groups as they are by then, and only at pairs that would join two.
    """
    searched = np.full(likeness.shape, -1, np.int8)  # the most effort that each pair has had
    joined = None
    while joined != (joined := len(groups.links)) and (guessed := _guessed_pairs(groups, searched)):
        yield _requests(guessed, Effort.THOROUGH, searched, groups.rough.given), True
    for number, (partners, effort) in enumerate(limits.ROUNDS):
        if not np.ptp(groups.labels):
            return
        bonus = limits.EDGE_BONUS * likeness.std() * _nearness_to_edge(groups)
        unsearched = np.where(searched >= effort, -np.inf, likeness + bonus + bonus[:, None])
        pairs = _likely_pairs(groups.labels, unsearched, partners, effort is Effort.THOROUGH)
        yield _requests(pairs, effort, searched, None), number < limits.PATIENT_ROUNDS


def _requests(
    pairs: set[Ends], effort: Effort, searched: np.ndarray, guesses: np.ndarray | None
) -> list[Request]:
    for source, target in pairs:
        searched[source, target] = searched[target, source] = effort
    return [
        Request(*pair, effort, None if guesses is None else between(guesses, *pair))
        for pair in sorted(pairs)
    ]


def _guessed_pairs(groups: Groups, searched: np.ndarray) -> set[Ends]:
    """Each scan with those of other groups that the rough poses put nearest, and that it meets."""
    views, rough, pairs = groups.views, groups.rough, set()
    for scan in rough.known.tolist():
        others = rough.known[groups.labels[rough.known] != groups.labels[scan]]
        for other in views.neighbours(rough.poses, scan, others, limits.GUESSED).tolist():
            pair = min(scan, other), max(scan, other)
            is_first = not groups.links
            if searched[pair] < 0 and (
                is_first or views.meeting(*pair, between(rough.poses, *pair)).overlap
            ):
                pairs.add(pair)
    return pairs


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
