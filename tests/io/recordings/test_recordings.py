"""Recordings as they come: other messages, parts, cuts, odd names."""

import json
import os
import shutil
import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest
from bag_files import CLOUD, EPOCH, LASER, LIVOX, record, scan_points, serialised
from cloud_files import refusal

from icpreg import write_cloud
from icpreg.io.files import FormatError
from icpreg.io.formats.ros_scans import from_livox
from icpreg.io.recordings.bags.bag import Bag
from icpreg.io.recordings.sequences import find_sources


def opened(path, topic=None):
    (source,) = find_sources(path)
    recording = source.open(topic)
    return recording, list(recording.scans(recording.frames))


def assert_scans(scans, numbers, count=5):
    assert [scan.timestamp for scan in scans] == pytest.approx(
        [EPOCH + n / 10 for n in numbers], abs=1e-6
    )
    for scan, number in zip(scans, numbers, strict=True):
        assert np.array_equal(scan.points, scan_points(number, count))


@pytest.mark.parametrize("options", [None, {"little_endian": True}, {"little_endian": False}])
@pytest.mark.parametrize("count", [0, 1, 7])
def test_livox_messages_with_any_padding(options, count):
    for frame_id in ("f" * length for length in range(9)):
        _, data = serialised(LIVOX[1], options is None, 3, count, frame_id, **options or {})
        cloud = from_livox(data, options is None)
        assert np.array_equal(cloud.points, scan_points(3, count))
        assert cloud.fields["offset_time"].tolist() == [1000 * i for i in range(count)]
        assert cloud.fields["line"].tolist() == [i % 6 for i in range(count)]
        assert cloud.metadata == {"frame_id": frame_id, "timestamp": EPOCH + 0.3}
        with pytest.raises(FormatError, match="cut off"):
            from_livox(data[:-1], options is None)


@pytest.mark.parametrize("kind", LIVOX)
@pytest.mark.parametrize("name", ["a.bag", "a"])
def test_both_livox_drivers_in_both_kinds_of_bag(tmp_path, kind, name):
    _, scans = opened(record(tmp_path / name, range(3), [LASER, kind]))
    assert_scans(scans, range(3))
    assert (np.diff(scans[0].times) > 0).all()


@pytest.mark.parametrize("name", ["a.bag", "a"])
def test_a_laser_scan_is_a_level_cloud_of_its_returns(tmp_path, name):
    ((_, _, cloud),) = Bag(record(tmp_path / name, range(3), [CLOUD, LASER]), "/1").scans([2])
    places = scan_points(2, 5)[:, 0] * np.exp(1j * (1 - 0.25 * np.arange(5)))
    np.testing.assert_allclose(cloud.points, np.c_[places.real, places.imag, np.zeros(5)])
    np.testing.assert_allclose(cloud.fields["time"], np.arange(5) / 1000)
    np.testing.assert_allclose(cloud.fields["intensity"], 2 * abs(places))


def test_the_parts_of_a_split_bag_follow_in_time(tmp_path):
    for part, name in enumerate(["c.bag", "a.bag", "b.bag"]):
        record(tmp_path / name, range(3 * part, 3 * part + 3))
    (tmp_path / "truth.csv").write_text("1 2 3\n")
    recording, scans = opened(tmp_path)
    assert_scans(scans, range(9))
    assert_scans(list(recording.scans([4, 8])), [4, 8])
    assert not recording.doubt and not recording.notes
    shutil.copy(tmp_path / "a.bag", tmp_path / "copy.bag")
    assert "not parts of one recording" in refusal(tmp_path, Bag)


@pytest.mark.parametrize(
    ("second", "first_scan", "note"),
    [("run_2.bag", 6, "part after it is missing"), ("run_1.bag", 600, "starts 59.8 s after")],
)
def test_a_gap_between_parts_is_doubtful(tmp_path, second, first_scan, note):
    record(tmp_path / "run_0.bag", range(3))
    record(tmp_path / second, [first_scan])
    recording, scans = opened(tmp_path)
    assert len(scans) == 4 and recording.doubt and note in recording.notes[0]


@pytest.mark.parametrize(
    ("storage", "compression"),
    [
        ("SQLITE3", None),
        ("SQLITE3", "FILE"),
        ("SQLITE3", "MESSAGE"),
        ("MCAP", "STORAGE"),
        ("MCAP", "FILE"),
    ],
)
def test_ros2_bags_under_any_name_and_without_metadata(tmp_path, storage, compression):
    path = record(tmp_path / "a", range(3), storage=storage, compression=compression)
    path = path.rename(tmp_path / "run#2 ?%41")
    assert_scans(opened(path)[1], range(3))
    (path / "metadata.yaml").unlink()
    assert_scans(opened(path)[1], range(3))


def test_a_topic_of_unknown_type_and_a_part_that_is_gone(tmp_path):
    path = record(tmp_path / "a", range(3))
    with closing(sqlite3.connect(path / "a.db3")) as database, database:
        database.execute("INSERT INTO topics VALUES (2, '/x', 'acme/msg/X', 'other', '{', '')")
        database.execute(
            "INSERT INTO message_definitions VALUES (2, 'acme/msg/X', 'unknown', '', '')"
        )
        database.execute("INSERT INTO messages VALUES (9, 2, 5, x'00')")
    recording, scans = opened(path)
    assert len(scans) == 3 and not recording.doubt
    listing = path / "metadata.yaml"
    listing.write_text(listing.read_text().replace("- a.db3", "- a.db3\n  - a_1.db3"))
    recording, scans = opened(path)
    assert len(scans) == 3 and recording.doubt and "a_1.db3: no such file" in recording.notes[0]


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("a.bag", {}),
        ("a.bag", {"compression": "BZ2"}),
        ("a.bag", {"compression": "LZ4"}),
        ("a/a.mcap", {"storage": "MCAP"}),
        ("a/a.db3", {}),
    ],
)
def test_a_cut_anywhere_gives_the_whole_scans_before_it(tmp_path, file, options):
    path = record(tmp_path / file.partition("/")[0], range(12), count=1000, **options)
    whole, counts = (tmp_path / file).read_bytes(), []
    for size in sorted(np.random.default_rng(0).integers(len(whole) // 3, len(whole) * 0.9, 8)):
        (tmp_path / file).write_bytes(whole[:size])
        recording, scans = opened(path)
        assert_scans(scans, range(len(scans)), 1000)
        assert recording.doubt and "is cut off" in recording.notes[0]
        if "db3" not in file and not options.get("compression"):
            held = [serialised(CLOUD, "bag" in file, n, 1000)[1] in whole[:size] for n in range(12)]
            assert len(scans) == sum(held)
        counts.append(len(scans))
    assert counts == sorted(counts) and 0 < counts[0] < counts[-1] and counts[-1] >= 8


def test_a_ros1_recorder_that_was_killed(tmp_path):
    """It leaves no index, and a last chunk whose length is still zero."""
    whole = bytearray(record(tmp_path / "a.bag", range(4)).read_bytes())
    last = serialised(CLOUD, True, 3)[1]
    whole[whole.index(last) + len(last) :] = b""
    struct.pack_into("<Q", whole, whole.index(b"index_pos=") + 10, 0)
    struct.pack_into("<II", whole, whole.rindex(b"size=") + 5, 0, 0)
    (tmp_path / "a.bag.active").write_bytes(whole)
    recording, scans = opened(tmp_path / "a.bag.active")
    assert_scans(scans, range(4))
    assert recording.doubt


def test_a_ros2_recorder_that_was_killed(tmp_path):
    """Its last messages are still in SQLite's log."""
    path = record(tmp_path / "a", range(2))
    with closing(sqlite3.connect(path / "a.db3", isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("INSERT INTO messages VALUES (3, 1, ?, ?)", serialised(CLOUD, False, 2))
        left = shutil.copytree(path, tmp_path / "left", ignore=shutil.ignore_patterns("*.yaml"))
    assert_scans(opened(left)[1], range(3))


def test_odometry_on_a_cut_off_bag_is_doubtful(tmp_path, command):
    path = record(tmp_path / "a.bag", [0] * 4, count=2000)
    os.truncate(path, path.stat().st_size * 2 // 3)
    run = command("odometry", path, "--out", "out", "--json")
    (result,) = json.loads(run.out)["sequences"]
    assert (run.status, result["frames"]) == (1, 2) and "cut off" in result["message"]


@pytest.mark.parametrize(
    ("stems", "times"),
    [
        ("cloud_1700000000_900000000 cloud_1700000001_000000000", [0.9, 1]),
        ("1700000000_50000000 1700000000_150000000 1700000001_0", [0.05, 0.15, 1]),
        ("7_1700000000-250000_raw 8_1700000000-350000_raw", [0.25, 0.35]),
        ("1700000000.50000000 1700000000.150000000", [0.05, 0.15]),
        ("9_900000000 10_000000000", [9.9 - EPOCH, 10 - EPOCH]),
        ("1700000000_001 1700000000_002", [-EPOCH, 1 - EPOCH]),  # a start time and a counter
        ("20240101_120000 20240101_120001", [-EPOCH, 1 - EPOCH]),
    ],
)
def test_seconds_and_nanoseconds_in_names(tmp_path, stems, times):
    for place, stem in enumerate(stems.split()):
        write_cloud(tmp_path / f"{stem}.ply", np.eye(3) + place)
    _, scans = opened(tmp_path)
    assert [scan.points.min() for scan in scans] == list(range(len(times)))
    assert [scan.timestamp - EPOCH for scan in scans] == pytest.approx(times, abs=1e-6)


def test_info_describes_a_bag_and_sequences(tmp_path, command):
    record(tmp_path / "a.bag", range(0, 8, 2), [CLOUD, LIVOX[0]])
    info = json.loads(command("info", "a.bag", "--json").out)
    assert info["topics"][1] == {"name": "/1", "type": LIVOX[0], "messages": 4}
    facts = [(s["scans"], round(s["rate_hz"], 3), s["has_point_times"]) for s in info["sequences"]]
    assert info["format"] == "ROS 1 bag" and facts == [(4, 5, False), (4, 5, True)]
    command("simulate", "drive", "--scene", "room", "--frames", 3, "--rings", 2, "--columns", 30)
    text = command("info", "drive").out
    assert "KITTI odometry" in text and "00: 3 scans at 10 Hz" in text and "true poses" in text
    shutil.copytree("drive/sequences/00/velodyne", "scans")
    assert "3 scans at an unknown rate" in command("info", "scans").out
