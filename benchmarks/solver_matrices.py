"""Covariances with their warm starts, as three kinds of work produce them."""

import runpy
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from icpreg.simulation.pairs import simulate_pair

COUNT = 20_000
ARAP = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "arap.py"))

Problems = tuple[np.ndarray, np.ndarray | None]


def numpy_svd(covariances: np.ndarray) -> np.ndarray:
    return ARAP["by_numpy"](covariances, None)


def icp_matrices() -> Problems:
    """Thirty iterations on each of twelve simulated pairs, repeated to fill a batch."""
    found = []
    for scene in ("figure", "room", "town"):
        for seed in range(4):
            source, target, _ = simulate_pair(scene, seed=seed, angle=15, points=2000)
            source, target = source - source.mean(axis=0), target - target.mean(axis=0)
            tree, rotation, translation = cKDTree(target), np.eye(3), np.zeros(3)
            for _ in range(30):
                matches = target[tree.query(source @ rotation.T + translation)[1]]
                found.append((matches.T @ source / len(source), rotation))
                rotation, translation = numpy_svd(found[-1][0][None])[0], matches.mean(axis=0)
    covariances, starts = np.resize(found, (COUNT, 2, 3, 3)).swapaxes(0, 1).copy()
    return covariances, starts


def arap_matrices() -> Problems:
    """An even sample of the local steps of examples/arap.py."""
    rng, found = np.random.default_rng(0), []

    def recording(covariances: np.ndarray, previous: np.ndarray) -> np.ndarray:
        chosen = np.sort(rng.choice(len(covariances), 200, replace=False))
        found.append(np.stack((covariances[chosen], previous[chosen])))
        return ARAP["by_icpreg"](covariances, previous)

    for _ in ARAP["animate"](recording, Counter()):
        pass
    covariances, starts = np.concatenate(found, axis=1)[:, -COUNT:].copy()
    return covariances, starts


def random_matrices() -> Problems:
    """Normal entries, so half are mirrored, and no warm start."""
    return np.random.default_rng(0).normal(size=(COUNT, 3, 3)), None


def errors(rotations: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """The Frobenius distance of each rotation from SVD's in float64."""
    return np.linalg.norm(rotations - numpy_svd(covariances.astype(float)), axis=(1, 2))
