"""The files that make up one recording, and what each of them holds."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath
from types import ModuleType
from typing import NamedTuple

from icpreg.errors import FileError, import_extra
from icpreg.io.files import FilePath, FormatError, library_errors, naming, writing
from icpreg.io.formats.listing import entries, scan_files
from icpreg.io.progress import activity
from icpreg.io.recordings.bags import mcap, ros1, sqlite
from icpreg.io.recordings.bags.contents import Message, Span, Topic, unpacking

METADATA = "metadata.yaml"

_CONTAINERS = {".bag": ros1, ".db3": sqlite, ".mcap": mcap}
_FORMATS = {ros1: "ROS 1 bag", sqlite: "ROS 2 bag", mcap: "MCAP"}
# ROS 1 records into `.bag.active`, and ROS 2 can compress each finished file.
_PART = re.compile(r"[^.].*?(\.bag|\.db3|\.mcap)(\.active|\.zstd)?", re.IGNORECASE | re.DOTALL)
_TABLES = (".csv", ".txt")
_PART_NUMBER = re.compile(r"_(\d{1,6})\.[a-z][a-z3.]+$", re.IGNORECASE)


class Survey(NamedTuple):
    """`is_listed`: a ROS 2 bag's metadata gave the parts. `damage` names each file at fault."""

    format: str
    parts: dict[Path, dict[Topic, Span]]
    is_listed: bool
    damage: list[str]

    def spans(self) -> dict[Topic, Span]:
        whole: dict[Topic, Span] = {}
        for spans in self.parts.values():
            whole |= {topic: span.joined(whole.get(topic)) for topic, span in spans.items()}
        return dict(sorted(whole.items()))


def is_bag(path: FilePath) -> bool:
    """Whether the path names a .bag, .db3 or .mcap file, or a folder of them and not of scans."""
    path = Path(path)
    if not path.is_dir():
        return bool(_PART.fullmatch(path.name))
    parts = part_files(path)
    if not parts or (path / METADATA).is_file():
        return bool(parts)
    # A bag often has a map or a few tables beside it.
    scans = [f for f in scan_files(path)[0] if f.suffix not in _TABLES or re.search(r"\d", f.stem)]
    return len(scans) <= len(parts)


def part_files(folder: Path) -> list[Path]:
    """`rosbag reindex` leaves the old file beside the new one, as `.orig.bag`."""
    files = [file for file in entries(folder) if _PART.fullmatch(file.name) and file.is_file()]
    return [file for file in files if ".orig." not in file.name] or files


def survey_bag(path: Path) -> Survey:
    """An unreadable part is noted as damage. It is an error only if no part can be read."""
    listed = _listed_files(path) if path.is_dir() else []
    files = listed or (part_files(path) if path.is_dir() else [path])
    parts, errors, damage = {}, [], [] if listed else _skipped_numbers(files)
    for file in files:
        try:
            with activity(f"Reading {file}"), _readable(file) as (container, plain):
                parts[file], is_cut = container.survey(plain)
        except FileError as error:
            errors.append(error)
            continue
        if is_cut:
            count = sum(span.messages for span in parts[file].values())
            damage.append(f"{file}: is cut off or damaged after {count:,} messages")
    if not parts:
        raise errors[0] if errors else FileError(path, "holds no ROS bag")
    name = "ROS 2 bag" if listed else _FORMATS[_container(files[0])]
    return Survey(name, parts, bool(listed), [*map(str, errors), *damage])


def part_messages(file: Path, topic: Topic) -> Iterator[Message]:
    with _readable(file) as (container, plain):
        yield from container.messages(plain, topic)


def _container(file: Path) -> ModuleType:
    if name := _PART.fullmatch(file.name):
        return _CONTAINERS[name[1].lower()]
    raise FormatError("is not a ROS bag: its name ends in none of .bag, .db3 and .mcap")


@contextmanager
def _readable(file: Path) -> Iterator[tuple[ModuleType, Path]]:
    """The container's module, and the file or an unpacked copy of it. Errors name the file."""
    with naming(file):
        if file.stat().st_size == 0:
            raise FormatError("is empty")
        with library_errors("a ROS bag"):
            if file.suffix.lower() != ".zstd":
                yield _container(file), file
                return
            with tempfile.TemporaryDirectory() as folder:
                plain = Path(folder, file.stem)
                with file.open("rb") as packed, writing(plain), plain.open("wb") as stream:
                    shutil.copyfileobj(unpacking(packed, "zstd"), stream)
                yield _container(file), plain


def _listed_files(folder: Path) -> list[Path]:
    """The parts in a ROS 2 bag's metadata. A recorder that was killed has written none."""
    if not (folder / METADATA).is_file():
        return []
    yaml = import_extra("ruamel.yaml", "ros", f"Reading {folder}").YAML(typ="safe")
    with suppress(FormatError), library_errors("YAML"):
        names = yaml.load(folder / METADATA)["rosbag2_bagfile_information"]["relative_file_paths"]
        files = [folder / PureWindowsPath(name).name for name in names]
        if any(map(Path.is_file, files)) and all(_PART.fullmatch(file.name) for file in files):
            return files
    return []


def _skipped_numbers(files: list[Path]) -> list[str]:
    """Recorders number the parts one by one."""
    numbered = {int(found[1]): file for file in files if (found := _PART_NUMBER.search(file.name))}
    if len(numbered) < len(files):
        return []
    skips = [number for number in sorted(numbered)[:-1] if number + 1 not in numbered]
    return [f"{numbered[number]}: the part after it is missing" for number in skips]
