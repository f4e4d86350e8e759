"""Texture beside Open3D's coloured ICP, on flat painted walls: `texture.py`.

Both libraries start from the points and their colours, so normals and gradients are part of the
work. The error is the RMS distance of the source's points from where they belong.
"""

import numpy as np
import open3d
import peers
from open3d.pipelines import registration
from timing import hardware, print_table, race

import icpreg
from icpreg.geometry.transforms import apply, invert, rigid
from icpreg.geometry.twists import distance_between, rotation_by

POINTS, WALLS, GATE = 60_000, 5, 0.04
TRUTH = rigid(rotation_by(np.radians([0, 0, 1.0])), np.array([0.03, -0.02, 0.01]))
# The voxel sizes and iterations of Open3D's tutorial, which is for scenes of this size.
SCALES = ((0.04, 50), (0.02, 30), (0.01, 14))
EXPOSURES = {"the same": (1.0, 0.0), "changed": (0.7, 0.1)}


def main() -> None:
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
    main()
