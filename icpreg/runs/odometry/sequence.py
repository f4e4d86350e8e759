"""The task for one sequence: open it, run or continue the odometry, score it and draw it."""

from contextlib import closing
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np

from icpreg.errors import FileError, InputError
from icpreg.evaluation.scores import evaluate_trajectory
from icpreg.evaluation.trajectory import path_lengths
from icpreg.io.documents.trajectories import FRAME_LIST, KITTI_POSES, read_trajectory
from icpreg.io.formats.clouds import write_cloud
from icpreg.io.ownership import protect, protecting
from icpreg.io.recordings.recording import Recording, fingerprint
from icpreg.io.recordings.sequences import Source
from icpreg.plots.trajectory import plot_route
from icpreg.runs.odometry import run_folder
from icpreg.runs.odometry.checkpoints import Checkpoint, load_checkpoint
from icpreg.runs.odometry.drawing import Drive, drive_of
from icpreg.runs.odometry.frame_list import read_frames
from icpreg.runs.odometry.loop_files import read_loops
from icpreg.runs.odometry.map_sample import MapSample
from icpreg.runs.odometry.merged_map import PASSES, PosesByFrame, merge_scans, placed_scans
from icpreg.runs.odometry.prior import Moment, PriorPath, read_prior
from icpreg.runs.odometry.settings import Settings
from icpreg.runs.odometry.summary import SequenceResult, count_faults, doubts, scan_warnings
from icpreg.runs.odometry.tracking import read_ahead, track
from icpreg.workers.earlier_results import in_the_way
from icpreg.workers.locks import locked
from icpreg.workers.tasks import Progress


@dataclass(frozen=True)
class SequenceTask:
    source: Source
    folder: Path
    settings: Settings
    overwrite: bool
    map: bool
    map_voxel: float | None
    report_points: int  # of the map, to send back for a report; 0 without one


def run_sequence(
    task: SequenceTask, threads: int, progress: Progress
) -> tuple[SequenceResult, Drive | None]:
    name, folder, settings = task.source.name, task.folder, task.settings
    recording = task.source.open(settings.topic, settings.columns)
    frames = _chosen_frames(task, recording)
    forced = settings.elevation_correction
    correct_elevation = recording.real_kitti if forced is None else forced
    protect([settings.prior] if settings.prior else [])
    prior = read_prior(settings.prior, recording, frames) if settings.prior else None
    sample, drive = MapSample(frames), None

    with (
        locked(folder / run_folder.LOCK, folder),
        protecting(results=run_folder.results_in(folder)),
    ):
        scans = recording.fingerprint + fingerprint([], np.array(frames, np.int64))
        scans += prior.fingerprint if prior else ""
        checkpoint = _what_to_keep(task, recording, frames, scans, progress)
        if (seconds := run_folder.finished_in(folder)) is not None:
            result = _summarise(
                task, recording, prior, correct_elevation, seconds, resumed_at=len(frames)
            )
            if task.report_points:
                drive = _drive(task, recording, correct_elevation, sample, result)
        else:
            progress(name, checkpoint.done, len(frames))
            seconds = track(
                sample.passing(read_ahead(recording, frames[checkpoint.done :], correct_elevation)),
                recording.T_camera_sensor,
                settings,
                prior,
                folder,
                checkpoint,
                threads,
                lambda done: progress(name, done, len(frames)),
            )
            result = _summarise(task, recording, prior, correct_elevation, seconds, checkpoint.done)
            drive = _draw(task, recording, correct_elevation, sample, result)
            run_folder.finish(folder, vars(result))
        if task.map and run_folder.claim_map(folder, task.map_voxel, result.warnings):
            _write_map(task, recording, correct_elevation, progress)
    return result, drive.thinned(task.report_points) if drive and task.report_points else None


def _what_to_keep(
    task: SequenceTask, recording: Recording, frames: list[int], scans: str, progress: Progress
) -> Checkpoint:
    """Claim the folder, and make sure that the poses which stay in it are those of these scans."""
    folder, options = task.folder, task.settings.as_dict()
    run_folder.claim(folder, options, scans, task.overwrite)
    if run_folder.finished_in(folder) is not None:
        checkpoint, rows = Checkpoint(), read_frames(folder)
    else:
        checkpoint = load_checkpoint(folder)
        rows = read_frames(folder, checkpoint.sizes[2]) if checkpoint.done else []
        frames = frames[: checkpoint.done]
    if not any(row.get("checksum") for row in rows):
        return checkpoint
    with closing(recording.scans(frames)) as again:
        for done, (row, scan) in enumerate(zip_longest(rows, again)):
            if not (row and scan) or row["checksum"] not in ("", str(scan.checksum)):
                if not task.overwrite:
                    changed = f"frame {frames[done]} of {task.source.path} has changed"
                    raise in_the_way(folder, f"results for other scans ({changed})")
                run_folder.start_again(folder, options, scans)
                return Checkpoint()
            progress(f"{task.source.name} check", done + 1, len(rows))
    return checkpoint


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
    correct_elevation: bool,
    seconds: float,
    resumed_at: int,
) -> SequenceResult:
    rows = read_frames(task.folder)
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
        elevation_corrected=correct_elevation,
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


def _draw(
    task: SequenceTask,
    recording: Recording,
    correct_elevation: bool,
    sample: MapSample,
    result: SequenceResult,
) -> Drive:
    """Write the picture of a run that has just ended."""
    drive = _drive(task, recording, correct_elevation, sample, result)
    plot_route(task.folder / run_folder.PLOT, f"{result.name}: {result.status}", drive.route)
    return drive


def _drive(
    task: SequenceTask,
    recording: Recording,
    correct_elevation: bool,
    sample: MapSample,
    result: SequenceResult,
) -> Drive:
    path, trusted = _sensor_path(task.folder, recording)
    for scan in read_ahead(recording, sample.missing(trusted), correct_elevation):
        sample.add(scan)
    scans = placed_scans(sample.scans(trusted), path, None, task.settings.odometry)
    return drive_of(result, recording, scans)


def _write_map(
    task: SequenceTask, recording: Recording, correct_elevation: bool, progress: Progress
) -> None:
    """From the finished poses, so that a map can be added later and checkpoints stay small."""
    path, trusted = _sensor_path(task.folder, recording)
    merged = merge_scans(
        lambda: read_ahead(recording, trusted, correct_elevation),
        path,
        task.map_voxel,
        task.settings.odometry,
        lambda done: progress(f"{task.source.name} map", done, PASSES * len(trusted)),
    )
    write_cloud(task.folder / run_folder.MAP, merged)


def _sensor_path(folder: Path, recording: Recording) -> tuple[PosesByFrame, list[int]]:
    """The sensor's poses in a finished run, and the frames whose scans may join a map."""
    poses, rows = read_trajectory(folder / KITTI_POSES).poses, read_frames(folder)
    if recording.T_camera_sensor is not None:
        poses = poses @ recording.T_camera_sensor
    frames = np.array([int(row["frame"]) for row in rows])
    timestamps = np.array([float(row["timestamp"]) for row in rows])
    trusted = [int(row["frame"]) for row in rows if row["ok"] == "true"]
    return PosesByFrame(frames, timestamps, poses), trusted
