"""`icpreg register --paired`."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from icpreg import PointCloud, read_cloud, simulate_pair, write_cloud
from icpreg.geometry.transforms import apply, rigid

RNG = np.random.default_rng(0)
TRUTH = rigid(Rotation.from_euler("z", 2).as_matrix(), (651_000, 238_000, 110))
LOCAL = RNG.uniform(-1, 1, (7, 3)) * (40, 40, 3)
MAPPED = apply(TRUTH, LOCAL) + RNG.normal(0, 0.005, (7, 3))


def table(name, header, *columns):
    rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
    Path(name).write_text("\n".join([header, *rows]) + "\n")
    return name


def paired(command, *arguments):
    run = command("register", *arguments, "--paired", "--json")
    assert run.status == 0, run.err + run.out
    result = json.loads(run.out)
    assert (
        np.abs(apply(np.array(result["T_target_source"]), LOCAL) - apply(TRUTH, LOCAL)).max() < 0.03
    )
    return result


@pytest.mark.parametrize(
    ("header", "ours", "theirs"),
    [("Name,x,y,z,code", "T{}", "t{} "), ("id,x,y,z,code", "00{}", "{}"), ("", "10{}", "10{}")],
)
def test_names_pair_the_rows(command, header, ours, theirs):
    order, codes = [4, 0, 6, 2, 1, 5], ["GCP"] * 6
    table("a.csv", header, map(ours.format, range(6)), *LOCAL[:6].T, codes)
    table("b.csv", header, map(theirs.format, order), *MAPPED[order].T, codes)
    result = paired(command, "a.csv", "b.csv", "--columns", "2,3,4")
    assert result["matched_by"] == "name" and len(result["pairs"]) == 5
    assert [name[-1] for name in result["unmatched"]] == ["3", "6"]


def test_rows_pair_up_where_fields_are_no_names(command):
    for name, points in (("a.ply", LOCAL), ("b.ply", MAPPED)):
        fields = {"label": np.arange(7) % 2, "intensity": RNG.permutation(7)}
        write_cloud(name, PointCloud(points, fields))
    assert paired(command, "a.ply", "b.ply")["matched_by"] == "row"


def test_the_listing_marks_a_blunder_and_a_doubt_saves_nothing(command):
    write_cloud("a.xyz", LOCAL)
    write_cloud("b.xyz", MAPPED + np.outer(np.arange(7) == 2, (0, 0.9, 0)))
    run = command("register", "a.xyz", "b.xyz", "--paired", "-o", "moved.ply")
    assert [line.split()[0] for line in run.out.splitlines() if line.endswith("blunder")] == ["3"]
    assert np.abs(read_cloud("moved.ply").points - MAPPED).max() < 0.03
    flags = ("--paired", "--target-columns", "2,1,3", "--save-transform", "T.txt")
    run = command("register", "a.xyz", "b.xyz", *flags)
    assert run.status == 1 and "mirror image" in run.out and not Path("T.txt").exists()


def test_a_plan_without_heights_is_pointed_out(command):
    files = table("a.csv", "x,y,z", *LOCAL.T), table("b.csv", "x,y", *MAPPED.T[:2])
    assert "b.csv: it has no heights" in command("register", *files, "--paired").err
    run = command("register", *files, "--paired", "--motion", "planar", "--json")
    assert "heights" not in run.err and json.loads(run.out)["rmse"] < 0.02


def test_weights_come_from_a_column_or_a_file(command):
    sigmas = np.array([1, 1, 1, 2, 2, 2, 100])
    rough = MAPPED + np.outer(np.arange(7) == 6, (0.4, 0, 0.3))
    table("a.csv", "x,y,z", *LOCAL.T)
    table("b.csv", "x,y,z,sigma", *rough.T, sigmas)
    table("c.csv", "x,y,z,Weight", *rough.T, sigmas**-2.0)
    np.savetxt("w.txt", sigmas**-2.0)
    assert paired(command, "a.csv", "b.csv")["blunders"] == ["7"]
    for arguments in ("b.csv --weights sigma", "b.csv --weights w.txt", "c.csv"):
        result = paired(command, "a.csv", *arguments.split())
        assert not result["blunders"]
        assert np.allclose([pair["weight"] for pair in result["pairs"]], sigmas**-2.0)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("a.csv short.csv --paired", "a.csv has 7 points and short.csv has 6"),
        ("a.csv twice.csv --paired", "twice.csv: has two points named 'A'"),
        ("a.csv a.csv --paired --weights w", "no such field; the fields are: name"),
        ("a.csv a.csv --paired --weights short.csv", "one weight for each of the 7"),
        ("a.csv a.csv --paired --max-distance 2", "--max-distance is for registering scans"),
        ("a.csv a.csv --paired --save-transform a.csv", "already an input"),
        ("a.csv a.csv --weights w", "needs --paired"),
    ],
)
def test_refusals(command, arguments, cause):
    table("a.csv", "name,x,y,z", "ABCDEFG", *LOCAL.T)
    table("twice.csv", "name,x,y,z", "ABCDEFA", *MAPPED.T)
    table("short.csv", "x,y,z", *MAPPED[:6].T)
    run = command("register", *arguments.split())
    assert run.status == 2 and cause in run.err


@pytest.mark.parametrize("scale", [1, 1000])
def test_its_transform_starts_the_scans(command, scale):
    source, target, truth = simulate_pair(angle=120, seed=1)
    picked = source[:: len(source) // 6]
    rough = apply(truth, picked) + np.random.default_rng(0).normal(
        0, 0.005 * source.std(), picked.shape
    )
    for name, points in zip("abpq", (source * scale, target, picked * scale, rough), strict=True):
        write_cloud(f"{name}.ply", points)
    flags = ["--estimate-scale"] * (scale != 1)
    assert (
        command(
            "register", "p.ply", "q.ply", "--paired", "--save-transform", "T.txt", *flags
        ).status
        == 0
    )
    run = command("register", "a.ply", "b.ply", "--init", "T.txt", "-o", "c.ply", "--json", *flags)
    assert run.status == 0 and json.loads(run.out)["scale"] == pytest.approx(1 / scale, rel=2e-3)
    assert np.abs(read_cloud("c.ply").points - apply(truth, source)).max() < 0.01 * source.std()


@pytest.mark.parametrize(("error", "status"), [(0, "ok"), (0.3, "misfit")])
def test_a_check_point_that_is_far_off_makes_the_result_doubtful(command, error, status):
    table("a.csv", "name,x,y,z,weight", "ABCDEFG", *LOCAL.T, [1, 1, 1, 1, 1, 0, 0])
    table(
        "b.csv", "name,x,y,z", "ABCDEFG", *(MAPPED + np.outer(np.arange(7) == 6, (0, 0, error))).T
    )
    run = command("register", "a.csv", "b.csv", "--paired", "--json")
    result = json.loads(run.out)
    assert (run.status, result["status"], result["blunders"]) == (bool(error), status, [])
    assert ("Check point G is 0." in result["message"]) == bool(error)


@pytest.mark.parametrize(("error", "status"), [(0, 0), (9, 1)])
def test_check_points_judge_a_fit_that_has_no_pair_to_spare(command, error, status):
    table("a.csv", "x,y,z,weight", *LOCAL.T, [1, 0, 0, 0, 0, 0, 0])
    table("b.csv", "x,y,z", *(LOCAL + 5 + np.outer(np.arange(7) > 4, (error, 0, 0.01))).T)
    run = command("register", "a.csv", "b.csv", "--paired", "--motion", "translation")
    assert run.status == status and ("Check points 6 and 7" in run.out) == bool(error)
