"""The parts of the odometry on their own: the prediction, the map that is fitted to, the search."""

from types import SimpleNamespace

import numpy as np
import pytest
from drives import drive

import icpreg
from icpreg.fitting.loop import Monitor
from icpreg.odometry.budget import Budget
from icpreg.odometry.clock import Interval
from icpreg.odometry.fitter import Fitter, ScanFit
from icpreg.odometry.odometry import track_of
from icpreg.odometry.options import OdometryOptions
from icpreg.odometry.prediction import Prediction
from icpreg.odometry.preparer import Preparer
from icpreg.odometry.search import is_usable
from icpreg.odometry.support import Support
from icpreg.odometry.track import Reading, Track
from icpreg.odometry.verdict import Qualities

STEP = Interval(1.0, 1.0, 1.0, True)
SURE = np.diag([1e-4] * 3 + [1e-2] * 3)


class Oracle:
    """A `Predictor` that knows where each scan is."""

    coasted = 0.0

    def __init__(self, poses):
        self.coming, self.pose, self.observed = list(poses), poses[0], []

    def predict(self, interval, prior):
        return Prediction(self.coming[0], SURE, [], True, 1.0, interval)

    def skew_to(self, pose, prediction):
        return np.zeros(6)

    def observe(self, prediction, pose, covariance, is_jump):
        self.observed.append(pose)
        self.place(pose)
        return np.zeros(6)

    def place(self, pose):
        self.pose = self.fitted = pose
        del self.coming[0]


def test_another_predictor_carries_the_track_through_steps_that_no_velocity_would():
    scans, truth = drive()
    frames = [0, 7, 2, 12, 5]
    oracle = Oracle(truth[frames])
    track = Track.with_no_map(OdometryOptions(), oracle)
    for frame in frames:
        outcome = track.follow(Reading(scans[frame][0], None, STEP, None, Budget()), False)
        assert outcome.verdict.status is icpreg.Status.OK
    np.testing.assert_allclose(oracle.observed, truth[frames[1:]], atol=0.03)


def test_a_scan_is_prepared_and_fitted_without_changing_a_map():
    (scans, truth), odometry = drive(), icpreg.Odometry()
    for points, _ in scans[:8]:
        odometry.update(points)
    mapper, before = track_of(odometry).mapper, odometry.state()
    read_only = SimpleNamespace(fine=mapper.fine, coarse=mapper.coarse, fresh=False)
    preparer = Preparer(OdometryOptions(voxel_size=mapper.voxel))
    scan = preparer.prepare(scans[4][0], None, is_first=True, is_lost=False)
    prediction = Prediction(truth[3], None, [], False, 1.0, STEP)
    fit = Fitter(scan, np.zeros(6), preparer, read_only, prediction, Monitor()).from_prediction()
    np.testing.assert_allclose(fit.pose, truth[4], atol=0.03)
    np.testing.assert_equal(odometry.state(), before)


@pytest.mark.parametrize("key", ["motion.pose", "motion.errors", "mapper.voxel", "clock.lag"])
def test_a_stored_value_of_another_shape_is_named(key):
    with pytest.raises(icpreg.InputError, match=key):
        icpreg.Odometry.from_state(icpreg.Odometry().state() | {key: np.zeros(5)})


@pytest.mark.parametrize(
    ("surprise", "overlap", "agreement", "usable"),
    [
        (0.5, 0.7, 0.7, True),
        (0.5, 0.33, 0.92, True),  # a turn towards something new
        (0.5, 0.55, 0.55, False),
        (0.5, 0.1, 0.92, False),
        (1.1, 0.33, 0.92, False),
        (1.1, 0.8, 0.85, True),
        (2.0, 0.8, 0.85, False),
        (9.0, 0.9, 0.9, True),
    ],
)
def test_the_more_surprising_a_pose_the_better_it_must_fit(surprise, overlap, agreement, usable):
    fitter = SimpleNamespace(surprise=lambda pose: surprise)
    fit = ScanFit(np.eye(4), None, Support(overlap, agreement))
    assert is_usable(fitter, fit, Qualities.after(0.86)) is usable
