"""Like bays, the viewpoint of a thinned street, and the uncertainty of a set."""

import numpy as np
import pytest
from buildings import bays, pair_of, registered, roughly
from scenes import gap

import icpreg
from icpreg.simulation.tripod import _evenly_thinned


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("source", "target"), [(10, 1), (11, 0)])
def test_like_bays_that_share_nothing_are_not_ok(seed, source, target):
    result, _ = registered(*pair_of(*bays(seed), source, target))
    assert not result.ok, result.trust.seen_through


@pytest.mark.parametrize(("seed", "points"), [(0, 5000), (1, 3000), (2, 3000), (4, 5000)])
def test_an_evenly_thinned_street_is_seen_from_its_origin(seed, points):
    scan = icpreg.simulate_drive("town", frames=1, seed=seed).scan(0)[0]
    thinned = _evenly_thinned(scan, points, np.random.default_rng(0))
    viewpoint = icpreg.register(thinned, thinned, threads=1).source_viewpoint
    assert viewpoint is not None and np.linalg.norm(viewpoint) < 1e-6


def test_the_uncertainty_of_clean_scans_is_about_the_true_error():
    """One chain of scans is a single draw of its error, so three are pooled."""
    errors, claimed = [], []
    for seed in range(3):
        scans, truth = (each[:5] for each in bays(seed))
        result = icpreg.register_many(scans, init=roughly(truth), threads=1)
        errors += map(gap, result.poses, truth, scans)
        claimed += result.uncertainty.tolist()
    assert 1 / 2 < np.linalg.norm(errors) / np.linalg.norm(claimed) < 2


def test_an_origin_beside_the_scanner_is_not_taken_for_it():
    scan = icpreg.simulate_drive("town", frames=1, seed=0).scan(0)[0]
    shifted = scan + np.array((25.0, 3.0, 0.0))
    viewpoint = icpreg.register(shifted, shifted, threads=1).source_viewpoint
    assert np.linalg.norm(viewpoint - (25, 3, 0)) < 10
