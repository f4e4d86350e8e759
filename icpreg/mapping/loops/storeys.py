"""Telling the storeys of a building apart, by the stairs and ramps that the path took.

Storeys can be exact copies, and after a long way the drift could be as much as their height. But
drift changes the height gently. What the path gained on a steep stretch, it really climbed.
"""

from collections.abc import Sequence

import numpy as np

from icpreg.graph.links import Link
from icpreg.mapping import limits
from icpreg.mapping.loops.places import Places
from icpreg.mapping.loops.submaps import Submap


class Storeys:
    """The heights along a path, measured against the floor of its newest submap."""

    def __init__(self, submaps: Sequence[Submap], poses: np.ndarray, places: Places) -> None:
        # However a sensor is mounted, it turns mostly about the vertical.
        vertical, turn = np.linalg.svd(poses[:, :3, :3].sum(axis=0))[0][:, 0], poses[-1, :3, :3]
        normal, self._headroom = places.headroom(submaps[-1], vertical @ turn)
        self._poses, self._up = poses, turn @ normal
        rises, doubts = np.diff([poses[:, :3, 3] @ self._up, [each.doubt for each in submaps]])
        self._drifts = np.r_[0, np.cumsum(rises * (abs(rises) < limits.DEVIATIONS * doubts))]

    def are_merged_by(self, link: Link) -> bool:
        """Whether a loop would undo a climb, and so lay one storey on another."""
        placed = self._poses[link.target] @ link.T_target_source
        drop = (self._poses[link.source] - placed)[:3, 3] @ self._up
        drift = self._drifts[link.source] - self._drifts[link.target]
        return bool(abs(drop - np.clip(drift, *sorted((0, drop)))) > self._headroom / 2)
