"""Pairs of tripod scans in buildings that repeat themselves, or have changed between the scans."""

from functools import partial

import numpy as np
import pytest
from buildings import (
    along_walls,
    bays,
    crated_hall,
    model_of,
    office,
    pair_of,
    registered,
    survey,
    warehouse,
)
from scenes import pose

import icpreg
from icpreg.geometry.transforms import apply, invert
from icpreg.simulation.indoors import shell
from icpreg.simulation.scene import BOX, CYLINDER, placed, solid


@pytest.mark.parametrize(("source", "target"), [(4, 3), (7, 5)])
def test_the_right_bay_wins(source, target):
    result, error = registered(*pair_of(*bays(), source, target))
    assert result.ok and error < 0.01


def test_a_symmetric_hall_is_not_turned_round():
    result, error = registered(*pair_of(*crated_hall(), 3, 0))
    assert result.ok and error < 0.01


def with_people():
    rng = np.random.default_rng(0)
    feet = rng.uniform((-4.5, -1.8, 0), (4.5, 1.8, 0), (2, 5, 3))
    return [
        np.vstack([office(), *(solid(CYLINDER, f, (0.3, 0.45, 1.75)) for f in each)])
        for each in feet
    ]


def with_glass():
    """A partition that returns one scanner's beams, and lets the other's through."""
    return office(), np.vstack([office(), solid(BOX, (3.5, 0, 0.8), (0.01, 2.5, 1.5))])


def with_cars():
    cars = [solid(BOX, (x, y, 0.2), (4.2, 1.8, 1.3)) for x, y in ((-6, 1.5), (6.5, -1.5))]
    return np.vstack([warehouse(1), cars]), warehouse(1)


@pytest.mark.parametrize("states", [with_people, with_glass, with_cars])
def test_what_only_one_scan_shows_does_not_condemn_a_right_pose(states):
    before, after = states()
    ((target,), (first,)), ((source,), (second,)) = (
        survey(before, [(-1.5, -0.4)], 1),
        survey(after, [(1.5, 0.5)], 2),
    )
    result, error = registered(source, target, invert(first) @ second)
    assert result.ok and error < 0.01


def test_an_evenly_thinned_scan_of_a_yard_is_seen_from_its_origin():
    rng = np.random.default_rng(0)
    ground = solid(BOX, (0, 0, -1), (60, 60, 1))
    sheds = [
        placed(solid(BOX, (rng.uniform(6, 16), 0, 0), rng.uniform(1, 4, 3), yaw), (0, 0, 0), yaw)
        for yaw in rng.uniform(0, 4, 9)
    ]
    result, _ = registered(*pair_of(*survey(np.vstack([ground, *sheds]), [(0, 0), (2, 1)])))
    assert result.source_viewpoint is not None and result.target_viewpoint is not None
    np.testing.assert_allclose([result.source_viewpoint, result.target_viewpoint], 0, atol=1e-6)


def test_a_furnished_storey_finds_its_bare_model():
    walls = [solid(BOX, (x, 1, 0), (0.12, 5, 2.8)) for x in (-4.2, -0.8, 3.7)]
    doors = [(-8, -6.5), (-5.6, -2.4), (-1.5, 0.2), (1.1, 6), (6.9, 8)]
    walls += [solid(BOX, ((a + b) / 2, -1.5, 0), (b - a, 0.12, 2.8)) for a, b in doors]
    bare = np.vstack([shell(16, 7, 2.8), walls])
    things = placed(along_walls(0, 16, 4.8, 14), (0, 1, 0), 0)
    stations = [(-6, 1), (-2.5, 1), (1.5, 1), (6, 1), (-4, -2.5), (3, -2.5)]
    scans, poses = survey(np.vstack([bare, things]), stations, points=10_000)
    truth = pose((0, 0, 2.2), (12, -7, 1))
    merged = apply(invert(truth), np.vstack([*map(apply, poses, scans)]))
    result, error = registered(merged, model_of(bare), truth)
    assert result.ok and error < 0.02


@pytest.mark.parametrize(
    "fit", [icpreg.register, partial(icpreg.icp, max_distance=5)], ids=["register", "icp"]
)
def test_thirty_probed_points_on_a_mesh_are_enough(fit):
    blocks = [
        solid(BOX, (0, 0, 0), (100, 60, 15)),
        solid(BOX, (-35, 0, 15), (30, 60, 45)),
        solid(BOX, (20, 10, 15), (25, 20, 20), 0.5),
    ]
    rng, points = np.random.default_rng(0), []
    # Five on each of the top and the four sides of the base, and on the top of the upright.
    for axis, level in ((2, 15), (0, -50), (0, 50), (1, -30), (1, 30), (2, 60)):
        low, high = {15: ((-15, -28, 0), (48, -10, 0)), 60: ((-48, -28, 0), (-22, 28, 0))}.get(
            level, ((-48, -28, 2), (48, 28, 13))
        )
        points.append(rng.uniform(low, high, (5, 3)))
        points[-1][:, axis] = level + rng.normal(0, 0.005, 5)
    truth = pose((0.01, -0.015, 0.02), (1, -0.8, 0.6))
    probed = apply(invert(truth), np.vstack(points))
    result = fit(probed, model_of(blocks), threads=1)
    assert result.ok and np.abs(apply(result.T_target_source - truth, probed)).max() < 0.05
