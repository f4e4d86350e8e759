"""Feeding a recording to the odometry, with poses and checkpoints going to disk."""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np

from icpreg.errors import InputError
from icpreg.io.recordings.kitti_odometry import in_camera_frame
from icpreg.io.recordings.kitti_scans import corrected
from icpreg.io.recordings.recording import NO_POINTS, Recording, Scan, unusable
from icpreg.jit import clock
from icpreg.mapping.loops.slam import Slam, odometry_of
from icpreg.odometry.odometry import Odometry, clock_of
from icpreg.odometry.point_times import are_too_rounded, timed_points
from icpreg.runs.odometry.checkpoints import Checkpoint, pose_log
from icpreg.runs.odometry.frame_list import Frame, read_frames
from icpreg.runs.odometry.loop_files import write_corrected
from icpreg.runs.odometry.prior import Moment, PriorPath
from icpreg.runs.odometry.settings import Settings
from icpreg.runs.odometry.stamps import stamp_of
from icpreg.workers.earlier_results import stored_options

_ROUNDED_TIMES = "The point times are too rounded to deskew with. Count them from the scan's start."
_CHECKPOINT_EVERY = 3.0  # seconds: far more than one takes, and little to lose on a kill
_FIRST_CHECKPOINT = 128  # frames; on a fast machine, short sequences would otherwise get none
_READ_AHEAD = 3  # scans


def track(
    scans: Generator[Scan, None, None],
    T_camera_sensor: np.ndarray | None,
    settings: Settings,
    prior: PriorPath | None,
    folder: Path,
    checkpoint: Checkpoint,
    threads: int,
    progress: Callable[[int], None],
) -> float:
    """Go on from a checkpoint to the last scan. Returns the seconds that all of the run took."""
    kind = Slam if settings.loops else Odometry
    if checkpoint.state is None:
        tracker = kind(**stored_options(settings.odometry), threads=threads)
    else:
        tracker = kind.from_state(checkpoint.state, threads=threads)
    odometry = odometry_of(tracker) if isinstance(tracker, Slam) else tracker
    saved = clock.now()
    began = saved - checkpoint.seconds
    with pose_log(folder, checkpoint) as poses, closing(scans):
        last = _last_moment(folder)
        for done, scan in enumerate(scans, checkpoint.done + 1):
            scan = scan._replace(timestamp=stamp_of(scan, clock_of(odometry)))
            scan = scan if settings.odometry.deskew else scan._replace(times=None)
            motion = _motion_since(last, scan, odometry, prior)
            T_world_sensor, frame = _step(tracker, scan, motion)
            last = Moment(frame.frame, frame.timestamp)
            poses.add(in_camera_frame(T_world_sensor, T_camera_sensor), frame)
            if done == _FIRST_CHECKPOINT or clock.now() - saved > _CHECKPOINT_EVERY:
                poses.checkpoint(done, clock.now() - began, tracker.state())
                saved = clock.now()
            progress(done)
    if isinstance(tracker, Slam):
        write_corrected(folder, tracker, T_camera_sensor)
    return clock.now() - began


def read_ahead(
    recording: Recording, frames: Sequence[int], correct_elevation: bool
) -> Generator[Scan, None, None]:
    """A recording's scans, read and corrected on another thread while the caller works."""
    scans = recording.scans(frames)

    def read() -> Scan | None:
        scan = next(scans, None)
        return scan._replace(points=corrected(scan.points)) if scan and correct_elevation else scan

    with ThreadPoolExecutor(1, "icpreg-reader") as reader:
        try:
            pending = deque(reader.submit(read) for _ in range(_READ_AHEAD))
            while scan := pending.popleft().result():
                pending.append(reader.submit(read))
                yield scan
        finally:
            reader.submit(scans.close)  # a database must be closed by the thread that opened it


def _last_moment(folder: Path) -> Moment | None:
    rows = read_frames(folder)
    return Moment(int(rows[-1]["frame"]), float(rows[-1]["timestamp"])) if rows else None


def _motion_since(
    last: Moment | None, scan: Scan, odometry: Odometry, prior: PriorPath | None
) -> np.ndarray | None:
    if prior is None or last is None:
        return None
    times = timed_points(scan.points, scan.times)[1]
    timestamp = clock_of(odometry).tick(scan.timestamp, times).timestamp
    assert timestamp is not None
    return prior.motion(last, Moment(scan.frame, timestamp))


def _step(
    tracker: Odometry | Slam, scan: Scan, motion: np.ndarray | None
) -> tuple[np.ndarray, Frame]:
    checksum = scan.checksum
    try:
        step = tracker.update(scan.points, scan.times, timestamp=scan.timestamp, prior=motion)
    except InputError as error:
        scan = unusable(scan.frame, scan.timestamp, "unreadable", f"frame {scan.frame}: {error}")
        step = tracker.update(NO_POINTS, timestamp=scan.timestamp, prior=motion)
    assert step.timestamp is not None
    rounded = (
        not step.deskewed and scan.times is not None and are_too_rounded(scan.points, scan.times)
    )
    return step.T_world_sensor, Frame(
        frame=scan.frame,
        timestamp=step.timestamp,
        ok=step.ok and not scan.fault,
        status=scan.fault or step.status.value,
        overlap=float(step.overlap),
        rmse=float(step.rmse),
        iterations=step.iterations,
        deskewed=step.deskewed,
        message=scan.message
        or (step.message if not step.ok else _ROUNDED_TIMES if rounded else ""),
        map_restarts=step.map_restarts,
        checksum=checksum,
    )
