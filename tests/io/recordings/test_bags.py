import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from cloud_files import refusal, saved

from icpreg import FileError, InputError
from icpreg.io.formats.point_times import point_times
from icpreg.io.formats.ros import from_pointcloud2
from icpreg.io.recordings.bags.bag import Bag
from icpreg.io.recordings.bags.parts import is_bag

POINT_CLOUD = "sensor_msgs/msg/PointCloud2"
FIELDS = [("x", 0, 7), ("y", 4, 7), ("z", 8, 7), ("t", 16, 6)]  # name, offset, datatype
CONTAINERS = ["ros1", "sqlite3", "mcap", "ros1-in-mcap"]


def layout(scan, byte_order="<"):
    """Two rows of two points, with gaps in each point and after each row."""
    data = np.zeros((2, 56), np.uint8)
    for row, column in np.ndindex(2, 2):
        point = data[row, 24 * column :]
        point[:12] = np.array([scan, row, column], f"{byte_order}f4").view(np.uint8)
        point[16:20] = np.array([2 * row + column], f"{byte_order}u4").view(np.uint8)
    sizes = {"height": 2, "width": 2, "point_step": 24, "row_step": 56}
    return sizes | {"data": data.ravel(), "is_bigendian": byte_order == ">", "is_dense": True}


def points_of(scan):
    return [[scan, row, column] for row, column in np.ndindex(2, 2)]


def plain_message(byte_order="<", **changes):
    fields = [SimpleNamespace(name=n, offset=o, datatype=d, count=1) for n, o, d in FIELDS]
    header = SimpleNamespace(frame_id="lidar", stamp=SimpleNamespace(secs=3, nsecs=500_000_000))
    return SimpleNamespace(**{"header": header, "fields": fields} | layout(7, byte_order) | changes)


def serialised(is_ros1):
    """Four scans: the second has no stamp, and the third is cut off."""
    typesys = pytest.importorskip("rosbags.typesys")
    store = typesys.get_typestore(typesys.Stores["ROS1_NOETIC" if is_ros1 else "ROS2_HUMBLE"])
    types, messages = store.types, []
    for scan in range(4):
        stamp = types["builtin_interfaces/msg/Time"](0 if scan == 1 else 100 + scan, 0)
        header = types["std_msgs/msg/Header"](*([scan] if is_ros1 else []), stamp, "lidar")
        fields = [types["sensor_msgs/msg/PointField"](*field, 1) for field in FIELDS]
        message = types[POINT_CLOUD](header=header, fields=fields, **layout(scan))
        data = (store.serialize_ros1 if is_ros1 else store.serialize_cdr)(message, POINT_CLOUD)
        messages.append(((200 + scan) * 10**9, bytes(data)[: 60 if scan == 2 else None]))
    return store, messages


def record(folder, container, topics=("/points",)):
    store, messages = serialised(container.startswith("ros1"))
    if container == "ros1-in-mcap":
        return record_mcap(folder / "drive.mcap", messages, topics)
    from rosbags import rosbag1, rosbag2

    path = folder / ("drive.bag" if container == "ros1" else "drive")
    if container == "ros1":
        writer = rosbag1.Writer(path)
    else:
        plugin = rosbag2.StoragePlugin[container.upper()]
        writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
    with writer:
        other = writer.add_connection("/note", "std_msgs/msg/String", typestore=store)
        writer.write(other, 1, bytes(8))
        connections = [writer.add_connection(name, POINT_CLOUD, typestore=store) for name in topics]
        for time, data in messages:
            for connection in connections:
                writer.write(connection, time, data)
    return path


def record_mcap(path, messages, topics):
    mcap = pytest.importorskip("mcap.writer")
    with path.open("wb") as stream:
        writer = mcap.Writer(stream, chunk_size=1)
        writer.start("ros1")
        schema = writer.register_schema("sensor_msgs/PointCloud2", "ros1msg", b"")
        channels = [writer.register_channel(name, "ros1", schema) for name in topics]
        for time, data in messages:
            for channel in channels:
                writer.add_message(channel, time, data, time)
        writer.finish()
    return path


@pytest.mark.parametrize("byte_order", "<>")
@pytest.mark.parametrize("as_data", [bytes, np.ndarray.tolist, np.array])
def test_a_message_converts_in_one_call(byte_order, as_data):
    message = plain_message(byte_order)
    message.data = as_data(message.data)
    cloud = from_pointcloud2(message)
    assert cloud.points.tolist() == points_of(7)
    assert point_times(cloud).tolist() == [0, 1, 2, 3]
    assert cloud.metadata == {"width": 2, "height": 2, "frame_id": "lidar", "timestamp": 3.5}


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (plain_message(width=10**9), "cut off"),
        (plain_message(point_step=18), "beyond a point's 18 bytes"),
        (plain_message(fields=[]), "no x coordinate"),
        ("text", "not a PointCloud2"),
    ],
)
def test_bad_messages(message, cause):
    with pytest.raises(InputError, match=cause):
        from_pointcloud2(message)


def test_an_empty_message_is_an_empty_cloud():
    assert len(from_pointcloud2(plain_message(width=0, data=b""))) == 0


@pytest.mark.parametrize("container", CONTAINERS)
def test_scans_of_each_container(tmp_path, container):
    path = record(tmp_path, container)
    assert is_bag(path) and not is_bag(tmp_path.parent)
    bag = pickle.loads(pickle.dumps(Bag(path)))
    assert (bag.topic, len(bag)) == ("/points", 4)
    indices, times, clouds = zip(*bag.scans(range(4)), strict=True)
    assert indices == (0, 1, 2, 3)
    assert times == pytest.approx((100, 201, 202, 103))
    assert isinstance(clouds[2], FileError) and "message 2 of /points" in str(clouds[2])
    assert [cloud.points.tolist() for _, _, cloud in bag.scans([1, 3])] == [*map(points_of, (1, 3))]


@pytest.mark.parametrize("container", ["sqlite3", "mcap"])
def test_the_file_inside_a_ros2_bag(tmp_path, container):
    (stored,) = (file for file in record(tmp_path, container).iterdir() if is_bag(file))
    assert next(Bag(stored).scans([3]))[2].points.tolist() == points_of(3)


@pytest.mark.parametrize("container", CONTAINERS)
def test_several_topics_are_listed(tmp_path, container):
    path = record(tmp_path, container, ("/left", "/right"))
    assert "/left (4 scans), /right (4 scans)" in refusal(path, Bag)
    assert "no PointCloud2 topic '/rear'" in refusal(path, lambda path: Bag(path, "/rear"))
    assert Bag(path, "right").topic == "/right"


def test_bags_that_cannot_be_used(tmp_path):
    path = record(tmp_path, "ros1", ())
    assert "/note (std_msgs/msg/String)" in refusal(path, Bag)
    assert "cut off" in refusal(saved(tmp_path, "cut.bag", path.read_bytes()[:4200]), Bag)
    assert "no such file" in refusal(tmp_path / "missing.bag", Bag)
    for name in ("a.bag", "a.db3", "a.mcap"):
        assert "not a ROS bag" in refusal(saved(tmp_path, name, "something else"), Bag)


def test_a_cut_off_mcap_gives_what_it_holds(tmp_path):
    whole = record(tmp_path, "ros1-in-mcap").read_bytes()
    bag = Bag(saved(tmp_path, "cut.mcap", whole[: len(whole) // 4]))
    assert 0 < len(bag) < 4 and "cut.mcap: is cut off" in bag.damage[0]
    assert next(bag.scans([0]))[2].points.tolist() == points_of(0)


def test_a_real_ouster_recording(real_data):
    pytest.importorskip("rosbags")
    bag = Bag(real_data / "bags" / "ouster.mcap")
    (_, first, cloud), (_, second, _) = bag.scans(range(len(bag)))
    assert len(cloud) == 64 * 2048
    assert second - first == pytest.approx(np.ptp(point_times(cloud)) * 1e-9, abs=0.002)
    returns = cloud.fields["range"] > 0
    ranges = np.linalg.norm(cloud.points[returns], axis=1)
    assert np.allclose(ranges, cloud.fields["range"][returns] / 1000, atol=0.05)
