"""The poses that fit a graph best, without the links that the rest of it contradicts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icpreg.graph.least_squares import Linearised, descend
from icpreg.graph.links import Link, LinkArrays, whitened_errors

# A link's surprise is its chi-square: its squared error, measured in standard deviations. With six
# degrees of freedom, noise exceeds this limit once in 25,000 links.
MOST_SURPRISE = 30.0
_ITERATIONS = 50
_NARROWING = 4.0  # of the robust loss's squared scale, from one step to the next
# Random errors that measure how far the rest of the graph checks each link, to about a quarter.
_PROBES = 64
_UNCHECKED = 1e-9  # a link that nothing checks has no error, and no variance of it


class Solution(NamedTuple):
    """An optimised graph.

    Attributes:
        poses: (nodes, 4, 4), each a T_world_node.
        kept: for each link, whether it was used for the poses.
        surprise: for each link that is not trusted, by how much it raises the graph's sum of
            squared errors, or would raise it. For a trusted link, its own squared error.
    """

    poses: np.ndarray
    kept: np.ndarray
    surprise: np.ndarray


def optimise(
    poses: np.ndarray, links: Sequence[Link], *, most_surprise: float = MOST_SURPRISE
) -> Solution:
    """Fit the nodes' poses, starting from `poses`. The first node of each connected part stays.

    A link that is not trusted is dropped if its surprise exceeds `most_surprise`, which assumes
    honest covariances. A link that closes no cycle cannot be checked, and is always kept.
    """
    poses = np.array(poses, np.float64)
    if not links:
        return Solution(poses, np.zeros(0, bool), np.zeros(0))
    arrays = LinkArrays.of(links, len(poses))
    if arrays.trusted.all():
        poses = descend(poses, arrays, np.ones(len(links)), _ITERATIONS)
        return Solution(poses, arrays.trusted, _squared_errors(poses, arrays))

    poses, kept = _graduated(poses, arrays, most_surprise)
    may_return = ~kept
    while True:
        poses = descend(poses, arrays, kept.astype(float), _ITERATIONS)
        surprise = _surprise(poses, arrays, kept)
        doubts = np.where(kept & ~arrays.trusted, surprise, 0)
        returning = may_return & (surprise <= most_surprise)
        if doubts.max() > most_surprise:  # one at a time, since a wrong link strains right ones
            kept[doubts.argmax()] = False
        elif returning.any():
            kept, may_return = kept | returning, may_return & ~returning
        else:
            return Solution(poses, kept, surprise)


def _graduated(poses: np.ndarray, links: LinkArrays, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """Graduated non-convexity (Yang et al., 2020): a Geman-McClure loss that narrows by steps.

    It starts at the median error, so that a few wild links do not first fold the graph.
    """
    scale = max(float(np.median(_squared_errors(poses, links)[~links.trusted])), limit)
    while True:
        weights = np.square(scale / (scale + _squared_errors(poses, links)))
        poses = descend(poses, links, np.where(links.trusted, 1, weights), 2)
        if scale == limit:
            return poses, links.trusted | (_squared_errors(poses, links) <= limit)
        scale = max(scale / _NARROWING, limit)


def _surprise(poses: np.ndarray, links: LinkArrays, kept: np.ndarray) -> np.ndarray:
    """Each link's squared error, divided by the variance that noise would leave it after the fit.

    A long chain bends to meet a wrong loop, and leaves it almost no error. It would leave a right
    loop even less, so this ratio still exposes the wrong one.
    """
    if not kept.any():
        return _squared_errors(poses, links)
    linear = Linearised(poses, links, kept.astype(float))
    noise = np.random.default_rng(0).standard_normal((len(linear.errors), _PROBES))
    errors = np.column_stack([linear.errors, noise])
    left = (errors + linear.jacobian @ linear.steps_for(errors)).reshape(len(kept), 6, -1)
    own, probes = left[~links.trusted, :, :1], left[~links.trusted, :, 1:]
    # With this divisor the inverse of a sample covariance is unbiased.
    spreads = probes @ probes.swapaxes(1, 2) / (_PROBES - 7) + _UNCHECKED * np.eye(6)
    surprise = _squared_errors(poses, links)
    surprise[~links.trusted] = (own * np.linalg.solve(spreads, own)).sum(axis=(1, 2))
    return surprise


def _squared_errors(poses: np.ndarray, links: LinkArrays) -> np.ndarray:
    return np.square(whitened_errors(poses, links)).sum(axis=1)
