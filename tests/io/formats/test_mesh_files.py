"""Mesh files, beside trimesh and Open3D."""

import struct

import numpy as np
import pytest
from cloud_files import FACES, UTM, XYZ, columns, gltf, ply, refusal, rich_cloud, saved
from meshes import box, star, vector_areas

from icpreg import FileError, PointCloud, read_cloud, write_cloud

SUFFIXES = ["ply", "obj", "off", "stl", "glb", "gltf"]
SQUARE = "0 0 0\n1 0 0\n1 1 0\n0 1 0\n"
LOOP = "outer loop\nvertex 0 0 0\nvertex 1.5 0 0\nvertex 0 1 0\nendloop\n"
STL = f"solid café\nfacet normal 0 0 1\n{LOOP}endfacet\nendsolid café\n"


@pytest.fixture(scope="module")
def trimesh():
    return pytest.importorskip("trimesh")


def corners(cloud):
    return cloud.points[cloud.faces]


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        *((suffix, {}) for suffix in SUFFIXES),
        ("stl", {"file_type": "stl_ascii"}),
        ("ply", {"encoding": "ascii"}),
    ],
)
def test_what_trimesh_writes(tmp_path, trimesh, suffix, options):
    points, faces = star()
    trimesh.Trimesh(points, faces).export(tmp_path / f"a.{suffix}", **options)
    mesh = read_cloud(tmp_path / f"a.{suffix}")
    assert len(mesh) == len(points)
    assert np.allclose(corners(mesh), points[faces], rtol=0, atol=1e-6)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("offset", [0.0, UTM], ids=["local", "map"])
def test_trimesh_reads_what_we_write(tmp_path, trimesh, suffix, offset):
    points, faces = star()
    colours = np.random.default_rng(0).integers(0, 256, points.shape, np.uint8)
    fields = dict(zip(("red", "green", "blue"), colours.T, strict=True))
    write_cloud(path := tmp_path / f"a.{suffix}", PointCloud(points + offset, fields, faces=faces))
    ours, theirs = read_cloud(path), trimesh.load_mesh(path, process=False)
    for found in (corners(ours), theirs.triangles):
        assert np.allclose(found, points[faces] + offset, rtol=0, atol=1e-6)
    if suffix != "stl":
        found = columns(ours, *fields)
        assert np.allclose(found / found.max(), colours / colours.max(), rtol=0, atol=1e-6)
    if suffix not in ("stl", "off"):
        assert np.array_equal(theirs.visual.vertex_colors[:, :3], colours)


def test_the_nodes_of_a_gltf_scene_place_its_parts(tmp_path, trimesh):
    scene, part = trimesh.Scene(), trimesh.Trimesh(*box(high=(1, 2, 3)))
    turn = trimesh.transformations.rotation_matrix(0.7, (1, 2, 3), (5, 0, 0))
    scene.add_geometry(part, node_name="parent", transform=turn)
    scene.add_geometry(part, parent_node_name="parent", transform=np.diag([-2.0, 1, 1, 1]) @ turn)
    scene.export(tmp_path / "a.glb")
    mesh, expected = read_cloud(tmp_path / "a.glb"), scene.to_geometry()
    assert np.allclose(np.sort(mesh.points, axis=0), np.sort(expected.vertices, axis=0))
    assert np.isclose(trimesh.Trimesh(mesh.points, mesh.faces).volume, 6 + 12)


def test_gltf_strips_strides_and_rotations(tmp_path):
    node = {"rotation": [0.5**0.5, 0, 0, 0.5**0.5], "scale": [2, 3, 1]}
    mesh = read_cloud(saved(tmp_path, "a.gltf", gltf(node=node)))
    assert np.allclose(mesh.points, [[0, 0, 5], [2, 0, 5], [0, 0, 8], [2, 0, 8]])
    assert np.allclose(vector_areas(mesh.points, mesh.faces), [[0, -3, 0]] * 2)
    assert read_cloud(saved(tmp_path, "a.gltf", gltf(mode=0))).faces is None


@pytest.mark.parametrize("seed", range(12))
def test_concave_polygons_are_covered_exactly(tmp_path, seed):
    rng, count = np.random.default_rng(seed), (4, 5, 9, 60)[seed % 4]
    angles = (np.arange(count) + rng.uniform(-0.2, 0.2, count)) * 2 * np.pi / count
    radii = np.where((np.arange(count) + seed // 4) % 2, 1, rng.uniform(0.05, 0.3, count))
    outline = (
        radii * np.exp(1j * angles) if count > 4 else np.roll([0, 2 + 1j, 2j, 1 + 1j], seed // 4)
    )
    area = (outline.conj() * np.roll(outline, -1)).imag.sum() / 2
    axes = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    points = np.column_stack([outline.real, outline.imag]) @ axes[:2] + UTM
    text = "".join(f"v {x!r} {y!r} {z!r}\n" for x, y, z in points.tolist())
    text += "f " + " ".join(map(str, range(1, count + 1)))
    mesh = read_cloud(saved(tmp_path, "a.obj", text))
    areas = vector_areas(mesh.points, mesh.faces) @ np.cross(axes[0], axes[1])
    assert len(areas) == count - 2 and areas.min() > 0 and np.isclose(areas.sum(), area)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (
            "a.obj",
            "v 0 0 0\nv 1 0 0\n v\t1 1 0 1\nf -3 -2 -1\nv 0 1 0\nvt 0 0\nf 1/1/1 3//1 \\\n4/1 # x",
        ),
        ("a.off", f"OFF 4 2 0\n{SQUARE}\n2 0 1\n4 0 1 2 3 255 0 0\n"),
        (
            "a.ply",
            ply(
                f"element vertex 4\n{XYZ}element face 1\nproperty int id\n{FACES}",
                f"{SQUARE}7 4 0 1 2 3\n",
            ),
        ),
        (
            "a.ply",
            ply(
                f"element vertex 4\n{XYZ}element tristrips 1\n{FACES}",
                f"{SQUARE}7 0 1 2 -1 0 2 3\n",
            ),
        ),
        (
            "a.ply",
            ply(
                f"element vertex 4\n{XYZ}element face 2\nproperty list uchar uchar uv\n{FACES}",
                np.array(SQUARE.split(), ">f4").tobytes()
                + struct.pack(">3B3i2B3i", 1, 9, 3, 0, 1, 2, 0, 3, 0, 2, 3),
                "binary_big_endian",
            ),
        ),
    ],
    ids=range(5),
)
def test_a_square_in_many_spellings(tmp_path, name, content):
    assert read_cloud(saved(tmp_path, name, content)).faces.tolist() == [[0, 1, 2], [0, 2, 3]]


BINARY_STL = b"solid, but binary".ljust(80) + struct.pack(
    "<I12fH", 1, 0, 0, 1, 0, 0, 0, 1.5, 0, 0, 0, 1, 0, 0
)


@pytest.mark.parametrize(
    "content",
    [
        STL.upper().replace("\n", "\r\n").encode("cp1252"),
        STL.replace(".", ",").encode("utf-16"),
        f"solid a\nendsolid\n{STL}",
        BINARY_STL,
        BINARY_STL + b"\0\0",
        BINARY_STL.replace(b"\1\0\0\0", bytes(4), 1),
    ],
    ids=range(6),
)
def test_stl_as_exporters_write_it(tmp_path, content):
    found = corners(read_cloud(saved(tmp_path, "a.STL", content)))
    assert found.tolist() == [[[0, 0, 0], [1.5, 0, 0], [0, 1, 0]]]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.obj", "v 0 0 0\nv 1 0 0\nf 1 2 3\n", "face 1 refers to vertex 3"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nf 1 2 -3\n", "vertex -3"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nf 1 2", "line 3 has 2 values"),
        ("a.obj", "v 0 0 0\n\nf 1 one 1\n", "line 3 holds 'one'"),
        ("a.off", f"OFF\n4 2 0\n{SQUARE}3 0 1 2\n", "promises 2 faces"),
        ("a.off", f"OFF\n4 1 0\n{SQUARE}3 0 1", "line 7 starts a list of 3"),
        ("a.stl", STL[:-20], "cut off"),
        ("a.stl", STL.replace("vertex 0 1 0\n", ""), "line 6 lacks a vertex"),
        ("a.stl", "solid a\nendsolid a\n", "no triangles"),
        ("a.stl", BINARY_STL[:-9], "promises 1 triangles"),
        ("a.gltf", gltf(buffers=[{"uri": "gone.bin"}]), "'gone.bin', which is not beside it"),
        ("a.gltf", gltf(extensionsRequired=["KHR_draco_mesh_compression"]), "compression"),
        ("a.gltf", gltf(node={"children": [0]}, scenes=[{"nodes": [0]}]), "twice"),
        ("a.gltf", gltf().replace('"count": 4', '"count": 5'), "within its buffer"),
        ("a.glb", b"glTF\2\0\0\0\xff\0\0\0", "cut off"),
    ],
    ids=range(15),
)
def test_damaged_meshes_are_refused_with_the_cause(tmp_path, name, content, cause):
    assert cause in refusal(saved(tmp_path, name, content))


def test_a_ply_file_may_have_faces_and_strips(tmp_path):
    elements = f"element vertex 4\n{XYZ}element face 1\n{FACES}element tristrips 1\n{FACES}"
    mesh = read_cloud(saved(tmp_path, "a.ply", ply(elements, f"{SQUARE}3 0 1 2\n3 0 2 3\n")))
    assert mesh.faces.tolist() == [[0, 1, 2], [0, 2, 3]]


@pytest.mark.parametrize(
    ("line", "words"), [("surf 0 1 0 1 1", "free-form"), ("call b.obj", "calls")]
)
def test_obj_statements_that_are_not_applied_are_named(tmp_path, caplog, line, words):
    read_cloud(saved(tmp_path, "a.obj", "o surf call\nv 0 0 0\n"))
    assert not caplog.messages
    read_cloud(saved(tmp_path, "a.obj", f"v 0 0 0\n{line}\n"))
    assert words in caplog.text


def test_changed_faces_replace_those_of_the_ply_file(tmp_path):
    content = ply(f"element vertex 4\n{XYZ}element face 1\n{FACES}", f"{SQUARE}4 0 1 2 3\n")
    mesh = read_cloud(saved(tmp_path, "a.ply", content))
    mesh.faces[0] = 2, 1, 0
    write_cloud(tmp_path / "b.ply", mesh)
    assert read_cloud(tmp_path / "b.ply").faces.tolist() == [[2, 1, 0], [0, 2, 3]]


def test_what_a_format_cannot_hold_is_said(tmp_path, caplog):
    points, faces = box()
    write_cloud(tmp_path / "a.pcd", PointCloud(points, faces=faces))
    assert "a.pcd: this format has no place for faces" in caplog.text
    write_cloud(tmp_path / "a.obj", rich_cloud())
    assert "a.obj: this format has no place for nx, ny, nz, intensity" in caplog.text
    with pytest.raises(FileError, match="has no faces"):
        write_cloud(tmp_path / "a.stl", points)
    assert not (tmp_path / "a.stl").exists()
    points[0] = np.nan
    write_cloud(tmp_path / "a.glb", PointCloud(points, faces=faces))
    assert np.array_equal(corners(read_cloud(tmp_path / "a.glb")), points[faces[faces.all(axis=1)]])


def test_a_ply_file_with_a_wrong_face_still_gives_its_vertices(tmp_path, caplog):
    content = ply(f"element vertex 4\n{XYZ}element face 1\n{FACES}", f"{SQUARE}3 0 1 4\n")
    cloud = read_cloud(saved(tmp_path, "a.ply", content))
    assert len(cloud) == 4 and cloud.faces is None
    assert "a.ply" in caplog.text and "face 1 refers to vertex 4" in caplog.text
