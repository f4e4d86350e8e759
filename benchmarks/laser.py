"""Odometry on a 2-D laser's log, with and without its wheels: `laser.py LOG RELATIONS`.

The log is in CARMEN's format, and may be packed with bzip2. The relations are the reference motions
of Kümmerle et al. (2009), one `t1 t2 x y z roll pitch yaw` on each line.
"""

import bz2
import sys
from pathlib import Path

import numpy as np
from timing import print_table

import icpreg
from icpreg.geometry.transforms import invert, rigid, rotation_angle
from icpreg.geometry.twists import rotation_by

SHORTEST, NO_RETURN = 0.05, 40.0  # metres
SAME_TIME = 0.01  # seconds; several scans can be this close, so the nearest counts
LOCAL = 10.0  # seconds; longer relations close loops, which odometry does not


def level_pose(x, y, yaw):
    return rigid(rotation_by(np.array((0, 0, yaw))), (x, y, 0))


def read_log(path):
    """For each 180° scan: its points, the wheels' pose and its time."""
    with (bz2.open if path.suffix == ".bz2" else open)(path, "rt") as lines:
        for kind, count, *values in filter(lambda words: len(words) > 9, map(str.split, lines)):
            if kind == "FLASER":
                beams = int(count)
                ranges = np.array(values[:beams], float)
                rays = np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, beams, endpoint=beams % 2))
                hits = (ranges * rays)[(ranges > SHORTEST) & (ranges < NO_RETURN)]
                points = np.column_stack([hits.real, hits.imag, np.zeros(len(hits))])
                yield points, level_pose(*map(float, values[beams : beams + 3])), float(values[-3])


def errors(poses, times, relations, longest):
    """The mean error in metres and in degrees."""
    times, found = np.array(times), []
    for first, second, x, y, _, _, _, yaw in relations:
        ends = [np.abs(times - time).argmin() for time in (first, second)]
        if (
            np.abs(times[ends] - (first, second)).max() < SAME_TIME
            and abs(second - first) < longest
        ):
            error = invert(poses[ends[1]]) @ poses[ends[0]] @ level_pose(x, y, yaw)
            found.append((np.linalg.norm(error[:3, 3]), np.degrees(rotation_angle(error))))
    metres, degrees = np.mean(found, axis=0)
    return f"{metres:.3f}", f"{degrees:.2f}"


def tracked(scans, priors):
    odometry = icpreg.Odometry()
    pairs = zip(scans, priors, strict=True)
    return [odometry.update(scan, prior=prior).T_world_sensor for scan, prior in pairs]


def with_loops(scans, priors):
    slam = icpreg.Slam()
    for scan, prior in zip(scans, priors, strict=True):
        slam.update(scan, prior=prior)
    return slam.poses()


def main(log, relations):
    scans, wheels, times = zip(*read_log(Path(log)), strict=True)
    steps = [None, *(invert(np.array(wheels[:-1])) @ wheels[1:])]
    paths = {
        "the wheels alone": wheels,
        "icpreg with the wheels": tracked(scans, steps),
        "icpreg alone": tracked(scans, [None] * len(scans)),
        "`Slam` with the wheels": with_loops(scans, steps),
    }
    reference = np.loadtxt(relations)
    rows = [
        (name, *errors(poses, times, reference, LOCAL), *errors(poses, times, reference, np.inf))
        for name, poses in paths.items()
    ]
    print_table([f"{len(scans):,} scans", "Local, m", "Local, °", "All, m", "All, °"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
