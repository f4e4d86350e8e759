"""Co-rotational elasticity, with one warm Cayley step for each tetrahedron and iteration.

Drops a rubber ring on a floor, does the same with SVD, compares the two, and draws the fall:

    python examples/elasticity.py [PICTURE.png]
"""

import sys
import time
from collections.abc import Callable
from itertools import permutations
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse.linalg import splu

import icpreg
from icpreg.geometry.rotations import from_axis_angle

CELLS = (40, 3, 3)  # around the ring, across it and along its axis
RADIUS, THICKNESS, DROP = 0.4, 0.15, 0.6  # metres
GRAVITY = np.array((0, 0, -9.81))
STIFFNESS = 300.0  # twice the shear modulus over the density, in m²/s²
FLOOR_STIFFNESS = 10.0  # as a multiple of a vertex's inertia, mass / TIME_STEP²
TIME_STEP, FRAMES, ITERATIONS = 0.01, 100, 10

LocalStep = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""(deformation gradients, the previous rotations) -> rotations."""


class Fall(NamedTuple):
    frames: np.ndarray  # (FRAMES + 1, vertices, 3)
    fit_seconds: float  # CPU time
    seconds: float


def ring() -> tuple[np.ndarray, np.ndarray]:
    """The vertices of a tilted ring above the floor, and its tetrahedra, six to a cell."""
    shape = (CELLS[0], CELLS[1] + 1, CELLS[2] + 1)
    around, across, along = np.indices(shape).reshape(3, -1) / np.array(CELLS)[:, None]
    radius, angle = RADIUS + THICKNESS * (across - 0.5), 2 * np.pi * around
    flat = np.column_stack((radius * np.cos(angle), radius * np.sin(angle), THICKNESS * along))
    vertices = flat @ from_axis_angle((0.3, 1, 0), np.radians(55)).T
    vertices[:, 2] += DROP - vertices[:, 2].min()
    # Each order of the three axes is a path along a cell's edges, from one corner to the opposite.
    paths = [np.cumsum([(0, 0, 0), *order], axis=0) for order in permutations(np.eye(3, dtype=int))]
    corners = np.indices(CELLS).reshape(3, -1, 1, 1) + np.moveaxis(paths, 2, 0)[:, None]
    tetrahedra = np.ravel_multi_index(tuple(corners), shape, mode="wrap").reshape(-1, 4)
    inside_out = np.linalg.det(np.diff(vertices[tetrahedra], axis=1)) < 0
    tetrahedra[inside_out] = tetrahedra[inside_out][:, (1, 0, 2, 3)]
    return vertices, tetrahedra


class Body:
    """Implicit Euler steps for the energy Σ volume |F - R|², minimised over R and x in turn."""

    def __init__(self, rest: np.ndarray, tetrahedra: np.ndarray) -> None:
        edges = rest[tetrahedra[:, 1:]] - rest[tetrahedra[:, :1]]
        volumes = np.linalg.det(edges) / 6
        slopes = np.linalg.inv(edges) @ np.column_stack((-np.ones(3), np.eye(3)))
        rows, columns = np.arange(3 * len(edges)).repeat(4), tetrahedra.repeat(3, axis=0).ravel()
        self._gradient = sparse.csr_matrix((slopes.ravel(), (rows, columns)))  # takes x to every Fᵀ
        self._pull = (self._gradient.T @ sparse.diags(STIFFNESS * volumes.repeat(3))).tocsr()
        self._inertia = np.bincount(tetrahedra.ravel(), volumes.repeat(4) / 4) / TIME_STEP**2
        system = self._pull @ self._gradient + sparse.diags((1 + FLOOR_STIFFNESS) * self._inertia)
        self._factors = splu(system.tocsc(), permc_spec="MMD_AT_PLUS_A")
        self._push = np.zeros(len(rest))

    def gradients(self, positions: np.ndarray) -> np.ndarray:
        return (self._gradient @ positions).reshape(-1, 3, 3).swapaxes(1, 2).copy()

    def settle(self, positions: np.ndarray, free: np.ndarray, rotations: np.ndarray) -> np.ndarray:
        """The positions that balance free flight, the floor and the turned rest shapes."""
        # The floor pushes harder for as long as a vertex is below it (the method of multipliers).
        heights = positions[:, 2] - self._push
        self._push = np.maximum(-heights, 0)
        wanted = np.column_stack((positions[:, :2], np.abs(heights)))
        forces = self._inertia[:, None] * (free + FLOOR_STIFFNESS * wanted)
        return self._factors.solve(forces + self._pull @ rotations.swapaxes(1, 2).reshape(-1, 3))


def drop(local_step: LocalStep) -> Fall:
    rest, tetrahedra = ring()
    body, frames = Body(rest, tetrahedra), [rest, rest]
    rotations = np.tile(np.eye(3), (len(tetrahedra), 1, 1))
    local_step(body.gradients(rest), rotations)  # compiles before the clock starts
    fit_seconds, began = 0.0, time.process_time()
    for _ in range(FRAMES):
        positions = free = 2 * frames[-1] - frames[-2] + TIME_STEP**2 * GRAVITY
        for _ in range(ITERATIONS):
            gradients = body.gradients(positions)
            fit_began = time.process_time()
            rotations = local_step(gradients, rotations)
            fit_seconds += time.process_time() - fit_began
            positions = body.settle(positions, free, rotations)
        frames.append(positions)
    return Fall(np.array(frames[1:]), fit_seconds, time.process_time() - began)


def by_cayley(gradients: np.ndarray, previous: np.ndarray) -> np.ndarray:
    return icpreg.fit_rotations(gradients, solver="cayley-conservative", init=previous, max_steps=1)


def by_svd(gradients: np.ndarray, _: np.ndarray) -> np.ndarray:
    return icpreg.fit_rotations(gradients, solver="svd")


def skin(tetrahedra: np.ndarray) -> np.ndarray:
    """The triangles that belong to one tetrahedron only."""
    faces = tetrahedra[:, [(0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2)]].reshape(-1, 3)
    _, first, counts = np.unique(np.sort(faces), axis=0, return_index=True, return_counts=True)
    return faces[first[counts == 1]]


def draw(frames: np.ndarray, path: str) -> None:
    triangles, figure = skin(ring()[1]), Figure(figsize=(8, 2.6))
    x, y = np.meshgrid((-0.75, 0.75), (-0.75, 0.75))
    for place, frame in enumerate((0, 40, 52, FRAMES)):
        box = (place / 4, 0, 1 / 4, 0.9)
        axes = figure.add_axes(box, projection="3d", computed_zorder=False)
        axes.plot_surface(x, y, 0 * x, color="#e6e6e6", shade=False)
        axes.plot_trisurf(*frames[frame].T, triangles=triangles, color="#6fb1e4", antialiased=False)
        axes.set(xlim=x[0], ylim=x[0], zlim=(0, 1.5), title=f"{frame * TIME_STEP:.2f} s")
        axes.set_box_aspect((1, 1, 1), zoom=1.35)
        axes.view_init(elev=14, azim=-100)
        axes.set_axis_off()
    figure.savefig(path, dpi=100)


def main(picture: str = "elasticity.png") -> None:
    svd, cayley = drop(by_svd), drop(by_cayley)
    print("| Local step | Fits' share of the time | Speed of the whole |\n| --- | --- | --- |")
    for name, fall in {"SVD": svd, "one Cayley step": cayley}.items():
        share, speed = fall.fit_seconds / fall.seconds, svd.seconds / fall.seconds
        print(f"| {name} | {share:.0%} | {speed:.1f}x |")
    apart = np.linalg.norm(svd.frames - cayley.frames, axis=2).max()
    print(f"\nNo vertex is ever more than {apart:.1e} m from its place with SVD.")
    draw(cayley.frames, picture)


if __name__ == "__main__":
    main(*sys.argv[1:2])
