"""Any folder of scans: their order, their frame numbers and their times."""

from collections.abc import Generator, Sequence
from pathlib import Path

import numpy as np

from icpreg.errors import FileError
from icpreg.io.documents.trajectories import read_times
from icpreg.io.formats.clouds import read_cloud
from icpreg.io.formats.listing import scan_files
from icpreg.io.ownership import protect
from icpreg.io.recordings.recording import Recording, Scan, fingerprint, scan_of, unusable
from icpreg.io.recordings.scan_names import numbers_in_names, stamps_in_names, unix_times

# Numbers with more gaps than this share, plus two, are labels and not a count of frames.
_MOST_MISSING = 0.25


def open_scan_folder(folder: Path, columns: Sequence[str] | None = None) -> Recording:
    """Times come from `times.txt`, else from times in the names, else from the frames."""
    files, notes = scan_files(folder)
    protect(files)
    stamps = stamps_in_names(files)
    numbers = stamps or numbers_in_names(files)
    if numbers:
        numbers, files = map(list, zip(*sorted(zip(numbers, files, strict=True)), strict=True))
    times = np.array(numbers) if stamps else unix_times(numbers) if numbers else None
    frames = _frames(numbers) if numbers and times is None else range(len(files))
    if (listed := folder / "times.txt").exists():
        try:
            given = read_times(listed)
            frames, times = _frames_for(len(given), frames, numbers, listed), given
        except FileError as error:
            notes.append(f"{error}; it is not used")
    by_frame = dict(zip(frames, files, strict=True))
    clock = np.arange(frames[-1] + 1) if times is None else times

    def scans(wanted: Sequence[int]) -> Generator[Scan, None, None]:
        for frame in wanted:
            if frame not in by_frame:
                before = by_frame[max((f for f in by_frame if f < frame), default=frames[0])]
                cause = f"{folder}: the numbering skips a scan next to {before.name}"
                yield unusable(frame, clock[frame], "missing", cause)
                continue
            try:
                cloud = read_cloud(by_frame[frame], columns=columns)
                yield scan_of(frame, clock[frame], cloud, str(by_frame[frame]))
            except FileError as error:
                yield scan_of(frame, clock[frame], error, "")

    choice = [np.array(columns)] if columns else []
    return Recording(range(len(clock)), scans, fingerprint(files, clock, *choice), notes=notes)


def _frames(numbers: list[float]) -> Sequence[int]:
    """Frames from 0, with a gap wherever evenly spaced numbers skip one."""
    if len(numbers) > 1 and all(number.is_integer() and number < 2**53 for number in numbers):
        offsets = np.array(numbers, np.int64) - int(numbers[0])
        frames = offsets // np.gcd.reduce(offsets)
        if frames[-1] + 1 - len(frames) <= _MOST_MISSING * len(frames) + 2:
            return frames.tolist()
    return range(len(numbers))


def _frames_for(
    count: int, frames: Sequence[int], numbers: list[float], file: Path
) -> Sequence[int]:
    """The line of a list of `count` times that belongs to each scan."""
    if count == len(frames):
        return range(count)
    if count == frames[-1] + 1:
        return frames
    are_lines = numbers and numbers[-1] < count and all(number.is_integer() for number in numbers)
    if are_lines and (numbers[0] == 0 or numbers[-1] == count - 1):
        return [int(number) for number in numbers]
    raise FileError(file, f"has {count} times for {len(frames)} scans")
