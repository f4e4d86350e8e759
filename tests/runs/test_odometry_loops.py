"""`icpreg odometry --loops`, on a 2-D laser's walk round two blocks."""

import csv
import json

import numpy as np
import pytest
from blocks import walk
from scipy.spatial import KDTree

import icpreg
from icpreg.runs.odometry import tracking

pytestmark = pytest.mark.usefixtures("blank_pictures")

RESULTS = ("poses_kitti.txt", "poses_tum.txt", "odometry_kitti.txt", "loops.csv", "graph.g2o")


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("walk") / "scans"
    folder.mkdir()
    scans, truth = walk([(0, 0), (2, 0), (2, 1), (0, 1), (0, 0), (1.5, 0)], twist=0.004, step=0.4)
    for number, scan in enumerate(scans):
        np.save(folder / f"{number:04}.npy", scan)
    return folder, scans, truth


@pytest.fixture(scope="module")
def unbroken(recording, tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    return icpreg.run_odometry(recording[0], out, loops=True, map=True).sequences[0]


def test_the_poses_and_the_map_are_corrected_and_the_odometry_is_kept(recording, unbroken):
    _, scans, truth = recording
    corrected, plain = (
        icpreg.read_trajectory(unbroken.folder / f"{name}_tum.txt").poses
        for name in ("poses", "odometry")
    )
    ates = [icpreg.evaluate_trajectory(poses, truth).ate_rmse_m for poses in (corrected, plain)]
    assert ates[0] < ates[1] / 3
    with (unbroken.folder / "loops.csv").open() as file:
        loops = list(csv.DictReader(file))
    assert len(loops) == unbroken.loops > 0
    for loop in loops:
        ends = truth[[int(loop["frame"]), int(loop["earlier_frame"])], :3, 3]
        assert float(loop["distance_m"]) == pytest.approx(
            np.linalg.norm(ends[0] - ends[1]), abs=0.2
        )
    tree = KDTree(icpreg.read_cloud(unbroken.folder / "map.ply").points)
    assert (
        np.median(tree.query(scans[-9] @ corrected[-9, :3, :3].T + corrected[-9, :3, 3])[0]) < 0.05
    )
    assert not list(unbroken.folder.glob("checkpoint*"))


@pytest.mark.parametrize("damaged", [False, True])
def test_a_stopped_run_ends_with_the_same_bytes(
    recording, unbroken, tmp_path, monkeypatch, damaged
):
    def stop_at(last):
        def interrupt(name, done, total):
            if done == last:
                raise KeyboardInterrupt

        monkeypatch.setattr(tracking, "_FIRST_CHECKPOINT", last - 3)
        with pytest.raises(KeyboardInterrupt):
            icpreg.run_odometry(recording[0], tmp_path, loops=True, progress=interrupt)

    monkeypatch.setattr(tracking, "_CHECKPOINT_EVERY", np.inf)
    stop_at(50)
    with (tmp_path / unbroken.name / "checkpoint_submaps.bin").open("ab") as file:
        file.truncate(10) if damaged else file.write(b"from a checkpoint that a kill cut short")
    stop_at(210)
    result = icpreg.run_odometry(recording[0], tmp_path, loops=True).sequences[0]
    assert result.resumed_at == 207
    for name in RESULTS:
        assert (result.folder / name).read_bytes() == (unbroken.folder / name).read_bytes(), name


def test_runs_with_and_without_loops_are_not_mixed_up(recording, command, tmp_path):
    line = "odometry", recording[0], "--out", "out", "--stop", 8
    assert command(*line).status == 0
    folder = next((tmp_path / "out").iterdir())
    plain = {file.name: file.read_bytes() for file in folder.glob("*.t*")}
    assert "loops was unset, is now true" in command(*line, "--loops").err
    run = command(*line, "--loops", "--overwrite", "--json")
    assert json.loads(run.out)["sequences"][0]["loops"] == 0
    assert (folder / "odometry_kitti.txt").read_bytes() == plain["poses_kitti.txt"]
    assert "loops closed: none" in command(*line, "--config", folder / "config.toml").out
    assert command(*line, "--overwrite").status == 0
    assert {file.name: file.read_bytes() for file in folder.glob("*.t*")} == plain


def test_a_file_of_the_users_with_such_a_name_stays(recording, command, tmp_path):
    line = "odometry", recording[0], "--out", "out", "--stop", 1, "--overwrite"
    command(*line)
    own = next((tmp_path / "out").iterdir()) / "loops.csv"
    own.write_text("my notes")
    assert [command(*line).status, command(*line, "--loops").status] == [0, 2]
    assert own.read_text() == "my notes"
    own.unlink()
    assert command(*line, "--loops").status == 0
