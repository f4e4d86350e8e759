"""`Slam` beside KISS-SLAM and plain odometry: `loops.py [RECORDING ...]`, or `loops.py memory`.

Recordings are given as to recordings.py. Simulated circuits follow them, whose sensor has KITTI's
elevation error and a slight twist. Every tool has its default settings. KISS-SLAM needs an older
NumPy, so it is in no extra. Install it with `pip install kiss-slam`.
"""

import sys
import time

import numpy as np
from recordings import read
from timing import hardware, peak_megabytes, print_table

import icpreg
from icpreg.evaluation.trajectory import path_lengths
from icpreg.io.recordings.kitti_scans import corrected

TWIST = 1e-4  # radians about z for each metre of range
CIRCUIT = {"rings": 32, "columns": 900, "speed": 15}


def flawed(points):
    points = corrected(points)
    flat = points[:, 0] + 1j * points[:, 1]
    flat *= np.exp(1j * TWIST * np.abs(flat))
    return np.column_stack([flat.real, flat.imag, points[:, 2]])


def circuit(seed, frames=2200):
    drive = icpreg.simulate_drive("circuit", frames=frames, seed=seed, **CIRCUIT)
    scans = [flawed(drive.scan(number)[0]) for number in range(frames)]
    return f"simulated circuit {seed}", scans, drive.timestamps, drive.poses


def odometry(scans, timestamps):
    tracker, pairs = icpreg.Odometry(), zip(scans, timestamps, strict=True)
    return np.array([tracker.update(scan, timestamp=t).T_world_sensor for scan, t in pairs]), "-"


def slam(scans, timestamps):
    tracker = icpreg.Slam()
    for scan, timestamp in zip(scans, timestamps, strict=True):
        tracker.update(scan, timestamp=timestamp)
    return tracker.poses(), len(tracker.loops)


def kiss_slam(scans, _):
    """The steps of its own pipeline, without the files."""
    from kiss_slam.config import load_config
    from kiss_slam.slam import KissSLAM

    tracker = KissSLAM(load_config(None))
    for scan in scans:
        tracker.process_scan(scan, np.empty(0))
    tracker.generate_new_node()
    tracker.local_map_graph.erase_last_local_map()
    return np.array(tracker.fine_grained_optimization()[0])[-len(scans) :], len(tracker.closures)


def compare(name, scans, timestamps, truth):
    found, seconds = {}, {}
    for tool, job in {"`Odometry`": odometry, "`Slam`": slam, "KISS-SLAM": kiss_slam}.items():
        print(f"{name}: {tool}", file=sys.stderr)
        start = time.perf_counter()
        found[tool] = job(scans, timestamps)
        seconds[tool] = time.perf_counter() - start
    for tool, (poses, loops) in found.items():
        ate = icpreg.evaluate_trajectory(poses, truth).ate_rmse_m
        each, speed = 1e3 * seconds[tool] / len(scans), seconds["KISS-SLAM"] / seconds[tool]
        label = f"{name}, {path_lengths(truth)[-1]:,.0f} m"
        yield label, tool, loops, f"{ate:.2f}", f"{each:.1f}", f"{speed:.1f}x"


def memory(frames=10_000):
    drive = icpreg.simulate_drive("circuit", frames=frames)
    poses, loops = slam((flawed(drive.scan(k)[0]) for k in range(frames)), drive.timestamps)
    ate = icpreg.evaluate_trajectory(poses, drive.poses).ate_rmse_m
    row = frames, f"{path_lengths(poses)[-1]:,.0f}", loops, f"{ate:.2f}", f"{peak_megabytes():.0f}"
    print_table(["Scans", "Path, m", "Loops", "ATE, m", "Peak memory, MB"], [row])


def main(*arguments):
    print(hardware(), end="\n\n")
    icpreg.warm_up()
    if arguments == ("memory",):
        return memory()
    slam(*circuit(0, 300)[1:3])  # loads the compiled code for loops
    jobs = [*((read, each) for each in arguments), (circuit, 0), (circuit, 1)]
    rows = [row for make, argument in jobs for row in compare(*make(argument))]
    return print_table(["Recording", "", "Loops", "ATE, m", "ms a scan", "Speed"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
