"""The files that the commands of release 0.2.0 wrote are read, continued and replaced."""

import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest
from many_scans import largest_error
from stored_files import RELEASE, STORED, contents, restored, unpack_walk, unsealed

import icpreg
from icpreg.io.recordings.sequences import find_sources

pytestmark = pytest.mark.usefixtures("blank_pictures")

DRIVE = STORED / "drive_v1"
LOOPS = {"loops": True, "voxel_size": 0.25}
ALIGN = ("--out", "out", "--aligned", "--merged", "merged.ply", "--voxel-size", 0.004, "--json")


def poses_in(path):
    return icpreg.read_trajectory(path).poses


def points_in(path):
    return icpreg.read_cloud(path).points


def rows_in(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def enter(command, tmp_path, monkeypatch):
    """Work in a copy of one of the release's folders."""
    return lambda name: monkeypatch.chdir(restored(name, tmp_path))


def test_a_finished_run_is_kept_and_its_config_gives_its_options(command, tmp_path):
    out = restored("finished_run", tmp_path)
    run = command("odometry", DRIVE, "--out", out, "--config", out / "00/config.toml", "--json")
    (result,) = json.loads(run.out)["sequences"]
    stored = json.loads((out / "00/metrics.json").read_text())
    assert (result["ok"], result["frames"], result["resumed_at"]) == (True, 8, 8)
    assert result["scores"]["ate_rmse_m"] == pytest.approx(stored["scores"]["ate_rmse_m"])
    assert contents(out) == contents(RELEASE / "finished_run")


def test_a_finished_run_is_overwritten_unless_a_file_was_changed(command, tmp_path):
    out = restored("finished_run", tmp_path)
    again = ("odometry", DRIVE, "--out", out, "--stop", 3, "--overwrite")
    assert command(*again).status == 0 and len(poses_in(out / "00/poses_tum.txt")) == 3

    out = restored("finished_run", tmp_path / "changed")
    (out / "00/poses_tum.txt").write_text("mine")
    assert command("odometry", DRIVE, "--out", out, "--overwrite").status == 2
    assert (out / "00/poses_tum.txt").read_text() == "mine"


def test_a_finished_run_with_loops_is_kept_until_it_is_overwritten(tmp_path):
    out, (scans, _) = restored("finished_loops", tmp_path), unpack_walk(tmp_path)
    (result,) = icpreg.run_odometry(scans, out, **LOOPS).sequences
    assert (result.ok, result.frames, result.resumed_at, result.loops) == (True, 76, 76, 2)
    assert contents(out) == contents(RELEASE / "finished_loops")
    stored = len(points_in(out / "walk/map.ply"))
    assert icpreg.run_odometry(scans, out, map_voxel=1, **LOOPS).sequences[0].resumed_at == 76
    assert len(points_in(out / "walk/map.ply")) < 500 < stored

    assert icpreg.run_odometry(scans, out, stop=3, overwrite=True).ok
    assert not any((out / "walk" / name).exists() for name in ("loops.csv", "graph.g2o", "map.ply"))


def test_an_unfinished_run_with_loops_continues(tmp_path):
    out, (scans, truth) = restored("unfinished_loops", tmp_path), unpack_walk(tmp_path)
    logged = poses_in(out / "walk/poses_kitti.txt")[:64]
    (result,) = icpreg.run_odometry(scans, out, **LOOPS).sequences
    assert (result.ok, result.frames, result.resumed_at) == (True, 76, 64)
    np.testing.assert_allclose(poses_in(out / "walk/odometry_kitti.txt")[:64], logged, atol=1e-9)
    np.testing.assert_allclose(poses_in(out / "walk/poses_kitti.txt"), truth, atol=0.1)
    # The first loop is in the checkpoint. The second is found in the stored submaps' points.
    loops = rows_in(out / "walk/loops.csv")
    assert (loops[0]["frame"], loops[0]["earlier_frame"]) == ("51", "11")
    assert int(loops[-1]["frame"]) > 60
    assert not list(out.glob("walk/checkpoint*"))


def test_an_align_folder_takes_one_more_scan(command, enter):
    enter("align")
    journal = Path("out/links.csv.journal")  # it names the scans by their absolute paths
    journal.write_text(journal.read_text().replace("/data/align", Path.cwd().as_posix()))
    files = ["a.ply", "b.ply", "c.ply", "d.ply"]
    run = command("align", *files, *ALIGN)
    assert run.status == 0 and json.loads(run.out)["kept"] == 0 and "another version" in run.err
    scans = [points_in(file) for file in files]
    assert largest_error(poses_in("out/poses_kitti.txt"), poses_in("true_poses.txt"), scans) < 1e-3
    assert len(list(Path("out/aligned").iterdir())) == 4
    assert len(points_in("merged.ply")) == sum(map(len, scans))


def test_an_align_folder_that_has_moved_needs_overwrite(command, enter):
    enter("align")
    run = command("align", "a.ply", "b.ply", *ALIGN)
    assert run.status == 2 and "scans that are not given now" in " ".join(run.err.split())
    assert contents(Path()) == contents(RELEASE / "align")
    assert command("align", "a.ply", "b.ply", *ALIGN, "--overwrite").status == 0
    assert [row["file"] for row in rows_in("out/scans.csv")] == ["a.ply", "b.ply"]


@pytest.mark.parametrize("keeps_times", [True, False])
def test_an_align_folder_is_overwritten_but_for_other_files(
    command, tmp_path, monkeypatch, keeps_times
):
    copy = restored("align", tmp_path) if keeps_times else unsealed("align", tmp_path)
    monkeypatch.chdir(copy)
    Path("out/aligned/2_notes.txt").write_text("mine")
    assert command("align", "a.ply", "b.ply", *ALIGN, "--overwrite").status == 0
    assert sorted(os.listdir("out/aligned")) == ["0_a.ply", "1_b.ply", "2_notes.txt"]  # noqa: PTH208


def test_a_map_in_a_copied_run_is_never_taken_for_the_runs_own(tmp_path):
    out, (scans, _) = unsealed("finished_loops", tmp_path), unpack_walk(tmp_path)
    (result,) = icpreg.run_odometry(scans, out, map=True, **LOOPS).sequences
    assert result.ok and "map.ply: may not be this run's map" in result.warnings[-1]
    assert "map.ply" in icpreg.run_odometry(scans, out, overwrite=True).sequences[0].message
    assert contents(out) == contents(RELEASE / "finished_loops")
    (out / "walk/map.ply").unlink()
    assert icpreg.run_odometry(scans, out, stop=3, overwrite=True).ok


def test_lost_blocks_in_the_stored_submaps_are_noticed(tmp_path, caplog):
    out, (scans, _) = restored("unfinished_loops", tmp_path), unpack_walk(tmp_path)
    with (out / "walk/checkpoint_submaps.bin").open("rb+") as file:
        file.write(bytes(4096))
    (result,) = icpreg.run_odometry(scans, out, **LOOPS).sequences
    assert (result.ok, result.resumed_at) == (True, 0) and "submaps.bin: is damaged" in caplog.text


def test_the_clouds_of_an_align_folder_lie_at_its_poses():
    folder = RELEASE / "align"
    merged = icpreg.read_cloud(folder / "merged.ply")
    for number, pose in enumerate(poses_in(folder / "out/poses_kitti.txt")):
        name = f"{'abc'[number]}.ply"
        moved = icpreg.read_cloud(folder / name).transformed(pose).points
        aligned = points_in(folder / f"out/aligned/{number}_{name}")
        np.testing.assert_allclose(aligned, moved, atol=1e-6)
        np.testing.assert_allclose(merged.points[merged.fields["scan"] == number], moved, atol=1e-6)


def test_a_batch_keeps_its_rows_and_takes_one_more_pair(command, enter):
    enter("pair")
    before = rows_in("results.csv")
    with Path("pairs.csv").open("a") as listing:
        listing.write("back,target.ply,source.ply,\n")
    run = json.loads(command("batch", "pairs.csv", "--out", "results.csv", "--json").out)
    assert run["ok"] and run["kept"] == 2
    for old, new in zip(before, rows_in("results.csv")[:2], strict=True):
        assert old.items() <= new.items()
    there_and_back = run["pairs"][2]["T_target_source"] @ np.loadtxt("T_target_source.txt")
    np.testing.assert_allclose(there_and_back, np.eye(4), atol=0.02)


@pytest.mark.parametrize(
    ("cloud", "transform"),
    [
        *(("source.ply", name) for name in ("T.txt", "T.json", "T.npy")),
        *(("half_size.ply", name) for name in ("T_scaled.txt", "scaled_result.json")),
    ],
)
def test_a_saved_transform_moves_the_source_onto_the_aligned_cloud(
    command, enter, cloud, transform
):
    enter("pair")
    assert command("transform", cloud, transform, "-o", "moved.ply").status == 0
    np.testing.assert_allclose(points_in("moved.ply"), points_in("aligned.ply"), atol=1e-3)


def test_the_outputs_of_register_are_replaced_but_not_its_inputs(command, enter):
    enter("pair")
    swapped = ("register", "target.ply", "source.ply")
    assert command(*swapped, "-o", "half_size.ply").status == 2
    assert command(*swapped, "-o", "aligned.ply", "--save-transform", "T_scaled.txt").status == 0
    back = np.loadtxt("T_scaled.txt")
    np.testing.assert_allclose(back @ np.loadtxt("T.txt"), np.eye(4), atol=0.02)
    moved = icpreg.read_cloud("target.ply").transformed(back).points
    np.testing.assert_allclose(points_in("aligned.ply"), moved, atol=1e-6)


def test_each_kind_of_simulated_drive_opens_and_only_the_distorted_one_has_times():
    """A spinning sensor with distortion, a rosette, a 2-D laser, and one among buses."""
    recordings = [source.open(None) for source in find_sources(RELEASE / "drives", None)]
    assert [len(each.truth.poses) for each in recordings] == [2] * 4
    assert not any(each.real_kitti or each.notes for each in recordings)
    scans = [next(each.scans([0])) for each in recordings]
    assert [len(scan.points) for scan in scans] == [120, 100, 100, 118]
    assert [scan.times is not None for scan in scans] == [True, False, False, False]


@pytest.mark.parametrize(
    ("name", "kind", "replaced"),
    [
        ("drives", ("--frames", 2, "--sequence", 1), "sequences/01/velodyne/000000.bin"),
        ("pair", ("--pair",), "source.ply"),
        ("scans", ("--scans", 2), "scan1.ply"),
    ],
)
def test_simulated_data_is_replaced_only_with_overwrite(command, tmp_path, name, kind, replaced):
    folder = restored(name, tmp_path)
    again = ("simulate", folder, *kind, "--points", 50)
    assert command(*again).status == 2
    assert contents(folder) == contents(RELEASE / name)
    assert command(*again, "--overwrite").status == 0
    assert len(points_in(folder / replaced)) == 50
