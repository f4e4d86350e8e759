"""The last stage: all poses at once, from the fine points of every link."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from icpreg.cloud.normals import NEIGHBOURS
from icpreg.graph.least_squares import descend
from icpreg.graph.links import Link, LinkArrays, whitened_errors
from icpreg.graph.spread import Spread
from icpreg.mapping import limits
from icpreg.mapping.views import Views, between, link_of
from icpreg.registration.interface import linearise


class Measured(NamedTuple):
    link: Link
    residual: float  # the RMS distance between the two surfaces
    strain: float = 0.0  # see `Linearised`


def refine_together(
    views: Views, poses: np.ndarray, links: Sequence[Link], report: Callable[[str, int, int], None]
) -> tuple[np.ndarray, list[Measured]]:
    """Each pass fits every link anew from the graph's poses, and then optimises the graph."""
    if not links:
        return poses, []
    degrees = np.bincount(np.ravel([link[:2] for link in links]))
    dense = [
        max(limits.BLOCKS_PER_SCAN // degrees[[*link[:2]]].min(), limits.ROUGH_BLOCKS)
        for link in links
    ]
    passes = [[limits.ROUGH_BLOCKS] * len(links), dense]
    for done, sampled in enumerate(passes):
        report("Refining all poses", done, len(passes))
        measured = [_measure(views, poses, *each) for each in zip(links, sampled, strict=True)]
        arrays = LinkArrays.of([each.link for each in measured], len(poses))
        poses = descend(poses, arrays, np.ones(len(links)), limits.GRAPH_STEPS)
    report("Refining all poses", len(passes), len(passes))
    return poses, measured


def uncertainties(
    views: Views, poses: np.ndarray, links: Sequence[Link], firsts: np.ndarray
) -> np.ndarray:
    """How far each scan's points may be off, as an RMS, against the scan that `firsts` gives it.

    The errors are scaled to match how well the loops close, down to what noise alone would leave.
    """
    if not links:
        return np.zeros(len(poses))
    arrays, spread = LinkArrays.of(links, len(poses)), Spread(poses, links)
    loops = len(links) - len(poses) + len(set(firsts.tolist()))
    squares = np.square(whitened_errors(poses, arrays)).sum()
    excess = max(squares / (6 * loops), 1 / NEIGHBOURS) if loops else 1
    found = []
    for scan, first in enumerate(firsts.tolist()):
        shifts, turns = np.hsplit(spread.errors(scan, first, poses[scan, :3, 3]), 2)
        arms = views.samples[scan] @ poses[scan, :3, :3].T
        found.append(np.square(shifts[:, None] + np.cross(turns[:, None], arms)).sum(axis=2).mean())
    return np.sqrt(excess * np.array(found))


def _measure(views: Views, poses: np.ndarray, link: Link, blocks: int) -> Measured:
    source, target = link[:2]
    found = linearise(views.pair(source, target), between(poses, source, target), int(blocks))
    if found is None:
        return Measured(link, np.nan)
    return Measured(
        link_of(source, target, found.pose, found.information, 0.0), found.residual, found.strain
    )
