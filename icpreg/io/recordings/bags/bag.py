"""The scans of one topic in a ROS recording."""

import logging
import re
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.errors import FileError, InputError, import_extra
from icpreg.io.files import FilePath, FormatError, library_errors, naming
from icpreg.io.formats.ros import from_pointcloud2
from icpreg.io.formats.ros_scans import (
    from_laser_scan,
    from_livox,
    from_multi_echo,
    from_point_list,
)
from icpreg.io.recordings.bags.contents import Message, Span, Topic, unpacked
from icpreg.io.recordings.bags.parts import Survey, part_messages, survey_bag

log = logging.getLogger(__name__)

_LIVOX = r"\w*livox\w*/msg/CustomMsg"
# The types that hold scans. Without a choice, a topic of the first type that occurs is taken.
_SCAN_TYPES = {
    "sensor_msgs/msg/PointCloud2": from_pointcloud2,
    _LIVOX: None,  # it is read from its bytes
    "sensor_msgs/msg/LaserScan": from_laser_scan,
    "sensor_msgs/msg/MultiEchoLaserScan": from_multi_echo,
    "sensor_msgs/msg/PointCloud": from_point_list,
}
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"  # ROS 2 can compress each message; CDR starts with a zero
# Scan periods by which the parts of one recording may overlap, or lie apart.
_MOST_OVERLAP, _LONGEST_GAP = 2, 20


class Bag:
    """One topic of scans. It holds no file open, so workers can be sent it.

    Attributes:
        damage: what is missing from the recording, with the file at fault.
    """

    def __init__(
        self, path: FilePath, topic: str | None = None, survey: Survey | None = None
    ) -> None:
        self.path = Path(path)
        survey = survey or survey_bag(self.path)
        with naming(path):
            self._topic = _choose(survey, topic)
            self._parts = [
                (file, spans[self._topic])
                for file, spans in survey.parts.items()
                if self._topic in spans
            ]
            self.damage = list(survey.damage)
            if not survey.is_listed:
                self._parts.sort(key=lambda part: part[1].first)
                self.damage += _gaps(self._parts)
        self.topic = self._topic.name

    def __len__(self) -> int:
        return sum(span.messages for _, span in self._parts)

    def scans(self, indices: Iterable[int]) -> Iterator[tuple[int, float, PointCloud | FileError]]:
        """(index, seconds, cloud) for ascending indices. A bad message gives its error instead.

        The time is the header's stamp or, where that is zero or unreadable, the time of recording.
        If the container itself is damaged, a FileError is raised on reaching the damage.
        """
        recorded: Iterator[tuple[int, Message]] | None = None
        for index in indices:
            recorded = recorded or self._messages(index)
            message = next((message for at, message in recorded if at == index), None)
            if message is None:
                raise FileError(self.path, f"is cut off: {self.topic} has no message {index}")
            try:
                cloud = _decode(message, self._topic.type)
            except (FormatError, InputError) as error:
                cause = f"message {index} of {self.topic}: {error}"
                yield index, 1e-9 * message.recorded, FileError(self.path, cause)
            else:
                stamp: Any = cloud.metadata["timestamp"]
                yield index, stamp or 1e-9 * message.recorded, cloud

    def _messages(self, first: int) -> Iterator[tuple[int, Message]]:
        """Numbered messages, from the part that holds number `first` on."""
        start = 0
        for file, span in self._parts:
            if start + span.messages > first:
                yield from enumerate(islice(part_messages(file, self._topic), span.messages), start)
            start += span.messages


def holds_scans(topic: Topic) -> bool:
    return any(re.fullmatch(kind, topic.type) for kind in _SCAN_TYPES)


def _decode(message: Message, kind: str) -> PointCloud:
    with library_errors(f"a {kind.rpartition('/')[2]}"), np.errstate(all="ignore"):
        data = message.data
        if not message.is_ros1 and data[:4] == _ZSTD_MAGIC:
            data = unpacked(data, "zstd")
        if (convert := _SCAN_TYPES.get(kind)) is None:
            return from_livox(data, message.is_ros1)
        types = _message_types(message.is_ros1)
        deserialise = types.deserialize_ros1 if message.is_ros1 else types.deserialize_cdr
        return convert(deserialise(data, kind))


@cache
def _message_types(is_ros1: bool) -> Any:
    """The standard types are the same in every release, so a bag's definitions are not needed."""
    typesys = import_extra("rosbags.typesys", "ros", "Reading a ROS bag")
    stores = typesys.Stores
    return typesys.get_typestore(stores.ROS1_NOETIC if is_ros1 else stores.ROS2_HUMBLE)


def _choose(survey: Survey, wanted: str | None) -> Topic:
    spans = survey.spans()
    usable = list(filter(holds_scans, spans))
    if not usable:
        others = ", ".join(f"{topic.name} ({topic.type})" for topic in list(spans)[:20])
        problem = (
            "has no PointCloud2, Livox CustomMsg, LaserScan, MultiEchoLaserScan or PointCloud "
            "messages"
        )
        raise FormatError(
            "; ".join([problem, f"its topics are: {others or 'none'}", *survey.damage])
        )
    named = [t for t in usable if wanted is None or t.name.lstrip("/") == wanted.lstrip("/")]
    by_type = ([t for t in named if re.fullmatch(kind, t.type)] for kind in _SCAN_TYPES)
    chosen = next(filter(None, by_type), [])
    choices = ", ".join(f"{topic.name} ({spans[topic].messages} scans)" for topic in usable)
    if len(chosen) != 1:
        kinds = " or ".join(sorted({t.type.rpartition("/")[2] for t in chosen or usable}))
        problem = f"several {kinds} topics" if chosen else f"no {kinds} topic {wanted!r}"
        raise FormatError(f"has {problem}; choose one with --topic: {choices}")
    if len(named) > 1:
        log.info("Reading %s; --topic chooses among %s", chosen[0].name, choices)
    return chosen[0]


def _gaps(parts: list[tuple[Path, Span]]) -> list[str]:
    """Where the files of a folder do not follow on from each other, as parts of one bag do."""
    steps = sum(span.messages - 1 for _, span in parts)
    period = sum(span.last - span.first for _, span in parts) / steps if steps else np.inf
    gaps = []
    for (earlier, before), (file, span) in pairwise(parts):
        gap = span.first - before.last
        if gap < -_MOST_OVERLAP * period or span == before:
            raise FormatError(
                f"holds {earlier.name} and {file.name}, which overlap in time and so are not "
                "parts of one recording; give one of them"
            )
        if gap > _LONGEST_GAP * period:
            gaps.append(
                f"{file}: starts {1e-9 * gap:.1f} s after {earlier.name} ends; "
                "a part is missing, or they are separate recordings"
            )
    return gaps
