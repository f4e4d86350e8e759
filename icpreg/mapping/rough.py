"""The rough poses that a caller gave, and which fits contradict them."""

from collections.abc import Iterable

import numpy as np

from icpreg.geometry.transforms import rigid
from icpreg.mapping import limits
from icpreg.mapping.pairs import PairPose
from icpreg.mapping.views import Views, between


class RoughPoses:
    """`given` is a T_world_scan for each view, and NaN where it is unknown."""

    def __init__(self, views: Views, given: np.ndarray) -> None:
        origins = np.array([rigid(None, each.cloud.origin) for each in views.pyramids])
        self.given, self.poses, self._views = given, given @ origins, views
        self.known = np.flatnonzero(np.isfinite(given).all(axis=(1, 2)))
        self._usual_error = np.inf

    def error_of(self, source: int, target: int, pose: np.ndarray) -> float:
        """How far a fit is from the rough poses, in voxels; NaN if one of them is unknown."""
        return float(self._views.voxels_between(source, pose, between(self.poses, source, target)))

    def measure(self, proposals: Iterable[PairPose]) -> None:
        """Nobody says how rough the poses are, so each scan's closest fit shows it."""
        closest: dict[int, float] = {}
        for proposal in proposals:
            if proposal.score > 0 and np.isfinite(error := self.error_of(*proposal[:3])):
                closest |= {scan: min(closest.get(scan, np.inf), error) for scan in proposal[:2]}
        self._usual_error = float(np.median([*closest.values()] or np.inf))

    def reach(self, source: int, target: int) -> float:
        """The most voxels by which a fit may differ from them. Beyond it, it contradicts them."""
        most = limits.ROUGHEST * self._views.radii[[source, target]].mean() / self._views.voxel
        return max(min(limits.ROUGH_ERRORS * self._usual_error, most), limits.SAME_MOTION)

    def contradicts(self, proposal: PairPose) -> bool:
        return self.error_of(*proposal[:3]) > self.reach(*proposal[:2])

    def confirms(self, proposal: PairPose) -> bool:
        return self.error_of(*proposal[:3]) <= self.reach(*proposal[:2])


def placing_poses(init: np.ndarray | None, count: int) -> np.ndarray:
    """NaN where `init` gives no place. A file whose scans were never placed gives all the same."""
    known = [] if init is None else init[np.isfinite(init).all(axis=(1, 2))]
    if init is None or not len(known) or not np.ptp(known, axis=0).any():
        return np.full((count, 4, 4), np.nan)
    return init
