"""As-rigid-as-possible deformation whose local step is `fit_rotations`.

Bends and twists a ribbed tube by one end, prints where the time goes, and draws the result:

    python examples/arap.py [PICTURE.png]
"""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse.linalg import splu

import icpreg
from icpreg.geometry.rotations import from_axis_angle

RINGS, AROUND, LENGTH = 120, 48, 10.0
FRAMES, ITERATIONS = 20, 6
BEND, TWIST = np.radians(100), np.radians(60)

LocalStep = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""(covariances, the previous rotations) -> rotations."""


def ribbed_tube() -> tuple[np.ndarray, np.ndarray]:
    """Vertices, ring after ring up the z axis, and triangles."""
    ring, spoke = np.divmod(np.arange(RINGS * AROUND), AROUND)
    height, angle = LENGTH * ring / (RINGS - 1), 2 * np.pi * spoke / AROUND
    radius = 0.8 + 0.12 * np.cos(6 * angle) + 0.05 * np.cos(4 * height)
    vertices = np.column_stack((radius * np.cos(angle), radius * np.sin(angle), height))
    here = np.arange((RINGS - 1) * AROUND)
    beside = here - spoke[here] + (here + 1) % AROUND
    lower = np.column_stack((here, beside, here + AROUND))
    upper = np.column_stack((beside, beside + AROUND, here + AROUND))
    return vertices, np.vstack((lower, upper))


def cotangent_weights(vertices: np.ndarray, triangles: np.ndarray) -> sparse.coo_matrix:
    """The weight of each directed edge. An obtuse angle counts as 0, so none is negative."""
    i, j, opposite = np.vstack([np.roll(triangles, turn, axis=1) for turn in range(3)]).T
    a, b = vertices[i] - vertices[opposite], vertices[j] - vertices[opposite]
    cotangents = (a * b).sum(axis=1) / np.linalg.norm(np.cross(a, b), axis=1)
    half = sparse.csr_matrix((cotangents.clip(0) / 2, (i, j)), (len(vertices),) * 2)
    return (half + half.T).tocoo()


class Deformer:
    """Minimises Σ wᵢⱼ |(qᵢ - qⱼ) - Rᵢ (pᵢ - pⱼ)|² over positions q and rotations R in turn."""

    def __init__(self, rest: np.ndarray, triangles: np.ndarray, held: np.ndarray) -> None:
        weights = cotangent_weights(rest, triangles)
        i, j, count = weights.row, weights.col, len(rest)
        edges = (weights.data[:, None] * (rest[i] - rest[j])).ravel()
        rows, shape = (3 * i[:, None] + np.arange(3)).ravel(), (3 * count, count)
        ends = [sparse.csr_matrix((edges, (rows, end.repeat(3))), shape) for end in (i, j)]
        self._moments = ends[0] - ends[1]  # takes q to every Bᵢᵀ
        laplacian = sparse.csgraph.laplacian(weights).tocsr()[~held]
        self._pull = self._moments.T.tocsr()[~held] / 2
        self._held, self._coupling = held, laplacian[:, held]
        self._factors = splu(laplacian[:, ~held].tocsc(), permc_spec="MMD_AT_PLUS_A")

    def covariances(self, positions: np.ndarray) -> np.ndarray:
        return (self._moments @ positions).reshape(-1, 3, 3).swapaxes(1, 2).copy()

    def move_free_vertices(self, positions: np.ndarray, rotations: np.ndarray) -> None:
        forces = self._pull @ rotations.swapaxes(1, 2).reshape(-1, 3)
        forces -= self._coupling @ positions[self._held]
        positions[~self._held] = self._factors.solve(forces)


def bent(points: np.ndarray, share: float) -> np.ndarray:
    """Where the top of the tube is held, a share of the way through the motion."""
    bend, radius = share * BEND, LENGTH / (share * BEND)
    turn = from_axis_angle((0, 1, 0), bend) @ from_axis_angle((0, 0, 1), share * TWIST)
    tip = radius * np.array((1 - np.cos(bend), 0, np.sin(bend)))
    return (points - (0, 0, LENGTH)) @ turn.T + tip


def animate(local_step: LocalStep, seconds: Counter[str]) -> Iterator[np.ndarray]:
    """The vertices of each frame. Adds the time of each stage to `seconds`."""
    rest, triangles = ribbed_tube()
    top, bottom = rest[:, 2] > 0.97 * LENGTH, rest[:, 2] < 0.03 * LENGTH
    deformer = Deformer(rest, triangles, top | bottom)
    positions, rotations = rest.copy(), np.tile(np.eye(3), (len(rest), 1, 1))
    local_step(deformer.covariances(rest), rotations)  # compiles before the clock starts

    def timed(stage: str, function: Callable, *args: np.ndarray) -> np.ndarray:
        began = time.perf_counter()
        result = function(*args)
        seconds[stage] += time.perf_counter() - began
        return result

    for frame in range(1, FRAMES + 1):
        positions[top] = bent(rest[top], frame / FRAMES)
        for _ in range(ITERATIONS):
            timed("global solve", deformer.move_free_vertices, positions, rotations)
            covariances = timed("covariances", deformer.covariances, positions)
            rotations = timed("rotation fits", local_step, covariances, rotations)
        yield positions.copy()


def by_icpreg(covariances: np.ndarray, previous: np.ndarray) -> np.ndarray:
    return icpreg.fit_rotations(covariances, init=previous)


def by_numpy(covariances: np.ndarray, _: np.ndarray) -> np.ndarray:
    u, _, vt = np.linalg.svd(covariances)
    u[:, :, 2] *= np.sign(np.linalg.det(u @ vt))[:, None]
    return u @ vt


def draw(frames: list[np.ndarray], path: str) -> None:
    rest, triangles = ribbed_tube()
    figure = Figure(figsize=(8, 3.2))
    shapes = {"at rest": rest, "half way": frames[FRAMES // 2 - 1], "bent and twisted": frames[-1]}
    for place, (title, vertices) in enumerate(shapes.items()):
        axes = figure.add_axes((place / 3, 0, 1 / 3, 0.92), projection="3d", title=title)
        centred = vertices - (np.ptp(vertices[:, 0]) / 2, 0, 0)
        axes.plot_trisurf(*centred.T, triangles=triangles, color="#6fb1e4", antialiased=False)
        axes.set(xlim=(-5, 5), ylim=(-5, 5), zlim=(0, 10))
        axes.set_box_aspect((1, 1, 1), zoom=1.45)
        axes.view_init(elev=10, azim=-95)
        axes.set_axis_off()
    figure.savefig(path, dpi=110)


def main(picture: str = "arap.png") -> None:
    print("| Local step | Rotation fits | Covariances | Global solve | Fits' share |")
    print("| --- | --- | --- | --- | --- |")
    results = []
    for name, local_step in {"NumPy's SVD": by_numpy, "`fit_rotations`": by_icpreg}.items():
        seconds: Counter[str] = Counter()
        results.append(list(animate(local_step, seconds)))
        stages = [seconds[stage] for stage in ("rotation fits", "covariances", "global solve")]
        cells = " | ".join(f"{1e3 * taken / (FRAMES * ITERATIONS):.2f} ms" for taken in stages)
        print(f"| {name} | {cells} | {stages[0] / sum(stages):.0%} |")
    print(f"\nThe two meshes differ by {np.abs(results[0][-1] - results[1][-1]).max():.0e}.")
    draw(results[1], picture)


if __name__ == "__main__":
    main(*sys.argv[1:2])
