"""How often `register` is right, and how often it calls a wrong pose ok: `trust.py [SEEDS]`.

Simulated figures, rooms and towns, against overlap and initial angle. Right means within 2% of the
source's RMS radius. Open3D gives no verdict, so a fitness above 0.3 stands in for one.
"""

import itertools
import sys
from collections import Counter, defaultdict

import numpy as np
import peers
from timing import print_table

import icpreg

SCENES, OVERLAPS, ANGLES = (
    ("figure", "room", "town"),
    (0.9, 0.7, 0.5, 0.3, 0.15, None),
    (10, 60, 180),
)
FIRST_SEED = 5000  # far from the seeds that the verdict's thresholds were set on


def outcomes(scene, overlap, angle, seed):
    source, target, truth = icpreg.simulate_pair(
        scene, seed=seed, overlap=overlap or 0.8, angle=angle
    )
    if overlap is None:
        target = icpreg.simulate_pair(scene, seed=seed + 100_000)[1]
    ours = icpreg.register(source, target)
    theirs = peers.open3d_register(source, target, peers.voxel_for_open3d(target))
    for name, found, ok in (
        ("icpreg", ours.T_target_source, ours.ok),
        ("Open3D", theirs.transformation, theirs.fitness > 0.3),
    ):
        errors = source @ (found - truth)[:3, :3].T + (found - truth)[:3, 3]
        right = (
            overlap is not None
            and np.square(errors).sum(axis=1).mean() < 0.02**2 * source.var(axis=0).sum()
        )
        yield from (f"{name} right",) * bool(right)
        yield from (f"{name} {'right' if right else 'wrong'} and ok",) * bool(ok)


def main(seeds: int) -> None:
    tallies = defaultdict(Counter)
    cases = itertools.product(OVERLAPS, ANGLES, SCENES, range(seeds))
    for number, (overlap, angle, scene, _) in enumerate(cases):
        found = ["pairs", *outcomes(scene, overlap, angle, FIRST_SEED + number)]
        groups = (
            f"overlap {overlap:.0%}" if overlap else "unrelated",
            f"angle {angle}°",
            scene,
            "all",
        )
        for rank, group in enumerate(groups):
            tallies[rank, group].update(found)
    columns = ["pairs"] + [
        f"{name} {what}"
        for name in ("icpreg", "Open3D")
        for what in ("right", "right and ok", "wrong and ok")
    ]
    ordered = sorted(tallies.items(), key=lambda item: item[0][0])
    print_table(
        ["", *columns], ([group, *(tally[c] for c in columns)] for (_, group), tally in ordered)
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 6)
