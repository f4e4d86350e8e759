"""Time `read_cloud` beside Open3D's reader, on generated files and on any that are given.

python benchmarks/reading.py [FILE ...]
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import open3d as o3d
from timing import hardware, print_table, race

from icpreg.io.formats.clouds import read_cloud


def generated(folder: Path, count: int) -> Iterator[tuple[str, Path]]:
    rng = np.random.default_rng(0)
    points = rng.normal(size=(count, 3)) * (30, 30, 2)
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points))
    yield "binary PLY, float", own_ply(folder, points, None)
    yield "binary PLY, double", by_open3d(folder / "a.ply", cloud)
    yield "ASCII PLY, 6 digits", by_open3d(folder / "a.ply", cloud, write_ascii=True)
    yield "ASCII PLY, 17 digits", own_ply(folder, points, "%.17g")
    yield "ASCII PLY, 19 digits and exponents", own_ply(folder, points, "%.18e")
    yield "XYZ", by_open3d(folder / "a.xyz", cloud)
    cloud.normals = o3d.utility.Vector3dVector(points / np.linalg.norm(points, axis=1)[:, None])
    cloud.colors = o3d.utility.Vector3dVector(rng.random((count, 3)))
    for name, suffix, options in (
        ("binary PLY", "ply", {}),
        ("ASCII PLY", "ply", {"write_ascii": True}),
        ("binary PCD", "pcd", {}),
        ("compressed PCD", "pcd", {"compressed": True}),
    ):
        yield f"{name}, normals and colours", by_open3d(folder / f"a.{suffix}", cloud, **options)


def by_open3d(path: Path, cloud: o3d.geometry.PointCloud, **options: bool) -> Path:
    o3d.io.write_point_cloud(str(path), cloud, **options)
    return path


def own_ply(folder: Path, points: np.ndarray, style: str | None) -> Path:
    """Kinds that Open3D does not write: float32, or text in a given style."""
    encoding, kind = ("ascii", "double") if style else ("binary_little_endian", "float")
    header = f"ply\nformat {encoding} 1.0\nelement vertex {len(points)}\n"
    header += "".join(f"property {kind} {axis}\n" for axis in "xyz") + "end_header\n"
    with (folder / "a.ply").open("wb") as stream:
        stream.write(header.encode())
        if style:
            np.savetxt(stream, points, style)
        else:
            stream.write(points.astype("<f4").tobytes())
    return folder / "a.ply"


def compare(name: str, path: Path) -> list[str]:
    jobs = {"ours": lambda: read_cloud(path), "theirs": lambda: o3d.io.read_point_cloud(str(path))}
    points = jobs["ours"]().points
    if not np.allclose(points, jobs["theirs"]().points, rtol=1e-6, atol=0, equal_nan=True):
        raise SystemExit(f"{name}: the two readers disagree")
    ours, theirs = race(jobs).values()
    times = [f"{1e3 * seconds:.1f}" for seconds in (ours, theirs)]
    return [name, f"{len(points):,}", *times, f"{theirs / ours:.1f}x"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--points", type=int, default=500_000, help="in each generated file")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rows = [compare(*case) for case in generated(Path(folder), arguments.points)]
    rows += [compare("/".join(path.parts[-2:]), path) for path in arguments.files]
    print(f"{hardware()}; Open3D {o3d.__version__}\n")
    print_table(["File", "Points", "icpreg, ms", "Open3D, ms", "Speed-up"], rows)


if __name__ == "__main__":
    main()
