import struct
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from cloud_files import FACES, UTM, XYZ, columns, ply, refusal, rich_cloud, saved

from icpreg import PointCloud
from icpreg.geometry.transforms import rigid
from icpreg.io.formats.clouds import read_cloud, write_cloud
from icpreg.io.text.decimals import parse_decimals

ENCODINGS = [{"text": True}, {"byte_order": "<"}, {"byte_order": ">"}]
QUARTER_TURN = rigid([[0, -1, 0], [1, 0, 0], [0, 0, 1]], UTM)


@pytest.fixture
def plyfile():
    return pytest.importorskip("plyfile")


def mesh_elements(plyfile, coordinate, sizes):
    kinds = [(n, coordinate) for n in "xyz"] + [(n, "f4") for n in ("nx", "ny", "nz")]
    vertices = np.zeros(9, [("id", "i2"), *kinds, ("red", "u1")])
    for index, name in enumerate(vertices.dtype.names):
        vertices[name] = np.arange(9) * 1.25 + index
    faces = np.empty(len(sizes), [("vertex_indices", "O"), ("quality", "f4")])
    for row, size in enumerate(sizes):
        faces[row] = (np.arange(row, row + size, dtype="i4"), row)
    describe = plyfile.PlyElement.describe
    return describe(vertices, "vertex"), describe(faces, "face")


@pytest.mark.filterwarnings("ignore:loadtxt")  # plyfile, on a face with no corners
@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("coordinate", ["f4", "f8"])
@pytest.mark.parametrize(("sizes", "order"), [((3, 3, 3), 1), ((3, 4, 0, 5), 1), ((4, 3), -1)])
def test_a_moved_mesh_is_still_a_mesh(tmp_path, plyfile, encoding, coordinate, sizes, order):
    vertices, faces = mesh_elements(plyfile, coordinate, sizes)
    source = plyfile.PlyData([vertices, faces][::order], comments=["by hand"], **encoding)
    source.write(tmp_path / "in.ply")
    cloud = read_cloud(tmp_path / "in.ply")
    assert np.array_equal(cloud.points.T, [vertices[axis] for axis in "xyz"])
    assert cloud.fields["id"].dtype == np.int16

    write_cloud(tmp_path / "out.ply", cloud.transformed(QUARTER_TURN))
    moved = plyfile.PlyData.read(tmp_path / "out.ply")
    assert np.array_equal(moved["vertex"]["y"], vertices["x"].astype(float) + UTM[1])
    assert np.array_equal(moved["vertex"]["nx"], -vertices["ny"])
    assert np.array_equal(moved["vertex"]["red"], vertices["red"])
    assert [list(row) for row in moved["face"]["vertex_indices"]] == [
        list(row) for row in faces["vertex_indices"]
    ]
    assert moved.comments == ["by hand"]


@pytest.mark.parametrize("text", [True, False])
def test_lists_among_the_vertex_properties_survive(tmp_path, plyfile, text):
    vertices = np.empty(3, [("x", "f4"), ("views", "O"), ("y", "f4"), ("z", "f4"), ("uv", "O")])
    for row in range(3):
        vertices[row] = (row, np.arange(row, dtype="i4"), 2, 3, np.array([row, 7], "i4"))
    element = plyfile.PlyElement.describe(vertices, "vertex")
    plyfile.PlyData([element], text=text).write(tmp_path / "in.ply")
    cloud = read_cloud(tmp_path / "in.ply")
    assert cloud.points.tolist() == [[0, 2, 3], [1, 2, 3], [2, 2, 3]]
    write_cloud(tmp_path / "out.ply", cloud)
    again = plyfile.PlyData.read(tmp_path / "out.ply")["vertex"]
    assert [list(row) for row in again["views"]] == [[], [0], [0, 1]]
    assert [list(row) for row in again["uv"]] == [[0, 7], [1, 7], [2, 7]]


def test_faces_go_when_the_points_no_longer_match(tmp_path, caplog):
    content = ply(f"element vertex 3\n{XYZ}element face 1\n{FACES}", "0 0 0\n" * 3 + "3 0 1 2\n")
    mesh = read_cloud(saved(tmp_path, "in.ply", content))
    write_cloud(tmp_path / "out.ply", PointCloud(mesh.points[:2], metadata=mesh.metadata))
    assert b"face" not in (tmp_path / "out.ply").read_bytes()
    assert "has no face" in caplog.text


def test_float32_is_written_only_where_it_is_exact(tmp_path):
    points = rich_cloud(200).points.astype(np.float32).astype(float)
    write_cloud(tmp_path / "single.ply", points)
    points[150, 2] += 1e-12
    write_cloud(tmp_path / "double.ply", points)
    assert b"property float z" in (tmp_path / "single.ply").read_bytes()
    assert np.array_equal(read_cloud(tmp_path / "double.ply").points, points)


def test_open3d_reads_what_we_write(tmp_path, o3d):
    cloud = rich_cloud(offset=UTM)
    cloud.metadata["crs"] = "PROJCS[" + "long " * 600 + "]"
    write_cloud(tmp_path / "a.ply", cloud)
    theirs = o3d.io.read_point_cloud(str(tmp_path / "a.ply"))
    assert np.array_equal(theirs.points, cloud.points)
    assert np.array_equal(theirs.normals, columns(cloud, "nx", "ny", "nz"))
    assert np.allclose(theirs.colors, columns(cloud, "red", "green", "blue") / 255)
    assert read_cloud(tmp_path / "a.ply").metadata["crs"] == cloud.metadata["crs"]


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("\n", " \n\n").replace(" ", "\t").encode(),
        lambda text: text.replace(".5", ",5").encode(),
        lambda text: text.rstrip().encode(),
    ],
)
def test_ascii_saved_again_by_an_editor(tmp_path, resave):
    text = ply(f"comment café\nelement vertex 2\n{XYZ}", "1.5 2 3\n4 nan 6.5\n").decode()
    cloud = read_cloud(saved(tmp_path, "my scène.PLY", resave(text)))
    assert np.array_equal(cloud.points, [[1.5, 2, 3], [4, np.nan, 6.5]], equal_nan=True)
    assert cloud.metadata["comments"] == ["café"]


BINARY = "binary_little_endian"
MESH = f"element vertex 2\n{XYZ}element face 2\n{FACES}"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"<html>", "not a PLY file"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"ply\nformat ascii 1.0\nelement vertex 3\n", "no end_header"),
        (b"ply\n" + b"comment on and on\n" * 70_000, "header limit"),
        (b"ply\ncomment " + b"x" * 2_000_000, "header limit"),
        (ply("element vertex -1\n", ""), "line 3 of its header"),
        (ply("element vertex 1\nproperty real x\n", ""), "line 4 of its header"),
        (ply(f"element face 0\n{FACES}", ""), "no vertex element"),
        (ply("element vertex 1\nproperty float x\nproperty float y\n", "1 2\n"), "no z coordinate"),
        (ply(f"element vertex {10**15}\n{XYZ}", "1 2 3\n"), "it holds 1"),
        (ply(f"element vertex {10**15}\n{XYZ}", bytes(24), BINARY), "it holds 2"),
        (ply(f"element vertex 2\n{XYZ}", "1 2 3\n4 5"), "line 9 has 2 values"),
        (ply(f"element vertex 2\n{XYZ}", "1 2 3 4\n5 6\n"), "line 8 has 4 values"),
        (ply(f"element vertex 2\n{XYZ}", "1 2 3\n\n4 five 6\n"), "line 10 holds 'five'"),
        (ply(f"element vertex 1\n{XYZ}", "1 " * 3_000_000), "line longer than"),
        (ply(MESH, "1 2 3\n4 5 6\n3 0 1 1\n"), "promises 2 face rows"),
        (ply(MESH, "1 2 3\n4 5 6\n3 0 1 1\n3 0"), "line 13 has 2 values"),
        (ply(MESH, bytes(24) + struct.pack("<B3iB", 3, 0, 1, 1, 3), BINARY), "2 face rows"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_refused_with_the_cause(tmp_path, content, cause):
    assert cause in refusal(saved(tmp_path, "bad.ply", content))


def test_rows_beyond_the_count_get_a_warning(tmp_path, caplog):
    path = saved(tmp_path, "a.ply", ply(f"element vertex 1\n{XYZ}", "1 2 3\n\n4 5 6\n"))
    assert len(read_cloud(path)) == 1
    assert "a.ply: rows from line 10 on" in caplog.text


def test_a_binary_file_takes_little_more_memory_than_its_cloud(tmp_path):
    write_cloud(tmp_path / "big.ply", np.ones((1_000_000, 4), np.float32))
    tracemalloc.start()
    cloud = read_cloud(tmp_path / "big.ply")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.1 * (cloud.points.nbytes + cloud.fields["intensity"].nbytes)


def test_reading_imports_nothing_heavy(tmp_path):
    path = saved(tmp_path, "a.ply", ply(f"element vertex 1\n{XYZ}", "1 2 3\n"))
    script = (
        f"import sys; from icpreg.io.formats.clouds import read_cloud; read_cloud({str(path)!r}); "
        "assert not {'numba', 'scipy', 'open3d', 'laspy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("style", ["%g", "%.6f", "%+.3f", "%d", "%.17g", "%.6E", "%.18e", "%12.4f"])
def test_decimals_are_rounded_as_python_rounds_them(style):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(20_000, 3)) * 10.0 ** rng.integers(-5, 7, (20_000, 3))
    rows = [[style % value for value in row] for row in values]
    rows[0] = ["-0.0", ".5", "5."]
    rows[1] = ["9007199254740993", "1e-400", "123456789012345678901234567890"]
    parsed = parse_decimals("".join(" ".join(row) + "\n" for row in rows).encode(), 3)
    if parsed is None and np.finfo(np.longdouble).nmant < 63:
        pytest.skip("long numbers are left to NumPy's parser where there is no long double")
    assert parsed.tobytes() == np.array([[float(word) for word in row] for row in rows]).tobytes()


def test_a_few_exponents_among_plain_decimals():
    block = b"1e-05 0.5 -2\n3.25 4 -1.5e+07\n0.125 6.25e-10 7\n"
    expected = [[1e-05, 0.5, -2], [3.25, 4, -1.5e07], [0.125, 6.25e-10, 7]]
    assert parse_decimals(block, 3).tolist() == expected


def test_the_decimal_parser_accepts_nothing_that_python_refuses():
    rng = np.random.default_rng(2)
    accepted = 0
    for _ in range(4000):
        words = ["".join(rng.choice(list("0011223.e-+"), rng.integers(1, 6))) for _ in range(2)]
        parsed = parse_decimals(f"{words[0]} {words[1]}\n".encode(), 2)
        if parsed is not None:
            assert parsed.tolist() == [[float(word) for word in words]]
            accepted += 1
    assert accepted > 500
