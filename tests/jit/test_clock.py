from types import SimpleNamespace

import pytest
from numba.core import event

import icpreg
from icpreg.jit import clock
from icpreg.jit.compile import compiled


@pytest.fixture
def wall(monkeypatch):
    """A time that passes only when the test says so."""
    wall = SimpleNamespace(seconds=0.0, perf_counter=lambda: wall.seconds)
    monkeypatch.setattr(clock, "time", wall)
    monkeypatch.setattr(clock._clock, "_state", (0.0, None))
    return wall


def test_stops_that_overlap_count_once(wall):
    wall.seconds += 1
    with clock.stopped():
        wall.seconds += 10
        with clock.stopped():
            wall.seconds += 100
        assert clock.now() == 1
    wall.seconds += 2
    assert clock.now() == 3


@pytest.mark.parametrize(("module", "counted"), [("icpreg.new", False), ("their_own", True)])
def test_only_our_compiling_is_left_out(wall, monkeypatch, module, counted):
    class SlowPasses(event.Listener):
        def on_start(self, _):
            wall.seconds += 1

        def on_end(self, _):
            pass

    def function():
        return 1

    function.__module__ = module
    monkeypatch.setattr("icpreg.jit.compile.CodeCache", lambda *_, **__: None)
    with event.install_listener("numba:run_pass", SlowPasses()):
        compiled(function)()
    assert wall.seconds > 0
    assert clock.now() == wall.seconds * counted


def test_a_results_seconds_leave_compiling_out(wall):
    def iteration(_):
        wall.seconds += 1
        with clock.stopped():
            wall.seconds += 100

    source, target, truth = icpreg.simulate_pair(points=2000)
    options = {"max_iterations": 3, "tolerance": 0, "time_budget": 50, "callback": iteration}
    assert icpreg.icp(source, target, max_distance=1, init=truth, **options).seconds == 3
