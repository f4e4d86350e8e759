"""Time the closest points on a mesh beside Open3D's RaycastingScene. Both build their tree.

python benchmarks/closest_points.py [--points N] [--faces N]
"""

import argparse

import numpy as np
import open3d as o3d
from timing import hardware, print_table, race

import icpreg
from icpreg.jit.threads import thread_count
from icpreg.search.triangles import build_triangle_tree, closest_points


def bumpy_ring(faces: int) -> tuple[np.ndarray, np.ndarray]:
    """A closed torus about 3 across, whose vertices are exact in Open3D's float32."""
    rows = round((faces / 5) ** 0.5)
    columns = round(faces / 2 / rows)
    u, v = 2 * np.pi * np.indices((columns, rows)).reshape(2, -1) / [[columns], [rows]]
    tube = 0.4 + 0.04 * np.sin(9 * u) * np.cos(5 * v)
    reach = 1 + tube * np.cos(v)
    points = np.column_stack([reach * np.cos(u), reach * np.sin(u), tube * np.sin(v)])
    a = np.arange(columns * rows).reshape(columns, rows)
    b, c, d = np.roll(a, -1, 0), np.roll(a, (-1, -1), (0, 1)), np.roll(a, -1, 1)
    return points.astype("f4").astype(float), np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3)


def compare(name: str, mesh: icpreg.PointCloud, queries: np.ndarray, rounds: int) -> list[str]:
    threads, found = thread_count(None), {}
    vertices, faces = (
        o3d.core.Tensor(mesh.points.astype("f4")),
        o3d.core.Tensor(mesh.faces.astype("u4")),
    )
    places = o3d.core.Tensor(queries.astype("f4"))

    def theirs() -> None:
        scene = o3d.t.geometry.RaycastingScene()
        scene.add_triangles(vertices, faces)
        found["theirs"] = scene.compute_closest_points(places)["points"].numpy()

    def ours() -> None:
        tree = build_triangle_tree(mesh.points, mesh.faces, threads)
        found["ours"] = closest_points(tree, queries, threads=threads).distances

    def signed() -> None:
        found["signed"] = icpreg.distances(queries, mesh)

    seconds = race({"theirs": theirs, "ours": ours, "signed": signed}, rounds)
    expected = np.linalg.norm(found["theirs"] - queries, axis=1)
    difference = max(np.abs(np.abs(found[key]) - expected).max() for key in ("ours", "signed"))
    ratios = [
        f"{seconds[k]:.2f} ({seconds['theirs'] / seconds[k]:.1f}x)" for k in ("ours", "signed")
    ]
    return [name, f"{seconds['theirs']:.2f}", *ratios, f"{difference:.0e}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=1_000_000)
    parser.add_argument("--faces", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=3, help="of which the best counts")
    arguments = parser.parse_args()
    rng, count = np.random.default_rng(0), arguments.points
    points, faces = bumpy_ring(arguments.faces)
    chosen = np.sort(rng.integers(len(faces), size=count))
    on_mesh = np.einsum("nk,nki->ni", rng.dirichlet((1, 1, 1), count), points[faces[chosen]])
    scan = on_mesh + rng.normal(0, 0.002, (count, 3))
    cases = {
        "a scan, in order": scan,
        "a scan, shuffled": rng.permutation(scan),
        "a tenth as many, anywhere": rng.uniform(points.min(0), points.max(0), (count // 10, 3)),
    }
    print(f"{count:,} points, {len(faces):,} triangles, on {hardware()}. Times are in seconds.\n")
    mesh = icpreg.PointCloud(points, faces=faces)
    print_table(
        ["Points", "Open3D", "closest points", "`distances`, with signs", "Largest difference"],
        [
            compare(name, mesh, q.astype("f4").astype(float), arguments.rounds)
            for name, q in cases.items()
        ],
    )


if __name__ == "__main__":
    main()
