"""`register_many` in buildings: rough poses, look-alikes, and how sure the result is."""

from functools import cache

import numpy as np
import pytest
from buildings import bays, bowed, crated_hall, dished, office, pair_of, registered, roughly, survey
from many_scans import largest_error
from scenes import gap, pose

import icpreg
from icpreg.geometry.transforms import invert
from icpreg.simulation.scene import BOX, solid

STATIONS = [(-2.5, -0.4), (0, 0.5), (2.5, -0.2)]


def aligned(scans, init=None):
    return icpreg.register_many(scans, init=init, threads=1)


@cache
def office_survey():
    scans, truth = survey(office(), STATIONS)
    return scans, truth, aligned(scans)


def test_no_scan_of_a_symmetric_hall_is_turned_round():
    scans, truth = crated_hall()
    result = aligned(scans)
    assert result.ok and largest_error(result.poses, truth, scans) < 0.01


def test_two_like_storeys_stay_apart_at_their_rough_poses():
    walls = [solid(BOX, (1.2, 2, 0), (0.15, 2, 2.8)), solid(BOX, (-4.2, -2.2, 0), (1.6, 1.6, 2.8))]
    lower, below = survey(np.vstack([office(0, pieces=5), walls]), STATIONS)
    upper, above = survey(np.vstack([office(1, pieces=5), walls]), STATIONS[:2], seed=1)
    scans, truth = lower + upper, np.vstack([below, pose(translation=(0, 0, 3.2)) @ above])
    rough = roughly(truth)
    result = aligned(scans, rough)
    assert not result.ok and result.groups.tolist() == [0, 0, 0, 1, 1]
    assert result.rough.tolist() == [False, False, False, True, True] and not result.disputed
    assert "keep their rough poses" in result.message
    np.testing.assert_allclose(result.poses[3], invert(rough[0]) @ rough[3], atol=1e-9)
    assert largest_error(invert(result.poses[3]) @ result.poses[3:], above, upper) < 0.005


def test_a_join_far_from_the_rough_poses_is_made_and_disputed():
    scans, truth, _ = office_survey()
    rough = roughly(truth)
    rough[2] = rough[2] @ pose((0, 0, 2), (3, 1, 0))
    result = aligned(scans, rough)
    assert not result.groups.any() and largest_error(result.poses, truth, scans) < 0.005
    assert not result.ok and result.disputed in ([(0, 2)], [(1, 2)])
    assert not result.rough.any() and "far from their rough poses" in result.message


def test_identical_rough_poses_count_as_none():
    scans, _, plain = office_survey()
    result = aligned(scans, [pose((0, 0, 1), (5, 6, 7))] * 3)
    assert result.ok and not result.disputed
    np.testing.assert_array_equal(result.poses, plain.poses)


def test_a_link_that_is_ok_by_itself_from_the_rough_poses_is_made():
    scans, truth = (each[::3] for each in bays())
    rough = roughly(truth)
    for number in (1, 2, 3):
        start = invert(rough[number - 1]) @ rough[number]
        assert registered(*pair_of(scans, truth, number, number - 1), init=start)[0].ok
    result = aligned(scans, rough)
    assert result.ok and largest_error(result.poses, truth, scans) < 0.05


@pytest.mark.parametrize("order", [(2, 0, 1), (2, 1, 0)])
def test_the_order_of_the_scans_changes_nothing(order):
    scans, _, given = office_survey()
    result = aligned([scans[k] for k in order])
    poses = result.poses[np.argsort(order)]
    np.testing.assert_allclose(invert(poses[0]) @ poses, given.poses, atol=1e-9)
    assert {frozenset((order[k.source], order[k.target])) for k in result.links} == {
        frozenset((k.source, k.target)) for k in given.links
    }


def test_the_uncertainty_is_about_the_error_that_a_warped_scan_causes():
    scans, truth = (each[:4] for each in bays())
    scans[1] = bowed(scans[1], 0.02)
    result = aligned(scans, roughly(truth))
    errors = np.array([*map(gap, result.poses, truth, scans)])
    assert result.ok and result.uncertainty[0] == 0
    assert 1 / 3 < np.linalg.norm(errors) / np.linalg.norm(result.uncertainty) < 3


def test_a_group_that_bends_says_so():
    scans, truth = bays()
    scans = [dished(scan, 0.1 * (-1) ** number) for number, scan in enumerate(scans[:4])]
    result = aligned(scans, roughly(truth)[:4])
    assert not result.groups.any() and result.bent and not result.ok
    assert "A group bends" in result.message
