"""`register_many` beside Open3D's multiway recipe, and its growth with the number of scans.

    python benchmarks/many.py real SET...     # folders as scan_sets.py describes them
    python benchmarks/many.py open3d SET...   # the same, with Open3D beside it
    python benchmarks/many.py growth [COUNT ...]

Times are CPU seconds on one thread, so that other work on the machine hardly changes a ratio.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import time
from itertools import combinations
from pathlib import Path

import numpy as np
from scan_sets import ScanSet
from timing import hardware, peak_megabytes, print_table

import icpreg
from icpreg.mapping.scans import Scale, SetScan
from icpreg.simulation.drive import SCENES
from icpreg.simulation.rays import beam_directions, cast_fans
from icpreg.simulation.scene import poses_from

MISJOINED = 3.0  # tolerances beyond which two scans of one group are wrongly joined


def ours(scans: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    result = icpreg.register_many(scans, threads=1)
    return result.poses, result.groups


def open3d_multiway(scans: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """All pairs by FPFH, RANSAC and point-to-plane ICP, then the pose graph that prunes edges.

    The tutorial starts from scans in order and nearly aligned. Here it gets the global step of
    Open3D's reconstruction system, a start from the best spanning tree, and our voxel size.
    """
    import open3d as o3d
    from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

    reg, voxel = (
        o3d.pipelines.registration,
        Scale.of([SetScan.of(s, "", 1) for s in scans], None)[0],
    )
    o3d.utility.set_verbosity_level(o3d.utility.VerbosityLevel.Error)
    o3d.utility.random.seed(0)
    clouds, features, near = [], [], 1.4 * voxel
    for scan in scans:
        cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(scan)).voxel_down_sample(voxel)
        cloud.estimate_normals(o3d.geometry.KDTreeSearchParamHybrid(2 * voxel, 30))
        search = o3d.geometry.KDTreeSearchParamHybrid(5 * voxel, 100)
        clouds.append(cloud)
        features.append(reg.compute_fpfh_feature(cloud, search))
    checks = [
        reg.CorrespondenceCheckerBasedOnEdgeLength(0.9),
        reg.CorrespondenceCheckerBasedOnDistance(near),
    ]
    graph, found, costs = reg.PoseGraph(), {}, np.zeros((len(scans), len(scans)))
    for s, t in combinations(range(len(scans)), 2):
        pair = clouds[s], clouds[t]
        rough = reg.registration_ransac_based_on_feature_matching(
            *pair, features[s], features[t], True, near, ransac_n=3, checkers=checks
        )
        plane = reg.TransformationEstimationPointToPlane()
        pose = reg.registration_icp(*pair, near, rough.transformation, plane).transformation
        information = reg.get_information_matrix_from_point_clouds(*pair, near, pose)
        overlap = information[5, 5] / min(len(cloud.points) for cloud in pair)
        found[t, s], found[s, t], costs[s, t] = np.linalg.inv(pose), pose, 1 / (overlap + 1e-3)
        if overlap >= 0.3:
            graph.edges.append(reg.PoseGraphEdge(s, t, pose, information, uncertain=True))
    order, parents = breadth_first_order(minimum_spanning_tree(costs), 0, directed=False)
    poses = np.tile(np.eye(4), (len(scans), 1, 1))
    for scan in order[1:]:
        poses[scan] = poses[parents[scan]] @ found[scan, parents[scan]]
    for pose in poses:
        graph.nodes.append(reg.PoseGraphNode(pose))
    reg.global_optimization(
        graph,
        reg.GlobalOptimizationLevenbergMarquardt(),
        reg.GlobalOptimizationConvergenceCriteria(),
        reg.GlobalOptimizationOption(near, 0.25, reference_node=0),
    )
    return np.array([node.pose for node in graph.nodes]), np.zeros(len(scans), int)


def measure(method, scans: ScanSet) -> list[object]:
    """Align the scans in a shuffled order, and return the cells from Groups to CPU s."""
    order, began = np.random.default_rng(0).permutation(len(scans.scans)), time.process_time()
    poses, groups = (part[np.argsort(order)] for part in method([scans.scans[k] for k in order]))
    seconds, pairs = time.process_time() - began, scans.pairs[scans.pairs[:, 2] >= 0.1, :2]
    errors = np.array(
        [
            scans.error(s, t, np.linalg.solve(poses[t], poses[s]))
            for s, t in pairs.astype(int)
            if groups[s] == groups[t]
        ]
    )
    right, median = f"{(errors < 1).sum()} of {len(pairs)}", np.median(errors) * scans.tolerance
    return [len(set(groups)), right, (errors > MISJOINED).sum(), f"{median:.2g}", round(seconds, 1)]


def town(count: int) -> ScanSet:
    """A scan of 32 beams for each second of a drive, each facing any way."""
    scene, rng = SCENES["town"](0, count), np.random.default_rng(0)
    stations = scene.path(np.arange(count, dtype=float))[:, :3, 3]
    poses = poses_from(stations, rng.uniform(-1, 1, (count, 3)) * (np.pi, 0.02, 0.02))
    turns = np.outer(np.linspace(0, 2 * np.pi, 900, endpoint=False), (1, 0, 0))
    fans, beams, scans = poses_from(0 * turns, turns), np.radians(np.linspace(-20, 12, 32)), []
    for pose in poses:
        ranges = cast_fans(scene, scene.solids, pose @ fans, beams, rng)
        hit = np.isfinite(ranges)
        ranges = ranges[hit] + rng.normal(0, scene.noise, hit.sum())
        scans.append(beam_directions(fans, beams)[hit] * ranges[:, None])
    pairs = [(k + step, k, 1) for step in (1, 2) for k in range(count - step)]
    return ScanSet(f"town, {count} scans", scans, poses, np.array(pairs), 0.2)


def main(mode: str, *arguments: str) -> None:
    print(hardware())
    ours(town(4).scans)  # compiles, or loads what was compiled
    header, rows = ["Set", "Method", "Groups", "Right", "Misjoined", "Median error", "CPU s"], []
    if mode == "growth":
        for scans in (town(int(count)) for count in arguments or (40, 400)):
            rows.append([scans.name, "icpreg", *measure(ours, scans), round(peak_megabytes())])
        print_table([*header, "Peak MB"], rows)
        print(f"The time grew {rows[-1][-2] / rows[0][-2]:.1f}-fold.")
        return
    for scans in (ScanSet.read(Path(folder)) for folder in arguments):
        own = measure(ours, scans)
        rows.append([scans.name, "icpreg", *own, 1])
        if mode == "open3d":
            other = measure(open3d_multiway, scans)
            rows.append([scans.name, "Open3D", *other, round(other[-1] / own[-1], 1)])
    print_table([*header, "Ratio"], rows)


if __name__ == "__main__":
    if sys.argv[1:2] not in (["real"], ["open3d"], ["growth"]):
        sys.exit(__doc__)
    main(*sys.argv[1:])
