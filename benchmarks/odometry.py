"""Odometry beside KISS-ICP on simulated drives: drift, latency, memory and the command's rate."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import peers
from timing import hardware, peak_megabytes, print_table

import icpreg

DRIVES = {
    "town, 64 beams": {"frames": 1200},
    "town, 16 beams": {"frames": 1200, "rings": 16, "seed": 1},
    "30 m/s, 32 beams, distorted": {
        "frames": 450,
        "rings": 32,
        "speed": 30,
        "distortion": True,
        "seed": 2,
    },
}
COMMAND = str(Path(sys.executable).with_name("icpreg"))
BATCH = 100  # scans that each side takes in a row, so that neither's idle threads slow the other


def compare(name, options):
    drive, skewed = icpreg.simulate_drive(**options), options.get("distortion", False)
    ours, kiss = icpreg.Odometry(), peers.KissOdometry(deskew=skewed)
    trackers = {"icpreg": lambda *scan: ours.update(*scan).T_world_sensor, "KISS-ICP": kiss.pose}
    poses, seconds = ({tracker: [] for tracker in trackers} for _ in range(2))
    for first in range(0, len(drive), BATCH):
        scans = [drive.scan(frame) for frame in range(first, min(first + BATCH, len(drive)))]
        for tracker, update in trackers.items():
            for points, times in scans:
                start = time.perf_counter()
                poses[tracker].append(update(points, times if skewed else None))
                seconds[tracker].append(time.perf_counter() - start)
    length = np.linalg.norm(np.diff(drive.poses[:, :3, 3], axis=0), axis=1).sum()
    for tracker in trackers:
        scores = icpreg.evaluate_trajectory(np.array(poses[tracker]), drive.poses)
        median, slow = 1e3 * np.percentile(seconds[tracker], (50, 99))
        ratio = sum(seconds["KISS-ICP"]) / sum(seconds[tracker])
        drift = (
            f"{scores.translation_drift_percent:.3f}",
            f"{scores.rotation_drift_deg_per_100m:.3f}",
        )
        yield (
            f"{name}, {length:,.0f} m",
            tracker,
            *drift,
            f"{median:.1f}",
            f"{slow:.1f}",
            f"{ratio:.1f}x",
        )


def whole_command(folder, frames):
    """Runs this file as `icpreg odometry`, so that it can report its own peak memory."""
    command = [
        sys.executable,
        __file__,
        "odometry",
        folder,
        "--out",
        f"{folder}/{frames}",
        "--stop",
        str(frames),
        "--json",
    ]
    start = time.perf_counter()
    peak = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[-1]
    return f"{frames:,}", f"{frames / (time.perf_counter() - start):.0f}", peak


def main():
    print(hardware(), end="\n\n")
    icpreg.warm_up()
    header = ["Drive", "", "Drift, %", "°/100 m", "Median, ms", "99th percentile, ms", "Speed"]
    print_table(header, [row for drive in DRIVES.items() for row in compare(*drive)])
    with tempfile.TemporaryDirectory() as folder:  # 4.5 GB
        subprocess.run(
            [COMMAND, "simulate", folder, "--frames", "4500"], capture_output=True, check=True
        )
        print_table(
            ["Scans", "Scans a second", "Peak memory, MB"],
            [whole_command(folder, n) for n in (450, 4500)],
        )


if __name__ == "__main__":
    if sys.argv[1:]:
        from icpreg_cli.app import app

        app(standalone_mode=False)
        print(f"{peak_megabytes():.0f}")
    else:
        main()
