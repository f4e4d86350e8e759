"""What earlier releases stored still opens."""

from pathlib import Path

import numpy as np

import icpreg
from icpreg.io.config import read_config
from icpreg.runs.settings import KEYS, Settings

STORED = Path(__file__).with_name("stored")


def test_odometry_state_version_1():
    with np.load(STORED / "odometry_state_v1.npz") as state:
        odometry = icpreg.Odometry.from_state(state)
        assert len(odometry.map_points()) == state["map.counts"].sum()
    with np.load(STORED / "odometry_next_scan.npz") as scan:
        step = odometry.update(scan["points"], scan["times"], timestamp=3)
        assert step.ok
        np.testing.assert_allclose(step.T_world_sensor, scan["truth"], atol=0.03)


def test_config_version_1():
    settings = Settings.of(read_config(STORED / "config_v1.toml", "odometry", KEYS))
    assert (settings.stride, settings.odometry.max_range) == (2, 80)
