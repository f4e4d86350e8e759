"""A report as a file: what it says, how large it gets, and what it may replace."""

import base64
import json
import os
import re
import shutil
import sys
from html import unescape
from pathlib import Path

import numpy as np
import pytest

import icpreg
from icpreg.plots.scene import Layer, Marks, Panel, Scene
from icpreg.plots.surfels import Surfels
from icpreg.registration.options import RegisterOptions
from icpreg.report.page import Banner, Page, Picture, Table, write_report
from icpreg.runs.align.outputs import Outputs as AlignOutputs
from icpreg.runs.align.run import Inputs, run_align
from icpreg.runs.compare import run_compare
from icpreg.runs.landmarks import run_landmarks
from icpreg.runs.pair import Outputs, run_pair
from icpreg.runs.reading import Columns
from icpreg.workers.dispatch import Workers
from icpreg.workers.tasks import ignore_progress

pytest.importorskip("plotly")

SOURCE, TARGET, TRUTH = icpreg.simulate_pair("figure", overlap=1.0, angle=5, points=1500)
PAIR = Path("s.ply"), Path("t.ply")
REPORT = Path("report.html")


def align(report):
    arguments = RegisterOptions(), Workers(), False, ignore_progress
    return run_align(Inputs(PAIR), AlignOutputs(Path("out")), *arguments, report=report)


RUNS = {
    "register": lambda report: run_pair(*PAIR, {}, Outputs(Path("out.ply")), report=report),
    "paired": lambda report: run_landmarks(
        *PAIR, {}, None, Outputs(Path("out.ply")), report=report
    ),
    "compare": lambda report: run_compare(
        *PAIR, Columns(None, None), output=Path("out.ply"), report=report
    ),
    "align": align,
    "odometry": lambda report: icpreg.run_odometry(".", "out", report=report),
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path, points in zip(PAIR, (SOURCE, TARGET), strict=True):
        icpreg.write_cloud(path, points)


def words(path=REPORT):
    """The visible text, with a bar between elements."""
    body = path.read_text("utf-8").partition("<body>")[2].partition("<script")[0]
    return unescape(re.sub(r"(\s*<[^>]*>\s*)+", "|", body))


def scenes(path=REPORT):
    return json.loads(re.search('application/json">(.*?)</script>', path.read_text("utf-8"))[1])


def titles(scene):
    return [panel["title"] for panel in scene["panels"]]


@pytest.mark.parametrize("name", RUNS)
def test_what_stands_in_the_way_is_said_before_any_work(name, monkeypatch):
    Path("mine.html").write_text("mine")
    Path("link.html").symlink_to(PAIR[0])
    Path("folder.html").mkdir()
    causes = {
        "mine.html": "did not write it",
        "link.html": "already an input|did not write it",
        "folder.html": "is a folder",
        "no/report.html": "there is no folder",
        "report.png": "must end in .html",
    }
    for path, cause in causes.items():
        with pytest.raises(icpreg.FileError, match=cause):
            RUNS[name](Path(path))
    monkeypatch.setitem(sys.modules, "plotly", None)
    with pytest.raises(icpreg.MissingExtraError, match=r"\[report\]"):
        RUNS[name](REPORT)
    assert Path("mine.html").read_text() == "mine" and not list(Path().glob("out*"))


def test_a_doubtful_result_has_a_report_which_a_later_run_replaces():
    icpreg.write_cloud("far.ply", SOURCE + 100)
    options, outputs = {"init": "identity", "trim": 0.125}, Outputs(Path("out.ply"))
    run = run_pair(Path("far.ply"), PAIR[1], options, outputs, report=REPORT)
    assert run.written == [REPORT]
    assert words().startswith(f"|Doubtful: no matches|{run.result.message}|")
    assert "|init|identity|" in words() and "|trim|0.125|" in words()

    run = run_pair(*PAIR, {"init": TRUTH}, outputs, report=REPORT)
    assert words().startswith("|OK|") and f"{run.result.T_target_source[0, 3]:.9f}" in words()
    assert titles(scenes()[0]) == ["Before", "After", "Residuals"]


def test_a_report_is_not_also_the_transform():
    with pytest.raises(icpreg.FileError, match="already an output"):
        run_pair(*PAIR, {}, Outputs(transform=REPORT), report=REPORT)


def test_positions_are_exact_at_map_coordinates():
    points = TARGET * 100 + (412_345.678, 5_412_345.678, 321.0)
    icpreg.write_cloud("map.ply", points)
    paths = Path("map.ply"), Path("map.ply")
    run_compare(*paths, Columns(None, None), tolerance=0.001, report=REPORT)
    assert words().startswith("|100.00% within 0.001|")
    (scene,) = scenes()
    stored = np.frombuffer(base64.b64decode(scene["panels"][1]["layers"][0]["points"]), "<f4")
    assert np.abs(stored.reshape(-1, 3) + np.array(scene["origin"]) - points).max() < 1e-5


def test_the_report_of_a_set_may_go_into_its_folder():
    run = align(Path("out/report.html"))
    text = words(Path("out/report.html"))
    assert text.startswith(f"|OK|{run.message}|") and "Doubtful links" not in text
    assert f"|0|s.ply|0|1|0|no|1|t.ply|0|1|{run.uncertainty[1]:.4g}|no|" in text


def test_one_report_holds_all_sequences_also_of_a_finished_run(command):
    command("simulate", "drive", "--frames", 5, "--rings", 16, "--columns", 300)
    shutil.copytree("drive/sequences/00", "drive/sequences/01")
    Path("drive/sequences/01/velodyne/000003.bin").unlink()
    Path("drive/sequences/02/velodyne").mkdir(parents=True)
    icpreg.run_odometry("drive", "out", report="out/first.html")
    run = icpreg.run_odometry("drive", "out", report=REPORT)
    assert [each.status for each in run.sequences] == ["ok", "doubtful", "failed"]
    assert words().startswith("|Doubtful: 2 of 3 sequences|01: 1 of 5 scans missing")
    assert scenes() == scenes(Path("out/first.html"))
    assert [(scene["name"], titles(scene)) for scene in scenes()] == [
        ("01", ["Before", "After"]),
        ("00", ["Before", "After"]),
    ]
    assert "doubtful frames" in dict(scenes()[0]["panels"][1]["legend"]).values()


def test_a_released_run_gets_a_report():
    stored = Path(__file__).parents[1] / "stored"
    shutil.copytree(stored / "finished_run_v1", "out")
    picture = Path("out/00/trajectory.png").read_bytes()
    run = icpreg.run_odometry(stored / "drive_v1", "out", voxel_size=1.2, report=REPORT)
    assert run.sequences[0].resumed_at == 8 and scenes()[0]["panels"][1]["layers"]
    assert Path("out/00/trajectory.png").read_bytes() == picture


def test_no_content_makes_a_report_larger_than_20_mb():
    points = np.random.default_rng(0).random((200_000, 3))
    layer = Layer.plain(Surfels(points, points / 2, points[:, 0], points[:, 0] > 2), "#ffffff")
    name = '"😀' * 5000
    marks = [Marks("line", points, "#000000"), Marks("dots", points[:200], "#000000", [name] * 200)]
    scene = Scene([Panel("", [layer], marks=marks)] * 3, np.eye(3)[0], [points])
    page = Page(
        name,
        Banner(False, name, name),
        [(name, name)] * 20,
        {str(key): name for key in range(30)},
        {"first": scene, "second": scene},
        [Picture("noise", lambda buffer: buffer.write(os.urandom(100_000)))] * 100,
        [Table("rows", ["name"], [[name]] * 100_000)] * 3,
    )
    write_report(REPORT, page)
    assert 15e6 < REPORT.stat().st_size < 20e6
    assert "of 100,000 rows" in words()
