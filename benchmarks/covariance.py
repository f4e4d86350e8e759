"""The accuracy of each metric, and how well the covariance is calibrated, on simulated noise.

The ratio is the RMS error in units of the reported standard deviation: 1 is calibrated, and above
1 is overconfident. A calibrated 95% ellipsoid holds 95% of the errors.
"""

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import chi2
from timing import print_table

import icpreg

SEEDS = range(30)
NOISE = {"figure": 2e-4, "room": 0.005, "town": 0.02}  # metres


def squared_distance(found, truth, centre, covariance):
    error = truth @ np.linalg.inv(found)
    shift = error[:3, :3] @ centre + error[:3, 3] - centre
    twist = np.r_[shift, Rotation.from_matrix(error[:3, :3]).as_rotvec()]
    return twist @ np.linalg.solve(covariance, twist)


def calibration(distances):
    inside = np.mean(np.array(distances) < chi2.ppf(0.95, 6))
    return f"{np.sqrt(np.mean(distances) / 6):.2f}", f"{inside:.0%}"


def pairs(scene, noise, metric):
    errors, distances = [], []
    for seed in SEEDS:
        source, target, truth = icpreg.simulate_pair(scene, seed=seed, noise=noise)
        result = icpreg.register(source, target, init=truth, metric=metric)
        gap = result.T_target_source - truth
        errors.append(np.sqrt(np.square(source @ gap[:3, :3].T + gap[:3, 3]).sum(axis=1).mean()))
        distances.append(
            squared_distance(result.T_target_source, truth, result.centre, result.covariance)
        )
    return (
        scene,
        f"{1e3 * noise:g}",
        metric,
        f"{1e3 * np.median(errors):.3g}",
        *calibration(distances),
    )


def odometry(scene):
    """Each step's motion, against the sum of the covariances at its two ends."""
    drive, tracker = icpreg.simulate_drive(scene, frames=100), icpreg.Odometry()
    steps = [tracker.update(drive.scan(frame)[0]) for frame in range(len(drive))]
    errors, distances = [], []
    for last, step, before, after in zip(
        steps, steps[1:], drive.poses, drive.poses[1:], strict=False
    ):
        found, truth = step.T_world_sensor, last.T_world_sensor @ np.linalg.solve(before, after)
        errors.append(np.linalg.norm((found - truth)[:3, 3]))
        distances.append(
            squared_distance(found, truth, found[:3, 3], step.covariance + last.covariance)
        )
    noise = "20" if scene == "town" else "10"
    return (
        f"odometry step, {scene}",
        noise,
        "plane",
        f"{1e3 * np.median(errors):.3g}",
        *calibration(distances),
    )


if __name__ == "__main__":
    rows = [
        pairs(scene, noise, metric)
        for scene, noise in NOISE.items()
        for metric in ("gicp", "plane", "point")
    ]
    rows += [pairs(scene, 3 * noise, "gicp") for scene, noise in NOISE.items()]
    rows += [odometry(scene) for scene in ("town", "corridor")]
    print_table(["Scene", "Noise, mm", "Metric", "Median error, mm", "Ratio", "Inside 95%"], rows)
