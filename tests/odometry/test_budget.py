"""Time budgets, on a clock that only ICP iterations move, by a millisecond each."""

from types import SimpleNamespace

import numpy as np
import pytest
from drives import drive

import icpreg
from icpreg.fitting.loop import Monitor
from icpreg.jit import clock
from icpreg.proposals import matching
from icpreg.registration import pyramid


@pytest.fixture
def timer(monkeypatch):
    timer, count = SimpleNamespace(seconds=0.0), Monitor.count_iteration

    def tick(*arguments):
        timer.seconds += 0.001
        count(*arguments)

    monkeypatch.setattr(clock, "now", lambda: timer.seconds)
    monkeypatch.setattr(Monitor, "count_iteration", tick)
    return timer


def timed_steps(scans, timer, **options):
    odometry, steps, seconds = icpreg.Odometry(**options), [], []
    for points, _ in scans:
        began = timer.seconds
        steps.append(odometry.update(points))
        seconds.append(timer.seconds - began)
    return steps, np.array(seconds)


def test_the_budget_bounds_a_recovery_which_still_succeeds(timer):
    scans = drive()[0][:8] + drive(seed=5)[0][:10]
    assert timed_steps(scans[:9], timer)[1].max() > 0.3
    steps, seconds = timed_steps(scans, timer, time_budget=0.15)
    assert seconds.max() <= 0.15
    assert not steps[8].ok and steps[-1].ok and steps[-1].map_restarts == 1


def test_a_fit_that_is_cut_short_is_not_ok(timer):
    odometry = icpreg.Odometry(time_budget=0.001)
    steps = [odometry.update(points) for points, _ in drive("room")[0][:2]]
    assert steps[1].status is icpreg.Status.OUT_OF_TIME


def test_an_ample_budget_changes_nothing(timer):
    free, bound = (timed_steps(drive()[0][:6], timer, time_budget=b)[0] for b in (None, 10))
    assert np.array_equal(free[-1].T_world_sensor, bound[-1].T_world_sensor)


def test_registers_budget_limits_the_thinning_and_stops_the_matching(timer, monkeypatch):
    source, target, _ = icpreg.simulate_pair(points=60_000, angle=120)
    thinned, compared = [], []
    prepare, compare = pyramid.Pyramid.__init__, matching.nearest_descriptors

    def counted(self, cloud, *rest):
        thinned.append(len(cloud.points))
        prepare(self, cloud, *rest)

    def slow(*arguments):
        compared.append(timer.seconds)
        timer.seconds += 1
        return compare(*arguments)

    monkeypatch.setattr(pyramid.Pyramid, "__init__", counted)
    monkeypatch.setattr(matching, "nearest_descriptors", slow)
    result = icpreg.register(source, target, init="global", time_budget=0.03)
    assert result.status is icpreg.Status.OUT_OF_TIME
    assert thinned == [30_000, 30_000] and len(compared) == 1
