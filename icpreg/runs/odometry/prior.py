"""A trajectory from wheels or an INS, as the motion from each scan to the next."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from icpreg.errors import FileError
from icpreg.geometry.transforms import invert, orthonormalised
from icpreg.io.documents.trajectories import read_trajectory
from icpreg.io.recordings.recording import Recording, fingerprint
from icpreg.odometry.arcs import advanced, motion_between
from icpreg.odometry.clock import Clock
from icpreg.odometry.odometry import LONGEST_PRIOR
from icpreg.runs.odometry.stamps import stamp_of

# Between poses this many times farther apart than usual, the file says nothing of the path.
_WIDEST_GAP = 10
_LONGEST_STEP = 10.0  # seconds a scan, to tell a prior that starts late from another clock


class Moment(NamedTuple):
    frame: int
    timestamp: float


@dataclass(frozen=True)
class PriorPath:
    file: str
    poses: np.ndarray  # of the sensor
    keys: np.ndarray  # ascending times or, in a file without them, frame numbers
    timed: bool
    usual_gap: float
    notes: Sequence[str] = ()

    @property
    def fingerprint(self) -> str:
        return fingerprint([], self.keys, self.poses)

    def motion(self, before: Moment, after: Moment) -> np.ndarray | None:
        """`T_before_after`; None where the file does not cover both."""
        first, second = self._pose_at(before), self._pose_at(after)
        return None if first is None or second is None else invert(first) @ second

    def warnings(self, moments: Sequence[Moment]) -> list[str]:
        missed = [moment.frame for moment in moments if self._row_before(moment) is None]
        if not missed:
            return [*self.notes]
        return [
            *self.notes,
            f"{self.file}: has no pose for {len(missed)} of {len(moments)} scans, the first of "
            f"them frame {missed[0]}; they are predicted without it",
        ]

    def _key(self, moment: Moment) -> float:
        return moment.timestamp if self.timed else moment.frame

    def _row_before(self, moment: Moment) -> int | None:
        """A moment just beyond an end still counts, as the middle of the last sweep may be."""
        key, keys = self._key(moment), self.keys
        row = int(np.clip(np.searchsorted(keys, key) - 1, 0, len(keys) - 2))
        nearest = min(abs(key - keys[row]), abs(key - keys[row + 1]))
        bridged = keys[row] <= key <= keys[row + 1] <= keys[row] + _WIDEST_GAP * self.usual_gap
        return row if bridged or nearest < 0.75 * self.usual_gap else None

    def _pose_at(self, moment: Moment) -> np.ndarray | None:
        if (row := self._row_before(moment)) is None:
            return None
        share = (self._key(moment) - self.keys[row]) / (self.keys[row + 1] - self.keys[row])
        return self.poses[row] @ advanced(share * motion_between(*self.poses[row : row + 2]))


def read_prior(file: str, recording: Recording, frames: Sequence[int]) -> PriorPath:
    """Its poses are in the frame that the run writes: the camera's, where there is one."""
    trajectory = read_trajectory(file)
    timed = trajectory.timestamps is not None
    given = trajectory.timestamps if timed else trajectory.frames
    notes = []
    if given is None:
        counts = f"has no times, and {len(trajectory)} poses for {recording.frames.stop} frames"
        remedy = "give lines of timestamp tx ty tz qx qy qz qw"
        if len(trajectory) < recording.frames.stop:
            raise FileError(file, f"{counts}; {remedy}")
        if len(trajectory) > recording.frames.stop:  # right for the first part of a recording
            notes.append(
                f"{file}: {counts}. Each frame takes the line with its number; if the poses "
                f"have another rate or start, the results are wrong, so {remedy}"
            )
        given = np.arange(len(trajectory))
    keys, rows = np.unique(np.asarray(given, np.float64), return_index=True)
    if len(keys) < 2:
        raise FileError(file, "needs poses at two times or more, to give a motion")
    poses = np.array(trajectory.poses[rows])
    if (longest := np.abs(np.diff(poses[:, :3, 3], axis=0)).max()) > LONGEST_PRIOR:
        raise FileError(file, f"has a step of {longest:.3g} between poses; check its columns")
    for pose in poses:  # the file's digits are rounded
        pose[:3, :3] = orthonormalised(orthonormalised(orthonormalised(pose[:3, :3])))
    if recording.T_camera_sensor is not None:
        poses = poses @ recording.T_camera_sensor
    if timed:
        _check_clock(file, keys, recording, frames)
    return PriorPath(file, poses, keys, timed, float(np.median(np.diff(keys))), notes)


def _check_clock(file: str, times: np.ndarray, recording: Recording, frames: Sequence[int]) -> None:
    """A bag's times are known only as it is read, so the first scan has to stand for all."""
    with closing(recording.scans(frames[:1])) as scans:
        first = next(scans, None)
    if first is None or math.isnan(first.timestamp):
        return
    start = stamp_of(first, Clock())
    if start > times[-1] or start + _LONGEST_STEP * len(frames) < times[0]:
        raise FileError(
            file,
            f"has times from {times[0]:.3f} to {times[-1]:.3f}, but the scans start at "
            f"{start:.3f}; both must be seconds on one clock",
        )
