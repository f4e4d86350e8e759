"""A small, bumpy object with no symmetry, like a piece of coral."""

from collections.abc import Callable

import numpy as np

_SIZE = 0.15  # metres, the longest side of its bounding box
_ROWS = 160  # of the surface's grid, pole to pole; twice as many go round
# How many bumps, their angular width in radians, and their height as a share of the radius.
_BUMPS = (
    (11, (0.14, 0.3), (0.5, 1.1)),
    (30, (0.1, 0.2), (-0.2, 0.25)),
    (150, (0.05, 0.09), (0.03, 0.09)),
)


def figure_sampler(seed: int) -> Callable[[int, np.random.Generator], np.ndarray]:
    """A function that draws points evenly from the figure's surface."""
    grid = _surface(np.random.default_rng([seed, 0]))
    a, b, c, d = (
        corner.reshape(-1, 3)
        for corner in (grid[:-1, :-1], grid[1:, :-1], grid[:-1, 1:], grid[1:, 1:])
    )
    areas = np.linalg.norm(np.cross(d - a, c - b), axis=1)
    patches = np.stack([a, b - a, c - a, a - b - c + d], axis=1)

    def sample(count: int, rng: np.random.Generator) -> np.ndarray:
        cells = np.repeat(np.arange(len(areas)), rng.multinomial(count, areas / areas.sum()))
        u, v = rng.random((2, count))
        return np.einsum("kn,nkj->nj", [np.ones(count), u, v, u * v], patches[cells])

    return sample


def _surface(rng: np.random.Generator) -> np.ndarray:
    polar, around = np.meshgrid(
        np.linspace(0, np.pi, _ROWS), np.linspace(0, 2 * np.pi, 2 * _ROWS), indexing="ij"
    )
    ring = np.sin(polar)
    directions = np.stack([ring * np.cos(around), ring * np.sin(around), np.cos(polar)], axis=-1)
    radius = np.ones_like(polar)
    for count, widths, heights in _BUMPS:
        relief = np.zeros_like(polar)
        for axis in rng.normal(size=(count, 3)):
            closeness = directions @ (axis / np.linalg.norm(axis)) - 1
            bump = np.exp(np.maximum(closeness / rng.uniform(*widths) ** 2, -30))
            relief += rng.uniform(*heights) * bump
        radius *= np.exp(np.tanh(relief))
    grid = directions * radius[..., None] * rng.uniform(0.7, 1.3, 3)
    return grid * _SIZE / np.ptp(grid, axis=(0, 1)).max()
