"""How well the covariance is calibrated: `covariance.py [--only-real] [SET...]`.

On simulated noise the errors are known, which also gives the accuracy of each metric. A real set's
reference poses are less precise than the fits, so there the error is the gap that is left on going
round a triangle of scans. See scan_sets.py for what a set holds.

The ratio is the RMS error in units of the reported standard deviation: 1 is calibrated, and above
1 is overconfident. A calibrated 95% ellipsoid holds 95% of the errors.
"""

import argparse
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
from scan_sets import ScanSet
from scipy.spatial.transform import Rotation
from scipy.stats import chi2
from timing import print_table

import icpreg
from icpreg.geometry.transforms import apply, invert

SEEDS = range(30)
NOISE = {"figure": 2e-4, "room": 0.005, "town": 0.02}  # metres
LEAST_OVERLAP = 0.45  # of each side of a triangle
MOST_TRIANGLES = 40  # of each set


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


def triangles(scans):
    """Triples of scans that all overlap each other, spread evenly over the set."""
    sides = {frozenset(pair) for *pair, overlap in scans.pairs.tolist() if overlap > LEAST_OVERLAP}
    found = [
        corners
        for corners in combinations(range(len(scans.scans)), 3)
        if all(frozenset(side) in sides for side in combinations(corners, 2))
    ]
    rows = np.linspace(0, len(found) - 1, min(len(found), MOST_TRIANGLES))
    return [found[round(row)] for row in rows]


def closure(b_on_a, c_on_b, c_on_a):
    """The squared distance between the two ways from c to a, by the sum of three covariances."""
    T_a_b, centre = b_on_a.T_target_source, c_on_a.centre
    turn = np.kron(np.eye(2), T_a_b[:3, :3])
    in_b = c_on_b.covariance_at(apply(invert(T_a_b), centre))
    covariance = c_on_a.covariance + b_on_a.covariance_at(centre) + turn @ in_b @ turn.T
    by_b = T_a_b @ c_on_b.T_target_source
    return squared_distance(c_on_a.T_target_source, by_b, centre, covariance)


def real(scans):
    """The ratio comes from the median here, so that one bad triangle does not decide it."""

    @cache
    def fit(source, target):
        start = scans.reference(source, target)
        return icpreg.register(scans.scans[source], scans.scans[target], init=start, threads=1)

    fits = [(fit(b, a), fit(c, b), fit(c, a)) for a, b, c in triangles(scans)]
    distances = [closure(*sides) for sides in fits if all(side.ok for side in sides)]
    count = f"{len(distances)} of {len(fits)}"
    if not distances:
        return scans.name, count, "-", "-"
    ratio = np.sqrt(np.median(distances) / chi2.median(6))
    return scans.name, count, f"{ratio:.2f}", calibration(distances)[1]


def simulated():
    rows = [
        pairs(scene, noise, metric)
        for scene, noise in NOISE.items()
        for metric in ("gicp", "plane", "point")
    ]
    rows += [pairs(scene, 3 * noise, "gicp") for scene, noise in NOISE.items()]
    rows += [odometry(scene) for scene in ("town", "corridor")]
    print_table(["Scene", "Noise, mm", "Metric", "Median error, mm", "Ratio", "Inside 95%"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", type=Path)
    parser.add_argument("--only-real", action="store_true", help="skip the simulated rows")
    arguments = parser.parse_args()
    if arguments.sets:
        table = [real(ScanSet.read(folder)) for folder in arguments.sets]
        print_table(["Set", "Triangles with all sides ok", "Ratio", "Inside 95%"], table)
    if not arguments.only_real:
        simulated()
