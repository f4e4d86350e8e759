"""`Slam` in buildings whose storeys lie a slab apart, and have the same walls."""

import numpy as np
import pytest
from storeys import HEIGHT, car_park, office

import icpreg


def follow(scans, truth):
    """The `Slam`, and the largest errors of its live poses and of the corrected ones."""
    slam = icpreg.Slam(threads=1)
    live = np.array([slam.update(scan).T_world_sensor for scan in scans])
    offsets = (np.array([live, slam.poses()]) - np.linalg.solve(truth[0], truth))[..., :3, 3]
    return slam, *np.linalg.norm(offsets, axis=2).max(axis=1)


def test_a_deck_is_not_laid_on_the_ceiling_of_the_one_below():
    _, before, after = follow(*car_park(seed=4))
    assert after <= before < 0.1


def test_identical_storeys_stay_apart():
    _, _, after = follow(*office(44, storeys=3))
    assert after < 0.15


@pytest.mark.parametrize("furniture", [0, 20])
def test_they_stay_apart_on_the_way_down(furniture):
    scans, truth = office(40, storeys=2, furniture=furniture)
    _, _, after = follow(scans[::-1], truth[::-1])
    assert after < 0.1


def test_true_loops_close_on_each_of_two_identical_storeys():
    scans, truth = office(45, storeys=2, laps=1, seed=4)
    slam, _, after = follow(scans, truth)
    storeys = np.round(truth[:, 2, 3] / HEIGHT)
    assert {storeys[loop.source] for loop in slam.loops} == {0, 1} and after < 0.1
