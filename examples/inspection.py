"""Write a part's model, a scan of the part as it was made, and a few points picked in both.

python examples/inspection.py      # part.stl, scan.ply, picked_scan.csv and picked_part.csv, in mm
"""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import icpreg

# A stepped block: this outline, anticlockwise, raised by 40 mm. Every corner is visible from the
# first, so a fan of triangles from there covers it.
OUTLINE = np.array([(45, 25), (0, 60), (0, 0), (120, 0), (100, 25)], float)
rng = np.random.default_rng(0)


def model() -> icpreg.PointCloud:
    count = len(OUTLINE)
    points = np.array([(x, y, z) for z in (0, 40) for x, y in OUTLINE])
    faces = []
    for a in range(count):
        b = (a + 1) % count
        faces += [(a, b, count + b), (a, count + b, count + a)]
    for a in range(1, count - 1):
        faces += [(0, a + 1, a), (count, count + a, count + a + 1)]
    return icpreg.PointCloud(points, faces=np.array(faces))


def scan(part: icpreg.PointCloud, count: int) -> np.ndarray:
    """All but the underside, with 0.02 mm of noise, a bulge and a dent."""
    corners = part.points[part.faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(normals, axis=1)
    seen = areas * (normals[:, 2] >= 0)
    faces = rng.choice(len(seen), count, p=seen / seen.sum())
    points = np.einsum("nk,nki->ni", rng.dirichlet((1, 1, 1), count), corners[faces])
    heights = rng.normal(0, 0.02, count)
    for place, height in (((18, 22, 40), 0.3), ((80, 0, 20), -0.25)):
        heights += height * np.exp(-((points - place) ** 2).sum(axis=1) / 50)
    return points + heights[:, None] * (normals / areas[:, None])[faces]


def write_picks(name: str, points: np.ndarray) -> None:
    rows = [f"C{k},{x:.2f},{y:.2f},{z:.2f}" for k, (x, y, z) in enumerate(points, 1)]
    Path(name).write_text("\n".join(["name,x,y,z", *rows, ""]))


part = model()
turn, shift = Rotation.from_euler("xyz", (20, -35, 110), degrees=True), (250, -80, 400)
icpreg.write_cloud("part.stl", part)
icpreg.write_cloud("scan.ply", turn.apply(scan(part, 200_000)) + shift)
corners = part.points[[2, 3, 6, 7, 8, 9]]
picked = corners + rng.normal(0, 0.1, corners.shape)
picked[3, 0] += 6  # one click misses its corner
write_picks("picked_part.csv", corners)
write_picks("picked_scan.csv", turn.apply(picked) + shift)
