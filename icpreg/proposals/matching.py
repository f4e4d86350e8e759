"""Matching the descriptors of two clouds."""

from collections.abc import Callable

import numpy as np

from icpreg.cloud.features import LENGTH, Descriptors
from icpreg.jit.compile import compiled
from icpreg.jit.lane_memory import broadcast, load, store
from icpreg.jit.lane_type import WIDTH
from icpreg.jit.lanes import like, maximum, select
from icpreg.jit.scratch import scratch
from icpreg.jit.threads import Work, first_chunk, next_chunk, run_chunks
from icpreg.search.blocks import aligned_empty, to_blocks

_NOISE = 0.01  # the squared distance between two scans' descriptors of one place
_ASKED_PER_KEPT = 1.5
_BLOCKS_AT_ONCE = 48  # of queries, between two looks at the clock
_SUMS_AT_ONCE = 4  # these fill the pipeline, and more would not fit the registers of AVX2 or NEON


def match_descriptors(
    queries: Descriptors,
    known: Descriptors,
    most: int,
    threads: int,
    blocks: range | None = None,
    stop: Callable[[], bool] = lambda: False,
) -> np.ndarray:
    """(2, n): the slots of up to `most` queries, and of their nearest descriptors in `blocks`.

    Flat places all look alike, so the queries are the descriptors least like that of a plane.
    There are no matches once `stop` returns true.
    """
    asked, rows = queries.most_salient(int(_ASKED_PER_KEPT * most))
    blocks = blocks or range(len(known.blocks))
    offered = known.blocks[blocks.start : blocks.stop]
    found, all_queries = [], to_blocks(rows)
    for first in range(0, len(all_queries), _BLOCKS_AT_ONCE):
        if stop():
            return np.empty((2, 0), np.int64)
        found.append(
            nearest_descriptors(all_queries[first : first + _BLOCKS_AT_ONCE], offered, threads)
        )
    slots, products = map(np.concatenate, zip(*found, strict=True))
    distances = 8 - 2 * products[: len(asked)]
    order = np.argsort((distances + _NOISE) / (queries.salience[asked] + 2 * _NOISE), kind="stable")
    # Some descriptors attract dozens of matches, which would all vote for one wrong pose.
    first_use = np.unique(slots[order], return_index=True)[1]
    kept = order[np.sort(first_use)[:most]]
    return np.array((asked[kept], WIDTH * blocks.start + slots[kept]))


def nearest_descriptors(
    queries: np.ndarray, known: np.ndarray, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """For blocks of descriptors, the slot of each query's nearest and its product with that."""
    slots = aligned_empty((len(queries), WIDTH), np.int32)
    products = aligned_empty(slots.shape)
    run_chunks(_compare_all, len(slots), threads, queries, known, slots, products)
    return slots.ravel(), products.ravel()


@compiled
def _compare_all(
    work: Work,
    queries: np.ndarray,
    known: np.ndarray,
    slots: np.ndarray,
    scores: np.ndarray,
) -> None:
    """At equal lengths the nearest has the largest product."""
    block = first_chunk(work)
    while block >= 0:
        best, slot = like(load(scores, block), -np.inf), like(load(slots, block), 0)
        for other in range(known.shape[0]):
            for first in range(0, WIDTH, _SUMS_AT_ONCE):
                sums = scratch(_SUMS_AT_ONCE, np.float32)
                for row in range(LENGTH):
                    query = load(queries, (block, row))
                    for lane in range(_SUMS_AT_ONCE):
                        term = query * broadcast(known, (other, row, first + lane))
                        store(sums, lane, load(sums, lane) + term)
                for lane in range(_SUMS_AT_ONCE):
                    score = load(sums, lane)
                    slot = select(score > best, WIDTH * other + first + lane, slot)
                    best = maximum(score, best)
        store(slots, block, slot)
        store(scores, block, best)
        block = next_chunk(work)
