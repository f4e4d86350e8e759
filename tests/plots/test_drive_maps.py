"""The map in odometry's picture."""

import numpy as np
import pytest
from matplotlib.image import imread

import icpreg
from icpreg.io.recordings.recording import Scan
from icpreg.runs.odometry import tracking
from icpreg.runs.odometry.map_sample import MapSample


def test_the_sample_does_not_grow_with_the_drive():
    points, frames = np.ones((5000, 3)), range(100_000)
    sample = MapSample(frames)
    passed = sum(1 for _ in sample.passing(Scan(frame, 0.0, points) for frame in frames))
    kept = sample.scans(frames)
    assert passed == len(frames) and kept[-1].frame > 99_000
    assert sum(len(scan.points) for scan in kept) <= 1_200_000


def test_a_continued_run_draws_the_same_map_and_marks_a_lost_scan(command, monkeypatch, tmp_path):
    command("simulate", "drive", "--frames", 10, "--rings", 16, "--columns", 400)
    (tmp_path / "drive/sequences/00/velodyne/000007.bin").unlink()
    icpreg.run_odometry("drive", "whole")

    def stop(name, done, total):
        if done == 6:
            raise KeyboardInterrupt

    monkeypatch.setattr(tracking, "_FIRST_CHECKPOINT", 5)
    with pytest.raises(KeyboardInterrupt):
        icpreg.run_odometry("drive", "continued", progress=stop)
    assert icpreg.run_odometry("drive", "continued").sequences[0].resumed_at >= 5
    whole, continued = (imread(f"{name}/00/trajectory.png") for name in ("whole", "continued"))
    assert np.array_equal(whole, continued)
    red, green, blue = whole[150:700, 120:-20, :3].T
    assert np.count_nonzero((red == green) & (red == blue) & (red < 0.95)) > 10_000
    assert np.count_nonzero(red > green + 0.5) > 10
