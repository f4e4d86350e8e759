"""Which columns and rows of a table are read as points."""

import json
import random
from pathlib import Path

import numpy as np
import pytest
from cloud_files import UTM, refusal, saved

from icpreg import InputError, PointCloud, read_cloud, write_cloud
from icpreg.io.documents.pair_lists import read_pairs

POINTS = (np.random.default_rng(0).random((20, 3)) * 50 + UTM).round(3)
LEVEL = POINTS * [1, 1, 0]
XYZ = "{x},{y},{z}"


def table(folder, header, row, name="a.csv"):
    """A row may use k, a count; gaps and mixed, other point numbers; t and unix, times."""
    rows = [
        row.format(
            x=x, y=y, z=z, k=k + 1, gaps=1001 + k + (k > 7), mixed=k * 7 % 20, t=k / 10,
            unix=1.7e9 + k / 10, name=f"{'P#'[k % 2]}{k}",
        )
        for k, (x, y, z) in enumerate(POINTS)
    ]  # fmt: skip
    return saved(folder, name, "\n".join(filter(None, [header, *rows])) + "\n")


@pytest.mark.parametrize(
    "names",
    [
        "X_UTM,Y_UTM,Z_NN",
        "x_lidar,y_lidar,z_lidar",
        "pose.position.x,pose.position.y,pose.position.z",
        "PosX,PosY,PosZ",
        "xcoord,ycoord,zcoord",
        "pos[0],pos[1],pos[2]",
        "UTM_E,UTM_N,Ortho Height (m)",
        "X-Koordinate,Y-Koordinate,Z-Koordinate",
    ],
)
def test_names_are_known_by_their_parts_in_any_order(tmp_path, caplog, names):
    others = [f"{kind}{axis}" for kind in ("n", "vel_", "std", "q.") for axis in "xyz"]
    others += ["q.w", "zone", "index"]
    columns = [*zip(names.split(","), XYZ.split(","), strict=True), *((n, "{t}") for n in others)]
    for seed in range(5):
        random.Random(seed).shuffle(columns)
        cloud = read_cloud(table(tmp_path, *map(",".join, zip(*columns, strict=True))))
        assert np.array_equal(cloud.points, POINTS) and set(cloud.fields) == set(others)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("header", "row", "points", "warning"),
    [
        ("", "{gaps}," + XYZ, POINTS, "point number"),
        ("", "{mixed}," + XYZ, POINTS, "point number"),
        ("", "{t}," + XYZ, POINTS, "like a time"),
        ("", "{k},{unix}," + XYZ, POINTS, "like a time"),
        ("", "{k},{x},{y}", LEVEL, "point number"),
        ("", XYZ + ",{k}", POINTS, None),
        (",0,1,2", "{gaps}," + XYZ, POINTS, None),
        ("a,b,c", XYZ, POINTS, "does not say which"),
        ("# range azimuth elevation", "{x} {y} {z}", POINTS, "does not say which"),
        ("Nr,a,b,c", "{mixed}," + XYZ, POINTS, "does not say which"),
        ("North East wall scan", XYZ, POINTS, None),
        ("# the time, then x, y, z", "{unix}," + XYZ, POINTS, "does not say which"),
        ("x,y,depth", XYZ, POINTS, "named like z"),
        ("x,y,z", "{x},{y},", LEVEL, "named like z"),
        ("x_a,y_a,z_a,x_b,y_b,z_b", XYZ + ",1,2,3", POINTS, "x_b could be"),
        ("x,y", "{x},{y}", LEVEL, None),
        ("", "{x},{y}", LEVEL, None),
        ("", "P{k};{x};{y}", LEVEL, None),
        ("id,x,y,intensity", "{k},{x},{y},{t}", LEVEL, None),
        ("name,x,y,z", "{name}," + XYZ, POINTS, None),
        ("name x y z\n#3 of 4 on 5 May", "{name} {x} {y} {z}", POINTS, None),
        ("x y z name", "{x} {y} {z} {name}", POINTS, None),
        ("Point #,x,y,z", "Pt #{k}," + XYZ, POINTS, None),
        ("", "#{k}," + XYZ, POINTS, None),
        ("x,y,z\n#1,2,3", XYZ, POINTS, None),
        ("time,x,y,z\n#1,2,3,4", "{k}," + XYZ, POINTS, None),
        ("id,x,y,z\n# 1,2,3,4", "{k}," + XYZ, POINTS, None),
    ],
)
def test_a_guess_is_never_silent(tmp_path, caplog, header, row, points, warning):
    assert np.array_equal(read_cloud(table(tmp_path, header, row)).points, points)
    assert len(caplog.messages) == bool(warning)
    assert not warning or (warning in caplog.text and "--columns" in caplog.text)


def test_a_raster_keeps_its_first_column(tmp_path, caplog):
    grid = np.column_stack([list(np.ndindex(5, 6)), np.random.default_rng(0).normal(size=(30, 2))])
    np.savetxt(tmp_path / "a.xyz", grid, "%g")
    assert np.allclose(read_cloud(tmp_path / "a.xyz").points, grid[:, :3], atol=1e-5)
    assert not caplog.messages


def test_rounded_points_after_a_frames_time_are_no_raster(tmp_path):
    points = np.random.default_rng(0).normal(size=(2000, 3)).round(1)
    np.savetxt(tmp_path / "a.txt", np.c_[np.arange(2000) // 500 / 10, points], "%g")
    assert np.array_equal(read_cloud(tmp_path / "a.txt").points, points)


def test_thousands_marks_in_another_column(tmp_path, caplog):
    rows = "".join(f"1.25\t2.5\t3.5\t{value}\n" for value in ("1,437", "1,057", "919", "736"))
    assert read_cloud(saved(tmp_path, "a.txt", rows)).fields["column_4"].tolist() == [
        1437,
        1057,
        919,
        736,
    ]
    assert "read as thousands" in caplog.text
    read_cloud(saved(tmp_path, "a.txt", rows.replace("1,057", "1,05")))
    assert "kept as text" in caplog.text


def test_a_spreadsheets_row_of_totals_is_pointed_out(tmp_path, caplog):
    read_cloud(saved(tmp_path, "a.csv", "name,x,y,z\na,1,2,3\nb,4,5,6\nTotal,5,7,9\n"))
    assert "line 4 is read as a point, though it is named 'Total'" in caplog.text


def test_columns_can_be_chosen(tmp_path, caplog):
    path = table(tmp_path, "x,C (m),B,A,y", "1,{z},{y},{x},2")
    for columns in ("A,B,C", "a, b, C (m)", "4,3,2", (4, "B", 2)):
        assert np.array_equal(read_cloud(path, columns=columns).points, POINTS)
    assert np.array_equal(read_cloud(path, columns="A,B").points, LEVEL) and not caplog.messages
    assert "has no column 'D'" in refusal(path, lambda path: read_cloud(path, columns="A,B,D"))
    assert "from 1 to 5" in refusal(path, lambda path: read_cloud(path, columns="0,1,2"))
    write_cloud(tmp_path / "a.ply", POINTS)
    assert "not text" in refusal(tmp_path / "a.ply", lambda path: read_cloud(path, columns="1,2"))
    with pytest.raises(InputError, match="two or three"):
        read_cloud(path, columns="A")


def test_every_command_takes_columns(tmp_path, command):
    samples = Path(__file__).parents[3] / "sample_data"
    source, target = (
        read_cloud(samples / f"{name}.ply").points[::3] for name in ("source", "target")
    )
    Path("scans").mkdir()
    for name, points in (("s.txt", source), ("scans/0.txt", source), ("scans/1.txt", source)):
        np.savetxt(name, points[:, ::-1], header="c b a")
    np.savetxt("t.txt", target)
    Path("pairs.csv").write_text("s.txt,t.txt\n")
    assert "x = column a, y = column b" in command("info", "s.txt", "--columns", "a,b,c").out
    assert json.loads(command("info", "t.txt", "--json").out)["columns"] == ["1", "2", "3"]
    flags = ("--columns", "a,b,c", "--target-columns", "1,2,3", "--json")
    found = json.loads(command("register", "s.txt", "t.txt", *flags).out)["T_target_source"]
    np.testing.assert_allclose(found, np.loadtxt(samples / "T_target_source.txt"), atol=0.02)
    assert (
        json.loads(command("batch", "pairs.csv", *flags).out)["pairs"][0]["T_target_source"]
        == found
    )
    run = command("odometry", "scans", "--out", "out", "--columns", "a,b,d")
    assert run.status == 2 and "has no column 'd'" in run.err


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xyz", "pts", "xyzn"])
def test_our_own_files_are_not_guessed_at(tmp_path, caplog, suffix):
    counted = np.column_stack([np.arange(600.0), np.random.default_rng(0).random((600, 2))])
    holed = np.where(np.arange(600)[:, None] < 500, np.nan, counted)
    fields = dict.fromkeys(("intensity", "nx", "ny", "nz", "1", "2", "x_2"), counted[:, 1] + 5)
    for cloud in (PointCloud(counted), PointCloud(counted, fields), PointCloud(holed, fields)):
        write_cloud(tmp_path / f"a.{suffix}", cloud)
        caplog.clear()
        assert np.array_equal(read_cloud(tmp_path / f"a.{suffix}").points, cloud.points, True)
        assert not caplog.messages


def test_a_very_wide_line_is_one_point(tmp_path):
    cloud = read_cloud(saved(tmp_path, "a.xyz", "1.5 " * 20_000 + " #" * 20_000 + "\n"))
    assert cloud.points.tolist() == [[1.5] * 3] and len(cloud.fields) == 19_997


def test_names_of_pairs_as_a_spreadsheet_saves_them(tmp_path, caplog):
    rows = ['"two\nlines, ""quoted"""', "#2", "# a comment", "#old", '5" pipe', '3" pipe']
    text = "name,source,target\n" + "".join(f"{name},a.ply,b.ply\n" for name in rows)
    pairs = read_pairs(saved(tmp_path, "a.csv", text))
    assert [pair.name for pair in pairs] == ['two\nlines, "quoted"', "#2", '5" pipe', '3" pipe']
    assert [pair.line for pair in pairs] == [2, 4, 7, 8] and "line 6 starts with #" in caplog.text
    assert (
        len(read_pairs(saved(tmp_path, "b.csv", "source,target\n#1.ply,b.ply\na.ply,b.ply"))) == 1
    )
