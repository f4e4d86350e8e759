"""The pose graph of the submaps, which grows by one at a time."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from icpreg.geometry.transforms import invert
from icpreg.graph.least_squares import descend
from icpreg.graph.links import Link, LinkArrays
from icpreg.mapping import limits
from icpreg.mapping.loops.closing import LoopSearch
from icpreg.mapping.loops.places import Places
from icpreg.mapping.loops.submaps import Submap
from icpreg.mapping.loops.trajectory import odometry_link


@dataclass(frozen=True)
class Graph:
    """A node for each submap. It is never changed, so a trial on it costs no copy."""

    submaps: tuple[Submap, ...] = ()
    poses: np.ndarray = field(default_factory=lambda: np.empty((0, 4, 4)))
    loops: tuple[Link, ...] = ()
    overlaps: tuple[float, ...] = ()  # one for each loop

    def links(self) -> list[Link]:
        """The odometry's, and then the loops."""
        steps = enumerate(pairwise(self.submaps), 1)
        return [odometry_link(node, *pair[::-1]) for node, pair in steps] + list(self.loops)

    def extended(self, submap: Submap, places: Places) -> "Graph":
        """With one more submap, and the loops that it closes."""
        drift = self.poses[-1] @ invert(self.submaps[-1].pose) if self.submaps else np.eye(4)
        poses = np.concatenate([self.poses, [drift @ submap.pose]])
        graph = replace(self, submaps=(*self.submaps, submap), poses=poses)
        if len(poses) < 3:
            return graph
        links = graph.links()
        if not (found := LoopSearch(graph.submaps, poses, links, places).loops()):
            return graph
        loops = [match.link for match in found]
        arrays = LinkArrays.of(links + loops, len(poses))
        return Graph(
            graph.submaps,
            descend(poses, arrays, np.ones(len(arrays.sources)), limits.GRAPH_STEPS),
            (*self.loops, *loops),
            (*self.overlaps, *(match.candidate.fit.overlap for match in found)),
        )
