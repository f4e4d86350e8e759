"""Which scans probably overlap: those whose descriptors fall on the same words."""

from collections.abc import Sequence

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.features import Descriptors, describe
from icpreg.registration.pyramid import Pyramid

_SALIENT = 1536  # descriptors of each scan; the rest are mostly of planes
_USUAL = 10  # likeliest partners, which show how alike a scan looks to others
_WORDS, _SAMPLES_PER_WORD = 4096, 4


def likeness(pyramids: Sequence[Pyramid], threads: int) -> np.ndarray:
    """(n, n), higher for scans that look more alike. Only its last product grows as n²."""
    unsigned = [_salient(describe(each.coarse, each.voxel, None, threads)) for each in pyramids]
    alike = _correlations(unsigned)
    # Signed descriptors say more, but only a viewpoint that is certain gives them the right sign.
    known = [row for row, each in enumerate(pyramids) if each.sight().viewpoints.exact]
    if len(known) > 2:
        signed = _correlations([_salient(pyramids[row].descriptors(1)) for row in known])
        alike[np.ix_(known, known)] = (alike[np.ix_(known, known)] + signed) / 2
    # Some scans look like everything. That counts against them.
    usual = np.sort(alike, axis=1)[:, -_USUAL - 1 :][:, :-1].sum(axis=1) / _USUAL
    return alike - (usual + usual[:, None]) / 2


def _salient(described: Descriptors) -> np.ndarray:
    return described.most_salient(_SALIENT)[1]


def _correlations(bags: list[np.ndarray]) -> np.ndarray:
    """Of the roots of the word counts, less what all scans have in common."""
    each = max(_WORDS * _SAMPLES_PER_WORD // len(bags), 1)
    words = _vocabulary(np.vstack([spread_sample(bag, each) for bag in bags]))
    counts = np.array([np.bincount(_nearest(bag, words), minlength=len(words)) for bag in bags])
    roots = np.sqrt(counts / counts.sum(axis=1, keepdims=True))
    roots -= roots.mean(axis=0)
    roots /= np.linalg.norm(roots, axis=1, keepdims=True) + 1e-30
    return roots @ roots.T


def _vocabulary(samples: np.ndarray) -> np.ndarray:
    """One step of spherical k-means."""
    seeds = spread_sample(samples, min(_WORDS, len(samples) // _SAMPLES_PER_WORD + 1))
    sums = np.zeros_like(seeds)
    np.add.at(sums, _nearest(samples, seeds), samples)
    return sums / (np.linalg.norm(sums, axis=1, keepdims=True) + 1e-30)


def _nearest(rows: np.ndarray, words: np.ndarray) -> np.ndarray:
    parts = np.array_split(rows, 1 + len(rows) // 256)  # so that the products stay in the cache
    return np.concatenate([(part @ words.T).argmax(axis=1) for part in parts])
