"""A car's attitude from scan-to-scan point-to-point ICP, with FA3R and with SVD.

Plots both beside the OXTS unit's attitude. Without a KITTI raw drive it simulates one:

    python examples/attitude.py [2011_09_26/2011_09_26_drive_0013_sync] [--plot PICTURE.png]
"""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

import icpreg

VOXEL = 1.0  # metres
# Metres. The wide gate finds a first step of unknown length; the narrow one sheds wrong matches.
GATES = (2.0, 1.0)
SIMULATED_SCANS = 50


class Drive(NamedTuple):
    scan: Callable[[int], np.ndarray]  # the points of the scan at an index
    attitudes: Rotation  # of the LiDAR, one for each scan
    reference: str


def raw_drive(folder: Path) -> Drive:
    """A synced drive, with the day's calibration in the folder above it."""
    files = sorted(folder.glob("velodyne_points/data/[0-9]*.bin"))
    if len(files) < 2:
        raise ValueError(f"{folder} has fewer than two scans in velodyne_points/data")
    packets = [folder / "oxts" / "data" / f"{file.stem}.txt" for file in files]
    roll_pitch_yaw = [np.loadtxt(packet, usecols=(3, 4, 5)) for packet in packets]
    calibration = folder.absolute().parent / "calib_imu_to_velo.txt"
    entries = calibration.read_text().partition("R:")[2].split()[:9]
    if len(entries) < 9:
        raise ValueError(f"{calibration} holds no rotation R")
    R_lidar_imu = np.array(entries, float).reshape(3, 3)
    attitudes = Rotation.from_euler("xyz", roll_pitch_yaw) * Rotation.from_matrix(R_lidar_imu.T)
    return Drive(lambda index: icpreg.read_cloud(files[index]).points, attitudes, "OXTS")


def simulated_drive() -> Drive:
    drive = icpreg.simulate_drive("town", frames=SIMULATED_SCANS, columns=512)
    attitudes = Rotation.from_matrix(drive.poses[:, :3, :3])
    return Drive(lambda index: drive.scan(index)[0], attitudes, "simulated truth")


def thinned(points: np.ndarray) -> np.ndarray:
    """The mean of each voxel. Whole scans would match ring to ring, and show too little tilt."""
    points = points[np.isfinite(points).all(axis=1)]
    keys = np.floor(points / VOXEL) @ (1, 2.0**16, 2.0**32)
    _, voxels, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.column_stack([np.bincount(voxels, axis) / counts for axis in points.T])


def chained(drive: Drive, solver: str) -> Rotation:
    """Each scan's attitude in the first scan's frame. Each step starts from the one before."""
    before, step, attitudes = drive.scan(0), np.eye(4), [np.eye(3)]
    for index in range(1, len(drive.attitudes)):
        scan = drive.scan(index)
        source = thinned(scan)
        for gate in GATES:
            fit = icpreg.icp(source, before, max_distance=gate, init=step, solver=solver)
            step = fit.T_target_source
        attitudes.append(attitudes[-1] @ step[:3, :3])
        before = scan
    return Rotation.from_matrix(attitudes)


def draw(curves: dict[str, Rotation], path: str) -> None:
    figure = Figure(figsize=(8, 2.6), layout="constrained")
    styles = ({"color": "black"}, {"color": "#6fb1e4", "lw": 4}, {"color": "#c2410c", "ls": "--"})
    panels = figure.subplots(1, 3)
    for (name, attitudes), style in zip(curves.items(), styles, strict=True):
        angles = np.degrees(np.unwrap(attitudes.as_euler("xyz"), axis=0))
        for axes, title, angle in zip(panels, ("Roll", "Pitch", "Yaw"), angles.T, strict=True):
            axes.plot(angle, label=name, **style)
            axes.set(title=f"{title}, degrees", xlabel="scan")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=100)


def compare(drive: Drive, picture: str) -> None:
    truth = drive.attitudes[0].inv() * drive.attitudes
    svd, fa3r = chained(drive, "svd"), chained(drive, "fa3r")
    turned = np.degrees(truth.magnitude().max())
    print(f"In {len(truth)} scans the sensor turns by {turned:.2f} degrees.")
    for name, other in {"SVD": svd, drive.reference: truth}.items():
        apart = np.degrees((other.inv() * fa3r).magnitude().max())
        print(f"FA3R from {name}: at most {apart:#.2g} degrees")
    draw({drive.reference: truth, "SVD": svd, "FA3R": fa3r}, picture)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("drive", nargs="?", type=Path, help="a synced KITTI raw drive")
    parser.add_argument("--plot", default="attitude.png", help="the picture to write")
    given = parser.parse_args()
    try:
        drive = raw_drive(given.drive) if given.drive else simulated_drive()
    except (OSError, ValueError) as error:
        sys.exit(
            f"error: {error}\nGive a synced KITTI raw drive with its oxts folder, and the day's "
            "calibration beside it. Without a path, a drive is simulated."
        )
    try:
        compare(drive, given.plot)
    except (OSError, icpreg.IcpregError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
