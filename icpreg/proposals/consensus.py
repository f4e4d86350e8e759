"""Poses that many descriptor matches agree on.

A rigid motion keeps the distance between two points and the angles of their normals, so two right
matches are *compatible*. Each match draws two partners from those that share the most compatible
matches with it, as in SC²-PCR (Chen et al., 2022). Three-point fits then compete by their inliers.
"""

from typing import NamedTuple

import numpy as np

from icpreg.geometry.algebra import dot, subtract
from icpreg.geometry.transforms import apply, rigid
from icpreg.jit.bits import set_bits, trailing_zeros
from icpreg.jit.compile import compiled, inline
from icpreg.jit.lane_type import WIDTH
from icpreg.jit.lanes import lane_bits, sqrt
from icpreg.jit.threads import Work, first_chunk, next_chunk, run_chunks
from icpreg.search.blocks import broadcast_point, load_block, moved, squared_distance, to_blocks
from icpreg.solvers.registry import Solver

# In voxels: how much a length may change, the shortest useful length, and an inlier's error.
_LENGTH_ERROR, _SHORTEST, _INLIER_ERROR = 1.5, 3.0, 2.5
_COSINE_ERROR = 0.25
_DRAWS = 16


class Pairs(NamedTuple):
    """Matched points with their normals: (n, 3) each, or in blocks."""

    source: np.ndarray
    source_normals: np.ndarray
    target: np.ndarray
    target_normals: np.ndarray


def agreed_poses(
    pairs: Pairs, voxel: float, solver: Solver, rng: np.random.Generator, most: int, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """Up to `most` different poses, and how many matches each is the first to explain."""
    blocks = Pairs(*map(to_blocks, pairs))
    count, words = len(blocks.source), -(-len(blocks.source) // 4)
    compatible = np.zeros((count * WIDTH, words), np.int64)
    run_chunks(_find_compatible, count, threads, blocks, voxel, compatible.view(np.uint16))
    triples = np.empty((count * WIDTH, 3), np.int64)
    run_chunks(
        _draw_triples, count, threads, compatible, rng.random((count * WIDTH, 2, _DRAWS)), triples
    )
    triples = triples[triples[:, 2] >= 0]
    poses = _fit(pairs.source[triples], pairs.target[triples], solver)

    inliers = np.zeros((len(poses), words), np.int64)
    votes = np.empty(len(poses), np.int64)
    run_chunks(
        _find_inliers,
        len(poses),
        threads,
        blocks,
        poses,
        (_INLIER_ERROR * voxel) ** 2,
        inliers.view(np.uint16),
    )
    chosen: list[np.ndarray] = []
    counts = []
    explained = np.zeros(words, np.int64)
    while len(chosen) < most and len(poses):
        _count_new(inliers, explained, votes)
        best = votes.argmax()
        if votes[best] < 3:
            break
        rows = np.flatnonzero(np.unpackbits(inliers[best].view(np.uint8), bitorder="little"))
        pose = _fit(pairs.source.take(rows, 0)[None], pairs.target.take(rows, 0)[None], solver)[0]
        chosen.append(pose)
        counts.append(votes[best])
        packed = np.packbits(within(pairs, pose, 2 * _INLIER_ERROR * voxel), bitorder="little")
        explained.view(np.uint8)[: len(packed)] |= packed
        explained |= inliers[best]
    return np.reshape(chosen, (-1, 4, 4)), np.array(counts)


def within(pairs: Pairs, pose: np.ndarray, distance: float) -> np.ndarray:
    """Which pairs a pose brings that close."""
    errors = apply(pose, pairs.source) - pairs.target
    return np.einsum("ij,ij->i", errors, errors) < distance**2


def _fit(sources: np.ndarray, targets: np.ndarray, solver: Solver) -> np.ndarray:
    """The rigid fit of each of a stack of point sets."""
    shares = np.full(sources.shape[1], 1 / sources.shape[1])
    source_means, target_means = shares @ sources, shares @ targets
    covariances = (targets - target_means[:, None]).swapaxes(1, 2) @ sources
    poses = rigid()[None].repeat(len(sources), axis=0)
    rotations = poses[:, :3, :3].copy()
    solver.solve(covariances, rotations)
    poses[:, :3, :3] = rotations
    poses[:, :3, 3] = target_means - np.einsum("nij,nj->ni", rotations, source_means)
    return poses


@compiled
def _find_compatible(work: Work, pairs: Pairs, voxel: float, compatible: np.ndarray) -> None:
    """A row of bits for each match."""
    own = first_chunk(work)
    while own >= 0:
        for lane in range(WIDTH):
            p, n = (
                broadcast_point(pairs.source, own, lane),
                broadcast_point(pairs.source_normals, own, lane),
            )
            q, m = (
                broadcast_point(pairs.target, own, lane),
                broadcast_point(pairs.target_normals, own, lane),
            )
            for block in range(pairs.source.shape[0]):
                u = subtract(load_block(pairs.source, block), p)
                v = subtract(load_block(pairs.target, block), q)
                other_n, other_m = (
                    load_block(pairs.source_normals, block),
                    load_block(pairs.target_normals, block),
                )
                length = sqrt(dot(u, u))
                agree = abs(length - sqrt(dot(v, v))) < _LENGTH_ERROR * voxel
                agree &= length > _SHORTEST * voxel
                agree &= abs(abs(dot(n, u)) - abs(dot(m, v))) < _COSINE_ERROR * length
                agree &= abs(abs(dot(other_n, u)) - abs(dot(other_m, v))) < _COSINE_ERROR * length
                agree &= abs(abs(dot(n, other_n)) - abs(dot(m, other_m))) < _COSINE_ERROR
                compatible[WIDTH * own + lane, block] = lane_bits(agree)
        own = next_chunk(work)


@compiled
def _draw_triples(
    work: Work, compatible: np.ndarray, draws: np.ndarray, triples: np.ndarray
) -> None:
    block = first_chunk(work)
    while block >= 0:
        for first in range(WIDTH * block, WIDTH * (block + 1)):
            second = _best_partner(compatible, first, first, draws[first, 0])
            third = _best_partner(compatible, first, second, draws[first, 1]) if second >= 0 else -1
            triples[first, 0], triples[first, 1], triples[first, 2] = first, second, third
        block = next_chunk(work)


@inline
def _best_partner(compatible: np.ndarray, a: int, b: int, draws: np.ndarray) -> int:
    """Of some matches compatible with a and b, the one that shares most others with them."""
    choices = _shared(compatible, a, b, b)
    best, most = -1, -1
    word = passed = 0
    for draw in range(min(_DRAWS, choices)):
        rank = int((draw + draws[draw]) * choices / min(_DRAWS, choices))  # ascending
        while passed + set_bits(compatible[a, word] & compatible[b, word]) <= rank:
            passed += set_bits(compatible[a, word] & compatible[b, word])
            word += 1
        bits = compatible[a, word] & compatible[b, word]
        for _ in range(rank - passed):
            bits &= bits - 1
        partner = 64 * word + trailing_zeros(bits)
        shared = _shared(compatible, a, b, partner)
        if shared > most:
            best, most = partner, shared
    return best


@inline
def _shared(compatible: np.ndarray, a: int, b: int, c: int) -> int:
    count = 0
    for word in range(compatible.shape[1]):
        count += set_bits(compatible[a, word] & compatible[b, word] & compatible[c, word])
    return count


@compiled
def _find_inliers(
    work: Work, pairs: Pairs, poses: np.ndarray, limit: float, inliers: np.ndarray
) -> None:
    number = first_chunk(work)
    while number >= 0:
        pose = poses[number]
        for block in range(pairs.source.shape[0]):
            points = moved(pose, load_block(pairs.source, block))
            inliers[number, block] = lane_bits(
                squared_distance(points, load_block(pairs.target, block)) < limit
            )
        number = next_chunk(work)


@compiled
def _count_new(inliers: np.ndarray, explained: np.ndarray, votes: np.ndarray) -> None:
    for pose in range(inliers.shape[0]):
        count = 0
        for word in range(inliers.shape[1]):
            count += set_bits(inliers[pose, word] & ~explained[word])
        votes[pose] = count
