"""How well a graph knows the pose between any two nodes, and so which new links it could accept."""

from collections.abc import Sequence

import numpy as np

from icpreg.graph.least_squares import Linearised
from icpreg.graph.links import Link, LinkArrays, link_errors

_SAMPLES = 64  # they give a standard deviation to about a tenth


class Spread:
    """The uncertainty of a graph's poses, sampled by giving its links random errors."""

    def __init__(self, poses: np.ndarray, links: Sequence[Link]) -> None:
        self._poses = poses
        linear = Linearised(poses, LinkArrays.of(links, len(poses)), np.ones(len(links)))
        noise = np.random.default_rng(0).standard_normal((len(linear.errors), _SAMPLES))
        self._twists = linear.twists(linear.steps_for(noise))

    def errors(self, source: int, targets: np.ndarray | int, point: np.ndarray) -> np.ndarray:
        """Samples of the source's error relative to each target, as a (..., samples, 6) array.

        Each is a shift of `point` and a turn about it, in the world's axes.
        """
        twists = self._twists[source] - self._twists[targets]
        twists[..., :3] += np.cross(twists[..., 3:], point)
        return twists

    def surprise(self, link: Link) -> float:
        """The squared error of a link that is not in the graph, in standard deviations."""
        arrays, target = LinkArrays.of([link], len(self._poses)), self._poses[link.target]
        source = self._poses[link.source]
        centre = source[:3, :3] @ arrays.in_source[0] + source[:3, 3]
        samples = self.errors(link.source, link.target, centre).reshape(-1, 2, 3) @ target[:3, :3]
        samples = samples.reshape(-1, 6)
        # With this divisor the inverse of a sample covariance is unbiased.
        covariance = samples.T @ samples / (_SAMPLES - 7) + link.covariance
        error = link_errors(self._poses, arrays)[0]
        return float(error @ np.linalg.solve(covariance, error))
