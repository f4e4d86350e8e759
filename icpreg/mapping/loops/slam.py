"""`Slam`: odometry whose trajectory is corrected wherever it comes back to a place."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from icpreg.cloud.arrays import CloudLike
from icpreg.cloud.thinning import voxel_thin
from icpreg.geometry.transforms import apply
from icpreg.graph.links import Link
from icpreg.graph.optimise import optimise
from icpreg.mapping import limits
from icpreg.mapping.loops import state
from icpreg.mapping.loops.back_end import BackEnd
from icpreg.mapping.loops.front_end import FrontEnd
from icpreg.mapping.loops.submap_graph import Graph
from icpreg.mapping.loops.submaps import Submap
from icpreg.mapping.loops.trajectory import corrected
from icpreg.odometry.odometry import Odometry, OdometryStep, track_of


@dataclass(frozen=True, eq=False)
class Loop:
    """A place that the sensor passed twice.

    Attributes:
        source, target: the numbers of a later and an earlier scan there, counted from 0.
        T_target_source: the pose between them, from a fit of the maps around them.
        overlap: the share of the later map that met the earlier.
    """

    source: int
    target: int
    T_target_source: np.ndarray
    overlap: float


class Solved(NamedTuple):
    """The graph at one moment, without the loops that the others contradict."""

    submaps: tuple[Submap, ...]
    placed: np.ndarray  # their poses
    links: list[Link]
    loops: list[Loop]
    poses: np.ndarray  # of every scan


class Slam:
    """Odometry that corrects its drift whenever the sensor comes back to a place.

    It takes the options of `Odometry`, and needs none. The search for loops runs on another thread.
    `update` does not wait for that thread, but all other members do, and so do `copy.deepcopy`,
    `pickle` and a fork.

    >>> slam = icpreg.Slam()
    >>> for scan in scans:
    ...     step = slam.update(scan)
    >>> slam.poses(), slam.loops
    """

    _solved: Solved | None = None

    def __init__(self, **options: Any) -> None:
        self._begin(Odometry(**options), FrontEnd(), Graph())

    def update(
        self,
        points: CloudLike,
        times: ArrayLike | None = None,
        *,
        timestamp: float | None = None,
        prior: ArrayLike | None = None,
    ) -> OdometryStep:
        """Track one scan, with the same arguments and result as `Odometry.update`.

        The pose in the step is not corrected, so it never jumps when a loop closes.
        """
        before = track_of(self._odometry)
        step = self._odometry.update(points, times, timestamp=timestamp, prior=prior)
        track, self._solved = track_of(self._odometry), None
        for stretch in self._front.follow(step, track.mapper, map_changed=track is not before):
            self._back.submit(stretch)
        return step

    def poses(self) -> np.ndarray:
        """Every scan's T_world_sensor, corrected by all loops so far, as an (n, 4, 4) array."""
        return solved(self).poses.copy()

    @property
    def loops(self) -> list[Loop]:
        """The loops that were used to correct `poses`."""
        return list(solved(self).loops)

    def map_points(self) -> np.ndarray:
        """The map of the whole path as (n, 3) points, in the frame of `poses`."""
        submaps, placed = solved(self)[:2]
        if not submaps:
            return self._odometry.map_points()
        parts = [apply(pose, each.points) for each, pose in zip(submaps, placed, strict=True)]
        return voxel_thin(np.vstack(parts), limits.DETAIL * min(each.voxel for each in submaps))

    def state(self) -> dict[str, np.ndarray]:
        """All that `from_state` needs to go on exactly, as arrays that `np.savez` can store."""
        return self._odometry.state() | state.to_arrays(self._front, self._back.graph())

    @classmethod
    def from_state(cls, arrays: Mapping[str, np.ndarray], threads: int | None = None) -> "Slam":
        """Restore a `Slam` from the arrays that `state` returned."""
        slam = cls()
        slam._begin(Odometry.from_state(arrays, threads), *state.from_arrays(arrays))
        return slam

    def _begin(self, odometry: Odometry, front: FrontEnd, graph: Graph) -> None:
        self._odometry, self._front = odometry, front
        self._back = BackEnd(graph, track_of(odometry).mapper.options.solver)


def odometry_of(slam: Slam) -> Odometry:
    return slam._odometry


def plain_poses(slam: Slam) -> np.ndarray:
    """The uncorrected poses, as the odometry gave them."""
    return np.reshape(slam._front.poses, (-1, 4, 4))


def solved(slam: Slam) -> Solved:
    if slam._solved is None:
        graph = slam._back.graph(slam._front.stretch)
        slam._solved = _solve(graph, plain_poses(slam), np.array(slam._front.doubts))
    return slam._solved


def _solve(graph: Graph, poses: np.ndarray, doubts: np.ndarray) -> Solved:
    links, placed = graph.links(), graph.poses
    anchors, loops = np.array([each.number for each in graph.submaps]), []
    if graph.loops:
        placed, kept, _ = optimise(placed, links)
        links, poses = list(compress(links, kept)), corrected(poses, doubts, anchors, placed)
        found = compress(zip(graph.loops, graph.overlaps, strict=True), kept[len(anchors) - 1 :])
        for link, overlap in found:
            later, earlier = anchors[[link.source, link.target]].tolist()
            loops.append(Loop(later, earlier, link.T_target_source.copy(), overlap))
        loops.sort(key=lambda loop: (loop.source, loop.target))
    return Solved(graph.submaps, placed, links, loops, poses)
