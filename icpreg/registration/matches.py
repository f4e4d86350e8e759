"""Matches between the descriptors of two clouds: the poses that they suggest, and their votes."""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from icpreg.proposals.consensus import Pairs, agreed_poses, within
from icpreg.proposals.matching import match_descriptors
from icpreg.registration import limits
from icpreg.registration.pair import Pair
from icpreg.solvers.registry import get_solver


class DescriptorMatches:
    def __init__(self, pair: Pair) -> None:
        self._pair, self._sides = pair, (pair.source, pair.target)
        self._found: list[tuple[limits.Round, int, Pairs]] = []
        self._rng = np.random.default_rng(pair.problem.options.seed)

    def __len__(self) -> int:
        return len(self._found)

    def orientations(self) -> list[int]:
        """The ways in which the source's normals may face, beside the target's; 0 is unknown."""
        sights = [side.sight() for side in self._sides]
        if self._pair.size_ratio >= limits.MAP_RATIO or not all(
            each.has_viewpoint for each in sights
        ):
            return [0]
        return [1] if self._pair.eyes else [1, -1, 0]

    def poses(self, effort: limits.Round, orientation: int) -> list[tuple[np.ndarray, float]]:
        """Match anew. The most promising pose is first, and each has its share of that promise."""
        pair, problem = self._pair, self._pair.problem
        # These fits start cold, where a cheap variant fails, so they use its exact form.
        solver, found = get_solver(problem.options.solver.partition("-")[0]), []
        for pairs in (matched := self._match(effort, orientation)):
            if problem.monitor.out_of_time():
                return []
            self._found.append((effort, orientation, pairs))
            most = effort.proposed // math.isqrt(len(matched))
            found.append(agreed_poses(pairs, pair.voxel, solver, self._rng, most, problem.threads))
        if problem.monitor.out_of_time():
            return []
        poses, votes = (np.concatenate(part) for part in zip(*found, strict=True))
        if not len(poses):
            return []
        poses = np.array([problem.within_motion(pose) for pose in poses])
        on_surface, seen_through = pair.sighted(poses)
        promise = np.sqrt(votes * on_surface) / (seen_through + limits.TOLERATED)
        shares = promise / (promise.max() or 1)
        return [(poses[row], shares[row]) for row in np.argsort(-promise, kind="stable")]

    def votes(self, pose: np.ndarray) -> tuple[float, int]:
        """The matches that a pose explains, as if from a thorough round, and their orientation."""
        error = limits.MATCH_ERROR * self._pair.voxel
        return max(
            (
                (within(pairs, pose, error).sum() * (1.0 if effort.thorough else 2.0), orientation)
                for effort, orientation, pairs in self._found
            ),
            default=(0.0, 0),
        )

    def _match(self, effort: limits.Round, orientation: int) -> list[Pairs]:
        problem, (source, target) = self._pair.problem, self._sides
        threads, out_of_time = problem.threads, problem.monitor.out_of_time
        if out_of_time():
            return []
        described = source.descriptors(orientation), target.descriptors(abs(orientation))
        way = -1 if len(source.coarse) > 1.5 * len(target.coarse) else 1
        asking, asked = described[::way]
        match = partial(match_descriptors, most=effort.matches, threads=threads, stop=out_of_time)
        if not effort.thorough:
            found = [match(asking, asked)]
        elif self._pair.size_ratio < limits.MAP_RATIO:
            both = np.hstack([match(asking, asked), match(asked, asking)[::-1]])
            found = [np.unique(both, axis=1)]
        else:  # in a map, the right match has fewer look-alikes within each region
            regions = min(round(self._pair.size_ratio), limits.MOST_REGIONS)
            edges = np.linspace(0, len(asked.blocks), regions + 1).astype(int)
            found = [match(asking, asked, blocks=range(*each)) for each in pairwise(edges)]
        return [self._pairs(*slots[::way]) for slots in found]

    def _pairs(self, source_slots: np.ndarray, target_slots: np.ndarray) -> Pairs:
        source, target = (side.coarse for side in self._sides)
        return Pairs(*source.patches(source_slots)[:2], *target.patches(target_slots)[:2])
