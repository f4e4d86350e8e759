"""From poses between local frames to an `Alignment` of the scans as they were given."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icpreg.geometry.transforms import apply, invert, rigid
from icpreg.mapping.alignment import Alignment, ScanLink
from icpreg.mapping.message import message_of
from icpreg.mapping.together import Measured, uncertainties
from icpreg.mapping.views import Views, between

_COPY_ERROR = 1e-4  # voxels; a link needs a variance, even between a scan and its copy


class Placed(NamedTuple):
    """The scans that were searched, a row for each."""

    numbers: list[int]
    poses: np.ndarray
    labels: np.ndarray
    links: list[Measured]
    disputed: set[tuple[int, int]]
    bent: set[tuple[int, int]]


def assemble(
    views: Views,
    placed: Placed,
    init: np.ndarray,
    names: Sequence[str],
    copies: Mapping[int, int],
    odd: Mapping[int, float],
) -> Alignment:
    """`copies` gives the scan that each copy repeats, and `odd` the sizes of those left out."""
    count = len(names)
    origins = np.array([rigid(None, each.cloud.origin) for each in views.pyramids])
    poses, labels = np.tile(np.eye(4), (count, 1, 1)), np.arange(count, 2 * count)
    poses[placed.numbers], labels[placed.numbers] = placed.poses @ invert(origins), placed.labels
    links = [_link(views, placed, origins, measured) for measured in placed.links]
    for copy, first in copies.items():
        poses[copy], labels[copy] = poses[first], labels[first]
        links.append(_copy_link(views, placed, copy, first))

    _, firsts, inverse, sizes = np.unique(labels, True, True, True)
    searched = np.isin(firsts, placed.numbers)
    groups = np.argsort(np.lexsort((firsts, ~searched, -sizes)))[inverse]
    poses = invert(poses[firsts[inverse]]) @ poses
    poses[firsts] = np.eye(4)
    rough = _place_by_rough_poses(poses, groups, init)
    uncertainty, rows = np.full(count, np.nan), np.zeros(count, int)
    rows[placed.numbers] = range(len(placed.numbers))
    rows[[*copies]] = rows[[*copies.values()]]
    linked = np.unique([(link.source, link.target) for link in links]).astype(int)
    graph = [each.link for each in placed.links]
    errors = uncertainties(views, placed.poses, graph, rows[firsts[inverse]][placed.numbers])
    uncertainty[linked] = errors[rows[linked]]
    result = Alignment(
        poses,
        groups,
        False,
        sorted(links, key=lambda link: (link.source, link.target)),
        "",
        uncertainty=uncertainty,
        rough=rough,
        disputed=_as_given(placed, placed.disputed),
        bent=_as_given(placed, placed.bent),
    )
    message = message_of(result, names, odd, {*placed.numbers, *copies})
    return replace(result, ok=not (groups.any() or result.disputed or result.bent), message=message)


def _as_given(placed: Placed, pairs: set[tuple[int, int]]) -> list[tuple[int, int]]:
    numbered = ((placed.numbers[source], placed.numbers[target]) for source, target in pairs)
    return sorted((min(pair), max(pair)) for pair in numbered)


def _place_by_rough_poses(poses: np.ndarray, groups: np.ndarray, init: np.ndarray) -> np.ndarray:
    """Move the other groups into the world of group 0, and say which scans were so moved."""
    known, rough = np.isfinite(init).all(axis=(1, 2)), np.zeros(len(poses), bool)
    anchors = {group: np.argmax(known & (groups == group)) for group in np.unique(groups[known])}
    if (main := anchors.pop(0, None)) is not None:
        for group, anchor in anchors.items():
            members = groups == group
            placed = poses[main] @ invert(init[main]) @ init[anchor]
            poses[members], rough[members] = placed @ invert(poses[anchor]) @ poses[members], True
    return rough


def _link(views: Views, placed: Placed, origins: np.ndarray, measured: Measured) -> ScanLink:
    """From the scan that was given first, to the other."""
    source, target, pose, covariance, centre, _ = measured.link
    assert centre is not None
    overlap = views.overlap(source, target, between(placed.poses, source, target))
    if placed.numbers[source] > placed.numbers[target]:
        source, target, pose = target, source, invert(pose)
        turn = np.kron(np.eye(2), pose[:3, :3])
        covariance, centre = turn @ covariance @ turn.T, apply(pose, centre)
    return ScanLink(
        placed.numbers[source],
        placed.numbers[target],
        origins[target] @ pose @ invert(origins[source]),
        covariance,
        centre + origins[target, :3, 3],
        overlap,
        measured.residual,
    )


def _copy_link(views: Views, placed: Placed, copy: int, first: int) -> ScanLink:
    cloud = views.pyramids[placed.numbers.index(first) if first in placed.numbers else 0].cloud
    errors = _COPY_ERROR * views.voxel / np.repeat([1, cloud.radius], 3)
    return ScanLink(first, copy, np.eye(4), np.diag(errors**2), cloud.origin, 1.0, 0.0)
