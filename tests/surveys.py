"""Small scenes of the kinds on which `register` has been wrong, each with its exact truth."""

import numpy as np
from scenes import moved, pose


def waves(seed, slope, lengths):
    """A smooth height field with a given RMS slope, from waves of the given lengths."""
    rng = np.random.default_rng(seed)
    numbers = 2 * np.pi / np.array(lengths, float)
    ways = numbers * np.exp(1j * (rng.uniform(0, 1) + 2.4 * np.arange(len(numbers))))
    sizes, phases = slope * np.sqrt(2 / len(numbers)) / numbers, rng.uniform(0, 7, len(numbers))
    return lambda x, y: np.sin(np.outer(x, ways.real) + np.outer(y, ways.imag) + phases) @ sizes


def terrain(seed, side=100.0, slope=0.25, count=40_000, noise=0.01):
    """One survey of the same hillside, whatever the seed."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-side / 2, side / 2, (2, count))
    z = waves(0, slope, side * np.geomspace(0.07, 0.6, 12))(x, y)
    return np.column_stack([x, y, z + rng.normal(0, noise, count)])


def height_grid(seed, slope, shift):
    x, y = np.mgrid[:500:2.5, :500:2.5].reshape(2, -1)
    z = waves(1, slope, np.geomspace(50, 400, 12))(x + shift[0], y + shift[1]) - shift[2]
    return np.column_stack([x, y, z + np.random.default_rng(seed).normal(0, 0.04, len(z))])


def skin(seed, offset, noise=0.0, count=30_000):
    """Of a pressed panel 300 mm wide, `offset` along its normals."""
    rng, height = np.random.default_rng(seed), waves(2, 0.3, np.geomspace(70, 300, 8))
    x, y = rng.uniform(0, 300, (2, count))
    slopes = (height(x + 1e-3, y) - (z := height(x, y))) * 1e3, (height(x, y + 1e-3) - z) * 1e3
    normals = np.column_stack([-slopes[0], -slopes[1], np.ones(count)])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return np.column_stack([x, y, z]) + (offset + rng.normal(0, noise, (count, 1))) * normals


def wheel(seed, studs=5, pin=True):
    """A 100 mm disc with a rim and equal studs. Only a thin pin tells their places apart."""
    rng = np.random.default_rng(seed)
    places = [30 * np.exp(2j * np.pi * k / studs) for k in range(studs)]
    posts = [(0, 50, -12), *((at, 7, 12) for at in places), *[(14j, 2.5, 10)] * pin]
    flat = 50 * np.sqrt(rng.random(20_000)) * np.exp(2j * np.pi * rng.random(20_000))
    tops = sum(height * (abs(flat - at) < radius) for at, radius, height in posts[1:])
    parts = [np.column_stack([flat.real, flat.imag, tops])]
    for at, radius, height in posts:
        count = int(16 * radius * abs(height))
        ring = at + radius * np.exp(2j * np.pi * rng.random(count))
        parts.append(np.column_stack([ring.real, ring.imag, height * rng.random(count)]))
    points = np.vstack(parts)
    return points + rng.normal(0, 0.02, points.shape)


def scan_of(boxes, eye, seed, elevations=(-1.2, 1.2, 110), columns=260, noise=0.003):
    """What a scanner sees of upright boxes (lowest corner, highest corner), from inside or out."""
    azimuth, up = np.meshgrid(np.linspace(0, 2 * np.pi, columns, False), np.linspace(*elevations))
    rays = np.stack([np.cos(azimuth), np.sin(azimuth), np.tan(up)], axis=-1).reshape(-1, 3)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    ranges = np.full(len(rays), np.inf)
    for corners in np.array(boxes, float):
        ends = (corners[:, None] - eye) / (rays + 1e-12)
        enter, leave = ends.min(axis=0).max(axis=1), ends.max(axis=0).min(axis=1)
        hit = np.where(enter > 0, enter, leave)
        ranges = np.where((enter < leave) & (hit > 0), np.minimum(hit, ranges), ranges)
    ranges += np.random.default_rng(seed).normal(0, noise, len(rays))
    return (eye + rays * ranges[:, None])[np.isfinite(ranges)]


ROOM = [
    [(-4, -2.5, 0), (4, 2.5, 2.7)],
    [(-4, -2.5, 0), (-3.4, -0.9, 1.9)],
    [(-1.5, 1.9, 0), (0.1, 2.5, 0.9)],
    [(2.2, -2.5, 0), (3.1, -1.7, 1.3)],
    [(3.5, 0.6, 0), (4, 1.5, 2.1)],
    [(-2.9, 1.2, 0), (-2.3, 1.7, 0.7)],
]
PARTITION = [
    [(0.4, -2.5, 0), (0.52, -0.5, 2.7)],
    [(0.4, 0.5, 0), (0.52, 2.5, 2.7)],
    [(0.4, -0.5, 2), (0.52, 0.5, 2.7)],
]


def level_scan(place, heading, seed):
    """A 2-D laser's view of the room, in the laser's frame, and the laser's pose."""
    T_room_laser = pose((0, 0, heading), (*place, 0.4))
    points = scan_of(ROOM, T_room_laser[:3, 3], seed, (0, 0, 1), columns=700, noise=0.01)
    return moved(np.linalg.inv(T_room_laser), points) * (1, 1, 0), T_room_laser


def wood(seed):
    """Trunks on uneven ground, under crowns whose leaves differ from scan to scan."""
    rng, trees = np.random.default_rng(seed), np.random.default_rng(3).uniform(-15, 15, (60, 2))
    ground = terrain(seed, 30, 0.08, 12_000, 0.005)
    angles, heights = rng.uniform(0, 2 * np.pi, 9000), rng.uniform(0, 6, 9000)
    ring = 0.25 * np.column_stack([np.cos(angles), np.sin(angles)])
    trunks = np.column_stack([trees[rng.integers(60, size=9000)] + ring, heights])
    crowns = np.column_stack([trees, np.full(60, 9)])[rng.integers(60, size=25_000)]
    return np.vstack([ground, trunks, crowns + rng.normal(0, 1.3, crowns.shape)])
