"""What earlier releases stored still opens."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from blocks import walk

import icpreg
from icpreg.io.documents.config import read_config
from icpreg.io.recordings.sequences import find_sources
from icpreg.runs.odometry import checkpoints, run_folder
from icpreg.runs.odometry.settings import KEYS, Settings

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


@pytest.fixture
def later_release(monkeypatch):
    monkeypatch.setattr(checkpoints, "_WRITER", f"{run_folder.VERSION} 99.0.0")


def run_again(name, tmp_path):
    out = shutil.copytree(STORED / name, tmp_path / name)
    return icpreg.run_odometry(STORED / "drive_v1", out, voxel_size=1.2).sequences[0]


def test_a_finished_run_folder_version_1_is_kept(tmp_path, later_release):
    result = run_again("finished_run_v1", tmp_path)
    assert (result.ok, result.frames, result.resumed_at) == (True, 8, 8)
    for file in (STORED / "finished_run_v1" / "00").iterdir():
        assert (result.folder / file.name).read_bytes() == file.read_bytes()


def test_an_unfinished_run_folder_version_1_continues(tmp_path, later_release):
    result = run_again("unfinished_run_v1", tmp_path)
    assert (result.ok, result.frames, result.resumed_at) == (True, 8, 4)
    assert result.scores.ate_max_m < 0.1
    before, after = (
        (folder / "poses_kitti.txt").read_text().splitlines()
        for folder in (STORED / "unfinished_run_v1" / "00", result.folder)
    )
    assert after[:4] == before[:4]


def test_batch_journal_version_1(tmp_path, cli):
    folder = shutil.copytree(STORED / "batch_v1", tmp_path / "batch")
    for cloud in folder.glob("*.ply"):  # the journal knows its files by size and time
        os.utime(cloud, (1_700_000_000, 1_700_000_000))
    run = json.loads(cli("batch", "pairs.csv", "--out", "results.csv", "--json", cwd=folder).stdout)
    stored = json.loads((STORED / "batch_v1" / "results.csv.journal").read_text().splitlines()[1])
    assert run["kept"] == 1
    assert stored["result"].items() <= run["pairs"][0].items()


def test_a_stored_journal_does_not_pass_for_one_with_a_newer_option(tmp_path, command):
    shutil.copytree(STORED / "batch_v1", tmp_path, dirs_exist_ok=True)
    run = command("batch", "pairs.csv", "--out", "results.csv", "--texture", "intensity")
    assert run.status == 2 and "texture was unset" in run.err


def test_simulation_marker_version_1():
    recording = find_sources(STORED / "drive_v1", None)[0].open(None)
    assert not recording.real_kitti
    assert len(recording.truth.poses) == len(recording.frames) == 8


def test_odometry_state_version_2():
    drive = icpreg.simulate_drive(
        "room", frames=5, rings=16, columns=120, distortion=True, carrier=True
    )
    with np.load(STORED / "odometry_state_v2.npz") as state:
        odometry = icpreg.Odometry.from_state(state)
        assert len(odometry.map_points()) == state["map.counts"].sum()
    step = odometry.update(*drive.scan(4), timestamp=0.4)
    assert step.ok and step.map_restarts == 0
    np.testing.assert_allclose(step.T_world_sensor, drive.poses[4], atol=0.05)


def test_an_unfinished_run_folder_version_2_continues(tmp_path, later_release):
    out = shutil.copytree(STORED / "unfinished_run_v2", tmp_path / "out")
    run = icpreg.run_odometry(STORED / "drive_v1", out, voxel_size=1.2, max_range=40)
    assert (run.sequences[0].frames, run.sequences[0].resumed_at) == (8, 4)
    assert run.sequences[0].scores.ate_max_m < 0.5


def test_a_version_1_frame_list_gains_the_restarts_that_its_messages_show(tmp_path):
    out = shutil.copytree(STORED / "unfinished_run_v1", tmp_path / "out")
    lines = (out / "00/frames.csv").read_text().splitlines()
    restart = "Earlier scans were of no use; the map starts here, at a predicted pose."
    lines[3] = f'2,0.2,false,no_matches,0.0,,0,false,"{restart}"'
    (out / "00/frames.csv").write_text("\n".join(lines) + "\n")
    result = icpreg.run_odometry(STORED / "drive_v1", out, voxel_size=1.2).sequences[0]
    counts = [line.split(",")[-2] for line in (out / "00/frames.csv").read_text().splitlines()]
    assert counts == ["map_restarts", *"00111111"] and result.map_restarts == 1
    assert json.loads((out / "00/run.json").read_text())["version"] == 3


def test_slam_state_version_1():
    scans, truth = walk([(0, 0), (1, 0), (0, 0.01)], step=0.2)
    with np.load(STORED / "slam_state_v1.npz") as state:
        slam, loops = icpreg.Slam.from_state(state), len(state["slam.overlaps"])
    for scan in scans[len(slam.poses()) :]:
        assert slam.update(scan).ok
    assert len(slam.loops) >= loops > 0
    np.testing.assert_allclose(slam.poses(), truth, atol=0.1)
