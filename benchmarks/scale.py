"""Time and peak memory from 100,000 to 10 million points a side, and trees of degenerate clouds.

Each size runs in its own process. Its peak includes Python and both clouds in float64.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import peers
from scipy.spatial import cKDTree
from timing import hardware, peak_megabytes, print_table, race

import icpreg
from icpreg.cloud.surface import Surface

SIZES = (100_000, 1_000_000, 10_000_000)
ITERATIONS, GATE = 10, 1.0


def child(job: str, folder: str) -> None:
    source, target, truth = (np.load(Path(folder, f"{number}.npy")) for number in range(3))
    if job == "Open3D":
        run = peers.open3d_icp(source, target, GATE, ITERATIONS)
    elif job == "icp":

        def run():
            icpreg.icp(source, target, max_distance=GATE, max_iterations=ITERATIONS, tolerance=0)
    else:

        def run():
            result = icpreg.register(source, target, init="global")
            assert result.ok
            assert np.abs(result.T_target_source - truth).max() < 0.05

    seconds = race({job: run}, rounds=1 if job == "Open3D" else 3)[job]
    print(json.dumps([seconds, peak_megabytes()]))


def sizes():
    last = {}
    for size in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            source, target, truth = icpreg.simulate_pair("town", overlap=0.9, angle=0, points=size)
            source = source @ truth[:3, :3].T + truth[:3, 3] + 0.2  # within reach of plain ICP
            truth[:3, :3], truth[:3, 3] = np.eye(3), -0.2
            for number, array in enumerate((source, target, truth)):
                np.save(Path(folder, f"{number}.npy"), array)
            row = [f"{size:,}"]
            for job in ("register", "icp", "Open3D"):
                if job == "Open3D" and size == SIZES[-1]:
                    row.append("not run")
                    continue
                seconds, peak = json.loads(
                    subprocess.check_output([sys.executable, __file__, job, folder])
                )
                growth = f" ({seconds / last[job]:.1f}x)" if job in last else ""
                row.append(f"{seconds:.3g} s{growth}, {peak:,.0f} MB")
                last[job] = seconds
            yield row


def degenerate_trees():
    rng, count = np.random.default_rng(0), 200_000
    clouds = {
        "scattered": rng.random((count, 3)),
        "on one line": np.outer(rng.random(count), (1, 2, 3)),
        "ten places": rng.random((10, 3))[rng.integers(10, size=count)],
        "all identical": np.ones((count, 3)),
    }
    for name, points in clouds.items():
        queries = points[:2000] + rng.normal(0, 1e-3, (2000, 3))
        times = race(
            {
                "ours": lambda p=points, q=queries: Surface(p).matcher(
                    Surface(q).points, np.inf, 1
                )(np.eye(4)),
                "scipy": lambda p=points, q=queries: cKDTree(p).query(q),
            },
            rounds=1,
        )
        yield name, f"{1e3 * times['ours']:.1f}", f"{times['scipy'] / times['ours']:.0f}x"


if __name__ == "__main__":
    if sys.argv[1:]:
        child(*sys.argv[1:])
    else:
        print(hardware(), end="\n\n")
        print_table(
            [
                "Points a side",
                "`register`",
                f"`icp`, {ITERATIONS} iterations",
                "Open3D, the same",
            ],
            sizes(),
        )
        print_table(
            ["200,000 points, 2,000 queries", "Build and search, ms", "Beside SciPy's tree"],
            degenerate_trees(),
        )
