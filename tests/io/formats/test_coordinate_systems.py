"""LAS files keep their meaning: coordinate systems, units and withheld points."""

import json
import struct

import numpy as np
import pytest
from cloud_files import UTM, pcd, saved

import icpreg
from icpreg import PointCloud, read_cloud, write_cloud
from icpreg.io.formats.coordinate_systems import in_system_of, system_mismatch
from icpreg.io.recordings.recording import scan_of

laspy = pytest.importorskip("laspy")
CRS = pytest.importorskip("pyproj").CRS

POINTS = np.random.default_rng(0).random((20, 3)) * 50 + UTM
UTM_32 = {1024: 1, 3072: 25832}
USER_DEFINED = {1024: 1, 2048: 4326, 3072: 32767, 3075: 1, 3076: 9002}


def las(
    path, keys=None, point_format=1, wkt=None, points=POINTS, records=(), bit=False, **dimensions
):
    header = laspy.LasHeader(
        version="1.4" if point_format >= 6 or bit else "1.2", point_format=point_format
    )
    header.scales, header.offsets = np.full(3, 1e-5), points.mean(axis=0).round()
    if keys:
        words = [1, 1, 0, len(keys), *(w for key in sorted(keys) for w in (key, 0, 1, keys[key]))]
        directory = struct.pack(f"<{len(words)}H", *words)
        header.vlrs.append(laspy.VLR("LASF_Projection", 34735, record_data=directory))
        header.vlrs.append(laspy.VLR("LASF_Projection", 34736, record_data=struct.pack("<d", 9.5)))
    if wkt:
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(wkt))
    header.vlrs.extend(laspy.VLR(owner, n, record_data=text.encode()) for owner, n, text in records)
    header.global_encoding.wkt = bit
    data = laspy.LasData(header)
    data.x, data.y, data.z = points.T
    for name, values in dimensions.items():
        data[name] = values
    data.write(path)
    return read_cloud(path)


def written(tmp_path, cloud):
    write_cloud(tmp_path / "out.las", cloud)
    data = laspy.read(tmp_path / "out.las")
    assert np.abs(data.xyz - cloud.points).max() < 1e-6
    return data.header


def keys_of(header):
    return {key.id: key.value_offset for vlr in header.vlrs for key in getattr(vlr, "geo_keys", [])}


def projection_records(header):
    return [vlr.record_data_bytes() for vlr in header.vlrs if vlr.user_id == "LASF_Projection"]


@pytest.mark.parametrize(
    ("crs", "keys"),
    [
        ("EPSG:4547", {1024: 1, 3072: 4547, 3076: 9001}),
        ("EPSG:7844", {1024: 2, 2048: 7844}),
        ("EPSG:4978", {1024: 3, 2048: 4978}),
        ("EPSG:7415", {1024: 1, 3072: 28992, 3076: 9001, 4096: 5709, 4099: 9001}),
    ],
)
def test_the_kind_of_a_system_does_not_follow_from_its_number(tmp_path, crs, keys):
    assert keys_of(written(tmp_path, PointCloud(POINTS, {}, {"crs": crs}))) == keys


@pytest.mark.parametrize("keys", [UTM_32, UTM_32 | {4096: 5783}, {1024: 2, 2048: 7844}])
def test_point_format_6_gets_wkt(tmp_path, keys):
    target = las(tmp_path / "t.las", keys)
    for source in (las(tmp_path / "s.las", None, 6), las(tmp_path / "s.las", keys, 7)):
        header = written(tmp_path, in_system_of(target, source))
        assert header.global_encoding.wkt and not keys_of(header)
        assert header.parse_crs().equals(CRS(target.metadata["crs"]), ignore_axis_order=True)


@pytest.mark.parametrize(
    ("keys", "units"),
    [
        ({3072: 26918, 3076: 9002}, ["foot", "foot"]),
        ({3072: 2263, 4096: 5703, 4099: 9003}, ["US survey foot"] * 3),
        ({3072: 26918, 4099: 9002}, ["metre", "metre", "foot"]),
        ({3072: 26918, 4096: 5103}, ["metre"] * 3),  # the code of a datum
        ({3072: 26918, 4096: 5030}, ["metre"] * 3),  # a code that only GeoTIFF 1.0 has
    ],
)
def test_units_and_heights_go_with_the_system(tmp_path, keys, units):
    target = las(tmp_path / "t.las", keys)
    system = written(tmp_path, in_system_of(target, las(tmp_path / "s.las", None, 6))).parse_crs()
    assert [axis.unit_name for axis in system.axis_info] == units
    from pyproj import Transformer

    metres = 500_000 / CRS(keys[3072]).axis_info[0].unit_conversion_factor
    east = Transformer.from_crs(keys[3072], system, always_xy=True).transform(metres, 100_000)[0]
    assert east * system.axis_info[0].unit_conversion_factor == pytest.approx(500_000, abs=0.01)


def test_a_moved_cloud_has_the_targets_system_whole_or_none(tmp_path, caplog):
    source, target = las(tmp_path / "s.las", UTM_32), las(tmp_path / "t.las", USER_DEFINED)
    assert "crs" not in target.metadata
    for moved in (source, PointCloud(POINTS)):
        header = written(tmp_path, in_system_of(target, moved))
        assert projection_records(header) == projection_records(target.metadata["las"])
    for other in (source, target):
        assert not projection_records(written(tmp_path, in_system_of(PointCloud(POINTS), other)))
    assert not caplog.messages
    header = written(tmp_path, in_system_of(target, las(tmp_path / "6.las", UTM_32, 6)))
    assert not projection_records(header) and "has no coordinate system" in caplog.text


def test_wkt_for_a_file_of_an_old_version(tmp_path):
    source = las(tmp_path / "s.las", {1024: 1, 3072: 2263})
    coded, own = CRS(25832), CRS("+proj=tmerc +lon_0=7.3 +ellps=GRS80")
    targets = [las(tmp_path / "t.las", None, 6, crs.to_wkt("WKT1_GDAL")) for crs in (coded, own)]
    old, new = (written(tmp_path, in_system_of(target, source)) for target in targets)
    assert (old.version, keys_of(old)[3072], old.global_encoding.wkt) == ("1.2", 25832, False)
    assert new.version == "1.4" and new.global_encoding.wkt and not keys_of(new)
    assert new.parse_crs().equals(CRS(targets[1].metadata["crs"]))


@pytest.mark.parametrize(
    ("one", "other", "words"),
    [
        ({3072: 2263}, {3072: 26918}, "units: US survey foot and metre"),
        (USER_DEFINED, UTM_32, "units: foot and metre"),
        ({2048: 4326}, UTM_32, "units: degree and metre"),
        (UTM_32 | {4096: 6360}, UTM_32, "heights in different units"),
        ({3072: 25833}, UTM_32, "systems: ETRS89 / UTM zone 33N"),
        (UTM_32 | {4096: 5783}, UTM_32 | {4096: 3855}, "different coordinate systems"),
        (UTM_32 | {4099: 9002}, UTM_32 | {4099: 9002}, "x and y in metre but z in foot"),
        (UTM_32 | {4096: 5783}, UTM_32, ""),
        (UTM_32, None, ""),
    ],
)
def test_differences_are_named(tmp_path, one, other, words):
    found = system_mismatch("a", las(tmp_path / "a.las", one), "b", las(tmp_path / "b.las", other))
    assert words in found and bool(found) == bool(words)


@pytest.mark.parametrize("style", ["WKT1_GDAL", "WKT1_ESRI", "WKT2_2019"])
def test_one_system_in_two_spellings_is_no_difference(tmp_path, style):
    for code in (25832, 2263, 31467):
        spelt = las(tmp_path / "a.las", None, 6, CRS(code).to_wkt(style))
        assert not system_mismatch("a", spelt, "b", las(tmp_path / "b.las", {3072: code}))


@pytest.mark.parametrize(
    ("point_format", "bit", "code"), [(1, False, 25832), (1, True, 25833), (6, False, 25833)]
)
def test_the_header_chooses_between_keys_and_wkt(tmp_path, caplog, point_format, bit, code):
    cloud = las(tmp_path / "a.las", UTM_32, point_format, CRS(25833).to_wkt("WKT1_GDAL"), bit=bit)
    assert CRS(cloud.metadata["crs"]).to_epsg() == code
    assert "a.las: states two" in caplog.text and "32N" in caplog.text and "33N" in caplog.text
    header = written(tmp_path, cloud)
    assert header.parse_crs().to_epsg() == header.parse_crs(prefer_wkt=False).to_epsg() == code


def test_keys_and_wkt_that_agree_give_no_warning(tmp_path, caplog):
    las(tmp_path / "a.las", UTM_32, wkt=CRS(25832).to_wkt("WKT1_ESRI"))
    own = CRS("+proj=tmerc +lon_0=7.3 +ellps=GRS80 +units=ft").to_wkt("WKT1_GDAL")
    assert las(tmp_path / "a.las", USER_DEFINED, wkt=own).metadata["crs"] == own
    assert not caplog.messages
    las(tmp_path / "a.las", UTM_32 | {4099: 9002}, wkt=CRS(25832).to_wkt("WKT1_GDAL"))
    assert "heights in foot" in caplog.text


@pytest.mark.parametrize("keys", [None, {1024: 1, 3072: 26910}])
@pytest.mark.parametrize(
    "copy",
    [
        ("liblas", 2112, CRS(26910).to_wkt("WKT1_GDAL")),
        ("LASF_Projection", 4224, CRS(26910).to_wkt()),
        ("PDAL", 4225, CRS(26910).to_json()),
        ("vendor", 7, f"<crs>{CRS(26910).to_wkt('WKT1_ESRI')}</crs>"),
    ],
    ids=lambda copy: copy[0],
)
def test_no_copy_of_the_old_system_is_left(tmp_path, keys, copy):
    others = [("someone", 1, "notes"), ("LAStools", 30, "an index")]
    source = las(tmp_path / "s.las", keys, records=[copy, *others])
    if copy[1] in (2112, 4224):
        assert CRS(source.metadata["crs"]).to_epsg() == 26910
    for target in (las(tmp_path / "t.las", UTM_32), PointCloud(POINTS)):
        header = written(tmp_path, in_system_of(target, source))
        assert [r.user_id for r in header.vlrs if r.record_id not in (34735, 34736)] == ["someone"]


def test_a_stale_copy_of_the_wkt_is_named_and_not_copied(tmp_path, caplog):
    stale = [("PDAL", 4224, CRS(26910).to_wkt())]
    cloud = las(tmp_path / "a.las", None, 6, CRS(25832).to_wkt("WKT1_GDAL"), records=stale)
    assert "counts is ETRS89 / UTM zone 32N" in caplog.text
    assert [record.record_id for record in written(tmp_path, cloud).vlrs] == [2112]


def test_a_math_transform_is_named(tmp_path, caplog):
    las(tmp_path / "a.las", records=[("LASF_Projection", 2111, 'PARAM_MT["Affine"]')])
    assert "a.las: its record of a math transform is not applied" in caplog.text


def test_the_directions_of_waveforms_turn_with_the_points(tmp_path):
    cloud = las(tmp_path / "a.las", None, 9, x_t=np.ones(20))
    turn = [[0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    write_cloud(tmp_path / "b.las", cloud.transformed(turn, 2))
    data = laspy.read(tmp_path / "b.las")
    assert (data.x_t[0], data.y_t[0], data.z_t[0]) == (0, 2, 0)


def test_withheld_points_are_kept_but_not_fitted(tmp_path, command):
    source, target, truth = icpreg.simulate_pair("figure", overlap=1.0, angle=5, points=1500)
    flags = np.arange(4 * 1500) >= 1500
    clouds = [
        las(tmp_path / name, keys, points=np.vstack([p, *[p + 0.01] * 3]), withheld=flags)
        for name, keys, p in (("s.las", {3072: 25833}, source), ("t.las", UTM_32, target))
    ]
    run = command("register", "s.las", "t.las", "-o", "a.las", "--json")
    result = json.loads(run.out)
    alone = icpreg.register(*(cloud.points[~flags] for cloud in clouds))
    assert result["T_target_source"] == alone.T_target_source.tolist()
    np.testing.assert_allclose(alone.T_target_source, truth, atol=0.01)
    assert result["source_dropped"] == 0 and "different coordinate systems" in run.err
    aligned = laspy.read("a.las")
    assert np.array_equal(aligned.withheld, flags) and aligned.header.parse_crs().to_epsg() == 25832
    assert "Withheld     4,500" in command("info", "a.las").out
    assert np.array_equal(np.isnan(scan_of(0, 0, clouds[0], "").points[:, 0]), flags)


def test_a_pcd_says_where_the_scanner_stood(tmp_path):
    fields = "FIELDS x y z\nVIEWPOINT {} 0 1 0 0\n"
    cloud = read_cloud(saved(tmp_path, "a.pcd", pcd(1, "ascii", "1 2 3", fields.format("4 5 6"))))
    assert cloud.metadata["scanner_position"] == (4, 5, 6)
    for position, attitude in (((4, 5, 6), (0, 1, 0, 0)), (UTM + 0.1, (1, 0, 0, 0))):
        cloud.metadata["scanner_position"] = position
        write_cloud(tmp_path / "b.pcd", cloud)
        assert read_cloud(tmp_path / "b.pcd").metadata["viewpoint"] == (*position, *attitude)
    write_cloud(tmp_path / "c.pcd", POINTS - UTM)
    assert "scanner_position" not in read_cloud(tmp_path / "c.pcd").metadata


@pytest.mark.parametrize("scans", [1, 2])
def test_so_does_an_e57_file_of_one_scan(tmp_path, scans):
    pye57 = pytest.importorskip("pye57")
    scan = dict(zip(("cartesianX", "cartesianY", "cartesianZ"), np.eye(3), strict=True))
    with pye57.E57(str(tmp_path / "a.e57"), mode="w") as file:
        for _ in range(scans):
            file.write_scan_raw(scan, rotation=np.array([0.6, 0.8, 0, 0]), translation=UTM)
    position = read_cloud(tmp_path / "a.e57").metadata.get("scanner_position")
    assert position == (tuple(UTM) if scans == 1 else None)
