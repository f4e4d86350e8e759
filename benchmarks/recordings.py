"""Odometry beside KISS-ICP and GenZ-ICP on real recordings: `recordings.py FOLDER[:FIRST] ...`.

A folder is a KITTI sequence, or holds `scans/` and the sensor's true `poses.txt`. FIRST is the scan
to start at. Every tool has its default settings, and the scans are read before the clock starts.
With `--solvers`, the table is that of the metric `point` with each exact solver.
"""

import sys
import time
from pathlib import Path

import numpy as np
import peers
from timing import hardware, print_table

import icpreg
from icpreg.evaluation.trajectory import path_lengths
from icpreg.io.recordings.kitti_odometry import open_sequence
from icpreg.io.recordings.kitti_scans import corrected
from icpreg.io.recordings.scan_folders import open_scan_folder

SOLVERS = ("svd", "horn", "fa3r", "cayley", "rotor")


class GenzOdometry:
    def __init__(self):
        from genz_icp.config import load_config
        from genz_icp.genz_icp import GenZICP

        self._odometry = GenZICP(load_config(None))

    def pose(self, points):
        self._odometry.register_frame(points, None)
        return self._odometry.last_pose


def read(argument):
    """A name, the scans, their timestamps and the sensor's true poses."""
    path, _, first = argument.partition(":")
    folder = Path(path).absolute()
    if (folder / "velodyne").is_dir():
        recording = open_sequence(folder)
        truth, name = recording.truth.poses @ recording.T_camera_sensor, f"KITTI {folder.name}"
    else:
        recording, name = open_scan_folder(folder / "scans"), folder.name
        truth = icpreg.read_trajectory(folder / "poses.txt").poses
    frames = recording.frames[int(first or 0) :]
    scans = list(recording.scans(frames))
    prepare = corrected if recording.real_kitti else np.array
    truth = np.linalg.solve(truth[frames[0]], truth[frames])
    return name, [prepare(scan.points) for scan in scans], [s.timestamp for s in scans], truth


def drift(poses, truth):
    """In %, over every segment of 100 to 800 m, or of a fifth to three fifths of a shorter path."""
    along, errors = path_lengths(truth), []
    lengths = range(100, 801, 100) if along[-1] > 400 else along[-1] * np.array([0.2, 0.4, 0.6])
    for length in lengths:
        ends = np.searchsorted(along, along + length)
        starts = np.flatnonzero(ends < len(along))
        found, true = (np.linalg.solve(each[starts], each[ends[starts]]) for each in (poses, truth))
        errors += list(np.linalg.norm(np.linalg.solve(found, true)[:, :3, 3], axis=1) / length)
    return 100 * np.mean(errors)


def ours(**options):
    odometry = icpreg.Odometry(**options)
    return lambda scan, timestamp: odometry.update(scan, timestamp=timestamp).T_world_sensor


def peer(odometry):
    return lambda scan, _: odometry.pose(scan)


def followed(pose_of, scans, timestamps):
    """The poses, and the milliseconds that each took."""
    poses, clock = [], [time.perf_counter()]
    for scan, timestamp in zip(scans, timestamps, strict=True):
        poses.append(pose_of(scan, timestamp))
        clock.append(time.perf_counter())
    return np.array(poses), 1e3 * np.diff(clock)


def compare(name, scans, timestamps, truth):
    tools = {
        "icpreg": ours(),
        "icpreg, `point`": ours(metric="point"),
        "KISS-ICP": peer(peers.KissOdometry()),
        "GenZ-ICP": peer(GenzOdometry()),
    }
    runs = {}
    for tool, pose_of in tools.items():
        print(f"{name}: {tool}", file=sys.stderr)  # GenZ-ICP takes minutes
        runs[tool] = followed(pose_of, scans, timestamps)
    for tool, (poses, taken) in runs.items():
        errors = drift(poses, truth), icpreg.evaluate_trajectory(poses, truth).ate_rmse_m
        times = f"{taken.mean():.1f}", f"{np.quantile(taken, 0.99):.0f}", f"{taken.max():.0f}"
        speed = runs["KISS-ICP"][1].mean() / taken.mean()
        yield name, tool, *(f"{error:.2f}" for error in errors), *times, f"{speed:.1f}x"


def by_solver(name, scans, timestamps, truth):
    runs = (followed(ours(metric="point", solver=each), scans, timestamps) for each in SOLVERS)
    return name, *(f"{drift(poses, truth):.2f}" for poses, _ in runs)


def main(*arguments):
    recordings = (read(word) for word in arguments if word != "--solvers")
    print(hardware(), end="\n\n")
    icpreg.warm_up()
    if "--solvers" in arguments:
        print_table(["Recording", *SOLVERS], [by_solver(*each) for each in recordings])
    else:
        header = [
            "Recording",
            "",
            "Drift, %",
            "ATE, m",
            "Mean, ms",
            "99%, ms",
            "Slowest, ms",
            "Speed",
        ]
        print_table(header, [row for each in recordings for row in compare(*each)])


if __name__ == "__main__":
    main(*sys.argv[1:])
