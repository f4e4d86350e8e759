"""Simulated drives that several tests share, and ways to follow and score them."""

from functools import cache

import numpy as np

import icpreg


@cache
def drive(scene="town", frames=30, **options):
    simulated = icpreg.simulate_drive(
        scene, frames=frames, **{"rings": 32, "columns": 600} | options
    )
    return [simulated.scan(i) for i in range(frames)], simulated.poses


def follow(scans, **options):
    odometry = icpreg.Odometry(**options)
    return [odometry.update(points) for points, _ in scans]


def follow_timed(scans, timestamps=None, odometry=None):
    odometry = odometry or icpreg.Odometry()
    timestamps = np.arange(len(scans)) / 10 if timestamps is None else timestamps
    return [odometry.update(*scan, timestamp=t) for scan, t in zip(scans, timestamps, strict=True)]


def position_errors(steps, truth):
    positions = np.array([step.T_world_sensor[:3, 3] for step in steps])
    return np.linalg.norm(positions - truth[:, :3, 3], axis=1)


def worst_error(steps, truth):
    return position_errors(steps, truth).max()
