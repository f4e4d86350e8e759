"""`icpreg align`: its files, its bad input, and going on after a stop."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from cloud_files import ptx
from many_scans import figure_scans, largest_error
from scipy.spatial.transform import Rotation

import icpreg
from icpreg.geometry.transforms import apply, rigid
from icpreg.mapping import many
from icpreg.mapping.groups import Groups
from icpreg.runs.align import searching

SCANS, TRUTH = figure_scans()[0][:3], figure_scans()[1][:3]
FILES = ["a.ply", "b.ply", "c.ply"]
STORED = Path(__file__).parents[1] / "stored" / "align_v1"


@pytest.fixture
def align(command):
    for name, points in zip(FILES, SCANS, strict=True):
        icpreg.write_cloud(name, icpreg.PointCloud(points, {"intensity": points[:, 0]}))
    return lambda *arguments: command("align", "--out", "out", "--threads", 1, *arguments)


def poses():
    return icpreg.read_trajectory("out/poses_kitti.txt").poses


def test_an_unreadable_scan_is_named_and_the_rest_is_written_and_kept(align):
    Path("bad.ply").write_bytes(Path("b.ply").read_bytes()[:500])
    run = align("a.ply", "bad.ply", *FILES[1:], "--aligned", "--merged", "all.ply")
    assert run.status == 1 and "bad.ply: is cut off" in run.out
    assert largest_error(poses()[[0, 2, 3]], TRUTH, SCANS) < 3e-4
    with Path("out/scans.csv").open() as file:
        assert [row["group"] for row in csv.DictReader(file)] == ["0", "1", "0", "0"]
    with Path("out/links.csv").open() as file:
        links = {(row["source_file"], row["target_file"]) for row in csv.DictReader(file)}
    assert links >= {("a.ply", "b.ply"), ("b.ply", "c.ply")}
    assert Path("out/graph.g2o").read_text().count("EDGE_SE3") == len(links)
    assert Path("out/links.png").read_bytes().startswith(b"\x89PNG")
    moved, merged = icpreg.read_cloud("out/aligned/3_c.ply"), icpreg.read_cloud("all.ply")
    np.testing.assert_allclose(moved.points, apply(poses()[3], SCANS[2]), atol=1e-6)
    np.testing.assert_allclose(merged.points[merged.fields["scan"] == 3], moved.points, atol=1e-6)
    assert "intensity" in merged.fields

    again = align(*FILES, "--json")
    assert again.status == 0 and json.loads(again.out)["kept"] >= 3
    assert "aligned: is from an earlier run" in again.err
    assert "--overwrite" in align(*FILES[:2]).err and len(poses()) == 3


@pytest.mark.usefixtures("blank_pictures")
def test_a_stopped_run_goes_on_to_the_same_poses(align, monkeypatch):
    real, calls = many.search_pair, []

    def stopping(*arguments):
        calls.append(arguments[0][:3])
        if len(calls) == 3:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(many, "search_pair", stopping)
    assert align(*FILES).status == 130 and not Path("out/poses_kitti.txt").exists()
    assert align(*FILES).status == 0 and not set(calls[:2]) & set(calls[2:])
    clouds = [icpreg.read_cloud(name) for name in FILES]
    np.testing.assert_array_equal(poses(), icpreg.register_many(clouds, threads=1).poses)


@pytest.mark.usefixtures("blank_pictures")
def test_worker_processes_give_the_same_poses(align, monkeypatch):
    monkeypatch.setattr(searching, "_PAIRS_PER_TASK", 2)
    run = align(*FILES, "--jobs", 2)
    assert run.status == 0 and "worker failed" not in run.err
    clouds = [icpreg.read_cloud(name) for name in FILES]
    np.testing.assert_array_equal(poses(), icpreg.register_many(clouds, threads=1).poses)


@pytest.mark.usefixtures("blank_pictures")
def test_a_ptx_file_is_a_set_and_is_merged_into_e57_with_its_poses(align):
    pye57 = pytest.importorskip("pye57")
    rough = [rigid(None, (0.002 * number, 0, 0)) @ pose for number, pose in enumerate(TRUTH)]
    Path("site.ptx").write_text("".join(ptx(p, T, 1) for p, T in zip(SCANS, rough, strict=True)))
    run = align("site.ptx", "--keep-frame", "--merged", "all.e57", "--json")
    assert run.status == 0 and json.loads(run.out)["scans"][2] == "site.ptx#2"
    with pye57.E57("all.e57") as file:
        for number, (pose, right, points) in enumerate(zip(poses(), TRUTH, SCANS, strict=True)):
            assert np.abs(apply(pose - right, points)).max() < 5e-4
            header = file.get_header(number)
            assert np.allclose(rigid(header.rotation_matrix, header.translation), pose)
            assert np.allclose(file.read_scan_raw(number)["cartesianY"], points[:, 1])


@pytest.mark.usefixtures("blank_pictures")
def test_the_scans_of_an_e57_file_are_a_set_with_rough_poses(align):
    pye57 = pytest.importorskip("pye57")
    far = rigid(None, (500_000, 5_400_000, 300))
    with pye57.E57("site.e57", mode="w") as file:
        for number, (points, pose) in enumerate(zip(SCANS, far @ TRUTH, strict=True)):
            file.write_scan_raw(
                dict(zip(("cartesianX", "cartesianY", "cartesianZ"), points.T.copy(), strict=True)),
                rotation=np.roll(Rotation.from_matrix(pose[:3, :3]).as_quat(), 1),
                translation=pose[:3, 3] + 0.002 * number,
            )
    run = align("site.e57", "--keep-frame", "--aligned", "--json")
    assert {path.suffix for path in Path().glob("*/aligned/*")} == {".ply"}
    assert run.status == 0 and json.loads(run.out)["scans"][2] == "site.e57#2"
    for pose, right, points in zip(poses(), far @ TRUTH, SCANS, strict=True):
        assert np.abs(apply(pose - right, points)).max() < 5e-4


def write_rough(poses):
    np.savetxt("rough.txt", np.array(poses)[:, :3].reshape(-1, 12))


@pytest.mark.usefixtures("blank_pictures")
def test_a_scan_that_fits_nowhere_keeps_its_rough_pose_and_is_marked(align):
    icpreg.write_cloud("other.ply", figure_scans(seed=1)[0][0])
    write_rough(rough := [*TRUTH[:2], rigid(None, (2, 0, 0))])
    arguments = *FILES[:2], "other.ply", "--init", "rough.txt", "--keep-frame"
    run = align(*arguments)
    assert run.status == 1 and "--init" not in run.out
    assert max(map(len, run.out.splitlines())) <= 80
    table = {words[0]: words[-2:] for words in map(str.split, run.out.splitlines()) if words}
    assert table["file"] == ["uncertainty", "rough"] and table["other.ply"] == ["-", "yes"]
    np.testing.assert_allclose(poses()[[0, 2]], rough[::2], atol=1e-6)

    printed = json.loads(align(*arguments, "--json").out)
    first, second, third = printed["uncertainty"]
    assert first == 0 < second < 1e-3 and third is None and printed["rough"] == [False, False, True]
    with Path("out/scans.csv").open() as file:
        rows = [row[4:] for row in csv.reader(file)]
    assert rows[0] == table["file"] and rows[2:] == [[str(second), "false"], ["", "true"]]


@pytest.mark.usefixtures("blank_pictures")
def test_a_scan_that_fits_far_from_its_rough_pose_is_joined_and_reported(align):
    write_rough([*TRUTH[:2], rigid(None, (0.3, 0, 0)) @ TRUTH[2]])
    run = align(*FILES, "--init", "rough.txt", "--report", "r.html")
    said = " ".join(run.out.split())
    assert run.status == 1 and "All 3 scans are joined" in said and "correct the rough" in said
    assert largest_error(poses(), TRUTH, SCANS) < 3e-4
    page = Path("r.html").read_text("utf-8")
    assert "Doubtful: 3 of 3 scans joined, but some fit far" in page and "Doubtful links" in page
    printed = json.loads(align(*FILES, "--init", "rough.txt", "--json").out)
    assert printed["disputed"] in ([[0, 2]], [[1, 2]]) and printed["bent"] == []


@pytest.mark.usefixtures("blank_pictures")
def test_a_bend_is_reported_though_all_scans_are_joined(align, monkeypatch):
    monkeypatch.setattr(Groups, "out_of_place", lambda *_: [(0, 1)])
    run = align(*FILES, "--report", "r.html")
    assert run.status == 1 and "to see where the group bends" in " ".join(run.out.split())
    assert "3 of 3 scans joined, but a group bends" in Path("r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["a.ply"], "a.ply: is only one scan"),
        (["a.ply", "gone.ply"], "gone.ply: no such file"),
        ([*FILES, "--init", "two.txt"], "two.txt: has 2 poses for 3 scans"),
        ([*FILES, "--merged", "b.ply"], "b.ply: is already an input"),
        ([*FILES, "--keep-frame"], "needs a pose for every scan"),
        (["."], "is a folder"),
    ],
)
def test_bad_input_is_refused_before_any_work(align, arguments, words):
    np.savetxt("two.txt", TRUTH[:2, :3].reshape(2, 12))
    run = align(*arguments)
    assert run.status == 2 and words in " ".join(run.err.split())
    assert not Path("out/links.csv.journal").exists()


@pytest.mark.usefixtures("blank_pictures")
def test_a_journal_of_version_1_is_searched_again(command):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)
    run = command("align", "a.ply", "b.ply", "--out", "out", "--voxel-size", 0.005, "--json")
    assert run.status == 0 and json.loads(run.out)["kept"] == 0
    assert "links.csv.journal: is from another version" in run.err
    np.testing.assert_allclose(poses()[1], np.loadtxt("T_a_b.txt"), atol=0.02)
