"""The point clouds in a ROS 1 bag, a ROS 2 bag or an MCAP file."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from icpreg.cloud.point_cloud import PointCloud
from icpreg.errors import FileError, InputError, import_extra
from icpreg.io.files import FilePath, FormatError, library_errors, naming
from icpreg.io.formats.ros import from_pointcloud2
from icpreg.io.recordings.bag_storage import Message, Topic, count_messages, messages

_POINT_CLOUD = "sensor_msgs/msg/PointCloud2"
_METADATA = "metadata.yaml"


def is_bag(path: FilePath) -> bool:
    """Whether the path names a .bag, .db3 or .mcap file, or a ROS 2 bag's folder."""
    path = Path(path)
    if path.is_dir():
        stored = any(file.suffix in (".db3", ".mcap", ".zstd") for file in path.iterdir())
        return stored and (path / _METADATA).is_file()
    return path.suffix.lower() in (".bag", ".db3", ".mcap")


class Bag:
    """One PointCloud2 topic of a recording. It holds no file open, so workers can be sent it."""

    def __init__(self, path: FilePath, topic: str | None = None) -> None:
        self.path = Path(path)
        with naming(path):
            if self.path.stat().st_size == 0 and self.path.is_file():
                raise FormatError("is empty")
            with library_errors("a ROS bag"):
                counts = count_messages(self.path)
            self._topic = _choose(counts, topic)
        self.topic = self._topic.name
        self._count = counts[self._topic]

    def __len__(self) -> int:
        return self._count

    def scans(self, indices: Iterable[int]) -> Iterator[tuple[int, float, PointCloud | FileError]]:
        """(index, seconds, cloud) for ascending indices. A bad message gives its error instead.

        The time is the header's stamp or, where that is zero or unreadable, the time of recording.
        If the container itself is damaged, a FileError is raised on reaching the damage.
        """
        recorded = enumerate(self._messages())
        for index in indices:
            message = next((message for at, message in recorded if at == index), None)
            if message is None:
                raise FileError(self.path, f"is cut off: {self.topic} has no message {index}")
            try:
                cloud = self._decode(message)
            except (FormatError, InputError) as error:
                cause = f"message {index} of {self.topic}: {error}"
                yield index, 1e-9 * message.recorded, FileError(self.path, cause)
            else:
                stamp: Any = cloud.metadata["timestamp"]
                yield index, stamp or 1e-9 * message.recorded, cloud

    def _messages(self) -> Iterator[Message]:
        with naming(self.path), library_errors("a ROS bag"):
            yield from messages(self.path, self._topic)

    def _decode(self, message: Message) -> PointCloud:
        types = _message_types(message.is_ros1)
        deserialise = types.deserialize_ros1 if message.is_ros1 else types.deserialize_cdr
        with library_errors("a PointCloud2"):
            return from_pointcloud2(deserialise(message.data, _POINT_CLOUD))


@cache
def _message_types(is_ros1: bool) -> Any:
    """PointCloud2 is the same in every release, so the bag's own definitions are not needed."""
    typesys = import_extra("rosbags.typesys", "ros", "Reading a ROS bag")
    stores = typesys.Stores
    return typesys.get_typestore(stores.ROS1_NOETIC if is_ros1 else stores.ROS2_HUMBLE)


def _choose(counts: Counter[Topic], wanted: str | None) -> Topic:
    types = (_POINT_CLOUD, _POINT_CLOUD.replace("/msg/", "/"))
    clouds = sorted(topic for topic, count in counts.items() if count and topic.type in types)
    if not clouds:
        others = ", ".join(f"{topic.name} ({topic.type})" for topic in sorted(+counts)[:20])
        raise FormatError(f"has no PointCloud2 messages; its topics are: {others or 'none'}")
    chosen = [t for t in clouds if wanted is None or t.name.lstrip("/") == wanted.lstrip("/")]
    if len(chosen) == 1:
        return chosen[0]
    choices = ", ".join(f"{topic.name} ({counts[topic]} scans)" for topic in clouds)
    problem = "several PointCloud2 topics" if chosen else f"no PointCloud2 topic {wanted!r}"
    raise FormatError(f"has {problem}; choose one with --topic: {choices}")
