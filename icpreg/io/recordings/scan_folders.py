"""Any folder of scans: their order, their frame numbers and their times."""

import re
from collections import Counter
from collections.abc import Generator, Sequence
from pathlib import Path

import numpy as np

from icpreg.errors import FileError
from icpreg.io.documents.trajectories import read_times
from icpreg.io.formats.clouds import CLOUD_SUFFIXES, read_cloud
from icpreg.io.ownership import protect
from icpreg.io.recordings.recording import Recording, Scan, fingerprint, scan_of, unusable
from icpreg.io.recordings.scan_names import numbers_in_names, stamps_in_names, unix_times

_NOT_SCANS = re.compile(
    r"\..*|(times|timestamps|poses|calib|readme|license|frames)([\W_].*)?", re.I
)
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


def scan_files(folder: Path) -> tuple[list[Path], list[str]]:
    """A folder's scans in natural order, and a note on any cloud that is left out.

    The scans are the files of the commonest format, and the numbered ones if most are numbered.
    """
    clouds = [
        file
        for file in entries(folder)
        if file.suffix.lower() in CLOUD_SUFFIXES
        and not _NOT_SCANS.fullmatch(file.stem)
        and not file.is_dir()
    ]
    # Labels often lie beside scans as text, one for each, so text loses a tie.
    counts = Counter(file.suffix.lower() for file in clouds)
    suffix = max(counts, key=lambda s: (counts[s], s not in (".txt", ".csv")), default="")
    scans = [file for file in clouds if file.suffix.lower() == suffix]
    numbered = [file for file in scans if re.search(r"\d", file.stem)]
    scans = numbered if 2 * len(numbered) > len(scans) else scans
    others = sorted(set(clouds) - set(scans))
    if not others:
        return scans, []
    more = f", as are {len(others) - 1} more" if others[1:] else ""
    return scans, [f"{others[0]}: is not named like the {len(scans)} scans and is left out{more}"]


def entries(folder: Path) -> list[Path]:
    """What a folder holds, in natural order: 2 before 10."""

    def natural(path: Path) -> tuple[list[int | str], str]:
        parts = re.split(r"(\d+)", path.name.casefold())
        return [int(part) if odd % 2 else part for odd, part in enumerate(parts)], path.name

    try:
        return sorted(folder.iterdir(), key=natural)
    except OSError as error:
        raise FileError(folder, f"cannot be listed: {error.strerror}") from error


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
