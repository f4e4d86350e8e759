"""Scans that no allowed pose fits are doubted, and the message says what is wrong."""

from functools import cache

import numpy as np
from buildings import bowed, office, pair_of, registered, survey
from scenes import pose

from icpreg import Status
from icpreg.geometry.transforms import apply, invert
from icpreg.simulation.scene import BOX, solid


@cache
def level_pair():
    return pair_of(*survey(office(), [(-1, -0.3), (0.8, 0.4)]))


def test_a_mirrored_cloud_is_named():
    source, target, truth = level_pair()
    result, _ = registered(source * (1, -1, 1), target, truth)
    assert result.status is Status.MISFIT and "mirror image" in result.message


def test_level_scans_fit_by_yaw():
    result, error = registered(*level_pair(), motion="yaw")
    assert result.ok and error < 0.005


def test_a_tilted_scan_contradicts_yaw():
    source, target, truth = level_pair()
    tilt = pose((np.radians(1.5), 0, 0))
    result, _ = registered(apply(invert(tilt), source), target, truth @ tilt, motion="yaw")
    assert result.status is Status.MISFIT and "motion" in result.message


def test_a_facade_three_percent_too_large_is_doubted():
    rng = np.random.default_rng(0)
    front = [solid(BOX, (0, 7.5, 0), (22, 1, 9)), solid(BOX, (0, 4, -1), (22, 8, 1))]
    for x in np.arange(-9, 10, 3) + rng.uniform(-0.7, 0.7, 7):
        for z in (0, 3, 6):
            front.append(solid(BOX, (x, 7, z), rng.uniform((0.8, 0.4, 0.8), (2, 1.6, 2))))
    source, target, truth = pair_of(*survey(np.array(front), [(-1.5, 0), (1.5, 0.5)]))
    assert registered(source, target, truth)[0].ok
    result, _ = registered(1.03 * source, target, truth)
    assert result.status is Status.MISFIT and "% larger" in result.message


def test_the_covariance_grows_for_a_warped_scan():
    source, target, truth = level_pair()
    straight, warped = (
        registered(bowed(source, sag), target, truth, init=truth)[0] for sag in (0, 0.02)
    )
    assert straight.ok and warped.ok
    assert np.trace(warped.covariance[:3, :3]) > 3**2 * np.trace(straight.covariance[:3, :3])
