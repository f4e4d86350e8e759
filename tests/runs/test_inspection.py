"""`icpreg compare` and `icpreg transform`, and meshes in the other commands."""

import json
from pathlib import Path

import numpy as np
import pytest
from cloud_files import UTM, columns, rich_cloud
from matplotlib.image import imread
from meshes import box, star
from scipy.spatial.transform import Rotation

from icpreg import PointCloud, read_cloud, write_cloud, write_transform
from icpreg.geometry.transforms import apply, rigid

HEIGHTS = np.linspace(-0.02, 0.05, 900)


@pytest.fixture
def part(command):
    """A block, and points at known heights over its top."""
    points, faces = box(high=(4, 3, 1))
    write_cloud("part.stl", PointCloud(points, faces=faces))
    places = np.indices((30, 30)).reshape(2, -1).T / 15 + 0.5
    scan = np.vstack([np.column_stack([places, 1 + HEIGHTS]), [[np.nan, 0, 0], [2, 2, 9]]])
    write_cloud("scan.ply", PointCloud(scan, {"intensity": np.arange(902, dtype="u2")}))


def test_compare_measures_writes_and_draws(command, part):
    flags = "--tolerance 0.01 --max-distance 1 -o out.csv --plot out.png --json"
    run = command("compare", "scan.ply", "part.stl", *flags.split())
    result = json.loads(run.out)
    assert run.status == 0 and "warning" not in run.err
    assert [result[key] for key in ("points", "measured", "beyond", "signed")] == [
        902,
        900,
        1,
        True,
    ]
    expected = {
        "mean": 0.015,
        "rms": np.sqrt(np.mean(HEIGHTS**2)),
        "minimum": -0.02,
        "within_tolerance": np.mean(np.abs(HEIGHTS) <= 0.01),
        "below_tolerance": np.mean(HEIGHTS < -0.01),
    }
    assert {key: result[key] for key in expected} == pytest.approx(expected)
    assert result["percentiles"]["95"] == pytest.approx(np.percentile(np.abs(HEIGHTS), 95))
    fields = read_cloud("out.csv").fields
    assert np.allclose(fields["distance"], [*HEIGHTS, np.nan, np.nan], equal_nan=True)
    assert fields["intensity"][-1] == 901
    # In the view from above, the heights run from blue on the left to red on the right.
    view = imread("out.png")[:550, :600]
    red, blue = (np.nonzero(side * (view[..., 0] - view[..., 2]) > 0.25)[1] for side in (1, -1))
    assert len(red) > 2 * len(blue) > 2000 and blue.max() < red.min()


def test_compare_says_what_looks_wrong(command, part):
    write_cloud("far.ply", read_cloud("scan.ply").points + 50)
    assert "`icpreg register` first" in command("compare", "far.ply", "part.stl").err
    swapped = command("compare", "part.stl", "scan.ply")
    assert "give the scan first" in swapped.err and "has no side" in swapped.out
    write_cloud("zeros.ply", np.vstack([read_cloud("scan.ply").points, np.zeros((5, 3))]))
    assert "6 points that are not valid" in command("compare", "zeros.ply", "part.stl").out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("compare scan.ply part.stl -o scan.ply", "already an input"),
        ("compare scan.ply part.stl -o mine.ply", "in the way"),
        ("compare scan.ply part.stl -o out.obj", "cannot hold distances"),
        ("compare scan.ply part.stl --tolerance -1", "above 0"),
        ("compare scan.ply part.stl --tolerance 2 --max-distance 1", "less than"),
        ("compare scan.ply part.stl --max-distance 1e-9", "no point within"),
        ("transform scan.ply T.txt -o scan.ply", "already an input"),
        ("transform scan.ply inverse:T.txt -o T.txt", "already an input"),
        ("transform scan.ply T.txt -o mine.ply", "in the way"),
        (
            "transform scan.ply shear.txt -o out.ply",
            "shear.txt: the transform, apart from its scale",
        ),
        ("transform scan.ply T.txt gone.txt -o out.ply", "gone.txt: no such file"),
        ("transform scan.ply T.txt -o out.stl", "has no faces"),
    ],
)
def test_refusals_leave_every_file_alone(command, part, line, cause):
    write_transform("T.txt", np.eye(4))
    write_transform("shear.txt", np.diag([1, 2, 1, 1]))
    Path("mine.ply").write_text("mine")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    run = command(*line.split())
    assert run.status == 2 and cause in run.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_chain_with_scales_and_its_inverse(command):
    cloud, turns = rich_cloud(), Rotation.random(3, 0).as_matrix()
    write_cloud("a.ply", cloud)
    write_transform("one.txt", rigid(1000 * turns[0], (1, 2, 3)))
    write_transform("two.npy", rigid(turns[1], UTM))
    result = {"T_target_source": rigid(turns[2], 7).tolist(), "scale": 0.5, "ok": False}
    Path("three.json").write_text(json.dumps(result))
    chain = ("one.txt", "inverse:two.npy", "three.json")
    run = command("transform", "a.ply", *chain, "-o", "b.ply", "--json")
    assert "was doubtful" in run.err and json.loads(run.out)["scale"] == pytest.approx(500)
    expected = (
        0.5 * (1000 * cloud.points @ turns[0].T + (1, 2, 3) - UTM) @ turns[1] @ turns[2].T + 7
    )
    moved, normals = read_cloud("b.ply"), columns(cloud, "nx", "ny", "nz")
    assert np.allclose(moved.points, expected, rtol=0, atol=1e-7)
    turned = normals @ turns[0].T @ turns[1] @ turns[2].T
    assert np.allclose(columns(moved, "nx", "ny", "nz"), turned, atol=1e-6)
    assert command("transform", "b.ply", *chain, "--inverse", "-o", "c.ply").status == 0
    assert np.allclose(read_cloud("c.ply").points, cloud.points, rtol=0, atol=1e-9)


def test_a_rounded_transform_is_undone_exactly_on_a_map(command):
    points, faces = star()
    write_cloud("a.obj", PointCloud(points + UTM, faces=faces))
    write_transform(
        "T.txt", matrix := rigid(Rotation.random(random_state=0).as_matrix().round(5), 9)
    )
    command("transform", "a.obj", "T.txt", "-o", "b.stl")
    assert np.allclose(
        read_cloud("b.stl").points[0], apply(matrix, points[faces[0, 0]] + UTM), rtol=1e-14
    )
    command("transform", "b.stl", "T.txt", "--inverse", "-o", "c.off")
    back = read_cloud("c.off")
    assert np.allclose(back.points[back.faces], points[faces] + UTM, rtol=0, atol=1e-7)


def test_the_coordinate_system_stays_only_with_a_small_move(command):
    write_cloud("a.ply", PointCloud(np.eye(3) + UTM, metadata={"crs": "EPSG:32632"}))
    write_cloud("other.ply", PointCloud(np.eye(3), metadata={"crs": "EPSG:23700"}))
    for shift, flags, crs in (
        (2, (), "EPSG:32632"),
        (-UTM, (), None),
        (2, ("--crs-of", "other.ply"), "EPSG:23700"),
    ):
        Path("T.txt").write_text(str(rigid(None, shift).tolist()))
        run = command("transform", "a.ply", "T.txt", "-o", "b.ply", *flags)
        assert read_cloud("b.ply").metadata.get("crs") == crs
        assert ("no coordinate system" in run.err) == (crs is None)


def test_info_describes_a_mesh(command):
    points, faces = box(high=(4, 3, 1))
    faces[:2] = faces[:2, ::-1]
    write_cloud("a.obj", PointCloud(points, faces=np.vstack([faces, [[0, 0, 1]]])))
    expected = {"faces": 13, "ignored": 1, "flipped": 2, "closed": True, "area": 38, "volume": 12}
    assert json.loads(command("info", "a.obj", "--json").out)["mesh"] == pytest.approx(expected)
    write_cloud("b.obj", PointCloud(points, faces=faces[1:]))
    assert "; open" in command("info", "b.obj").out


def test_register_writes_and_draws_a_mesh_as_a_surface(command):
    points, faces = star(12)
    rng, truth = np.random.default_rng(0), rigid(None, (0.02, -0.01, 0.03))
    scan = np.einsum("nk,nki->ni", rng.dirichlet((1, 1, 1), 6000), points[rng.choice(faces, 6000)])
    write_cloud("part.obj", PointCloud(points, faces=faces))
    write_cloud("scan.ply", apply(truth, scan))
    assert command("register", "part.obj", "scan.ply", "-o", "a.stl", "--plot", "a.png").status == 0
    moved = read_cloud("a.stl")
    assert np.allclose(moved.points[moved.faces], apply(truth, points[faces]), atol=1e-4)
    panel = imread("a.png")[50:500, 650:]  # after the fit; twelve corners would be a few pixels
    assert np.count_nonzero(panel[..., 0] - panel[..., 2] > 0.5) > 5000
