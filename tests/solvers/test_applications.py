"""The examples that follow the papers' applications, each against an independent value."""

import ast
import importlib.util
import json
import os
import re
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import icpreg

EXAMPLES = Path(__file__).parents[2] / "examples"
INTEGER = EXAMPLES / "fa3r_integer.py"


def example(name, **constants):
    spec = importlib.util.spec_from_file_location(name, EXAMPLES / f"{name}.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    vars(module).update(constants)
    return module


def figures(printed):
    """The number after each 'NAME: at most'."""
    return {name: float(value) for name, value in re.findall(r"(.*): at most (\S+)", printed)}


def is_png(path):
    return path.read_bytes().startswith(b"\x89PNG")


def test_the_ring_falls_freely_and_comes_to_lie_flat_with_no_svd(monkeypatch):
    elasticity = example("elasticity", CELLS=(24, 2, 2), FRAMES=350)
    monkeypatch.setattr(np.linalg, "svd", None)
    frames = elasticity.drop(elasticity.by_cayley).frames
    fallen = 9.81 * 0.01**2 * 30 * 31 / 2  # implicit Euler's sum over 30 steps
    assert np.abs(frames[0] - frames[30] - (0, 0, fallen)).max() < 1e-9
    assert frames[..., 2].min() > -0.002
    assert np.ptp(frames[-1, :, 2]) == pytest.approx(0.15, abs=0.01)
    centred = frames[-60:] - frames[-60:].mean(axis=1, keepdims=True)
    radii = np.linalg.norm(centred[..., :2], axis=2).mean(axis=0)  # the ring still wobbles
    assert (radii.min(), radii.max()) == pytest.approx((0.325, 0.475), abs=0.005)


def test_the_ring_moves_as_with_svd_and_is_drawn(tmp_path, capsys):
    example("elasticity", CELLS=(16, 2, 2)).main(tmp_path / "ring.png")
    assert 0 < float(re.search(r"more than (\S+) m", capsys.readouterr().out)[1]) < 1e-3
    assert is_png(tmp_path / "ring.png")


def test_p3p_finds_the_true_depths_among_its_answers():
    p3p, rng = example("p3p"), np.random.default_rng(3)
    for seen in rng.uniform((-2, -2, 2), (2, 2, 8), (50, 3, 3)):
        depths = np.linalg.norm(seen, axis=1)
        points = Rotation.from_rotvec(rng.normal(size=3)).apply(seen) + 5
        found = p3p.three_depths(points, seen / depths[:, None])
        assert np.abs(found - depths).max(axis=1).min() < 1e-5


def test_p3p_follows_the_camera_with_no_svd(monkeypatch):
    p3p = example("p3p", FRAMES=10)
    frames = p3p.generate_frames()
    monkeypatch.setattr(np.linalg, "svd", None)
    found = p3p.motions(frames, partial(p3p.by_icpreg, solver="fa3r"))
    assert np.abs(np.subtract(found, [frame.T_camera_before for frame in frames])).max() < 0.02


def test_p3p_agrees_with_svd_and_opencv(capsys):
    pytest.importorskip("cv2")
    example("p3p").main()
    apart = figures(capsys.readouterr().out)
    assert apart["SVD"] < 1e-10
    assert apart["OpenCV"] < 1e-5
    assert apart["The truth"] < 0.05


def test_p3p_says_how_to_get_opencv(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "cv2", None)
    with pytest.raises(SystemExit, match=r"OpenCV.*pip install"):
        example("p3p", FRAMES=2).main()
    assert "SVD" in figures(capsys.readouterr().out)


@pytest.fixture
def attitude(monkeypatch, tmp_path, capsys):
    def run(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["attitude.py", *map(str, arguments)])
        example("attitude", SIMULATED_SCANS=10).main()
        assert is_png(tmp_path / "attitude.png")
        return figures(capsys.readouterr().out)

    return run


def test_attitude_on_a_simulated_drive(attitude):
    apart = attitude()
    truth = Rotation.from_matrix(icpreg.simulate_drive(frames=10).poses[:, :3, :3])
    assert apart["FA3R from SVD"] < 1e-9
    assert apart["FA3R from simulated truth"] < 0.5 * np.degrees(truth.magnitude().max())


def test_attitude_on_a_real_drive(attitude, real_data):
    from icpreg.io.recordings.kitti_raw import open_drive

    pytest.importorskip("pykitti")
    (folder,) = real_data.glob("kitti-raw/*/*_sync")
    apart = attitude(folder)
    assert apart["FA3R from SVD"] < 1e-9
    assert apart["FA3R from OXTS"] < 0.15  # of 0.69 degrees
    read = example("attitude").raw_drive(folder).attitudes
    by_pykitti = open_drive(folder).truth.poses[:, :3, :3]
    assert np.abs((read[0].inv() * read).as_matrix() - by_pykitti).max() < 1e-6


def test_attitude_names_what_a_drive_lacks(attitude, tmp_path):
    drive = tmp_path / "day" / "drive"

    def add(folder, suffix, content):
        (drive / folder / "data").mkdir(parents=True)
        for frame in "01":
            (drive / folder / "data" / f"{frame}{suffix}").write_text(content)

    def fails(cause):
        with pytest.raises(SystemExit, match=cause):
            attitude(drive)

    fails("fewer than two scans")
    add("velodyne_points", ".bin", "")
    fails(r"oxts.data.0\.txt")
    add("oxts", ".txt", "49 8 100 0 0 0")
    fails("calib_imu_to_velo")
    (drive.parent / "calib_imu_to_velo.txt").write_text("T: 0 0 0")
    fails("calib_imu_to_velo")
    (drive.parent / "calib_imu_to_velo.txt").write_text("R: 1 0 0 0 1 0 0 0 1")
    fails(r"0\.bin")


def integer_covariances():
    """Of full, planar and thin clouds, mirrored and not, at three scales; and a half turn."""
    rng = np.random.default_rng(0)
    shapes = np.repeat([(1, 0.8, 0.5), (1, 0.7, -0.4), (1, 0.5, 0), (1, 0.02, 0.01)], 75, axis=0)
    left, right = (Rotation.from_quat(q).as_matrix() for q in rng.normal(size=(2, 300, 4)))
    scales = np.tile([1e4, 1e9, 1e15], 100)[:, None, None]
    matrices = (scales * left * shapes[:, None] @ right).astype(np.int64)
    return [*matrices.tolist(), [[1, 0, 0], [0, -1, 0], [0, 0, -1]]]


def assert_same_as_the_library(found, covariances):
    for solver in ("fa3r-fixed", "svd"):
        expected = icpreg.fit_rotations(np.array(covariances, float), solver=solver)
        assert np.abs(np.array(found) / 2**30 - expected).max() < 2e-7


def test_integer_fa3r_needs_no_more_than_64_bits():
    fa3r, covariances = example("fa3r_integer"), integer_covariances()
    with np.errstate(over="raise"):
        found = [fa3r.fit_rotation([list(row) for row in np.int64(b)]) for b in covariances]
    assert type(found[0][0][0]) is np.int64
    assert_same_as_the_library(found, covariances)


def test_integer_fa3r_has_no_import_and_no_floating_point():
    for node in ast.walk(ast.parse(INTEGER.read_text("utf-8"))):
        assert not isinstance(node, ast.Import | ast.ImportFrom | ast.Div | ast.Pow)
        assert not isinstance(getattr(node, "value", None), float)
        assert getattr(node, "id", "") not in ("float", "pow", "__import__")


@pytest.mark.parametrize("step", [(0, 0, 0), (3, -7, 11)], ids=["a point", "a line"])
def test_integer_fa3r_refuses_points_that_leave_a_choice(step):
    fa3r, points = example("fa3r_integer"), np.outer(range(5), step)
    with pytest.raises(ValueError, match="no single rotation"):
        fa3r.fit_rotation(fa3r.covariance(points.tolist(), points[:, ::-1].tolist()))


def test_integer_fa3r_under_micropython(tmp_path):
    places = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    if not (micropython := shutil.which("micropython", path=places)):
        pytest.skip("MicroPython is not installed; `make install` adds it where it can be had")
    covariances = integer_covariances()
    shutil.copy(INTEGER, tmp_path)
    (tmp_path / "fits.py").write_text(
        "import sys, fa3r_integer\nassert sys.implementation.name == 'micropython'\n"
        f"print([fa3r_integer.fit_rotation(b) for b in {covariances}])"
    )
    run = partial(subprocess.check_output, cwd=tmp_path, encoding="utf-8")
    assert_same_as_the_library(json.loads(run([micropython, "fits.py"])), covariances)
    rows = [json.loads(line) for line in run([micropython, INTEGER.name]).splitlines()[1:]]
    assert rows == [[800_000, -600_000, 0], [600_000, 800_000, 0], [0, 0, 1_000_000]]
