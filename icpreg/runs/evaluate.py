"""Scoring pose files, one against one or a folder against a folder."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from icpreg.errors import FileError, InputError, check_whole
from icpreg.evaluation.scores import Scores, check_options, evaluate_trajectory
from icpreg.evaluation.trajectory import Trajectory, paired_indices
from icpreg.geometry.rotations import as_quaternion, from_quaternion
from icpreg.io.documents.trajectories import KITTI_POSES, read_trajectory
from icpreg.io.formats.listing import entries
from icpreg.io.ownership import protect, protecting
from icpreg.runs.destinations import check_picture

_GROSS = 0.25  # an error of this share of a step is more than an estimate's noise
_LAST_FRAME = 10**9  # three years of scans; frame numbers then stay within 64 bits


@protecting()
def evaluate_files(
    estimate: Path,
    truth: Path,
    *,
    align: str,
    delta: int,
    max_time_gap: float,
    start: int | None = None,
    stride: int | None = None,
    plot: Path | None = None,
    fit_body_frame: bool = False,
) -> Scores:
    """With `start` or `stride`, the estimate's pose k is the truth's `start + k * stride`."""
    check_options(align, delta, max_time_gap)
    check_whole("start", start or 0, 0, _LAST_FRAME)
    check_whole("stride", 1 if stride is None else stride, 1, _LAST_FRAME)
    protect([estimate, truth])
    if plot:
        check_picture(plot)
    found, true = read_trajectory(estimate), read_trajectory(truth)
    if start is not None or stride is not None:
        frames = (start or 0) + (stride or 1) * np.arange(len(found))
        found = replace(found, timestamps=None, frames=frames)
    try:
        scores = evaluate_trajectory(
            found,
            true,
            align=align,
            delta=delta,
            max_time_gap=max_time_gap,
            fit_body_frame=fit_body_frame,
        )
    except InputError as error:
        raise FileError(estimate, f"cannot be compared with {truth}: {error}") from error
    if plot:
        from icpreg.plots.trajectory import plot_trajectory

        ours, theirs = paired_indices(found, true, max_time_gap)
        title = " against ".join(str(Path(*file.parts[-2:])) for file in (estimate, truth))
        body = np.array(scores.T_truth_estimate) if fit_body_frame else np.eye(4)
        plot_trajectory(plot, title, found.poses[ours], true.poses[theirs] @ body, scores)
    remarks = [scores.message]
    if scores.poses < len(found):
        remarks.append(f"{len(found) - scores.poses} of {len(found)} poses have no true pose")
    if scores.rpe_translation_m > _GROSS * delta * scores.length_m / scores.poses:
        # The usual cause of such errors is a file whose quaternions are in the other order.
        for file, pair in ((estimate, (_w_first(found), true)), (truth, (found, _w_first(true)))):
            other = evaluate_trajectory(*pair, delta=delta, max_time_gap=max_time_gap)
            if other.rpe_translation_m < _GROSS * scores.rpe_translation_m:
                remarks.append(
                    f"{file} fits far better if its quaternions have w first; if they do, "
                    "give it the header: timestamp tx ty tz qw qx qy qz"
                )
    return replace(scores, message="; ".join(filter(None, remarks)))


def _w_first(trajectory: Trajectory) -> Trajectory:
    """The poses, had their quaternions been read in the other order. Only a header shows it."""
    poses = trajectory.poses.copy()
    if trajectory.timestamps is not None:
        poses[:, :3, :3] = from_quaternion(np.roll(as_quaternion(poses[:, :3, :3]), -1, axis=1))
    return replace(trajectory, poses=poses)


def pose_files(folder: Path) -> dict[str, Path]:
    """By sequence: the poses of an odometry run, of a KITTI root, or in `<sequence>.txt` files."""
    if (folder / KITTI_POSES).is_file():
        return {folder.absolute().name: folder / KITTI_POSES}
    listed = entries(folder / "poses" if (folder / "poses").is_dir() else folder)
    runs = {run.name: run / KITTI_POSES for run in listed if (run / KITTI_POSES).is_file()}
    texts = {file.stem: file for file in listed if file.suffix.lower() == ".txt"}
    if not runs and not texts:
        raise FileError(folder, f"holds no pose files, such as 00.txt or 00/{KITTI_POSES}")
    return runs or texts
