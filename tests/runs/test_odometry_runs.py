import csv
import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import KDTree
from worker_jobs import local_cluster, wait_for

from icpreg import InputError
from icpreg.geometry.transforms import apply
from icpreg.io.documents.trajectories import read_trajectory
from icpreg.io.formats.clouds import read_cloud
from icpreg.runs.odometry import tracking
from icpreg.runs.odometry.data_set import run_odometry
from icpreg.runs.odometry.summary import doubts
from icpreg.runs.simulate import write_drive
from icpreg.simulation.drive import simulate_drive
from icpreg.workers.tasks import ignore_progress

pytestmark = pytest.mark.usefixtures("blank_pictures")

FRAMES = 180  # enough to pass the first checkpoint, and 100 m
SENSOR = {"rings": 32, "columns": 400}
LOGS = ("poses_kitti.txt", "poses_tum.txt", "frames.csv", "config.toml")


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """Sequence 00 is long enough to pass a checkpoint; 01 is short and has motion distortion."""
    root = tmp_path_factory.mktemp("kitti")
    write_drive(root, "00", False, ignore_progress, frames=FRAMES, speed=7, **SENSOR)
    write_drive(root, "01", False, ignore_progress, frames=30, distortion=True, **SENSOR)
    return root


@pytest.fixture(scope="module")
def unbroken(root, tmp_path_factory):
    out = tmp_path_factory.mktemp("unbroken")
    return run_odometry(root, out), out


@pytest.fixture
def short(root, tmp_path):
    """A copy of sequence 01 to damage."""
    shutil.copytree(root / "poses", tmp_path / "data/poses")
    return shutil.copytree(root / "sequences/01", tmp_path / "data/sequences/01")


def assert_same_files(folder, other):
    for name in LOGS:
        assert (folder / name).read_bytes() == (other / name).read_bytes(), name


def lines_in(file):
    return file.read_bytes().count(b"\n") if file.exists() else 0


def start_command(*args):
    command = [Path(sys.executable).with_name("icpreg"), "odometry", *map(str, args)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_a_run_writes_camera_poses_and_scores_them(root, unbroken):
    run, out = unbroken
    plain, distorted = run.sequences
    assert run.ok and not plain.elevation_corrected and distorted.deskewed and not plain.deskewed
    kitti, truth = np.loadtxt(out / "00/poses_kitti.txt"), np.loadtxt(root / "poses/00.txt")
    assert np.abs(kitti - truth).max() < 0.02 * plain.length_m
    tum = read_trajectory(out / "00/poses_tum.txt")
    np.testing.assert_allclose(tum.poses[:, :3].reshape(-1, 12), kitti, atol=1e-9)
    np.testing.assert_array_equal(tum.timestamps, np.loadtxt(root / "sequences/00/times.txt"))
    metrics = json.loads((out / "00/metrics.json").read_text())
    assert metrics["version"] == 3 and metrics["pose_frame"] == "camera"
    assert metrics["scores"]["translation_drift_percent"] == pytest.approx(
        run.overall.translation_drift_percent
    )
    assert (out / "00/trajectory.png").exists() and not (out / "00/checkpoint.npz").exists()


def test_bad_scans_are_marked_and_shift_nothing(command, short, tmp_path):
    (short / "velodyne/000010.bin").unlink()
    (short / "velodyne/000011.bin").write_bytes(b"")
    (short / "velodyne/000020.bin").write_bytes(b"cut off")
    run = command("odometry", short, "--out", tmp_path / "out", "--json")
    (result,) = json.loads(run.out)["sequences"]
    assert run.status == 1 and result["bad_scans"] == 3 and result["scores"]["ate_max_m"] < 0.3
    assert all(f"0000{frame}.bin" in run.err for frame in (10, 11, 20))
    rows = list(csv.DictReader((tmp_path / "out/01/frames.csv").read_text().splitlines()))
    marked = {row["frame"]: row["status"] for row in rows if row["ok"] == "false"}
    assert len(rows) == 30 and marked == {"10": "missing", "11": "empty", "20": "unreadable"}


@pytest.mark.parametrize(
    ("doubtful", "trusted"),
    [([], True), ([5, 6, 90], True), ([5, 6, 7], False), ([10, 20, 30, 40, 50], False)],
)
def test_rare_doubtful_frames_do_not_spoil_a_run(doubtful, trusted):
    rows = [{"frame": i, "ok": str(i not in doubtful).lower(), "status": ""} for i in range(200)]
    assert (not doubts(rows)) == trusted


def test_a_range_and_stride_are_scored_against_the_right_truth(command, root, tmp_path):
    options = ["--sequences", 0, "--start", 50, "--stop", 90, "--stride", 2]
    options += ["--elevation-correction", "on"]
    run = command("odometry", root, *options, "--out", tmp_path / "a")
    assert run.status == 0 and "too short" in run.out and "corrected" in run.out
    scores = command("evaluate", tmp_path / "a/00/poses_kitti.txt", root / "poses/00.txt", "--json")
    assert json.loads(scores.out)["poses"] == 20
    assert json.loads(scores.out)["rpe_translation_m"] < 0.1
    config = tmp_path / "a/00/config.toml"
    command("odometry", root / "sequences/00", "--config", config, "--out", tmp_path / "b")
    assert_same_files(tmp_path / "a/00", tmp_path / "b/00")


def test_a_pykitti_object_chooses_its_frames(root, tmp_path):
    pykitti = pytest.importorskip("pykitti")
    run = run_odometry(pykitti.odometry(str(root), "00", frames=range(4, 20, 2)), tmp_path)
    assert read_trajectory(tmp_path / "00/poses_kitti.txt").frames.tolist() == [*range(4, 20, 2)]
    assert run.sequences[0].scores.ate_max_m < 0.2


def test_the_correction_can_be_forced(short, unbroken, tmp_path):
    assert (
        run_odometry(short, tmp_path / "on", elevation_correction=True)
        .sequences[0]
        .elevation_corrected
    )
    (short / "simulation.json").unlink()
    for name, forced in (("auto", None), ("off", False)):
        run = run_odometry(short, tmp_path / name, stop=5, elevation_correction=forced)
        assert run.sequences[0].elevation_corrected == (name == "auto")
    files = [out / "01/poses_kitti.txt" for out in (tmp_path / "on", unbroken[1])]
    assert files[0].read_bytes() != files[1].read_bytes()


def test_results_are_kept_unless_asked(short, tmp_path):
    def run(**options):
        return run_odometry(short, tmp_path / "out", stop=6, **options).sequences[0]

    first, poses = run(solver="svd"), tmp_path / "out/01/poses_kitti.txt"
    written = poses.stat().st_mtime_ns
    again = run(solver="svd", threads=1)
    assert again.resumed_at == 6 and again.scores.ate_rmse_m == first.scores.ate_rmse_m
    assert 'solver was "svd", is now "horn"' in run(solver="horn").message
    (short / "velodyne/000002.bin").unlink()
    assert "other scans" in run(solver="svd").message and poses.stat().st_mtime_ns == written
    assert run(solver="horn", overwrite=True).bad_scans == 1
    (tmp_path / "out/01/run.json").unlink()
    assert "did not make" in run(solver="horn").message


def test_a_map_can_be_added_to_a_finished_run(root, unbroken, tmp_path):
    shutil.copytree(unbroken[1] / "01", tmp_path / "01")
    assert run_odometry(root, tmp_path, sequences=[1], map=True).sequences[0].resumed_at == 30
    exact = simulate_drive(frames=30, movers=False, noise=0, **SENSOR)
    in_camera = np.loadtxt(root / "sequences/01/calib.txt", usecols=range(1, 13))[-1].reshape(3, 4)
    points = apply(in_camera, apply(exact.poses[15], exact.scan(15)[0]))
    gaps = KDTree(read_cloud(tmp_path / "01/map.ply").points).query(points)[0]
    assert np.quantile(gaps, 0.8) < 0.2


@pytest.mark.parametrize("damaged", [False, True])
def test_an_interrupted_run_ends_with_the_same_bytes(
    root, unbroken, tmp_path, monkeypatch, damaged
):
    def interrupt(name, done, total):
        if done == 17:
            assert lines_in(tmp_path / "01/poses_kitti.txt") == 17
            raise KeyboardInterrupt

    monkeypatch.setattr(tracking, "_FIRST_CHECKPOINT", 14)
    with pytest.raises(KeyboardInterrupt):
        run_odometry(root, tmp_path, sequences="1", progress=interrupt)
    if damaged:
        (tmp_path / "01/checkpoint.npz").write_bytes(b"PK")
    resumed_at = run_odometry(root, tmp_path, sequences="1").sequences[0].resumed_at
    assert resumed_at == 0 if damaged else resumed_at >= 14
    assert_same_files(tmp_path / "01", unbroken[1] / "01")


@pytest.mark.parametrize(("stop", "jobs"), [(signal.SIGKILL, 2), (signal.SIGINT, 1)])
def test_a_stopped_command_continues(cli, root, unbroken, tmp_path, stop, jobs):
    process = start_command(root, "--out", tmp_path, "--jobs", jobs)
    wait_for((tmp_path / "00/checkpoint.npz").exists)
    process.send_signal(stop)
    assert "Traceback" not in process.communicate()[1]
    assert not (tmp_path / "00/metrics.json").exists()
    run = cli("odometry", root, "--out", tmp_path, "--json")
    assert run.returncode == 0 and 0 < json.loads(run.stdout)["sequences"][0]["resumed_at"] < FRAMES
    for name in ("00", "01"):
        assert_same_files(tmp_path / name, unbroken[1] / name)


def test_two_runs_on_one_folder_do_not_corrupt_it(root, unbroken, tmp_path):
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(lambda _: run_odometry(root, tmp_path, sequences="1"), range(2)))
    first, second = sorted(
        (run.sequences[0] for run in runs), key=lambda r: (not r.ok, r.resumed_at)
    )
    assert first.ok and (second.resumed_at == 30 or "another run" in second.message)
    assert_same_files(tmp_path / "01", unbroken[1] / "01")


def test_one_bad_sequence_does_not_stop_the_others(command, root, tmp_path):
    run = command("odometry", root, "--sequences", "2,1", "--stop", 5, "--out", tmp_path)
    table = [line.split()[:2] for line in run.out.split("\n\n")[1].splitlines()[1:]]
    assert run.status == 1 and table == [["02", "failed"], ["01", "ok"]]
    refused = command("odometry", root, "--start", 900, "--out", tmp_path / "none", "--json")
    assert refused.status == 2 and not refused.out and not (tmp_path / "none").exists()
    with pytest.raises(InputError, match="did you mean 'stride'"):
        run_odometry(root, tmp_path, strid=2)


def test_a_dask_cluster_survives_a_killed_worker(root, unbroken, tmp_path):
    with local_cluster(tmp_path, threads=1) as cluster, ThreadPoolExecutor(1) as pool:
        address, seen = cluster.scheduler_address, []
        running = pool.submit(
            run_odometry, root, tmp_path, scheduler=address, progress=lambda *p: seen.append(p)
        )
        wait_for(lambda: (tmp_path / "00/checkpoint.npz").exists() or running.done())
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        run = running.result(timeout=300)
        assert (
            run.ok and 0 < run.sequences[0].resumed_at < FRAMES and ("00", FRAMES, FRAMES) in seen
        )
    for name in ("00", "01"):
        assert_same_files(tmp_path / name, unbroken[1] / name)


def test_a_bag_runs_with_its_point_times(real_data, tmp_path):
    pytest.importorskip("rosbags")
    (result,) = run_odometry(real_data / "bags/ouster.mcap", tmp_path).sequences
    assert result.ok and result.name == "ouster" and result.frames == 2 and result.deskewed
    wrong = run_odometry(real_data / "bags/ouster.mcap", tmp_path, topic="/camera").sequences[0]
    assert wrong.status == "failed" and "choose one with --topic" in wrong.message


def test_a_bad_message_in_a_bag_takes_its_time_from_the_others(tmp_path):
    rosbag1 = pytest.importorskip("rosbags.rosbag1")
    from rosbags.typesys import Stores, get_typestore

    store, kind = get_typestore(Stores.ROS1_NOETIC), "sensor_msgs/msg/PointCloud2"
    Field, Time = (
        store.types["sensor_msgs/msg/PointField"],
        store.types["builtin_interfaces/msg/Time"],
    )
    fields = [Field(axis, 4 * place, Field.FLOAT32, 1) for place, axis in enumerate("xyz")]
    drive = simulate_drive(frames=8, **SENSOR)
    with rosbag1.Writer(tmp_path / "drive.bag") as bag:
        topic = bag.add_connection("/points", kind, typestore=store)
        for i in range(8):
            data = drive.scan(i)[0].astype("<f4").view(np.uint8).ravel()
            header = store.types["std_msgs/msg/Header"](i, Time(50, i * 10**8), "lidar")
            cloud = store.types[kind](
                header, 1, len(data) // 12, fields, False, 12, len(data), data, True
            )
            content = store.serialize_ros1(cloud, kind)
            bag.write(topic, (17 * 10**9 + i) * 10**8, content[:99] if i == 4 else content)
    (result,) = run_odometry(tmp_path / "drive.bag", tmp_path).sequences
    estimate = read_trajectory(tmp_path / "drive/poses_tum.txt")
    assert result.bad_scans == 1 and "message 4 of /points" in result.warnings[0]
    np.testing.assert_allclose(estimate.timestamps, 50 + drive.timestamps)
    np.testing.assert_allclose(estimate.poses, drive.poses, atol=0.2)
