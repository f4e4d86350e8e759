"""What a texture is worth: `texture.py [--pairs N] [SET...]`.

Given sets of real, coloured scans, it runs `register` with and without their colour. See
scan_sets.py for what a set holds.

Given none, it runs beside Open3D's coloured ICP on flat painted walls. Both libraries start from
the points and their colours, so normals and gradients are part of the work. The error is the RMS
distance of the source's points from where they belong.
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
import open3d
import peers
from open3d.pipelines import registration
from scan_sets import WRONG, ScanSet
from timing import hardware, print_table, race

import icpreg
from icpreg.geometry.transforms import apply, invert, rigid
from icpreg.geometry.twists import distance_between, rotation_by

POINTS, WALLS, GATE = 60_000, 5, 0.04
TRUTH = rigid(rotation_by(np.radians([0, 0, 1.0])), np.array([0.03, -0.02, 0.01]))
# The voxel sizes and iterations of Open3D's tutorial, which is for scenes of this size.
SCALES = ((0.04, 50), (0.02, 30), (0.01, 14))
EXPOSURES = {"the same": (1.0, 0.0), "changed": (0.7, 0.1)}
NEAR_TURN, NEAR_SHIFT = np.radians(3), 0.5  # of a near start; the shift is in tolerances
SEED = 0


def real_scans(scans: ScanSet, most: int) -> None:
    rng = np.random.default_rng(SEED)
    clouds = [*map(icpreg.PointCloud, scans.scans, scans.fields)]
    pairs = [pair for band, *pair in scans.draw(most, SEED) if band == "30% and more"]
    near = [near_start(scans, *pair, rng) for pair in pairs]
    starts, rows = {"none": ["global"] * len(pairs), "near": near}, []
    for start, texture in product(starts, (None, "colour")):
        results = [
            icpreg.register(clouds[source], clouds[target], init=init, texture=texture, threads=1)
            for (source, target), init in zip(pairs, starts[start], strict=True)
        ]
        errors = [scans.error(*p, r.T_target_source) for p, r in zip(pairs, results, strict=True)]
        rows.append((start, texture or "none", *outcomes(results, np.array(errors))))
    print(f"{scans.name}: {len(pairs)} pairs that overlap by 30% or more\n")
    names = ["Right", "Right and ok", "Wrong and ok", "Pattern used"]
    print_table(["Start", "Texture", *names], rows)


def near_start(scans, source, target, rng):
    """The reference, turned about the source's middle and shifted, in random directions."""
    axis, way = (vector / np.linalg.norm(vector) for vector in rng.normal(size=(2, 3)))
    nudge = rigid(rotation_by(NEAR_TURN * axis), NEAR_SHIFT * scans.tolerance * way)
    middle = rigid(None, scans.scans[source].mean(axis=0))
    return scans.reference(source, target) @ middle @ nudge @ invert(middle)


def outcomes(results, errors):
    ok, right = np.array([result.ok for result in results]), errors < 1
    used = np.isfinite([result.trust.texture for result in results])
    return right.sum(), (right & ok).sum(), (ok & (errors > WRONG)).sum(), used.sum()


def painted_walls() -> None:
    print(f"{hardware()}; {POINTS:,} points in each cloud; medians of {WALLS} walls\n")
    rows = []
    for work, make_jobs in (("icp", one_scale), ("register", three_scales)):
        for exposure, change in EXPOSURES.items():
            runs = [measure(make_jobs, *wall(seed, *change)) for seed in range(WALLS)]
            ours, theirs, our_error, their_error = 1e3 * np.median(runs, axis=0)
            times = f"{ours:.0f}", f"{theirs:.0f}", f"{theirs / ours:.1f}x"
            rows.append((f"`{work}`", exposure, *times, f"{our_error:.3f}", f"{their_error:.3f}"))
    names = ["icpreg, ms", "Open3D, ms", "Ratio", "icpreg's error, mm", "Open3D's error, mm"]
    print_table(["Work", "Exposure", *names], rows)


def wall(seed, gain, offset):
    """Two views of 2 x 1.5 m, with waves of paint from 0.15 to 1.5 m long."""
    rng = np.random.default_rng(seed)
    lengths, (ways, phases) = 0.15 * 10 ** rng.random((3, 24)), rng.uniform(0, 7, (2, 3, 24))
    waves = 2 * np.pi / lengths * np.array([np.cos(ways), np.sin(ways)])

    def view(left, pose, gain, offset):
        places = rng.uniform((left, 0), (left + 2, 1.5), (POINTS, 2))
        paint = 0.5 + (0.05 * lengths * np.sin(np.tensordot(places, waves, 1) + phases)).sum(axis=2)
        colours = (gain * paint + offset + rng.normal(0, 0.012, paint.shape)).clip(0, 1)
        points = apply(invert(pose), np.column_stack([places, rng.normal(0, 0.001, POINTS)]))
        return icpreg.PointCloud(points, {"colors": colours})

    return view(0.3, TRUTH, gain, offset), view(0, rigid(), 1.0, 0.0)


def measure(make_jobs, source, target):
    jobs = make_jobs(source, target)
    errors = [distance_between(job(), TRUTH, source.points) for job in jobs.values()]
    return *race(jobs, rounds=2).values(), *errors


def one_scale(source, target):
    moving, fixed = coloured(source), coloured(target)
    return {
        "icpreg": lambda: trusted(icpreg.icp(source, target, max_distance=GATE, texture="colour")),
        "Open3D": lambda: coloured_icp(moving, type(fixed)(fixed), GATE, 50, np.eye(4)),
    }


def three_scales(source, target):
    clouds = coloured(source), coloured(target)

    def tutorial():
        pose = np.eye(4)
        for voxel, iterations in SCALES:
            thinned = (cloud.voxel_down_sample(voxel) for cloud in clouds)
            pose = coloured_icp(*thinned, voxel, iterations, pose)
        return pose

    return {
        "icpreg": lambda: trusted(icpreg.register(source, target, texture="colour")),
        "Open3D": tutorial,
    }


def trusted(result):
    assert result.ok, result.message
    return result.T_target_source


def coloured(cloud):
    converted = peers.open3d_cloud(cloud.points)
    converted.colors = open3d.utility.Vector3dVector(cloud.fields["colors"])
    return converted


def coloured_icp(source, target, gate, iterations, start):
    target.estimate_normals(open3d.geometry.KDTreeSearchParamHybrid(2 * gate, 30))
    method = registration.TransformationEstimationForColoredICP()
    criteria = registration.ICPConvergenceCriteria(1e-6, 1e-6, iterations)
    result = registration.registration_colored_icp(source, target, gate, start, method, criteria)
    return result.transformation


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", type=Path)
    parser.add_argument("--pairs", type=int, default=60, help="the most pairs from each set")
    arguments = parser.parse_args()
    for folder in arguments.sets:
        real_scans(ScanSet.read(folder), arguments.pairs)
    if not arguments.sets:
        painted_walls()
