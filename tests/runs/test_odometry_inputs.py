"""What a run does with a prior, with point times, with moving things and with a lost map."""

import csv
import json
import shutil

import numpy as np
import pytest
from drives import drive
from scenes import moved, pose
from scipy.spatial import KDTree

import icpreg
from icpreg.io.documents.trajectories import kitti_line, tum_line
from icpreg.runs.odometry import tracking
from icpreg.runs.simulate import write_drive
from icpreg.workers.tasks import ignore_progress

pytestmark = pytest.mark.usefixtures("blank_pictures")

EPOCH = 1_700_000_000
STAMPS = EPOCH + np.arange(10) / 10


def write_scans(folder, scans, stamps=None):
    folder.mkdir()
    for frame, (points, times) in enumerate(scans):
        fields = {} if times is None else {"time": times}
        icpreg.write_cloud(folder / f"{frame}.ply", icpreg.PointCloud(points, fields))
    if stamps is not None:
        np.savetxt(folder / "times.txt", stamps)
    return folder


def run(scans, **options):
    return icpreg.run_odometry(scans, scans.with_name("out"), **options).sequences[0]


def written(result):
    return icpreg.read_trajectory(result.folder / "poses_tum.txt")


def travelled(seconds):
    return 5 * seconds + 4 * seconds**2


@pytest.fixture
def corridor(tmp_path):
    """A laser between two endless walls. Each sweep starts at its stamp and takes 0.1 s."""
    rng, bearings = np.random.default_rng(0), np.linspace(-2, 2, 400)
    rays = np.column_stack([np.cos(bearings), np.sin(bearings), 0 * bearings])
    ranges = np.abs(np.where(bearings > 0, 1.5, 1.0) / rays[:, 1])
    kept, times = ranges < 20, np.linspace(0, 0.1, 400)
    scans = [((rays * rng.normal(ranges, 0.005)[:, None])[kept], times[kept]) for _ in STAMPS]
    return write_scans(tmp_path / "scans", scans, STAMPS)


def write_wheels(file, seconds, start=EPOCH):
    elsewhere = pose((0, 0, 2), (5e5, 4e6, 0))
    lines = [
        tum_line(start + t, elsewhere @ pose(translation=(travelled(t), 0, 0))) for t in seconds
    ]
    file.write_text("".join(lines))
    return file


def test_a_prior_is_matched_to_the_middle_of_each_sweep(command, corridor, tmp_path):
    write_wheels(tmp_path / "wheels.txt", np.arange(-0.5, 2, 0.013))
    (tmp_path / "run.toml").write_text('[odometry]\nprior = "wheels.txt"\n')
    done = command(
        "odometry", corridor, "--config", tmp_path / "run.toml", "--out", tmp_path / "out"
    )
    assert done.status == 1 and "unconstrained" in done.out
    found = icpreg.read_trajectory(tmp_path / "out/scans/poses_tum.txt")
    np.testing.assert_allclose(found.timestamps, STAMPS + 0.05, atol=1e-4, rtol=0)
    expected = travelled(0.05 + np.arange(10) / 10) - travelled(0.05)
    np.testing.assert_allclose(found.poses[:, 0, 3], expected, atol=0.02)


def test_a_run_with_a_prior_continues_and_notices_another_prior(corridor, tmp_path, monkeypatch):
    def interrupt(name, done, total):
        if done == 6:
            raise KeyboardInterrupt

    wheels = write_wheels(tmp_path / "wheels.txt", np.arange(0, 0.7, 0.02))
    whole = run(corridor, prior=wheels)
    assert "wheels.txt: has no pose for 3 of 10 scans" in whole.warnings[0]
    expected = (whole.folder / "poses_tum.txt").read_bytes()
    shutil.rmtree(whole.folder)
    monkeypatch.setattr(tracking, "_FIRST_CHECKPOINT", 4)
    with pytest.raises(KeyboardInterrupt):
        run(corridor, prior=wheels, progress=interrupt)
    assert run(corridor, prior=wheels).resumed_at >= 4
    assert (whole.folder / "poses_tum.txt").read_bytes() == expected
    write_wheels(wheels, np.arange(0, 1, 0.02))
    assert "other scans, times, calibration, truth or prior" in run(corridor, prior=wheels).message


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda file: write_wheels(file, [0, 1, 2], start=0), "seconds on one clock"),
        (lambda file: write_wheels(file, [0, 1e9], start=1e9 * EPOCH), "has a step of"),
        (lambda file: write_wheels(file, [0]), "two times or more"),
        (lambda file: file.write_text(kitti_line(np.eye(4)) * 3), "3 poses for 10 frames"),
        (lambda file: None, "no such file"),
    ],
)
def test_a_prior_that_cannot_serve_is_refused_by_name(corridor, tmp_path, write, cause):
    write(tmp_path / "wheels.txt")
    result = run(corridor, prior=tmp_path / "wheels.txt")
    assert result.status == "failed" and "wheels.txt" in result.message and cause in result.message
    assert not result.folder.exists()


def test_a_kitti_prior_is_the_cameras_and_goes_by_frame(tmp_path):
    options = {"scene": "tunnel", "sensor": "laser", "frames": 100}
    write_drive(tmp_path / "kitti", "00", False, ignore_progress, **options)
    result = run(tmp_path / "kitti", start=85, stride=2, prior=tmp_path / "kitti/poses/00.txt")
    assert result.length_m > 10 and result.scores.ate_max_m < 0.1


def test_absolute_point_times_stand_in_for_missing_stamps(tmp_path):
    scans = drive(frames=20, speed=20, distortion=True)[0][:5]
    timed = [(p, STAMPS[i] + t) for i, (p, t) in enumerate(scans)]
    folder = write_scans(tmp_path / "scans", timed)
    (folder / "3.ply").unlink()
    np.testing.assert_allclose(written(run(folder)).timestamps, STAMPS[:5], atol=2e-3, rtol=0)


def test_rounded_point_times_in_files_are_noticed(tmp_path):
    scans = drive(frames=20, speed=20, distortion=True)[0][:3]
    rounded = [(p, np.float32(1.3e6 + i / 10 + t)) for i, (p, t) in enumerate(scans)]
    result = run(write_scans(tmp_path / "scans", rounded))
    assert result.ok and not result.deskewed and "too rounded" in result.warnings[0]


def test_restarts_reach_the_frame_list_and_the_metrics(tmp_path):
    scans = [(p, None) for p, _ in drive()[0][:4] + drive("room")[0][:6]]
    result = run(write_scans(tmp_path / "scans", scans))
    rows = list(csv.DictReader((result.folder / "frames.csv").read_text().splitlines()))
    assert [row["map_restarts"] for row in rows] == ["0"] * 7 + ["1"] * 3
    assert json.loads((result.folder / "metrics.json").read_text())["map_restarts"] == 1
    assert not result.ok and "from frame 7 the world's frame is a guess" in result.message


def test_the_map_leaves_out_trails_and_keeps_the_street(tmp_path):
    options = {"frames": 30, "rings": 32, "columns": 600}
    scans, truth = drive()
    empty = icpreg.simulate_drive(movers=False, **options)
    street = np.vstack([moved(truth[i], empty.scan(i)[0]) for i in range(30)])
    seen = np.vstack([moved(truth[i], scans[i][0]) for i in range(30)])
    trails = seen[KDTree(street).query(seen, distance_upper_bound=0.5)[0] > 0.5]
    result = run(write_scans(tmp_path / "scans", [(p, None) for p, _ in scans]), map=True)
    kept = KDTree(icpreg.read_cloud(result.folder / "map.ply").points)
    assert len(trails) > 5000 and np.mean(kept.query(trails[::5])[0] < 0.15) < 0.15
    assert np.mean(kept.query(street[::50])[0] < 0.3) > 0.95
