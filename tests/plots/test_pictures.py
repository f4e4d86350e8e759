"""What the pictures show, judged by their pixels and by the scenes that they draw."""

import subprocess
import sys
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.text import Text

import icpreg
from icpreg.geometry.transforms import apply, rigid
from icpreg.plots.colours import NO_VALUE, deviation_bands, residual_bands, scan_bands
from icpreg.plots.convergence import winning_run
from icpreg.plots.deviations import deviation_scene, plot_deviations
from icpreg.plots.figures import draw_histogram
from icpreg.plots.registration import pair_scene, plot_registration
from icpreg.plots.render import Camera, render
from icpreg.plots.scene import Layer
from icpreg.plots.surfels import surfels_of
from icpreg.plots.viewing import best_direction, opened, towards, visible

ROOM = Path(__file__).parents[2] / "sample_data" / "room"
RED, BLUE = "#ff0000", "#0000ff"


def box_surface(low, high, count):
    rng = np.random.default_rng(count)
    points = rng.uniform(low, high, (count, 3))
    sides = np.subtract(high, low)
    axes = rng.choice(3, count, p=(1 / sides) / (1 / sides).sum())
    points[np.arange(count), axes] = np.array([low, high])[rng.integers(2, size=count), axes]
    return points


def picture_of(layers, direction):
    camera = Camera.framing([layer.surfels.points for layer in layers], direction, 300, 200)
    return render(layers, camera).astype(int)


@pytest.fixture(scope="module")
def room():
    clouds = [icpreg.read_cloud(ROOM / name) for name in ("source.ply", "target.ply")]
    history = []
    return *clouds, icpreg.register(*clouds, callback=history.append), history


def test_near_surfaces_hide_far_ones_and_faces_differ_in_brightness():
    outer, inner = box_surface((0, 0, 0), (3, 3, 3), 20_000), box_surface((1, 1, 1), (2, 2, 2), 999)
    layers = [Layer.plain(surfels_of(outer), BLUE), Layer.plain(surfels_of(inner), RED)]
    image = picture_of(layers, towards(-60, 30))
    assert not (image[..., 0] > image[..., 2]).any()
    shades = np.bincount(image[image[..., 0] == 0][:, 2] // 16)
    assert np.count_nonzero(shades > 1500) == 3


@pytest.mark.parametrize("scanner", [np.array((2.0, 2.0, 1.5)), None])
def test_a_closed_room_shows_its_furniture_from_every_side(scanner):
    shell = box_surface((0, 0, 0), (6, 4, 2.6), 30_000)
    table = box_surface((2.5, 1.5, 0.2), (4, 2.5, 0.8), 1500)
    surfels = opened(surfels_of(np.vstack([shell, table])), scanner)
    layer = Layer(surfels, (BLUE, RED), np.repeat(np.uint8([0, 1]), (len(shell), len(table))))
    chosen = best_direction(surfels, scanner is not None)
    for direction in (chosen, *(towards(turn, 20) for turn in (10, 100, 190, 280))):
        image = picture_of([layer], direction)
        assert np.count_nonzero(image[..., 0] > image[..., 2]) > 700
        assert visible(surfels, direction)[len(shell) :].all()


def test_a_closed_part_is_not_cut_open():
    assert not opened(surfels_of(box_surface((0, 0, 0), (6, 4, 2.6), 30_000)), None).removable.any()


def test_residuals_show_a_wrong_pose(room):
    source, target, result, history = room
    lifted = replace(result, T_target_source=rigid(None, (0, 0, 0.05)) @ result.T_target_source)
    right, wrong = (pair_scene(source, target, pose, history) for pose in (result, lifted))
    assert np.nanquantile(right.residuals, 0.8) < 0.005
    assert np.nanquantile(wrong.residuals, 0.8) == pytest.approx(0.05, abs=0.005)


def test_a_source_from_far_away_is_drawn_beside_the_target(room):
    source, target, result, _ = room
    onto_map = rigid(None, (4e5, 5.4e6, 300))
    result = replace(result, T_target_source=onto_map @ result.T_target_source)
    result = replace(result, target_viewpoint=apply(onto_map, result.target_viewpoint))
    scene = pair_scene(source, target.transformed(onto_map), result, []).scene
    assert np.ptp(np.vstack(scene.framed), axis=0).max() < 20
    assert "5.415e+06 farther" in scene.panels[0].note and not scene.panels[1].note


def test_only_the_winning_run_is_drawn(room):
    def run(stage, *shifts):
        poses = (rigid(None, (shift, 0, 0)) for shift in shifts)
        return [icpreg.Iteration(0, stage, pose, 1.0, 1.0, 0.1) for pose in poses]

    winner = run("search", 0.3, 0.1, 0.02), run("final", 0.01, 0.0)
    lost = run("local", 9, 8.9), run("search", 5, 5.1), run("search", -4, -4.1)
    retry = run("search", 7.1, 7) + run("final", 7, 7)
    history = [*lost[0], *lost[1], *winner[0], *lost[2], *winner[1], *retry]
    result = replace(room[2], T_target_source=np.eye(4))
    assert winning_run(history, result, np.eye(3)) == [*winner[0], *winner[1]]

    source, _, result, history = room
    found = winning_run(history, result, source.points[::5000])
    assert found[-1] is history[-1] and len(found) < len(history) / 2


def test_no_colour_has_two_meanings():
    values = np.linspace(-1, 1, 99)
    residuals, scans = residual_bands("", np.abs(values)), scan_bands(1000)[0]
    for colours in (
        [*residuals.colours, *scans.colours, NO_VALUE],
        deviation_bands(values, True, 0.1).colours,
    ):
        assert len(set(colours)) == len(colours)


@pytest.fixture
def collisions(monkeypatch):
    """The pairs of labels that overlap, or that leave the page, in the pictures of a test."""
    found, save = [], Figure.savefig

    def save_and_check(figure, *args, **options):
        drawn, draw = {}, Text.draw

        def noting(text, renderer):
            draw(text, renderer)
            if text.get_visible() and text.get_text():
                drawn[text] = text.get_window_extent(renderer).padded(-1)

        with monkeypatch.context() as patch:
            patch.setattr(Text, "draw", noting)
            save(figure, *args, **options)
        assert len(drawn) > 10
        found.extend((a, b) for a, b in combinations(drawn, 2) if drawn[a].overlaps(drawn[b]))
        found.extend(a for a, box in drawn.items() if box.x0 < 0 or box.x1 > figure.bbox.x1)

    monkeypatch.setattr(Figure, "savefig", save_and_check)
    return found


def test_no_labels_collide(room, collisions, command):
    source, target, result, history = room
    plot_registration("a.png", "A long name " * 40, pair_scene(source, target, result, history))
    points = target.points[::10]
    plot_deviations("b.png", "A part", deviation_scene(points, points[:, 0] * 1e-5, True, 1.25e-6))
    command("simulate", "drive", "--frames", 6, "--rings", 16, "--columns", 300)
    command("odometry", "drive", "--out", "poses")
    command("align", *sorted(Path("drive").rglob("*.bin"))[:3], "--out", "aligned")
    assert Path("poses/00/trajectory.png").exists() and Path("aligned/links.png").exists()
    assert collisions == []


@pytest.mark.parametrize(
    "points",
    [np.ones((1, 3)), np.ones((50, 3)), np.outer(np.arange(50.0), (1, 2, 3))],
    ids=["one point", "one place", "a line"],
)
def test_clouds_without_a_surface_are_drawn(tmp_path, points):
    drawn = deviation_scene(points, np.zeros(len(points)), False, None)
    plot_deviations(tmp_path / "a.png", "", drawn)
    view = imread(tmp_path / "a.png")[60:480, :600]
    assert (view[..., 1] > view[..., 0] + 0.05).any()


def test_commands_that_draw_nothing_import_nothing_that_draws():
    modules = [
        "pair",
        "landmarks",
        "compare",
        "evaluate",
        "batch",
        "info",
        "transform",
        "configured",
    ]
    code = (
        f"import sys, {', '.join(f'icpreg.runs.{name}' for name in modules)}\n"
        "drawing = ('matplotlib', 'plotly', 'icpreg.plots', 'icpreg.report')\n"
        "print([name for name in sys.modules if name.startswith(drawing)])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


@pytest.mark.parametrize("tolerance", [0.1, 0.6])
def test_evenly_spread_distances_have_a_level_histogram_across_the_tolerance(tolerance):
    distances, axes = np.linspace(-1, 1, 200_001), Figure().subplots()
    draw_histogram(axes, distances, deviation_bands(distances, True, tolerance))
    inner = [bar.get_height() for bar in axes.patches if abs(bar.get_center()[0]) < 0.9]
    assert max(inner) < 1.01 * min(inner)
