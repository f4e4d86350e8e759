"""The other libraries, used as their own documentation suggests."""

import os

import numpy as np

THREADS = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def open3d_cloud(points):
    import open3d

    return open3d.geometry.PointCloud(open3d.utility.Vector3dVector(points))


def open3d_icp(source, target, gate, iterations):
    """A job that builds the tree and runs point-to-point ICP. Conversion is not part of it."""
    from open3d.pipelines import registration

    clouds = open3d_cloud(source), open3d_cloud(target)
    never_early = registration.ICPConvergenceCriteria(0, 0, iterations)
    return lambda: registration.registration_icp(*clouds, gate, criteria=never_early).transformation


def small_gicp_icp(source, target, gate, iterations):
    import small_gicp

    moving, fixed = small_gicp.PointCloud(source), small_gicp.PointCloud(target)
    options = {
        "registration_type": "ICP",
        "max_correspondence_distance": gate,
        "max_iterations": iterations,
        "rotation_epsilon": 0,
        "translation_epsilon": 0,
        "num_threads": THREADS,
    }

    def job():
        tree = small_gicp.KdTree(fixed, num_threads=THREADS)
        return small_gicp.align(fixed, moving, tree, **options).T_target_source

    return job


def voxel_for_open3d(points):
    """Open3D needs a scale from its user. This is the voxel that leaves about 5,000 points."""
    cloud, voxel = open3d_cloud(points), np.linalg.norm(points.std(axis=0)) / 20
    for _ in range(4):
        voxel *= (len(cloud.voxel_down_sample(voxel).points) / 5000) ** 0.5
    return voxel


def open3d_register(source, target, voxel):
    """FPFH and RANSAC, then point-to-plane ICP on two finer scales."""
    import open3d
    from open3d.pipelines import registration

    def thinned(cloud, size):
        cloud = cloud.voxel_down_sample(size)
        cloud.estimate_normals(open3d.geometry.KDTreeSearchParamHybrid(2 * voxel, 30))
        return cloud

    def features(cloud):
        around = open3d.geometry.KDTreeSearchParamHybrid(5 * voxel, 100)
        return registration.compute_fpfh_feature(cloud, around)

    open3d.utility.set_verbosity_level(open3d.utility.VerbosityLevel.Error)
    open3d.utility.random.seed(0)
    whole = open3d_cloud(source), open3d_cloud(target)
    moving, fixed = (thinned(cloud, voxel) for cloud in whole)
    result = registration.registration_ransac_based_on_feature_matching(
        moving, fixed, features(moving), features(fixed),
        mutual_filter=True,
        max_correspondence_distance=1.5 * voxel,
        checkers=[
            registration.CorrespondenceCheckerBasedOnEdgeLength(0.9),
            registration.CorrespondenceCheckerBasedOnDistance(1.5 * voxel),
        ],
    )  # fmt: skip
    planes = registration.TransformationEstimationPointToPlane()
    for size in (voxel / 1.5, voxel / 3):
        moving, fixed = whole[0].voxel_down_sample(size), thinned(whole[1], size)
        result = registration.registration_icp(
            moving, fixed, 3 * size, result.transformation, planes
        )
    return result


def kiss_matcher_register(source, target, voxel):
    """KISS-Matcher, then small_gicp's GICP. The clouds are scaled to suit the default settings."""
    import small_gicp
    from kiss_matcher import KISSMatcher, KISSMatcherConfig

    default_voxel = 0.3
    scale = default_voxel / voxel
    moving, fixed = source * scale, target * scale
    matcher = KISSMatcher(KISSMatcherConfig(default_voxel))
    rough, start = matcher.estimate(moving.astype("f4"), fixed.astype("f4")), np.eye(4)
    start[:3] = np.column_stack([rough.rotation, rough.translation])
    lengths = {
        "downsampling_resolution": default_voxel,
        "max_correspondence_distance": 1.5 * default_voxel,
    }
    found = small_gicp.align(fixed, moving, start, num_threads=THREADS, **lengths)
    pose = np.array(found.T_target_source)
    pose[:3, 3] /= scale
    return pose


class KissOdometry:
    def __init__(self, deskew=False):
        from kiss_icp.config import load_config
        from kiss_icp.kiss_icp import KissICP

        config = load_config(None)
        config.data.deskew = deskew
        self._odometry = KissICP(config)

    def pose(self, points, times=None):
        self._odometry.register_frame(points, np.empty(0) if times is None else times)
        return self._odometry.last_pose


if __name__ == "__main__":  # the script that `icpreg register` is timed against
    import sys

    import open3d

    pair = [np.asarray(open3d.io.read_point_cloud(path).points) for path in sys.argv[1:3]]
    print(open3d_register(*pair, voxel_for_open3d(pair[1])).transformation)
