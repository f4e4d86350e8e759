"""The hall of repeating bays."""

from pathlib import Path

import numpy as np
import pytest

import icpreg
from icpreg.geometry.transforms import apply, rigid
from icpreg.simulation.hall import BAY_LENGTH
from icpreg.simulation.tripod import simulate_scans


def test_the_poses_are_true_and_only_the_furniture_tells_the_bays_apart():
    source, target, truth = icpreg.simulate_pair("hall", points=40_000, noise=0)
    source = apply(truth, source)
    source = source[np.abs(source[:, 0] - BAY_LENGTH) < BAY_LENGTH / 2]

    def apart(points, bays):
        moved = apply(rigid(None, (-bays * BAY_LENGTH, 0, 0)), points)
        return np.mean(np.abs(icpreg.distances(moved, target, threads=1)) > 0.25)

    ceiling = source[np.abs(source[:, 2] - 1.65) < 1e-6]
    assert len(ceiling) > 1000 and apart(ceiling, 1) < 0.05
    assert 0.03 < apart(source, 1) < 0.3


def test_scans_nine_bays_apart_share_nothing():
    scans, poses = simulate_scans(10, scene="hall", points=2000)
    assert scans[0][:, 0].max() < apply(poses[9], scans[9])[:, 0].min()
    with pytest.raises(icpreg.InputError, match="from 2 to 12"):
        simulate_scans(13, scene="hall")


def test_the_files_sort_in_the_order_of_their_poses_and_a_smaller_set_replaces_them(command):
    options = "--scene", "hall", "--points", 100
    assert "11 scans of a hall" in command("simulate", "set", "--scans", 11, *options).out
    written = [icpreg.read_cloud(file).points for file in sorted(Path("set").glob("*.ply"))]
    np.testing.assert_allclose(written, simulate_scans(11, scene="hall", points=100)[0], atol=1e-5)
    assert command("simulate", "set", "--scans", 2, "--overwrite", *options).status == 0
    assert sorted(file.name for file in Path("set").glob("*.ply")) == ["scan1.ply", "scan2.ply"]
