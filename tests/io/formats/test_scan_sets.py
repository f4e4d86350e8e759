"""PTX and E57, whose scans each have a pose."""

import numpy as np
import pytest
from cloud_files import UTM, columns, ptx, refusal, rich_cloud, saved
from scipy.spatial.transform import Rotation

from icpreg import InputError, PointCloud, read_cloud, write_cloud
from icpreg.errors import DiskFullError
from icpreg.geometry.transforms import apply, rigid
from icpreg.io.formats.clouds import read_scan, scan_poses
from icpreg.io.formats.listing import scan_files

POSES = [rigid(Rotation.random(random_state=k).as_matrix(), UTM + k) for k in range(3)]
GRID = np.random.default_rng(0).uniform(1, 5, (6, 3)) * (np.arange(6) != 4)[:, None]
RETURNS = np.where(GRID.any(axis=1, keepdims=True), GRID, np.nan)
XYZ = ("cartesianX", "cartesianY", "cartesianZ")


def assert_close(found, expected):
    assert np.allclose(found, expected, rtol=0, atol=1e-7, equal_nan=True)


@pytest.fixture
def pye57():
    return pytest.importorskip("pye57")


@pytest.mark.parametrize("extra", ["", " 0.5", " 0.5 10 20 30"])
@pytest.mark.parametrize(
    "spelt",
    [str.encode, lambda text: text.replace(".", ",").replace("\n", " \r\n\r\n").encode("utf-16")],
    ids=["plain", "windows"],
)
def test_ptx_scans_are_posed_together_and_alone(tmp_path, extra, spelt):
    path = saved(tmp_path, "a.ptx", spelt("".join(ptx(GRID, pose, 3, extra) for pose in POSES)))
    cloud = read_cloud(path)
    assert_close(cloud.points, np.vstack([apply(pose, RETURNS) for pose in POSES]))
    assert columns(cloud, "scan", "column", "row")[10].tolist() == [1, 1, 1]
    assert [values[0] for values in cloud.fields.values()][:-3] == [*map(float, extra.split())]
    assert_close(scan_poses(path), POSES)
    assert_close(read_scan(path, 2, "a").points, RETURNS)


def test_a_ptx_file_of_many_blocks(tmp_path):
    points = np.random.default_rng(0).uniform(1, 5, (3000, 3))
    path = saved(tmp_path, "a.ptx", "".join(ptx(points + k, POSES[k], 30) for k in range(3)))
    assert_close(read_scan(path, 2, "a").points, points + 2)
    assert "line 9030 has 2 values" in refusal(
        saved(tmp_path, "b.ptx", path.read_text().rsplit(" ", 2)[0])
    )


def test_the_matrix_places_a_ptx_scan_whatever_the_lines_above_it_say(tmp_path, caplog):
    scaled = POSES[0] @ np.diag([0.3048] * 3 + [1])
    cloud = read_cloud(path := saved(tmp_path, "a.ptx", ptx(GRID, scaled, 2, position=(1, 2, 3))))
    assert_close(cloud.points, apply(scaled, RETURNS))
    assert_close(apply(scan_poses(path)[0], read_scan(path, 0, "a").points), cloud.points)
    assert cloud.metadata["scanner_position"] == tuple(UTM) and not caplog.messages
    cloud = read_cloud(saved(tmp_path, "b.ptx", ptx(GRID, np.eye(4), 2, position=(1, 2, 3))))
    assert "scanner_position" not in cloud.metadata and "read as they stand" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ptx(GRID, POSES[0], 3).replace("2\n", "3\n", 1), "promises 9 points, it holds 6"),
        (ptx(GRID, POSES[0], 3).replace("2\n", "1\n", 1), "line 14 should hold 1"),
        (ptx(GRID, POSES[0], 3).replace("2\n", "4000000000\n", 1), "it holds 6"),
        (ptx(GRID, POSES[0], 3)[:-5], "fewer than the 4 values"),
        (ptx(GRID, POSES[0], 3) + "2\n3\n", "within the header"),
        (ptx(GRID, POSES[0].T, 3), "translation in the last row"),
        ("1 2 3\n", "not PTX"),
    ],
    ids=range(7),
)
def test_ptx_files_that_are_refused(tmp_path, content, cause):
    assert cause in refusal(saved(tmp_path, "a.ptx", content))


@pytest.mark.parametrize(("zeros", "shift", "lost"), [(2, 0, 2), (2, 5, 2), (1, 5, 0)])
def test_unflagged_zeros_in_e57_are_no_returns(tmp_path, pye57, zeros, shift, lost):
    points = np.vstack([np.zeros((zeros, 3)), np.eye(3)])
    with pye57.E57(str(path := tmp_path / "a.e57"), mode="w") as file:
        file.write_scan_raw(dict(zip(XYZ, points.T, strict=True)), translation=np.full(3, shift))
    for cloud in (read_cloud(path), read_scan(path, 0, "a")):
        assert np.isnan(cloud.points).any(axis=1).sum() == lost


def test_e57_is_written_with_a_pose_for_each_scan(tmp_path, pye57):
    text = "".join(ptx(GRID, pose, 3, " 0.5 10 20 30") for pose in POSES)
    turn = rigid(Rotation.from_euler("z", 1).as_matrix(), (1, 2, 3))
    moved = read_cloud(saved(tmp_path, "a.ptx", text)).transformed(turn)
    write_cloud(tmp_path / "é.e57", moved)
    with pye57.E57(str(tmp_path / "é.e57")) as file:
        assert file.scan_count == 3
        for number, pose in enumerate(POSES):
            header, scan = file.get_header(number), file.read_scan_raw(number)
            assert_close(rigid(header.rotation_matrix, header.translation), turn @ pose)
            assert_close(np.column_stack([scan[axis] for axis in XYZ]), GRID)
            assert scan["cartesianInvalidState"].tolist() == [0, 0, 0, 0, 2, 0]
            assert (scan["colorBlue"][0], scan["rowIndex"][2], header.rowMaximum) == (30, 2, 2)
    assert_close(read_cloud(tmp_path / "é.e57").points, moved.points)


@pytest.mark.usefixtures("pye57")
@pytest.mark.parametrize("count", [0, 1, 70_000])
@pytest.mark.parametrize("metadata", [{}, {"scanner_position": UTM}, {"scan_poses": {0: POSES[1]}}])
def test_e57_keeps_map_coordinates_and_its_own_fields(tmp_path, caplog, count, metadata):
    cloud = rich_cloud(count, UTM)
    cloud.fields["timestamp"] = cloud.fields.pop("time")
    cloud.metadata = metadata | {"crs": "EPSG:25832"}
    write_cloud(tmp_path / "a.e57", cloud)
    back = read_cloud(tmp_path / "a.e57")
    assert caplog.messages == [f"{tmp_path / 'a.e57'}: this format has no place for label"]
    assert_close(back.points, cloud.points)
    assert set(cloud.fields) - set(back.fields) == {"label"}
    assert all(np.allclose(v, cloud.fields[n], 0, 1e-6) for n, v in back.fields.items())
    assert back.metadata["crs"] == "EPSG:25832"
    assert ("scanner_position" in back.metadata) == bool(metadata)


@pytest.mark.usefixtures("pye57")
def test_what_e57_cannot_take(tmp_path, caplog):
    with pytest.raises(InputError, match="finite 4x4"):
        write_cloud(tmp_path / "a.e57", PointCloud(GRID, {}, {"scan_poses": {0: np.eye(3)}}))
    assert not list(tmp_path.iterdir())
    pytest.importorskip("pyproj")
    write_cloud(tmp_path / "a.e57", PointCloud(GRID, {}, {"crs": "EPSG:2263"}))
    assert "E57 is in metres, but these coordinates stay in US survey foot" in caplog.text


def test_exports_beside_scans_are_not_the_scans(tmp_path):
    names = [saved(tmp_path, f"{k}.{suffix}", "") for suffix in ("xyz", "vtk") for k in range(2)]
    assert scan_files(tmp_path)[0] == names[:2]


@pytest.mark.usefixtures("pye57")
def test_a_full_disk_leaves_the_old_e57_file(tmp_path):
    resource, path = pytest.importorskip("resource"), saved(tmp_path, "a.e57", "old")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, before[1]))
    try:
        with pytest.raises(DiskFullError):
            write_cloud(path, rich_cloud(70_000).points)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"
