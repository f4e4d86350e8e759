import json
from importlib.util import find_spec

import numpy as np
from cloud_files import XYZ, ply, saved

from icpreg import PointCloud
from icpreg.io.formats.clouds import write_cloud
from icpreg.runs.info import describe_cloud


def test_info_counts_and_measures(tmp_path, command):
    grid = 0.25 * np.array(list(np.ndindex(4, 5, 6))) + 10
    points = np.vstack([grid, grid, np.zeros((300, 3)), [[np.nan, 0, 0]]])
    fields = {"time": np.arange(len(points), dtype=np.float32)}
    write_cloud(tmp_path / "a.pcd", PointCloud(points, fields, {"crs": "EPSG:32632"}))
    run = command("info", tmp_path / "a.pcd", "--json")
    assert json.loads(run.out) == {
        "path": str(tmp_path / "a.pcd"),
        "format": "PCD",
        "points": 541,
        "non_finite": 1,
        "at_origin": 300,
        "fields": {"time": "float32"},
        "minimum": [0, 0, 0],
        "maximum": [10.75, 11, 11.25],
        "spacing": 0.25,
        "has_point_times": True,
        "organised": None,
        "crs": "EPSG:32632",
        "columns": None,
        "unit": "metre" if find_spec("pyproj") else None,
        "withheld": 0,
        "mesh": None,
    }


def test_text_from_a_file_stays_text(tmp_path, command):
    content = ply(f"element vertex 1\n{XYZ}property float [red]\x1b[2J\n", "1 2 3 4\n")
    run = command("info", saved(tmp_path, "[bold]a.ply", content))
    assert run.status == 0
    assert "[bold]a.ply" in run.out and r"[red]\x1b[2J" in run.out


def test_a_cloud_with_no_points(tmp_path):
    info = describe_cloud(saved(tmp_path, "a.ply", ply(f"element vertex 0\n{XYZ}", "")))
    assert info.points == 0 and np.isnan(info.spacing)


def test_a_bad_file_exits_with_2(tmp_path, command):
    run = command("info", saved(tmp_path, "cut.ply", ply(f"element vertex 5\n{XYZ}", "1 2 3\n")))
    assert (run.status, run.out) == (2, "")
    assert "cut.ply: is cut off" in run.err


def test_the_spacing_looks_past_any_number_of_copies(tmp_path):
    write_cloud(tmp_path / "a.ply", np.tile(np.eye(3), (5000, 1)))
    assert describe_cloud(tmp_path / "a.ply").spacing == np.sqrt(2)
