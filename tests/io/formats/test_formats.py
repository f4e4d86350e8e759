import csv
import struct

import numpy as np
import pytest
from cloud_files import UTM, columns, compressed_pcd, pcd, refusal, rich_cloud, saved
from scipy.spatial.transform import Rotation

from icpreg import FileError, InputError, MissingExtraError, PointCloud
from icpreg.geometry.transforms import rigid
from icpreg.io.files import atomic_write
from icpreg.io.formats.clouds import check_cloud_writable, read_cloud, write_cloud
from icpreg.io.formats.point_times import point_times

RGB = ("red", "green", "blue")
TURN = Rotation.from_rotvec([0.1, 0.2, 0.3]).as_matrix()
WKT = 'PROJCS["WGS 84 / UTM zone 32N",AUTHORITY["EPSG","32632"]]'


@pytest.fixture
def laspy():
    pytest.importorskip("lazrs")
    return pytest.importorskip("laspy")


def test_files_from_other_tools(real_data):
    with (real_data / "formats" / "expected.tsv").open() as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    for row in rows:
        try:
            points = read_cloud(real_data / "formats" / row["path"]).points
        except MissingExtraError:
            continue
        points = points[np.isfinite(points).all(axis=1)]
        centroid = [float(row[axis]) for axis in ("cx", "cy", "cz")]
        assert len(points) == int(row["n_finite"]), row["path"]
        assert np.abs(points.mean(axis=0) - centroid).max() <= 2e-7 * np.abs(points).max()


@pytest.mark.parametrize("suffix", ["ply", "pcd", "las", "laz", "csv", "xyz", "txt", "asc", "tsv"])
@pytest.mark.parametrize("crs", [WKT, "EPSG:32632+5783"])
def test_a_round_trip_keeps_points_fields_and_coordinate_system(tmp_path, request, suffix, crs):
    is_las = suffix in ("las", "laz") and request.getfixturevalue("laspy")
    cloud = rich_cloud(offset=UTM)
    cloud.metadata["crs"] = crs
    write_cloud(tmp_path / f"a.{suffix}", cloud)
    # Through PLY again, so that every field is back under its usual name and range.
    write_cloud(tmp_path / "b.ply", read_cloud(tmp_path / f"a.{suffix}"))
    again = read_cloud(tmp_path / "b.ply")
    assert np.abs(again.points - cloud.points).max() <= (1e-8 if is_las else 0)
    assert again.metadata["crs"] == crs
    for name, values in cloud.fields.items():
        assert np.array_equal(again.fields[name].astype(values.dtype), values), name


@pytest.mark.parametrize("suffix", ["ply", "pcd", "las"])
def test_an_empty_cloud_can_be_written(tmp_path, request, suffix):
    if suffix == "las":
        request.getfixturevalue("laspy")
    write_cloud(tmp_path / f"a.{suffix}", rich_cloud(0))
    assert read_cloud(tmp_path / f"a.{suffix}").points.shape == (0, 3)


@pytest.mark.parametrize("suffix", ["pcd", "pts", "xyz", "xyzn", "xyzrgb"])
def test_open3d_reads_what_we_write(tmp_path, o3d, suffix):
    cloud = rich_cloud()
    write_cloud(tmp_path / f"a.{suffix}", cloud)
    theirs = o3d.io.read_point_cloud(str(tmp_path / f"a.{suffix}"))
    assert np.array_equal(theirs.points, cloud.points.astype("f4" if suffix == "pcd" else "f8"))
    assert np.array_equal(read_cloud(tmp_path / f"a.{suffix}").points, cloud.points)
    if suffix in ("pcd", "pts", "xyzrgb"):
        assert np.allclose(theirs.colors, columns(cloud, *RGB) / 255)
    if suffix in ("pcd", "xyzn"):
        assert np.allclose(theirs.normals, columns(cloud, "nx", "ny", "nz"))


def test_pcd_at_map_coordinates_holds_doubles(tmp_path, o3d, caplog):
    points = rich_cloud(offset=UTM).points
    write_cloud(tmp_path / "a.pcd", points)
    theirs = o3d.t.io.read_point_cloud(str(tmp_path / "a.pcd"))
    assert np.array_equal(theirs.point.positions.numpy(), points)
    assert "doubles" in caplog.text


@pytest.mark.parametrize("options", [{}, {"write_ascii": True}, {"compressed": True}])
def test_pcd_as_open3d_writes_it(tmp_path, o3d, options):
    cloud = rich_cloud(3000)
    points = (cloud.points * 8).round() / 8  # repeats, so that compression finds copies
    theirs = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points))
    theirs.colors = o3d.utility.Vector3dVector(columns(cloud, *RGB) / 255)
    o3d.io.write_point_cloud(str(tmp_path / "a.pcd"), theirs, **options)
    ours = read_cloud(tmp_path / "a.pcd")
    assert np.array_equal(ours.points, points)
    assert np.array_equal(columns(ours, *RGB), columns(cloud, *RGB))


def test_pcd_with_padding_counts_and_upper_case(tmp_path):
    fields = "FIELDS h _ X Y Z _\nSIZE 2 1 4 4 8 1\nTYPE I U F F F U\nCOUNT 2 3 1 1 1 1\n"
    body = struct.pack("<2h3x2fdx", -1, 2, 3, 4, 5) * 2
    for encoding, data in (("binary", body), ("ascii", "-1 2 0 0 0 3 4 5 0\n" * 2)):
        cloud = read_cloud(saved(tmp_path, "a.pcd", pcd(2, encoding, data, fields)))
        assert cloud.points.tolist() == [[3, 4, 5]] * 2
        assert {name: v.tolist() for name, v in cloud.fields.items()} == {"h": [[-1, 2]] * 2}


def test_an_organised_pcd_keeps_its_shape_and_holes(tmp_path):
    points = np.arange(18.0).reshape(6, 3)
    points[2] = np.nan
    metadata = {"width": 3, "height": 2, "viewpoint": (1, 2, 3, 1, 0, 0, 0)}
    stamps = np.arange(6, dtype=np.uint64) + 2**60
    write_cloud(tmp_path / "a.pcd", PointCloud(points, {"t": stamps}, metadata))
    again = read_cloud(tmp_path / "a.pcd")
    assert np.array_equal(again.points, points, equal_nan=True)
    assert np.array_equal(again.fields["t"], stamps)
    assert metadata.items() <= again.metadata.items()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (pcd(10**12, "binary", bytes(24)), "it holds 2"),
        (pcd(3, "ascii", "1 2 3\n"), "it holds 1"),
        (pcd(1, "zip", ""), "DATA 'zip'"),
        (pcd(1, "binary", "", "FIELDS x y z\nSIZE 4 4\n"), "after SIZE"),
        (pcd(1, "binary", "", "FIELDS x y z h\nCOUNT 1 1 1 999999999\n"), "for one point"),
        (pcd(10**8, "binary_compressed", struct.pack("<II", 2, 12 * 10**8) + bytes(2)), "claims"),
        (compressed_pcd()[:-1], "cut off"),
        (compressed_pcd()[:-1] + b"\xff", "does not unpack"),
        (b"# on and on\n" * 100_000, "header limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_pcd_files(tmp_path, content, cause):
    assert cause in refusal(saved(tmp_path, "bad.pcd", content))


def survey(laspy, path):
    data = laspy.create(point_format=3, file_version="1.2")
    data.header.scales, data.header.offsets = np.full(3, 0.01), UTM
    data.header.vlrs.append(laspy.VLR("someone", 7, record_data=b"notes"))
    data.add_extra_dim(laspy.ExtraBytesParams("height", "i2", scales=[0.1], offsets=[0]))
    data.x, data.y, data.z = (rich_cloud().points * 50 + UTM).T
    data.classification, data.red, data.height = (
        np.arange(50) % 9,
        np.arange(50),
        np.arange(50) / 10,
    )
    data.write(path)
    return laspy.read(path)


@pytest.mark.parametrize("suffix", ["las", "laz"])
def test_las_is_rewritten_as_it_was_and_moved_without_loss(tmp_path, laspy, suffix):
    source = survey(laspy, tmp_path / f"in.{suffix}")
    cloud = read_cloud(tmp_path / f"in.{suffix}")
    write_cloud(tmp_path / f"same.{suffix}", cloud)
    same = laspy.read(tmp_path / f"same.{suffix}")
    assert same.points.array.tobytes() == source.points.array.tobytes()
    assert same.header.vlrs.get_by_id("someone")[0].record_data == b"notes"

    moved = cloud.transformed(rigid(TURN, [9e7, 0, 0]))
    write_cloud(tmp_path / f"moved.{suffix}", moved)
    written = laspy.read(tmp_path / f"moved.{suffix}")
    assert np.abs(written.xyz - moved.points).max() < 1e-7
    assert np.array_equal(written.classification, source.classification)


@pytest.mark.parametrize("suffix", ["las", "laz"])
@pytest.mark.parametrize("kind", ["3u1", "2i4", "3u8", "2f4", "7u1", "scaled"])
def test_las_with_arrays_in_its_extra_bytes(tmp_path, laspy, suffix, kind):
    header = laspy.LasHeader(version="1.4", point_format=6)
    scaling = {"scales": np.array([0.5, 0.25]), "offsets": np.array([1.0, -2.0])}
    options = {"type": "2i2", **scaling} if kind == "scaled" else {"type": kind}
    header.add_extra_dim(laspy.ExtraBytesParams("tag", **options))
    data = laspy.LasData(header)
    data.x, data.y, data.z = np.eye(3)
    data["tag"] = tags = np.arange(data["tag"].shape[1] * 3).reshape(3, -1)
    if kind == "7u1":  # a record that is simply longer than its format
        data.header.vlrs.clear()
    data.write(tmp_path / f"a.{suffix}")
    cloud = read_cloud(tmp_path / f"a.{suffix}")
    name = list(cloud.fields)[-1]
    assert np.array_equal(cloud.fields[name], tags)
    write_cloud(tmp_path / f"b.{suffix}", cloud)
    assert (
        laspy.read(tmp_path / f"b.{suffix}").points.array.tobytes() == data.points.array.tobytes()
    )
    write_cloud(tmp_path / "b.csv", cloud)
    assert np.array_equal(read_cloud(tmp_path / "b.csv").fields[f"{name}_1"], tags[:, 1])


def test_las_from_a_small_object(tmp_path, laspy, caplog):
    points = rich_cloud().points * 0.03
    points[0] = np.nan
    fields = {"scalar_intensity": np.linspace(0, 1, 50), "classification": np.full(50, 0.5)}
    fields |= {name: np.full(50, 255, np.uint8) for name in RGB}
    write_cloud(tmp_path / "a.las", PointCloud(points, fields, {"crs": "EPSG:32632"}))
    data = laspy.read(tmp_path / "a.las")
    assert np.abs(data.xyz - points[1:]).max() < 1e-10
    assert data.red.min() == data.intensity.max() == 65535
    assert np.array_equal(data.raw_intensity, fields["scalar_intensity"][1:])
    assert data.classification_2[0] == 0.5
    assert "1 non-finite" in caplog.text
    pytest.importorskip("pyproj")
    assert data.header.parse_crs().to_epsg() == 32632


@pytest.mark.parametrize("suffix", ["las", "laz"])
def test_las_that_promises_too_much(tmp_path, laspy, suffix):
    survey(laspy, tmp_path / f"in.{suffix}")
    good = (tmp_path / f"in.{suffix}").read_bytes()
    many_records, many_points = (good[:at] + b"\xff" * 4 + good[at + 4 :] for at in (100, 107))
    no_scale = good[:131] + bytes(8) + good[139:]
    assert "a scale is zero" in refusal(saved(tmp_path, f"bad.{suffix}", no_scale))
    for content in (good[:-100], good[:150], many_records, many_points):
        assert "cut off" in refusal(saved(tmp_path, f"bad.{suffix}", content))


def test_a_laz_file_may_not_expand_beyond_the_limit(tmp_path, laspy):
    write_cloud(tmp_path / "a.laz", np.random.default_rng(0).random((9000, 3)))
    good = (tmp_path / "a.laz").read_bytes()
    many = good[:247] + (50_000_000).to_bytes(8, "little") + good[255:]
    assert "bytes is 20,000,000" in refusal(saved(tmp_path, "b.laz", many))


def test_e57_scans_are_posed_and_joined(tmp_path):
    pye57 = pytest.importorskip("pye57")
    points = np.arange(12.0).reshape(4, 3)
    scan = dict(zip(("cartesianX", "cartesianY", "cartesianZ"), points.T, strict=True))
    with pye57.E57(str(tmp_path / "é.e57"), mode="w") as file:
        file.write_scan_raw(scan | {"cartesianInvalidState": np.array([0, 2, 0, 0], "b")})
        quaternion = np.roll(Rotation.from_matrix(TURN).as_quat(), 1)
        file.write_scan_raw(scan | {"intensity": np.ones(4)}, rotation=quaternion, translation=UTM)
    cloud = read_cloud(tmp_path / "é.e57")
    assert np.isnan(cloud.points[1]).all()
    assert np.allclose(cloud.points[4:], points @ TURN.T + UTM, rtol=0, atol=1e-8)
    assert cloud.fields["scan"].tolist() == cloud.fields["intensity"].tolist() == [0] * 4 + [1] * 4
    assert "cut off" in refusal(saved(tmp_path, "b.e57", (tmp_path / "é.e57").read_bytes()[:2000]))


@pytest.mark.parametrize(("name", "width"), [("a.bin", 4), ("a.bin", 5), ("a.pcd.bin", 5)])
def test_raw_scans_whose_size_fits_both_layouts(tmp_path, name, width):
    rows = np.column_stack([rich_cloud(100).points * 20, np.zeros(100), np.arange(100) % 32])
    rows = rows[:, :width].astype("<f4")
    cloud = read_cloud(saved(tmp_path, name, rows.tobytes()))
    assert np.array_equal(cloud.points, rows[:, :3])
    assert list(cloud.fields) == ["intensity", "ring"][: width - 3]
    assert "cut off" in refusal(saved(tmp_path, name, rows.tobytes()[:-4]))


def test_other_data_is_not_taken_for_a_raw_scan(tmp_path):
    path = saved(tmp_path, "a.bin", rich_cloud(100).points.tobytes())
    assert "not a KITTI or nuScenes scan" in refusal(path)


def test_npy(tmp_path):
    points, path = rich_cloud(20).points, tmp_path / "a.npy"
    records = np.rec.fromarrays(points.T, names="X,Y,Z")
    wide = np.column_stack([points, points]).astype(">f8")
    for array in (points, points.T, points.reshape(4, 5, 3), records, wide):
        np.save(path, array)
        assert np.array_equal(read_cloud(path).points, points)
    assert "cut off" in refusal(saved(tmp_path, "b.npy", path.read_bytes()[:-8]))
    for array, cause in ((points[:, :2], "shape (20, 2)"), (np.array([{}]), "not numbers")):
        np.save(path, array)
        assert cause in refusal(path)


def test_obj_and_off_keep_map_coordinates(tmp_path):
    rows = "500000.123 5400000.456 1\n500001.5 5400000 2\n500000 5400001 3\n"
    obj = "# made up\nvn 0 0 1\n" + "".join(f"v {row}\n" for row in rows.splitlines()) + "f 1 2 3\n"
    for name, text in (("a.obj", obj), ("a.off", f"OFF\n# made up\n3 1 0\n{rows}3 0 1 2\n")):
        points = read_cloud(saved(tmp_path, name, text)).points
        assert np.array_equal(points, np.loadtxt(rows.splitlines()))
    assert "cut off" in refusal(saved(tmp_path, "b.off", f"OFF\n4 1 0\n{rows}"))
    assert "line 7" in refusal(saved(tmp_path, "b.obj", obj + "v 1 2\n"))


@pytest.mark.parametrize("suffix", ["stl", "glb", "obj", "off"])
def test_meshes_as_open3d_writes_them(tmp_path, o3d, capfd, suffix):
    box, path = o3d.geometry.TriangleMesh.create_box(), tmp_path / f"a.{suffix}"
    if suffix == "glb":  # Open3D cannot read the .glb files of its older writer
        o3d.t.io.write_triangle_mesh(str(path), o3d.t.geometry.TriangleMesh.from_legacy(box))
    else:
        o3d.io.write_triangle_mesh(str(path), box.compute_triangle_normals())
    capfd.readouterr()
    assert sorted(read_cloud(path).points.tolist()) == sorted(np.array(box.vertices).tolist())
    if suffix == "stl":
        assert "cut off" in refusal(saved(tmp_path, "b.stl", path.read_bytes()[:-60]))
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    ("move", "warning"),
    [
        (lambda p: p * [1e-4, 1e-4, 5] + [8.5, 47.3, 400], "degrees"),
        (lambda p: (p * 20 + UTM).astype(np.float32), "float32"),
        (lambda p: (p * 20 + UTM).astype(np.float32).astype(float).round(2), "float32"),
        (lambda p: p * 20 + UTM, None),
        (lambda p: (p * 20 + UTM).round(2), None),
        (lambda p: (p * 40 + 2 * UTM).round() / 2, None),  # a half-metre raster
        (lambda p: (p * 1e5).astype(np.float32), None),  # a street in millimetres
        (lambda p: p * 0.03 + [8, 47, 1], None),  # a small part, far from the origin
        (lambda p: p * [0.01, 0.01, 5], None),  # a pole
    ],
)
def test_warnings_about_coordinates(tmp_path, caplog, move, warning):
    write_cloud(tmp_path / "a.ply", move(rich_cloud(500).points))
    read_cloud(tmp_path / "a.ply")
    assert len(caplog.messages) == bool(warning)
    assert not warning or (warning in caplog.text and "a.ply" in caplog.text)


def test_paths_that_cannot_be_read(tmp_path):
    assert "no such file" in refusal(tmp_path / "missing.ply")
    assert "folder" in refusal(tmp_path)
    assert ".pcd" in refusal(saved(tmp_path, "a.docx", "text"))
    assert "icpreg odometry" in refusal(saved(tmp_path, "a.bag", "#ROSBAG"))


def test_the_content_outranks_a_wrong_suffix(tmp_path):
    write_cloud(tmp_path / "a.ply", np.eye(3))
    assert np.array_equal(
        read_cloud((tmp_path / "a.ply").rename(tmp_path / "a.txt")).points, np.eye(3)
    )


def test_paths_and_arrays_that_cannot_be_written(tmp_path):
    assert "no folder" in refusal(tmp_path / "missing" / "a.ply", check_cloud_writable)
    assert "must end in" in refusal(tmp_path / "a.ptx", check_cloud_writable)
    with pytest.raises(InputError, match=r"\(5, 2\)"):
        write_cloud(tmp_path / "a.ply", np.zeros((5, 2)))
    assert not list(tmp_path.iterdir())


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = saved(tmp_path, "a.ply", "old")
    with pytest.raises(FileError, match=r"a\.ply.*no space"), atomic_write(path) as temporary:
        temporary.write_text("half")
        raise OSError(28, "No space left on device")
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_replacing_keeps_links_and_permissions(tmp_path):
    path, link = saved(tmp_path, "a.xyz", "old"), tmp_path / "link.xyz"
    path.chmod(0o640)
    link.symlink_to(path)
    write_cloud(link, np.eye(3))
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o640
    assert np.array_equal(np.loadtxt(path), np.eye(3))


def test_point_times():
    def times(**fields):
        return point_times(PointCloud(np.eye(3), fields))

    for name in ("t", "Time", "timestamp", "offset_time", "scalar_gps_time"):
        assert times(**{name: np.uint32([5, 6, 7])}).tolist() == [5, 6, 7]
    assert times(t=[0, 0, 0], timestamp=[1, 2, 3]).tolist() == [1, 2, 3]
    assert times(t=[4, 4, 4]) is None
    assert times(s=[0, 1, 0], t=[0, 0, 1]) is None
