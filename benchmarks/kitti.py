"""Odometry beside KISS-ICP on a short piece of KITTI: `kitti.py SEQUENCE_FOLDER [FIRST_SCAN]`.

The scans are read first. Drift is over every segment of 20, 40 and 60 m, so it needs no long drive,
and cannot be compared with the devkit's.
"""

import sys
from pathlib import Path

import numpy as np
import peers
from timing import hardware, print_table, race

import icpreg
from icpreg.evaluation.trajectory import path_lengths
from icpreg.io.recordings.kitti_odometry import in_camera_frame, open_sequence
from icpreg.io.recordings.kitti_scans import corrected


def short_drift(poses, truth):
    along, errors = path_lengths(truth), []
    for length in (20, 40, 60):
        ends = np.searchsorted(along, along + length)
        starts = np.flatnonzero(ends < len(along))
        found, true = (np.linalg.solve(each[starts], each[ends[starts]]) for each in (poses, truth))
        errors += list(np.linalg.norm(np.linalg.solve(found, true)[:, :3, 3], axis=1) / length)
    return 100 * np.mean(errors)


def main(folder, first="0"):
    recording = open_sequence(Path(folder))
    frames = recording.frames[int(first) :]
    scans = [corrected(scan.points) for scan in recording.scans(frames)]
    truth = recording.truth.poses[frames]

    def ours():
        odometry = icpreg.Odometry()
        return [odometry.update(scan).T_world_sensor for scan in scans]

    jobs = {"icpreg": ours, "KISS-ICP": lambda: list(map(peers.KissOdometry().pose, scans))}
    times, rows = race(jobs), []
    for name, job in jobs.items():
        drift = short_drift(in_camera_frame(np.array(job()), recording.T_camera_sensor), truth)
        speed = times["KISS-ICP"] / times[name]
        rows.append(
            (name, f"{drift:.2f}", f"{1e3 * times[name] / len(scans):.1f}", f"{speed:.1f}x")
        )
    print(f"{hardware()}; {len(scans)} scans over {path_lengths(truth)[-1]:.0f} m\n")
    print_table(["", "Drift, %", "ms a scan", "Speed"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
