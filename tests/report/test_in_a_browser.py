"""Reports in headless Chromium, which draws them without a graphics card."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from browser import started

import icpreg
from icpreg.runs.landmarks import run_landmarks
from icpreg.runs.pair import Outputs, run_pair

pytest.importorskip("plotly")

ROOM = Path(__file__).parents[2] / "sample_data" / "room"
MAP = np.array((412_345.678, 5_412_345.678, 321.0))
MARKUP = "<img src=x onerror=document.title=1><script>&amp;"
CAMERA = "return document.getElementById('canvas').layout.scene.camera"


@pytest.fixture(scope="module")
def browser():
    programs = [shutil.which(name) for name in ("chromium", "chromedriver")]
    if not all(programs):
        pytest.skip("needs chromium and chromedriver")
    with started(*programs) as opened:
        yield opened


def coloured(image):
    """Which pixels are orange, blue and green."""
    red, green, blue = image.astype(int).transpose(2, 0, 1)
    return red > np.maximum(green, blue) + 40, blue > green + 25, green > np.maximum(red, blue) + 25


def test_the_view_draws_switches_turns_and_zooms(browser, tmp_path):
    folder = tmp_path / "<" / "script>"
    folder.mkdir(parents=True)
    source, target = folder / os.fsdecode(MARKUP.encode() + b"\xff.ply"), tmp_path / "target.ply"
    fixed = icpreg.read_cloud(ROOM / "target.ply").points[::8] + MAP
    icpreg.write_cloud(source, icpreg.read_cloud(ROOM / "source.ply").points[::8])
    icpreg.write_cloud(target, fixed)
    report = tmp_path / "report.html"
    assert run_pair(source, target, {}, Outputs(), report=report).result.ok

    browser.open(report)
    assert browser.text("body").startswith("OK\n")
    assert f"</script>/{MARKUP}\\xff.ply" in browser.text("#figures")
    assert browser.run("return document.title") == f"{MARKUP}\\xff.ply onto target.ply"
    after = browser.screenshot()
    assert min(np.count_nonzero(pixels) for pixels in coloured(after)[:2]) > 5000

    rows, columns = np.nonzero(coloured(after)[1])
    middle = len(rows) // 2
    browser.point_at(
        int(columns[middle]) - after.shape[1] // 2, int(rows[middle]) - len(after) // 2
    )
    place = np.array(re.findall(r"= ([-\d.]+)", browser.text("#position")), float)
    result = icpreg.register(icpreg.read_cloud(source), fixed)
    moved = icpreg.read_cloud(source).transformed(result.T_target_source).points
    assert np.linalg.norm(np.vstack([fixed, moved]) - place, axis=1).min() < 1e-4

    first = browser.run(CAMERA)
    browser.drag(150, 0)
    turned, camera = browser.screenshot(), browser.run(CAMERA)
    assert camera["eye"] != first["eye"] and camera["up"] == pytest.approx(first["up"], abs=1e-6)
    assert np.count_nonzero(np.any(coloured(turned), 0) != np.any(coloured(after), 0)) > 5000

    assert browser.click("Before") == "Before" and browser.run(CAMERA) == camera
    cut = browser.screenshot()
    assert np.count_nonzero(coloured(cut)[0] != coloured(turned)[0]) > 5000
    browser.click("Cut away what hides the inside")
    assert np.count_nonzero((browser.screenshot() != cut).any(axis=2)) > 5000
    assert browser.click("Residuals") == "Residuals"
    assert "distance to the target's surface" in browser.text("#legend")
    green = np.count_nonzero(coloured(browser.screenshot())[2])
    browser.scroll(400)
    zoomed = np.count_nonzero(coloured(browser.screenshot())[2])
    assert 1000 < zoomed < 0.9 * green
    assert browser.click("Before") == "Before" and browser.click("Residuals") == "Residuals"
    assert np.count_nonzero(coloured(browser.screenshot())[2]) == pytest.approx(zoomed, rel=0.01)
    browser.scroll(-400)
    assert np.count_nonzero(coloured(browser.screenshot())[2]) == pytest.approx(green, rel=0.01)
    assert browser.errors() == [] and browser.requests() == [report.as_uri()]


def test_the_names_of_landmarks_stay_text(browser, tmp_path):
    names = [f"</script>{MARKUP}"[:50] + str(k) for k in range(5)]
    points = [(0, 0, 0), (-1, -1, -1), (1, 1, 1), (1, -1, 0), (-1, 1, 0.5)]
    rows = [f"{name},{x},{y},{z}\n" for name, (x, y, z) in zip(names, points, strict=True)]
    (path := tmp_path / "points.csv").write_text("".join(["name,x,y,z\n", *rows]))
    run_landmarks(path, path, {}, None, Outputs(), report=tmp_path / "report.html")

    browser.open(tmp_path / "report.html")
    browser.point_at(0, 0)
    assert browser.text("#position").startswith(f"{names[0]}, x = 0.0")
    assert all(name in browser.text(".rows") for name in names)
    assert browser.run("return document.images.length") == 0 and browser.errors() == []
