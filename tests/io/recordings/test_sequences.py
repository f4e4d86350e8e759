"""Finding and opening data sets, without running the odometry."""

import shutil

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from icpreg import FileError, InputError
from icpreg.io.recordings.kitti_odometry import calibration_values
from icpreg.io.recordings.kitti_scans import corrected
from icpreg.io.recordings.sequences import find_sources
from icpreg.runs.simulate import write_drive
from icpreg.workers.tasks import ignore_progress


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    root = tmp_path_factory.mktemp("kitti")
    write_drive(root, "00", False, ignore_progress, scene="room", frames=14, rings=2, columns=50)
    return root


@pytest.fixture
def root(template, tmp_path):
    return shutil.copytree(template, tmp_path / "dataset")


def opened(path):
    (source,) = find_sources(path)
    recording = source.open(None)
    return recording, list(recording.scans(recording.frames))


def folder_of(path, names):
    """Each scan's x is its place in `names`."""
    for place, name in enumerate(names):
        (path / name).write_text(f"{place} 0 0\n{place} 1 0\n{place} 0 1\n")
    return path


@pytest.mark.parametrize("level", ["", "sequences", "sequences/00", "sequences/00/velodyne"])
def test_every_level_of_a_kitti_root_finds_the_sequence(root, level):
    recording, scans = opened(root / level)
    assert len(scans) == len(recording.truth) == 14 and not recording.notes


@pytest.mark.parametrize("level", ["..", "poses"])
def test_a_wrong_level_gets_the_right_one(root, level):
    with pytest.raises(FileError, match=r"holds no scans; did you mean .*dataset\?"):
        find_sources(root / level)


def test_choosing_sequences(root):
    for name in ("04", "07", "10"):
        shutil.copytree(root / "sequences/00", root / "sequences" / name)

    def names(sequences):
        return " ".join(source.name for source in find_sources(root, sequences))

    assert names("all") == names(None) == "00 04 07 10"
    assert names("0,4, 7") == names([0, "04", 7, 4]) == "00 04 07"
    assert names("07-10") == "07 08 09 10"
    with pytest.raises(FileError, match="has the sequences 00, 04, 07, 10, not 5"):
        names("5")
    with pytest.raises(InputError, match="like 00-10"):
        names("0,../x")


def test_bad_scans_keep_their_frames(root):
    scans = root / "sequences/00/velodyne"
    for frame in (0, 4, 13):
        (scans / f"{frame:06}.bin").unlink()
    for frame, size in ((6, 1001), (8, 0), (10, 320)):
        (scans / f"{frame:06}.bin").write_bytes((scans / f"{frame:06}.bin").read_bytes()[:size])
    _, read = opened(root)
    faults = {scan.frame: scan.fault for scan in read if scan.fault}
    missing = dict.fromkeys((0, 4, 13), "missing")
    assert faults == {**missing, 6: "unreadable", 8: "empty", 10: "partial"}
    assert all(f"{frame:06}.bin" in read[frame].message for frame in faults)
    np.testing.assert_allclose([scan.timestamp for scan in read], np.arange(14) / 10)
    assert read[12].points.tobytes() == (scans / "000012.bin").read_bytes()


def test_an_excerpt_of_a_sequence_is_not_padded(root):
    for frame in range(3, 14):
        (root / f"sequences/00/velodyne/{frame:06}.bin").unlink()
    recording, scans = opened(root)
    assert len(scans) == 3 and "only scans 0 to 2 of 14" in recording.notes[0]


@pytest.mark.parametrize(
    ("name", "lines", "note", "scored"),
    [
        ("sequences/00/calib.txt", 4, "calib.txt: has no line Tr", False),
        ("sequences/00/times.txt", None, "times.txt: no such file", True),
        ("sequences/00/times.txt", 9, "times.txt: has 9 times for 14", True),
        ("poses/00.txt", None, "00.txt: no such file", False),
        ("poses/00.txt", 13, "00.txt: has 13 poses for 14", False),
    ],
)
def test_missing_companions_are_noted(root, name, lines, note, scored):
    kept = (root / name).read_text().splitlines(keepends=True)[:lines]
    (root / name).write_text("".join(kept)) if lines else (root / name).unlink()
    recording, scans = opened(root)
    assert len(recording.notes) == 1 and note in recording.notes[0]
    assert (recording.truth is not None) == scored and scans[13].timestamp == pytest.approx(1.3)
    assert bool(recording.doubt) == ("calib" in name)


@pytest.mark.parametrize(
    "content",
    [
        "Kalibrierung für 00\r\n\r\nTr: 1.5 -2 3e-1\r\n".encode("utf-16"),
        b"# Tr: 9 9 9\nTr_imu: 9 9 9\nTR:;1,5;-2;3e-1;;\n",
        b'"Tr:",1.5,-2,0.3\n',
        b"Tr = 1,5\t-2\t0,3 # measured\n",
    ],
)
def test_calibration_as_people_save_it(tmp_path, content):
    (tmp_path / "calib.txt").write_bytes(content)
    assert calibration_values(tmp_path / "calib.txt", "Tr", 3).tolist() == [1.5, -2, 0.3]


def test_only_real_scans_count_as_kittis(root):
    assert not opened(root)[0].real_kitti
    (root / "sequences/00/simulation.json").unlink()
    assert opened(root)[0].real_kitti


def test_the_correction_turns_each_point_upwards():
    points = np.random.default_rng(0).normal(0, 20, (500, 3))
    axes = np.cross(points, (0, 0, 1))
    axes *= np.radians(0.205) / np.linalg.norm(axes, axis=1, keepdims=True)
    np.testing.assert_allclose(corrected(points), Rotation.from_rotvec(axes).apply(points))
    assert not corrected(np.zeros((1, 4), np.float32)).any()


@pytest.mark.parametrize(
    ("names", "places", "times"),
    [
        (["s1.xyz", "s2.XYZ", "s10.xyz"], [0, 1, 2], [0, 1, 2]),
        (["a.xyz", "B.xyz", "c.xyz"], [0, 1, 2], [0, 1, 2]),
        (["5.xyz", "10.xyz", "20.xyz", "map.xyz", "._5.xyz"], [0, 1, None, 2], [0, 1, 2, 3]),
        (["1700000000.25.xyz", "1700000000.5.xyz"], [0, 1], [1700000000.25, 1700000000.5]),
        (["a_1700000000000000.xyz", "a_1700000000500000.xyz"], [0, 1], [1.7e9, 1700000000.5]),
        (["v1.2.xyz", "v1.10.xyz"], [0, 1], [0, 1]),
    ],
)
def test_the_order_and_times_of_a_folder(tmp_path, names, places, times):
    _, scans = opened(folder_of(tmp_path, names))
    assert [None if scan.fault else scan.points[0, 0] for scan in scans] == places
    assert [scan.timestamp for scan in scans] == times


def test_a_folders_times_stay_with_their_scans(tmp_path):
    folder_of(tmp_path, ["1.txt", "2.txt", "4.txt"])
    (tmp_path / "times.txt").write_text("0.5\n1.5\n2.5\n3.5\n4.5\n")
    _, scans = opened(tmp_path)
    assert [scan.timestamp for scan in scans if not scan.fault] == [1.5, 2.5, 4.5]


def test_a_raw_drive_has_pykittis_poses_even_with_files_missing(real_data, tmp_path):
    pykitti = pytest.importorskip("pykitti")
    data = pykitti.raw(str(real_data / "kitti-raw"), "2011_09_26", "0013")
    poses = np.array([packet.T_w_imu for packet in data.oxts]) @ np.linalg.inv(
        data.calib.T_velo_imu
    )
    day = shutil.copytree(real_data / "kitti-raw/2011_09_26", tmp_path / "2011_09_26")
    (day / data.drive / "oxts/data/0000000003.txt").unlink()
    (day / data.drive / "velodyne_points/data/0000000005.bin").unlink()
    recording, scans = opened(day)
    expected = np.delete(np.linalg.inv(poses[0]) @ poses, 3, axis=0)
    np.testing.assert_allclose(recording.truth.poses, expected, atol=1e-5)
    assert recording.truth.frames.tolist() == [0, 1, 2, *range(4, 12)]
    assert scans[5].fault == "missing" and np.array_equal(scans[6].points, data.get_velo(6))
