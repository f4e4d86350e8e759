"""Manifests of version 1 still hold, with journals of version 2 and a run folder of version 3.

To keep the sample small, its picture and one cloud were deleted after they had been listed.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from stored_files import STORED, unpack_walk

import icpreg

pytestmark = pytest.mark.usefixtures("blank_pictures")


@pytest.fixture(autouse=True)
def sample(command):
    shutil.copytree(STORED / "manifest_v1", ".", dirs_exist_ok=True, copy_function=shutil.copy)


def test_a_named_output_is_replaced(command, monkeypatch):
    monkeypatch.setattr("icpreg.runs.pair.is_saved_result", lambda _: False)
    before = Path("T.json").read_bytes()
    assert command("register", "b.ply", "a.ply", "--save-transform", "T.json").status == 0
    assert Path("T.json").read_bytes() != before


def test_a_batch_keeps_its_pair(command):
    before = Path("results.csv").read_text().splitlines()[1]
    assert json.loads(command("batch", "pairs.csv", "-o", "results.csv", "--json").out)["kept"] == 1
    assert Path("results.csv").read_text().splitlines()[1] == before


def test_align_knows_its_scans_and_its_clouds(command):
    run = command("align", "b.ply", "a.ply", "-o", "site", "--voxel-size", 0.005, "--aligned")
    assert run.status == 0 and "damaged" not in run.err
    assert {path.name for path in Path("site/aligned").iterdir()} == {"0_b.ply", "1_a.ply"}


def test_a_killed_run_with_loops_continues_and_knows_its_scans(tmp_path):
    (scans, truth), options = unpack_walk(tmp_path), {"loops": True, "voxel_size": 0.25}
    np.save(scans / "0009.npy", (right := np.load(scans / "0009.npy")) + 0.01)
    assert "frame 9 of" in icpreg.run_odometry(scans, "unfinished", **options).sequences[0].message
    np.save(scans / "0009.npy", right)
    (result,) = icpreg.run_odometry(scans, "unfinished", **options).sequences
    assert (result.ok, result.frames, result.resumed_at) == (True, 76, 64) and result.loops
    poses = icpreg.read_trajectory(result.folder / "poses_kitti.txt").poses
    np.testing.assert_allclose(poses, truth, atol=0.1)
