"""Time `write_cloud` beside Open3D's writer, in the text formats that both have.

python benchmarks/writing.py [--points N]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import open3d as o3d
from timing import hardware, print_table, race

from icpreg import PointCloud, read_cloud, write_cloud
from icpreg.io.formats.common.fields import COLOURS, NORMALS


def compare(path: Path, name: str, points: np.ndarray, rounds: int) -> list[str]:
    ours, theirs = PointCloud(points), o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points))
    if path.suffix == ".xyzn":
        normals = points / np.linalg.norm(points, axis=1)[:, None]
        ours.fields = dict(zip(NORMALS, normals.T, strict=True))
        theirs.normals = o3d.utility.Vector3dVector(normals)
    elif path.suffix != ".xyz":
        colours = np.random.default_rng(1).integers(0, 256, points.shape, np.uint8)
        ours.fields = dict(zip(COLOURS, colours.T, strict=True))
        theirs.colors = o3d.utility.Vector3dVector(colours / 255)
    other = path.with_stem("open3d")
    jobs = {
        "ours": lambda: write_cloud(path, ours),
        "theirs": lambda: o3d.io.write_point_cloud(str(other), theirs),
    }
    seconds = race(jobs, rounds)
    if not np.array_equal(read_cloud(path).points, points):
        raise SystemExit(f"{name}: the points do not read back exactly")
    times = [f"{taken:.2f}" for taken in seconds.values()]
    return [name, f"{len(points):,}", *times, f"{seconds['theirs'] / seconds['ours']:.1f}x"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=1_000_000, help="in each file")
    parser.add_argument("--rounds", type=int, default=3, help="of which the best counts")
    arguments = parser.parse_args()
    points = np.random.default_rng(0).normal(size=(arguments.points, 3)) * (30, 30, 2)
    survey = np.round(points + np.array([500_000, 5_400_000, 300]), 3)
    cases = [
        ("xyz", "XYZ, 17 digits", points),
        ("xyz", "XYZ, map coordinates to 1 mm", survey),
        ("xyzn", "XYZN, with normals", points),
        ("xyzrgb", "XYZRGB, with colours", points),
        ("pts", "PTS, with colours", points),
    ]
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            compare(Path(folder, f"a.{suffix}"), name, values, arguments.rounds)
            for suffix, name, values in cases
        ]
    print(f"{hardware()}; Open3D {o3d.__version__}\n")
    print_table(["File", "Points", "icpreg, s", "Open3D, s", "Speed-up"], rows)


if __name__ == "__main__":
    main()
