"""Telling the storeys of a building apart, by the stairs and ramps that the path took.

Storeys can be exact copies, and after a long way the drift could be as much as their height. But
drift changes the height gently. What the path gained on a steep stretch, it really climbed.
"""

from collections.abc import Sequence

import numpy as np

from icpreg.mapping import limits
from icpreg.mapping.loops.places import Places
from icpreg.mapping.loops.submaps import Submap


class Storeys:
    """The heights along a path, measured against the floor of its newest submap."""

    def __init__(self, submaps: Sequence[Submap], poses: np.ndarray, places: Places) -> None:
        # However a sensor is mounted, it turns mostly about the vertical.
        vertical, turn = np.linalg.svd(poses[:, :3, :3].sum(axis=0))[0][:, 0], poses[-1, :3, :3]
        normal, self._headroom = places.headroom(submaps[-1], vertical @ turn)
        self._up = turn @ normal
        rises, doubts = np.diff([poses[:, :3, 3] @ self._up, [each.doubt for each in submaps]])
        self._drifts = np.r_[0, np.cumsum(rises * (abs(rises) < limits.DEVIATIONS * doubts))]

    def would_merge(self, source: int, targets: np.ndarray | int, shifts: np.ndarray) -> np.ndarray:
        """For each target, whether that shift of the source would undo a climb from there."""
        drops, drifts = -shifts @ self._up, self._drifts[source] - self._drifts[targets]
        undone = drops - np.clip(drifts, np.minimum(drops, 0), np.maximum(drops, 0))
        return abs(undone) > self._headroom / 2
