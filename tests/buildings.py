"""Tripod scans of buildings, from the simulator's solids."""

from functools import cache

import numpy as np
from meshes import box, joined
from scenes import gap

import icpreg
from icpreg.geometry.transforms import apply, invert
from icpreg.simulation.indoors import furniture, shell
from icpreg.simulation.scene import BOX, placed, poses_from, solid
from icpreg.simulation.tripod import PANORAMA, simulate_scans, tripod_scan

POINTS, NOISE = 20_000, 0.002


def survey(solids, stations, seed=0, points=POINTS):
    """A level scan at a random heading from each x and y, and each T_building_scan."""
    rng = np.random.default_rng(seed)
    places = np.column_stack([stations, np.full(len(stations), 1.5)])
    poses = poses_from(places, np.outer(rng.uniform(-np.pi, np.pi, len(places)), (1, 0, 0)))
    return [tripod_scan(solids, pose, PANORAMA, points, NOISE, rng) for pose in poses], poses


def pair_of(scans, poses, source=1, target=0):
    return scans[source], scans[target], invert(poses[target]) @ poses[source]


def registered(source, target, truth, **options):
    """The result, and the RMS distance of the source's points from where they belong."""
    result = icpreg.register(source, target, threads=1, **options)
    return result, gap(result.T_target_source, truth, source)


@cache
def bays(seed=0):
    return simulate_scans(12, scene="hall", seed=seed)


def along_walls(seed, length, width, pieces):
    """Furniture against the long walls of a room about the origin."""
    rng, parts = np.random.default_rng(seed), []
    for number, x in enumerate(np.linspace(0.9 - length / 2, length / 2 - 0.9, pieces)):
        side = (-1) ** number
        foot = (x + rng.uniform(-0.3, 0.3), side * (width / 2 - rng.uniform(0, 0.4)), 0)
        parts.append(placed(furniture(rng, 0.9), foot, np.pi * (side > 0) + rng.normal(0, 0.2)))
    return np.vstack(parts)


def office(seed=0, pieces=10):
    """The same room of 10 x 6 m, furnished by the seed."""
    return np.vstack([shell(10, 6, 2.8), along_walls(seed, 10, 6, pieces)])


def warehouse(seed, crates=14):
    """A bare hall of 24 x 14 m, which only its crates tell from itself turned round."""
    rng = np.random.default_rng(seed)
    feet = rng.uniform((-11, 2.8, 0), (11, 6, 0), (crates, 3))
    feet[::2, 1] *= -1
    sizes, yaws = rng.uniform(0.7, 2.0, (crates, 3)), rng.uniform(0, np.pi, crates)
    return np.vstack([shell(24, 14, 5), *map(solid, [BOX] * crates, feet, sizes, yaws)])


@cache
def crated_hall():
    return survey(warehouse(0, crates=6), [(-8, -1), (-4, 1), (4, -1), (8, 1)])


def model_of(boxes):
    """A mesh with a closed solid for each box."""
    parts = []
    for x, y, z, *half, yaw, _ in boxes:
        corners, faces = box(np.negative(half), half)
        pose = poses_from(np.array([[x, y, z]]), np.array([[yaw, 0, 0]]))[0]
        parts.append((apply(pose, corners), faces))
    points, faces = joined(*parts)
    return icpreg.PointCloud(points, faces=faces)


def roughly(poses, seed=0):
    """Off by about 5 cm and half a degree along each axis."""
    rng = np.random.default_rng(seed)
    return poses @ poses_from(*(rng.normal(0, size, (len(poses), 3)) for size in (0.05, 0.01)))


def bowed(points, sag):
    """Bent along x, so that a point 5 m out lies `sag` higher."""
    return points + np.outer(sag * (points[:, 0] / 5) ** 2, (0, 0, 1))


def dished(points, sag):
    """The same in every direction, as a scanner's own error would be."""
    return points + np.outer(sag * np.square(points[:, :2] / 5).sum(axis=1), (0, 0, 1))
