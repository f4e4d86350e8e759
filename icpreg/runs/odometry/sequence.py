"""The task for one sequence: open it, run or continue the odometry, score it and draw it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from icpreg.errors import FileError, InputError
from icpreg.evaluation.scores import Scores, evaluate_trajectory
from icpreg.evaluation.trajectory import paired_indices, path_lengths
from icpreg.io.documents.trajectories import FRAME_LIST, KITTI_POSES, read_trajectory
from icpreg.io.formats.clouds import write_cloud
from icpreg.io.ownership import protect
from icpreg.io.recordings.recording import Recording, fingerprint
from icpreg.io.recordings.sequences import Source
from icpreg.plots.trajectory import plot_trajectory
from icpreg.runs.odometry import run_folder
from icpreg.runs.odometry.loop_files import read_loops
from icpreg.runs.odometry.merged_map import PASSES, PosesByFrame, merge_scans
from icpreg.runs.odometry.prior import Moment, PriorPath, read_prior
from icpreg.runs.odometry.settings import Settings
from icpreg.runs.odometry.summary import SequenceResult, count_faults, doubts, scan_warnings
from icpreg.runs.odometry.tracking import read_ahead, track
from icpreg.workers.locks import locked
from icpreg.workers.tasks import Report


@dataclass(frozen=True)
class SequenceTask:
    source: Source
    folder: Path
    settings: Settings
    overwrite: bool
    map: bool
    map_voxel: float | None


def run_sequence(task: SequenceTask, threads: int, report: Report) -> SequenceResult:
    name, folder, settings = task.source.name, task.folder, task.settings
    recording = task.source.open(settings.topic, settings.columns)
    frames = _chosen_frames(task, recording)
    forced = settings.elevation_correction
    correct = recording.real_kitti if forced is None else forced
    protect([settings.prior] if settings.prior else [])
    prior = read_prior(settings.prior, recording, frames) if settings.prior else None

    with locked(folder / run_folder.LOCK, folder):
        scans = recording.fingerprint + fingerprint([], np.array(frames, np.int64))
        scans += prior.fingerprint if prior else ""
        run_folder.claim(folder, settings.as_dict(), scans, task.overwrite)
        if (seconds := run_folder.finished_in(folder)) is not None:
            result = _summarise(task, recording, prior, correct, seconds, resumed_at=len(frames))
        else:
            checkpoint = run_folder.load_checkpoint(folder)
            report(name, checkpoint.done, len(frames))
            seconds = track(
                read_ahead(recording, frames[checkpoint.done :], correct),
                recording.T_camera_sensor,
                settings,
                prior,
                folder,
                checkpoint,
                threads,
                lambda done: report(name, done, len(frames)),
            )
            result = _summarise(task, recording, prior, correct, seconds, checkpoint.done)
            _draw(task, recording, result.scores)
            run_folder.finish(folder, vars(result))
        if task.map and not (folder / run_folder.MAP).exists():
            _write_map(task, recording, correct, report)
    return result


def _chosen_frames(task: SequenceTask, recording: Recording) -> list[int]:
    present, listed = recording.frames, task.source.frames
    frames = task.settings.select(
        present if listed is None else [f for f in listed if f in present]
    )
    if not frames:
        held = f"frames {present[0]} to {present[-1]}" if present else "no scans"
        raise FileError(task.source.path, f"has {held}, so none is selected")
    return frames


def _summarise(
    task: SequenceTask,
    recording: Recording,
    prior: PriorPath | None,
    correct: bool,
    seconds: float,
    resumed_at: int,
) -> SequenceResult:
    rows = run_folder.read_frames(task.folder)
    bad, doubtful = count_faults(rows)
    if bad == len(rows):
        cause = rows[0]["message"] if rows else " ".join(recording.notes)
        raise FileError(task.source.path, f"has no usable scan. {cause}")
    estimate = read_trajectory(task.folder / KITTI_POSES)
    warnings = recording.notes + scan_warnings(rows, task.folder / FRAME_LIST)
    if prior:
        warnings += prior.warnings(
            [Moment(int(row["frame"]), float(row["timestamp"])) for row in rows]
        )
    scores = None
    if recording.truth is not None:
        try:
            scores = evaluate_trajectory(estimate, recording.truth)
        except InputError as error:
            warnings.append(f"{task.source.path}: the run is not scored: {error}")
    reasons = doubts(rows) + ([recording.doubt] if recording.doubt else [])
    if len(rows) < (selected := len(_chosen_frames(task, recording))):
        reasons.append(f"the recording breaks off after {len(rows)} of {selected} scans")
    return SequenceResult(
        name=task.source.name,
        ok=not reasons,
        status="doubtful" if reasons else "ok",
        message="; ".join(reasons),
        folder=task.folder,
        frames=len(rows),
        bad_scans=bad,
        doubtful_frames=doubtful,
        pose_frame="sensor" if recording.T_camera_sensor is None else "camera",
        elevation_corrected=correct,
        deskewed=any(row["deskewed"] == "true" for row in rows),
        length_m=float(path_lengths(estimate.poses)[-1]),
        seconds=seconds,
        scans_per_second=len(rows) / seconds,
        resumed_at=resumed_at,
        scores=scores,
        warnings=warnings,
        map_restarts=int(rows[-1]["map_restarts"]),
        loops=len(read_loops(task.folder)) if task.settings.loops else None,
    )


def _draw(task: SequenceTask, recording: Recording, scores: Scores | None) -> None:
    estimate = read_trajectory(task.folder / KITTI_POSES)
    poses, truth = estimate.poses, None
    rows, ours = run_folder.read_frames(task.folder), np.arange(len(poses))
    if scores and recording.truth:
        ours, theirs = paired_indices(estimate, recording.truth)
        poses, truth = poses[ours], recording.truth.poses[theirs]
    doubtful = np.array([row["ok"] != "true" for row in rows])[ours]
    frames = np.array([int(row["frame"]) for row in rows])[ours]
    loops = read_loops(task.folder) if task.settings.loops else []
    ends = np.minimum(np.searchsorted(frames, loops), len(frames) - 1)
    up = (
        2
        if recording.T_camera_sensor is None
        else int(abs(recording.T_camera_sensor[:3, 2]).argmax())
    )
    plot_trajectory(
        task.folder / run_folder.PLOT, task.source.name, poses, truth, scores, doubtful, up, ends
    )


def _write_map(task: SequenceTask, recording: Recording, correct: bool, report: Report) -> None:
    """From the finished poses, so that a map can be added later and checkpoints stay small."""
    poses, rows = (
        read_trajectory(task.folder / KITTI_POSES).poses,
        run_folder.read_frames(task.folder),
    )
    if (T_camera_sensor := recording.T_camera_sensor) is not None:
        poses = poses @ T_camera_sensor
    frames = np.array([int(row["frame"]) for row in rows])
    trusted = [int(row["frame"]) for row in rows if row["ok"] == "true"]
    timestamps = np.array([float(row["timestamp"]) for row in rows])
    merged = merge_scans(
        lambda: read_ahead(recording, trusted, correct),
        PosesByFrame(frames, timestamps, poses),
        task.map_voxel,
        task.settings.odometry,
        report=lambda done: report(f"{task.source.name} map", done, PASSES * len(trusted)),
    )
    write_cloud(task.folder / run_folder.MAP, merged)
