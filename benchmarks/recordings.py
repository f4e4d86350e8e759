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


def ours(scans, timestamps, **options):
    odometry = icpreg.Odometry(**options)
    pairs = zip(scans, timestamps, strict=True)
    return np.array([odometry.update(scan, timestamp=t).T_world_sensor for scan, t in pairs])


def compare(name, scans, timestamps, truth):
    jobs = {
        "icpreg": lambda: ours(scans, timestamps),
        "icpreg, `point`": lambda: ours(scans, timestamps, metric="point"),
        "KISS-ICP": lambda: np.array(list(map(peers.KissOdometry().pose, scans))),
        "GenZ-ICP": lambda: np.array(list(map(GenzOdometry().pose, scans))),
    }
    poses, seconds = {}, {}
    for tool, job in jobs.items():
        print(f"{name}: {tool}", file=sys.stderr)  # GenZ-ICP takes minutes
        start = time.perf_counter()
        poses[tool] = job()
        seconds[tool] = time.perf_counter() - start
    for tool, found in poses.items():
        ate = icpreg.evaluate_trajectory(found, truth).ate_rmse_m
        each, speed = 1e3 * seconds[tool] / len(scans), seconds["KISS-ICP"] / seconds[tool]
        yield name, tool, f"{drift(found, truth):.2f}", f"{ate:.2f}", f"{each:.1f}", f"{speed:.1f}x"


def by_solver(name, scans, timestamps, truth):
    runs = (ours(scans, timestamps, metric="point", solver=solver) for solver in SOLVERS)
    return name, *(f"{drift(poses, truth):.2f}" for poses in runs)


def main(*arguments):
    recordings = (read(word) for word in arguments if word != "--solvers")
    print(hardware(), end="\n\n")
    icpreg.warm_up()
    if "--solvers" in arguments:
        print_table(["Recording", *SOLVERS], [by_solver(*each) for each in recordings])
    else:
        header = ["Recording", "", "Drift, %", "ATE, m", "ms a scan", "Speed"]
        print_table(header, [row for each in recordings for row in compare(*each)])


if __name__ == "__main__":
    main(*sys.argv[1:])
