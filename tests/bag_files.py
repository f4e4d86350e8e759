"""Small recordings, serialised and stored by rosbags."""

import struct
from functools import cache

import numpy as np
import pytest

EPOCH = 1_700_000_000
CLOUD, LASER = "sensor_msgs/msg/PointCloud2", "sensor_msgs/msg/LaserScan"
ECHOES, POINT_LIST = "sensor_msgs/msg/MultiEchoLaserScan", "sensor_msgs/msg/PointCloud"
LIVOX = [f"{package}/msg/CustomMsg" for package in ("livox_ros_driver", "livox_ros_driver2")]

_POINT = (
    "uint32 offset_time\nfloat32 x\nfloat32 y\nfloat32 z\nuint8 reflectivity\nuint8 tag\nuint8 line"
)
_SWEEP = "std_msgs/Header header\nuint64 timebase\nuint32 point_num\nuint8 lidar_id\n"
_SWEEP += "uint8[3] rsvd\nCustomPoint[] points"


@cache
def type_store(is_ros1):
    typesys = pytest.importorskip("rosbags.typesys")
    store = typesys.get_typestore(typesys.Stores["ROS1_NOETIC" if is_ros1 else "ROS2_HUMBLE"])
    for kind in LIVOX:
        point = typesys.get_types_from_msg(_POINT, kind.replace("Msg", "Point"))
        store.register(point | typesys.get_types_from_msg(_SWEEP, kind))
    return store


def scan_points(number, count):
    return np.random.default_rng(number).uniform(1, 9, (count, 3)).astype("f4")


def serialised(kind, is_ros1, number, count=5, frame_id="lidar", **options):
    """Scan `number`, 0.1 s after the one before. A laser's ranges are the points' x."""
    store, points = type_store(is_ros1), scan_points(number, count)
    types, time = store.types, EPOCH * 10**9 + number * 10**8
    stamp = types["builtin_interfaces/msg/Time"](*divmod(time, 10**9))
    header = types["std_msgs/msg/Header"](*[number] * is_ros1, stamp, frame_id)
    if kind == CLOUD:
        fields = [types["sensor_msgs/msg/PointField"](n, 4 * i, 7, 1) for i, n in enumerate("xyz")]
        data = points.view("u1").ravel()
        message = types[kind](header, 1, count, fields, False, 12, len(data), data, True)
    elif kind == LASER:
        ranges = np.r_[points[:, 0], np.inf, np.nan, 0.05, 30].astype("f4")
        message = types[kind](header, 1, -1, -0.25, 0.001, 0.1, 0.1, 30, ranges, 2 * ranges)
    elif kind == ECHOES:
        beams = [[x, x + 1] if i % 2 else [0.05, x] for i, x in enumerate(points[:, 0])]
        ranges, intensities = (
            [types["sensor_msgs/msg/LaserEcho"](k * np.array(b, "f4")) for b in [*beams, [], [30]]]
            for k in (1, 2)
        )
        message = types[kind](header, 1, -1, -0.25, 0.001, 0.1, 0.1, 30, ranges, intensities)
    elif kind == POINT_LIST:
        rows = [types["geometry_msgs/msg/Point32"](*xyz) for xyz in points.tolist()]
        channel = types["sensor_msgs/msg/ChannelFloat32"]("intensities", 2 * points[:, 0])
        message = types[kind](header, rows, [channel])
    else:
        point = types[kind.replace("Msg", "Point")]
        rows = [point(1000 * i, *xyz, 200, 16, i % 6) for i, xyz in enumerate(points.tolist())]
        message = types[kind](header, time, count, 1, np.zeros(3, "u1"), rows)
    serialise = store.serialize_ros1 if is_ros1 else store.serialize_cdr
    return time, bytes(serialise(message, kind, **options))


def record(path, numbers, kinds=(CLOUD,), storage="SQLITE3", compression=None, count=5):
    """A ROS 1 bag if the name ends in .bag, else a ROS 2 folder. Topics are /0, /1 and so on."""
    is_ros1 = path.suffix == ".bag"
    store = type_store(is_ros1)
    from rosbags import rosbag1, rosbag2

    if is_ros1:
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = 30 * count
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
    else:
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
        if compression:
            writer.set_compression(
                rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD
            )
    with writer:
        topics = [
            writer.add_connection(f"/{i}", kind, typestore=store) for i, kind in enumerate(kinds)
        ]
        for number in numbers:
            for topic in topics:
                writer.write(topic, *serialised(topic.msgtype, is_ros1, number, count))
    return path


def early_bag(count, indexed=True):
    """A bag of version 1.2, in which each message names its own topic and type."""

    def sized(data):
        return struct.pack("<I", len(data)) + data

    def entry(data=b"", **fields):
        header = b"".join(sized(name.encode() + b"=" + value) for name, value in fields.items())
        return sized(header) + sized(data)

    topic = {"topic": b"/scan", "type": b"sensor_msgs/LaserScan"}
    body = entry(op=b"\1", md5=b"0" * 32, **topic, **{"def": b""})
    for number in range(count):
        time, data = serialised(LASER, True, number)
        sec, nsec = (struct.pack("<I", part) for part in divmod(time, 10**9))
        body += entry(data, op=b"\2", md5=b"0" * 32, sec=sec, nsec=nsec, **topic)
    magic = b"#ROSRECORD V1.2\n"
    if not indexed:
        return magic + body
    start = len(magic + entry(op=b"\3", index_pos=bytes(8)) + body)
    index = entry(
        bytes(16 * count), op=b"\4", ver=bytes(4), count=struct.pack("<I", count), **topic
    )
    return magic + entry(op=b"\3", index_pos=struct.pack("<Q", start)) + body + index
