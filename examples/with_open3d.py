"""Register two Open3D clouds, and apply the pose with Open3D. Neither needs converting."""

from pathlib import Path

import open3d

import icpreg

samples = Path(__file__).parents[1] / "sample_data"
source = open3d.io.read_point_cloud(str(samples / "source.ply"))
target = open3d.io.read_point_cloud(str(samples / "target.ply"))

result = icpreg.register(source, target)
source.transform(result.T_target_source)
check = open3d.pipelines.registration.evaluate_registration(source, target, result.max_distance)
print(f"{result.status}: overlap {result.overlap:.2f}, Open3D's fitness {check.fitness:.2f}")
