"""Matching the descriptors of two clouds."""

import numpy as np

from icpreg.cloud.features import LENGTH
from icpreg.jit.compile import compiled
from icpreg.jit.lane_memory import broadcast, load, store
from icpreg.jit.lane_type import WIDTH
from icpreg.jit.lanes import like, minimum, select
from icpreg.jit.scratch import scratch
from icpreg.jit.threads import Work, first_chunk, next_chunk, run_chunks
from icpreg.search.blocks import (
    aligned_empty,
    block_count,
    to_blocks,
    to_rows,
)

_PLANE = np.sqrt(np.bincount((0, 8, 16, 27, 28), (1, 1, 1, 0.5, 0.5), LENGTH)).astype(np.float32)
_SQUARED_LENGTH = 4.0  # of every descriptor: four histograms that each sum to 1
_NOISE = 0.01  # the squared distance between two scans' descriptors of one place
_ASKED_PER_KEPT = 2.0


def match_descriptors(
    queries: np.ndarray, known: np.ndarray, most: int, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """The slots of up to `most` queries and of their nearest known descriptors.

    Flat places all look alike, so a match is judged by its distance relative to a plane's.
    """
    rows = to_rows(queries, len(queries) * WIDTH)
    unlike_plane = np.square(rows - _PLANE).sum(axis=1)
    asked = np.argsort(-unlike_plane, kind="stable")[: int(_ASKED_PER_KEPT * most)]
    asked = asked[np.isfinite(unlike_plane[asked])]
    slots = aligned_empty((block_count(len(asked)), WIDTH), np.int32)
    scores = aligned_empty(slots.shape)
    halves = 0.5 * np.einsum("bfl,bfl->bl", known, known)
    run_chunks(
        _compare_all, len(slots), threads, to_blocks(rows[asked]), known, halves, slots, scores
    )
    distances = 2 * scores.ravel()[: len(asked)] + _SQUARED_LENGTH
    order = np.argsort((distances + _NOISE) / (unlike_plane[asked] + 2 * _NOISE), kind="stable")
    # Some descriptors attract dozens of matches, which would all vote for one wrong pose.
    first_use = np.unique(slots.ravel()[order], return_index=True)[1]
    kept = order[np.sort(first_use)[:most]]
    return asked[kept], slots.ravel()[kept]


@compiled
def _compare_all(
    work: Work,
    queries: np.ndarray,
    known: np.ndarray,
    halves: np.ndarray,
    slots: np.ndarray,
    scores: np.ndarray,
) -> None:
    """|q - k|² / 2 is `|k|² / 2 - q · k` and a constant. Eight at once fill the pipeline."""
    block = first_chunk(work)
    while block >= 0:
        best, slot = like(load(scores, block), np.inf), like(load(slots, block), 0)
        for other in range(known.shape[0]):
            for first in range(0, WIDTH, 8):
                sums = scratch(8, np.float32)
                for row in range(LENGTH):
                    query = load(queries, (block, row))
                    for lane in range(8):
                        term = query * broadcast(known, (other, row, first + lane))
                        store(sums, lane, load(sums, lane) + term)
                for lane in range(8):
                    score = broadcast(halves, (other, first + lane)) - load(sums, lane)
                    slot = select(score < best, WIDTH * other + first + lane, slot)
                    best = minimum(score, best)
        store(slots, block, slot)
        store(scores, block, best)
        block = next_chunk(work)
