"""From poses between local frames to an `Alignment` of the scans as they were given."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from icpreg.geometry.transforms import invert, rigid
from icpreg.mapping.alignment import Alignment, ScanLink
from icpreg.mapping.together import Measured
from icpreg.mapping.views import Views, between

_MOST_NAMED = 12
_COPY_ERROR = 1e-4  # voxels; a link needs a variance, even between a scan and its copy
_ADVICE = (
    "No pose that joins them to the rest is clearly better than chance and than any other. "
    "Add scans that overlap both, give rough poses as init, or check that all have one unit."
)


class Placed(NamedTuple):
    """The scans that were searched, a row for each."""

    numbers: list[int]
    poses: np.ndarray
    labels: np.ndarray
    links: list[Measured]


def assemble(
    views: Views,
    placed: Placed,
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
    links.sort(key=lambda link: (link.source, link.target))
    message = _message(groups, names, odd, {*placed.numbers, *copies})
    return Alignment(poses, groups, not groups.any(), links, message)


def _link(views: Views, placed: Placed, origins: np.ndarray, measured: Measured) -> ScanLink:
    source, target, pose, covariance, centre, _ = measured.link
    return ScanLink(
        placed.numbers[source],
        placed.numbers[target],
        origins[target] @ pose @ invert(origins[source]),
        covariance,
        centre + origins[target, :3, 3],
        views.overlap(source, target, between(placed.poses, source, target)),
        measured.residual,
    )


def _copy_link(views: Views, placed: Placed, copy: int, first: int) -> ScanLink:
    cloud = views.pyramids[placed.numbers.index(first) if first in placed.numbers else 0].cloud
    errors = _COPY_ERROR * views.voxel / np.repeat([1, cloud.radius], 3)
    return ScanLink(first, copy, np.eye(4), np.diag(errors**2), cloud.origin, 1.0, 0.0)


def _message(
    groups: np.ndarray, names: Sequence[str], odd: Mapping[int, float], searched: set[int]
) -> str:
    outside = np.flatnonzero(groups).tolist()
    if not outside:
        return f"All {len(names)} scans are joined."
    listed = ", ".join(names[number] for number in outside[:_MOST_NAMED])
    more = f" and {len(outside) - _MOST_NAMED} more" if len(outside) > _MOST_NAMED else ""
    sentences = [f"The scans form {groups.max() + 1} groups. Outside the largest: {listed}{more}."]
    for number, size in list(odd.items())[:_MOST_NAMED]:
        times = f"{max(size, 1 / size):,.0f} times {'larger' if size > 1 else 'smaller'}"
        sentences.append(
            f"{names[number]} is about {times} than the other scans, so its unit seems to differ; "
            "convert it."
        )
    return " ".join(sentences + [_ADVICE] * bool(searched.intersection(outside)))
