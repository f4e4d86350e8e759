"""icpreg beside Open3D and small_gicp on the same work: `speed.py [SOURCE TARGET]`.

Without files it uses two simulated LiDAR scans.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import peers
from timing import hardware, print_table, race

import icpreg
from icpreg.cloud.thinning import voxel_thin

ITERATIONS = 30


def main(files: list[str]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        files = files or simulated_files(Path(scratch))
        clouds = [icpreg.read_cloud(path).points for path in files]
        clouds = [c[np.isfinite(c).all(axis=1) & c.any(axis=1)] for c in clouds]
        voxel = peers.voxel_for_open3d(clouds[1])
        print(f"{hardware()}; {len(clouds[0]):,} and {len(clouds[1]):,} points\n")
        rows = [*plain_icp(clouds, voxel), automatic(clouds, voxel), *processes(files, scratch)]
    print_table(["Work", "Peer", "icpreg, ms", "Peer, ms", "Ratio"], rows)


def simulated_files(folder: Path) -> list[str]:
    drive, files = icpreg.simulate_drive(frames=2, speed=5), []
    for frame in (1, 0):
        files.append(str(folder / f"{frame}.ply"))
        icpreg.write_cloud(files[-1], drive.scan(frame)[0].astype(np.float32))
    return files


def row(work, peer, ours, theirs):
    return work, peer, f"{1e3 * ours:,.1f}", f"{1e3 * theirs:,.1f}", f"{theirs / ours:.2f}x"


def plain_icp(clouds, voxel):
    source, target = (voxel_thin(cloud, voxel / 2.5) for cloud in clouds)
    gate = 4 * voxel
    options = {"max_distance": gate, "max_iterations": ITERATIONS, "tolerance": 0}
    jobs = {
        "icpreg": lambda: icpreg.icp(source, target, **options).T_target_source,
        "Open3D": peers.open3d_icp(source, target, gate, ITERATIONS),
        "small_gicp": peers.small_gicp_icp(source, target, gate, ITERATIONS),
    }
    times = race(jobs, rounds=15)
    for peer in ("Open3D", "small_gicp"):
        difference = np.abs(jobs[peer]() - jobs["icpreg"]()).max()
        print(f"largest difference from {peer}'s matrix: {difference:.0e}")
        yield row(
            f"{ITERATIONS} ICP iterations on {len(source):,} points",
            peer,
            times["icpreg"],
            times[peer],
        )


def automatic(clouds, voxel):
    """The source is turned away first, so that both have to search."""
    pair = clouds[0][:, [1, 2, 0]].copy(), clouds[1]
    times = race(
        {
            "ours": lambda: icpreg.register(*pair),
            "peer": lambda: peers.open3d_register(*pair, voxel),
        }
    )
    return row("`register` with no guess", "Open3D", *times.values())


def processes(files, scratch):
    ours = [str(Path(sys.executable).with_name("icpreg")), "register", *files]
    theirs = [sys.executable, peers.__file__, *files]
    times = race(
        {
            "ours": lambda: subprocess.run(ours, capture_output=True),
            "peer": lambda: subprocess.run(theirs, capture_output=True, check=True),
        }
    )
    yield row("the whole `icpreg register` process", "an Open3D script", *times.values())
    start = time.perf_counter()
    subprocess.run(ours, capture_output=True, env=os.environ | {"ICPREG_CACHE_DIR": scratch})
    yield row(
        "its first run, which compiles",
        "8 runs of that script",
        time.perf_counter() - start,
        8 * times["peer"],
    )


if __name__ == "__main__":
    main(sys.argv[1:3])
