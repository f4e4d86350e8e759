"""Finding a scan's pose: from the prediction, then from other starts, then from nothing."""

import math
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from icpreg.cloud.thinning import voxel_thin
from icpreg.odometry import limits
from icpreg.odometry.arcs import advanced
from icpreg.odometry.budget import Budget
from icpreg.odometry.fitter import Fitter, ScanFit
from icpreg.odometry.verdict import OUT_OF_TIME, TWO_POSES, Qualities
from icpreg.registration.automatic import register
from icpreg.trust.status import Verdict


class Found(NamedTuple):
    best: ScanFit
    caveat: Verdict | None  # a different pose fits as well, or there was no time to look for one


def find_pose(
    fitter: Fitter, first: ScanFit, needed: Qualities, everywhere: bool, budget: Budget
) -> Found:
    """The best of the fit from the prediction and, unless that convinces, of others.

    `everywhere` allows a search of the whole map, if no start gives a fit to trust.
    """
    prediction, search = fitter.prediction, _Search(fitter, first, needed, budget)
    for start in chain([prediction.pose, *prediction.others], _starts_around(fitter)):
        if search.best.quality >= needed.convincing and not is_jump(fitter, search.best.pose):
            break
        search.start_from(start)
    if everywhere and search.best.quality < needed.trusted:
        seconds = budget.left_to_search_everywhere()
        search.cut_short |= not seconds
        for start in _global_starts(fitter, seconds) if seconds else []:
            search.start_from(start, limits.COARSE_SIDE)
    caveat = OUT_OF_TIME if search.cut_short else None
    return Found(search.best, TWO_POSES if search.has_rival() else caveat)


def is_jump(fitter: Fitter, pose: np.ndarray) -> bool:
    """Whether the motion so far makes a pose implausible."""
    return fitter.surprise(pose) > 1


def is_usable(fitter: Fitter, fit: ScanFit, needed: Qualities) -> bool:
    """The farther a pose is from the prediction, the better it must fit to replace it."""
    if (surprise := fitter.surprise(fit.pose)) > 1:
        return bool(fit.quality >= np.interp(surprise, (1, 2), (needed.trusted, needed.convincing)))
    # A turn towards something new lowers only the overlap, and a jolt only the planes' agreement.
    if max(fit.support.overlap, fit.support.weakest) >= needed.convincing:
        needed = Qualities.after(limits.LEAST_QUALITY)
    return fit.quality >= needed.usable


class _Search:
    """The fits so far, of which the first is from the prediction."""

    def __init__(self, fitter: Fitter, first: ScanFit, needed: Qualities, budget: Budget) -> None:
        self._budget, self.cut_short = budget, False
        self._fitter, self._needed, self.best = fitter, needed, first
        self._fits, self._starts = [self.best], list[np.ndarray]()
        if fitter.covariance is None:  # that fit had the widest gate, and no pull to the prediction
            self._starts.append(fitter.prediction.pose)

    def start_from(self, start: np.ndarray, gate: float = limits.WIDEST_GATE) -> None:
        if self._is_among(start, self._starts, limits.CELL_SIDE):
            return
        self._starts.append(start)
        if self._budget.left_to_search() <= 0:
            self.cut_short = True
            return
        near = self._fitter.approach(start, gate)
        if self._is_among(near, [fit.pose for fit in self._fits], limits.NARROW_GATE):
            return
        self._fits.append(fit := self._fitter.fit_from(near))
        if self._beats_best(fit):
            self.best = fit

    def has_rival(self) -> bool:
        return any(
            limits.LEAD * fit.quality > self.best.quality
            and not self._is_among(fit.pose, [self.best.pose], limits.CELL_SIDE)
            for fit in self._fits
            if fit is not self.best and not is_jump(self._fitter, fit.pose)
        )

    def _beats_best(self, fit: ScanFit) -> bool:
        fitter, best = self._fitter, self.best
        usable, had_usable = (is_usable(fitter, each, self._needed) for each in (fit, best))
        if usable != had_usable:
            return usable
        return fit.quality > limits.LEAD * best.quality

    def _is_among(self, pose: np.ndarray, others: list[np.ndarray], voxels: float) -> bool:
        return any(self._fitter.voxels_between(pose, other) < voxels for other in others)


def _starts_around(fitter: Fitter) -> Iterator[np.ndarray]:
    """Starts on both sides of the prediction, where it is least sure."""
    units = 1 / np.sqrt(fitter.spread.diagonal())  # each moves the points by one voxel
    if fitter.covariance is None:  # most vehicles drive along x or y, and turn about z
        motions = [limits.COARSE_SIDE * units * np.eye(6)[axis] for axis in (3, 4, 2)]
    else:
        allowed = fitter.preparer.motion.basis[:6].any(axis=1)
        scaled = fitter.covariance * np.outer(allowed / units, allowed / units)
        variances, axes = np.linalg.eigh(scaled)
        # Two deviations along each of the three widest axes, if the fine map cannot reach so far.
        lengths = 2 * np.sqrt(np.abs(variances))
        motions = [
            min(lengths[k], 1.5 * limits.WIDEST_GATE) * units * axes[:, k]
            for k in (5, 4, 3)
            if lengths[k] > limits.CELL_SIDE
        ]
    for motion in motions:
        yield fitter.prediction.pose @ advanced(motion)
        yield fitter.prediction.pose @ advanced(-motion)


def _global_starts(fitter: Fitter, seconds: float) -> list[np.ndarray]:
    preparer = fitter.preparer
    if preparer.is_2d:  # a few hundred points on lines give descriptors nothing to go by
        turns = np.linspace(0, 2 * math.pi, limits.HEADINGS, endpoint=False)[1:]
        return [fitter.maps.last_pose @ advanced(np.array((0, 0, t, 0, 0, 0))) for t in turns]
    target = voxel_thin(fitter.maps.fine.world_points(), preparer.spacing)
    if min(len(target), len(fitter.points)) < limits.FEWEST_POINTS:
        return []
    found = register(
        fitter.points,
        target,
        init="global",
        voxel_size=preparer.spacing,
        time_budget=seconds if math.isfinite(seconds) else None,
        solver=preparer.options.solver,
        threads=preparer.options.threads,
    )
    return [found.T_target_source] if math.isfinite(found.T_target_source.sum()) else []
