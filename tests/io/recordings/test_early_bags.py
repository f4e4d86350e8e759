"""Bags of early recorders, and the rarer messages that hold scans."""

import struct

import numpy as np
import pytest
from bag_files import ECHOES, EPOCH, LASER, POINT_LIST, early_bag, record, scan_points
from cloud_files import refusal, saved

from icpreg.io.recordings.bags.bag import Bag


def clouds(path):
    bag = Bag(path)
    assert not bag.damage
    scans = list(bag.scans(range(len(bag))))
    assert np.allclose([time - EPOCH for _, time, _ in scans], 0.1 * np.arange(len(bag)), atol=1e-5)
    return [cloud for *_, cloud in scans]


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        assert np.array_equal(ours.points, theirs.points)
        assert all(np.array_equal(ours.fields[n], theirs.fields[n]) for n in ("time", "intensity"))


@pytest.mark.parametrize("compression", [None, "BZ2"])
def test_index_records_that_overstate_their_length(tmp_path, compression):
    whole = record(tmp_path / "a.bag", range(9), [LASER], compression=compression)
    data, at = bytearray(whole.read_bytes()), 13
    while at < len(data):
        middle = at + 4 + struct.unpack_from("<I", data, at)[0]
        (size,) = struct.unpack_from("<I", data, middle)
        if b"op=\x04" in data[at:middle]:
            struct.pack_into("<I", data, middle, size // 12 * 20)
        at = middle + 4 + size
    assert data != whole.read_bytes()
    assert_same(clouds(saved(tmp_path, "b.bag", bytes(data))), clouds(whole))


@pytest.mark.parametrize("indexed", [True, False])
def test_version_1_2(tmp_path, indexed):
    content = early_bag(4, indexed)
    expected = clouds(record(tmp_path / "a.bag", range(4), [LASER]))
    assert_same(clouds(saved(tmp_path, "b.bag", content)), expected)
    cut = Bag(saved(tmp_path, "c.bag", content[: len(content) * 2 // 3]))
    assert len(cut) == 2 and "cut off" in cut.damage[0]
    older = saved(tmp_path, "d.bag", content.replace(b"V1.2", b"V1.1"))
    assert "version 2.0 or 1.2" in refusal(older, Bag)


@pytest.mark.parametrize("name", ["a.bag", "a"])
def test_each_beam_gives_its_first_valid_echo(tmp_path, name):
    expected = clouds(record(tmp_path / "single.bag", range(3), [LASER]))
    assert_same(clouds(record(tmp_path / name, range(3), [ECHOES])), expected)


@pytest.mark.parametrize("name", ["a.bag", "a"])
def test_the_old_point_cloud_message(tmp_path, name):
    found = clouds(record(tmp_path / name, range(3), [POINT_LIST]))
    assert np.array_equal([c.points for c in found], [scan_points(k, 5) for k in range(3)])
    assert np.array_equal(found[2].fields["intensity"], 2 * found[2].points[:, 0])
