"""Shapes with known symmetry, and ways to compare poses."""

import numpy as np
from scipy.spatial.transform import Rotation

UTM = np.array([500_000.0, 5_400_000.0, 300.0])


def pose(rotvec=(0, 0, 0), translation=(0, 0, 0)):
    transform = np.eye(4)
    transform[:3, :3] = Rotation.from_rotvec(rotvec).as_matrix()
    transform[:3, 3] = translation
    return transform


def moved(transform, points):
    return points @ transform[:3, :3].T + transform[:3, 3]


def gap(first, second, points):
    """The RMS distance between where two transforms put the points."""
    return np.sqrt(np.square(moved(first, points) - moved(second, points)).sum(axis=1).mean())


def shape(kind, seed, count=15_000, noise=0.005):
    rng = np.random.default_rng(seed)
    u, v = rng.uniform(-1, 1, (2, count))
    if kind == "plane":
        points = np.column_stack([5 * u, 5 * v, 0 * u])
    elif kind == "cylinder":
        points = np.column_stack([2 * np.cos(np.pi * v), 2 * np.sin(np.pi * v), 5 * u])
    elif kind == "sphere":
        points = rng.normal(size=(count, 3))
        points *= 3 / np.linalg.norm(points, axis=1, keepdims=True)
    elif kind == "corridor":
        side = rng.integers(4, size=count)
        y = np.choose(side, [-1, 1, v, v])
        z = np.choose(side, [v, v, -1, 1])
        points = np.column_stack([10 * u, 1.1 * y, 1.4 * z])
    elif kind == "box":
        points = rng.uniform(-1, 1, (count, 3))
        points[np.arange(count), rng.integers(3, size=count)] = np.sign(u)
        points *= (3, 2, 1.2)
    return points + rng.normal(0, noise, points.shape)


def tunnel_scan(seed, rings=32):
    """What a LiDAR sees anywhere along an endless bare corridor."""
    rng = np.random.default_rng(seed)
    azimuth, elevation = np.meshgrid(np.linspace(-np.pi, np.pi, 900), np.linspace(-0.4, 0.3, rings))
    rays = np.stack([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)], axis=-1).reshape(-1, 3)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    walls = np.where(rays[:, 1:] > 0, (1.3, 1.6), (-0.9, -1.1))
    ranges = np.abs(walls / (rays[:, 1:] + 1e-12)).min(axis=1) + rng.normal(0, 0.01, len(rays))
    return (rays * ranges[:, None])[ranges < 40]
