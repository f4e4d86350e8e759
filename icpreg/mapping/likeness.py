"""Which scans probably overlap: those whose descriptors are each other's nearest."""

from collections.abc import Sequence

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.features import Descriptors, describe
from icpreg.mapping import limits
from icpreg.registration.interface import Pyramid

_ROWS = 256  # descriptors at a time, so that their products stay in the processor's cache


def likeness(pyramids: Sequence[Pyramid], threads: int) -> np.ndarray:
    """(n, n), higher for scans that look more alike."""
    alike = _votes(
        [_salient(describe(each.coarse, each.voxel, None, threads)) for each in pyramids]
    )
    # Signed descriptors say more, but only a viewpoint that is certain gives them the right sign.
    known = [row for row, each in enumerate(pyramids) if each.sight().viewpoints.exact]
    if len(known) > 2:
        signed = _votes([_salient(pyramids[row].descriptors(1)) for row in known])
        alike[np.ix_(known, known)] = (alike[np.ix_(known, known)] + signed) / 2
    # Some scans look like everything. That counts against them.
    usual = np.sort(alike, axis=1)[:, -limits.USUAL_PARTNERS :].sum(axis=1) / limits.USUAL_PARTNERS
    return alike - (usual + usual[:, None]) / 2


def _salient(described: Descriptors) -> np.ndarray:
    return described.most_salient(limits.SALIENT)[1]


def _votes(descriptors: list[np.ndarray]) -> np.ndarray:
    """A descriptor votes for the scans of its nearest, by how much nearer they are than the next.

    It looks only within its own cell of a rough clustering, which saves nearly all comparisons.
    """
    rows, count = np.vstack(descriptors), len(descriptors)
    scans = np.repeat(np.arange(count), [len(each) for each in descriptors])
    cells, votes = _nearest(rows, _centres(rows)), np.zeros((count, count))
    order = np.argsort(cells, kind="stable")
    for cell in np.split(order, np.flatnonzero(np.diff(cells[order])) + 1):
        # Bare planes are all the same, and would crowd one cell.
        cell = spread_sample(cell, 8 * limits.CELL)
        offered, owners = rows[cell], scans[cell]
        for part in _parts(cell) if len(cell) > limits.VOTES else ():
            squares = np.maximum(8 - 2 * rows[part] @ offered.T, 0)
            squares[scans[part, None] == owners] = 8  # as far apart as descriptors can be
            cutoff = np.partition(squares, limits.VOTES, axis=1)[:, limits.VOTES]
            voter, chosen = np.nonzero(squares < np.where(cutoff < 8, cutoff, 0)[:, None])
            margins = np.sqrt(cutoff[voter]) - np.sqrt(squares[voter, chosen])
            np.add.at(votes, (scans[part[voter]], owners[chosen]), margins)
    votes += votes.T
    totals = np.sqrt(votes.sum(axis=1)) + 1e-30
    return np.sqrt(votes / totals / totals[:, None])


def _centres(rows: np.ndarray) -> np.ndarray:
    """One step of spherical k-means."""
    samples = spread_sample(rows, limits.SAMPLES_PER_CELL * (len(rows) // limits.CELL + 1))
    seeds = samples[:: limits.SAMPLES_PER_CELL]
    sums = np.zeros_like(seeds)
    np.add.at(sums, _nearest(samples, seeds), samples)
    return sums / (np.linalg.norm(sums, axis=1, keepdims=True) + 1e-30)


def _nearest(rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return np.concatenate([(part @ centres.T).argmax(axis=1) for part in _parts(rows)])


def _parts(rows: np.ndarray) -> list[np.ndarray]:
    return np.array_split(rows, 1 + len(rows) // _ROWS)
