"""Which sequences a path holds: KITTI odometry or raw, a bag, or any folder of scans."""

import math
import os
import re
from collections.abc import Generator, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from icpreg.errors import FileError, InputError
from icpreg.io.files import FilePath, naming
from icpreg.io.formats.listing import entries, scan_files
from icpreg.io.ownership import protect
from icpreg.io.recordings.bags.bag import Bag
from icpreg.io.recordings.bags.parts import METADATA, is_bag, part_files
from icpreg.io.recordings.kitti_odometry import open_sequence
from icpreg.io.recordings.kitti_raw import open_drive
from icpreg.io.recordings.recording import Recording, Scan, fingerprint, scan_of
from icpreg.io.recordings.scan_folders import open_scan_folder

_KITTI_SEQUENCE, _KITTI_DRIVE = "KITTI odometry", "KITTI raw"
_BAG, _SCANS = "ROS bag", "folder of scans"
_SEARCH_DEPTH = 3  # folders below a wrong path in which to look for what the user meant
_SEARCH_WIDTH = 20  # subfolders looked into at each level


@dataclass(frozen=True)
class Source:
    """A sequence that is yet to be opened, and the frames that a pykitti object chose."""

    name: str
    path: Path
    frames: tuple[int, ...] | None = None

    @property
    def kind(self) -> str:
        if (self.path / "velodyne").is_dir():
            return _KITTI_SEQUENCE
        if (self.path / "velodyne_points").is_dir():
            return _KITTI_DRIVE
        return _BAG if is_bag(self.path) else _SCANS

    def open(self, topic: str | None, columns: Sequence[str] | None = None) -> Recording:
        """`topic` is for a bag, and `columns` for a folder of text files."""
        if not self.path.exists():
            raise FileError(self.path, "there is no such sequence; check --sequences")
        kind = self.kind
        if columns and kind != _SCANS:
            raise FileError(self.path, "is not a folder of text files; leave out --columns")
        if kind == _BAG:
            return bag_recording(Bag(self.path, topic))
        if topic is not None:
            raise FileError(self.path, "is not a ROS bag, so it has no topics; leave out --topic")
        if kind == _KITTI_SEQUENCE:
            return open_sequence(self.path)
        if kind == _KITTI_DRIVE:
            return open_drive(self.path)
        if not _holds_scans(self.path):
            raise FileError(self.path / "velodyne", "is missing; unpack KITTI's Velodyne download")
        return open_scan_folder(self.path, columns)


def find_sources(data: Any, sequences: str | Iterable[int | str] | None = None) -> list[Source]:
    """The sequences in a path, or the one that a pykitti object stands for."""
    if not isinstance(data, str | os.PathLike):
        return _select([_from_pykitti(data)], sequences, None)
    with naming(data):
        return _find_in(data, sequences)


def _find_in(data: FilePath, sequences: str | Iterable[int | str] | None) -> list[Source]:
    path = _sequence_level(Path(os.path.abspath(data)))  # noqa: PTH100 (links keep their names)
    if not path.exists():
        raise FileError(data, "there is no such file or folder")
    if is_bag(path) and not (path.is_dir() and _sequence_folders(path)):
        return _select([Source(path.name if path.is_dir() else path.stem, path)], sequences, None)
    if not path.is_dir():
        raise FileError(data, "is not a ROS bag; for scans, give the folder that holds them")
    if _is_kitti(path) or _holds_scans(path):
        return _select([Source(path.name, path)], sequences, None)
    if members := _sequence_folders(path):
        return _select([Source(m.name, m) for m in members], sequences, members[0].parent)
    raise FileError(data, f"holds no scans; {_advice(path)}")


def _sequence_level(path: Path) -> Path:
    """The sequence that a folder inside one of KITTI's layouts belongs to."""
    if path.name == "data" and path.parent.name == "velodyne_points":
        return path.parent.parent
    if path.name == "velodyne_points" and (path / "data").is_dir():
        return path.parent
    in_layout = path.parent.parent.name == "sequences" or (path.parent / "calib.txt").exists()
    return path.parent if path.name == "velodyne" and in_layout and path.is_dir() else path


def _is_kitti(folder: Path) -> bool:
    return (folder / "velodyne").is_dir() or (folder / "velodyne_points").is_dir()


def _holds_scans(folder: Path) -> bool:
    """A root's loose files, and its `poses/00.txt`, are not scans though their suffix may be."""
    if folder.name == "poses" and (folder.parent / "sequences").is_dir():
        return False
    return bool(scan_files(folder)[0]) and not _sequence_folders(folder)


def _sequence_folders(folder: Path) -> list[Path]:
    """The sequences of an odometry root, or the drives of a raw day."""
    home = folder / "sequences" if (folder / "sequences").is_dir() else folder
    inside = [entry for entry in entries(home) if entry.is_dir() and entry.name[0] != "."]
    return [entry for entry in inside if _is_kitti(entry) or home.name == "sequences"]


def _advice(folder: Path) -> str:
    if folder.parent.name == "sequences":
        return "unpack KITTI's Velodyne download, which adds velodyne/ here"
    if _is_kitti(folder.parent) or (folder.parent / "sequences").is_dir():
        return f"did you mean {folder.parent}?"
    level = [folder]
    for _ in range(_SEARCH_DEPTH):
        below: list[Path] = []
        for parent in level[:_SEARCH_WIDTH]:
            with suppress(FileError, OSError):
                for entry in entries(parent):
                    if is_bag(entry) or (
                        entry.is_dir()
                        and (_is_kitti(entry) or _sequence_folders(entry) or _holds_scans(entry))
                    ):
                        return f"did you mean {entry}?"
                    below += [entry] if entry.is_dir() else []
        level = below
    return "give a KITTI root, sequence or raw drive, a folder of scans, or a ROS bag"


def _select(
    found: list[Source], sequences: str | Iterable[int | str] | None, home: Path | None
) -> list[Source]:
    """A wanted sequence that is not in `home` stays in the list, to fail on its own."""
    if sequences is None or sequences == "all":
        return found
    by_name = {_two_digits(source.name): source for source in found}
    wanted = list(dict.fromkeys(_sequence_names(sequences)))
    if not by_name.keys() & wanted or (home is None and len(wanted) > 1):
        names = ", ".join(source.name for source in found)
        raise FileError(home or found[0].path, f"has the sequences {names}, not {sequences}")
    return [by_name.get(name) or Source(name, Path(home or "", name)) for name in wanted]


def _sequence_names(sequences: str | Iterable[int | str]) -> Iterable[str]:
    words = re.split(r"[,\s]+", sequences) if isinstance(sequences, str) else map(str, sequences)
    for word in filter(None, words):
        if span := re.fullmatch(r"(\d{1,4})-(\d{1,4})", word):
            if int(span[1]) > int(span[2]):
                raise InputError(f"the range of sequences {word} runs backwards")
            yield from (f"{number:02}" for number in range(int(span[1]), int(span[2]) + 1))
        elif re.fullmatch(r"\w[\w.-]*", word):
            yield _two_digits(word)
        else:
            raise InputError(f"sequences must be like 00-10, 0,4,7 or all, not {word!r}")


def _two_digits(name: str) -> str:
    return f"{int(name):02}" if name.isdecimal() else name


def _from_pykitti(data: Any) -> Source:
    folder = getattr(data, "sequence_path", None) or getattr(data, "data_path", None)
    if folder is None:
        raise InputError(f"data must be a path or a pykitti object, not {type(data).__name__}")
    path, chosen = Path(folder).absolute(), getattr(data, "frames", None)
    return Source(path.name, path, None if chosen is None else tuple(sorted(set(map(int, chosen)))))


def bag_recording(bag: Bag) -> Recording:
    path, notes = bag.path, list(bag.damage)

    def scans(frames: Sequence[int]) -> Generator[Scan, None, None]:
        try:
            for frame, timestamp, cloud in bag.scans(frames):
                # A bad message has only its time of recording, which may be on another clock.
                stamp = math.nan if isinstance(cloud, FileError) else timestamp
                yield scan_of(frame, stamp, cloud, f"{path}: message {frame} of {bag.topic}")
        except FileError as error:  # nothing beyond damage can be read, not even the times
            notes.append(str(error))

    files = [path]
    if path.is_dir():
        files = entries(path) if (path / METADATA).is_file() else part_files(path)
    protect(files)
    doubt = "the bag is cut off or has a gap, so scans may be missing" if bag.damage else ""
    return Recording(range(len(bag)), scans, fingerprint(files), notes=notes, doubt=doubt)
