"""The global search, in rounds that cost more and more: matches, consensus, a first look."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from icpreg.jit.threads import run_together
from icpreg.proposals.consensus import Pairs, agreed_poses, within
from icpreg.proposals.matching import match_descriptors
from icpreg.registration.candidates import CoarseAligner
from icpreg.solvers.registry import get_solver


class Round(NamedTuple):
    matches: int  # asked for by the smaller cloud
    both_ways: bool  # whether the larger cloud asks for as many
    proposed: int  # poses that get a first look
    refined: int  # poses that ICP then refines


QUICK = Round(1024, False, 40, 6)
THOROUGH = Round(2048, True, 120, 16)
_VOTE_ERROR = 2.0  # voxels
_FIRST_LOOK_PROBES = 128


class GlobalSearch:
    def __init__(self, coarse: CoarseAligner) -> None:
        self._coarse, self._sides = coarse, (coarse.source, coarse.target)
        self._matches: list[tuple[Round, int, Pairs]] = []
        self._rng = np.random.default_rng(coarse.pair.options.seed)

    @property
    def has_votes(self) -> bool:
        return bool(self._matches)

    def orientations(self) -> list[int]:
        """The ways in which the source's normals may face, beside the target's; 0 is unknown."""
        sights = [side.sight() for side in self._sides]
        if not all(sight.has_viewpoint for sight in sights):
            return [0]
        if all(sight.viewpoints.exact for sight in sights):
            return [1]
        return [1, -1] if sights[0].is_convex() == sights[1].is_convex() else [-1, 1]

    def proposals(self, effort: Round, orientation: int) -> Iterator[tuple[np.ndarray, float]]:
        """Poses to refine, the most promising first, each with its share of the first's promise."""
        coarse, pair = self._coarse, self._coarse.pair
        pairs = self._match(effort, orientation)
        self._matches.append((effort, orientation, pairs))
        # These fits start cold, where a cheap variant fails, so they use its exact form.
        solver = get_solver(pair.options.solver.partition("-")[0])
        poses, votes = agreed_poses(
            pairs, coarse.voxel, solver, self._rng, effort.proposed, pair.threads
        )
        if not len(poses):
            return
        poses = np.array([pair.within_motion(pose) for pose in poses])
        on_surface, seen_through = coarse.sighted(poses, _FIRST_LOOK_PROBES)
        promise = np.sqrt(votes * on_surface) / (seen_through + 0.15)
        for row in np.argsort(-promise, kind="stable"):
            yield poses[row], promise[row] / (promise.max() or 1)

    def votes(self, pose: np.ndarray) -> tuple[float, int]:
        """The descriptor matches that a pose explains, as if from a thorough round, and how."""
        error = _VOTE_ERROR * self._coarse.voxel
        return max(
            (
                (within(pairs, pose, error).sum() * (1.0 if effort.both_ways else 2.0), orientation)
                for effort, orientation, pairs in self._matches
            ),
            default=(0.0, 0),
        )

    def _match(self, effort: Round, orientation: int) -> Pairs:
        threads, (source, target) = self._coarse.pair.threads, self._sides
        jobs = (
            partial(source.descriptors, orientation),
            partial(target.descriptors, abs(orientation)),
        )
        described = run_together(jobs, threads)
        first = -1 if len(source.coarse) > 1.5 * len(target.coarse) else 1
        found = [
            match_descriptors(described[way < 0], described[way > 0], effort.matches, threads)[
                ::way
            ]
            for way in ((first, -first) if effort.both_ways else (first,))
        ]
        slots = np.unique(np.hstack(found), axis=1) if effort.both_ways else found[0]
        own, other = source.coarse.patches(slots[0]), target.coarse.patches(slots[1])
        return Pairs(own.points, own.normals, other.points, other.normals)
