"""What in a glTF file moves its geometry, and what a file may not do."""

import base64
import json

import numpy as np
import pytest
from cloud_files import bent_gltf, gltf, gltf_scene, refusal, saved
from meshes import vector_areas

from icpreg import PointCloud, read_cloud, write_cloud

TRIANGLE = {"attributes": {"POSITION": 0}}
POINTS = TRIANGLE | {"mode": 0}


def scene(folder, arrays, *primitives, **content):
    return saved(
        folder, "a.gltf", gltf_scene(arrays, meshes=[{"primitives": primitives}], **content)
    )


@pytest.mark.parametrize(("count", "kept"), [(50, "50 loose points"), (2, "meshes of 3 vertices")])
def test_of_points_and_meshes_the_more_are_read(tmp_path, caplog, count, kept):
    points = np.random.default_rng(0).random((count, 3), "f4")
    marker = {"attributes": {"POSITION": 1}}
    cloud = read_cloud(scene(tmp_path, [points, np.eye(3)], POINTS, marker))
    assert np.array_equal(cloud.points, points if count > 3 else np.eye(3))
    assert (cloud.faces is None) == (count > 3)
    assert f"a.gltf: its {kept} are read" in caplog.text and "left out" in caplog.text


def test_morphs_skins_and_instances_are_applied(tmp_path, caplog):
    one = np.array([[1, 10, 1], [0, 11, 5], [0, 10, 4]])
    mesh = read_cloud(saved(tmp_path, "a.gltf", bent_gltf()))
    assert np.allclose(mesh.points[mesh.faces], [one, one + np.array([100, 0, 0])])
    assert not caplog.messages


def test_a_node_has_its_own_weights_and_a_target_may_be_sparse(tmp_path):
    primitive = TRIANGLE | {"targets": [{"POSITION": 3}]}
    nodes = [{"mesh": 0, "weights": [2]}]
    path = scene(tmp_path, [np.eye(3), [1], [[0.0, 0, 3]]], primitive, nodes=nodes)
    content = json.loads(path.read_text())
    places = {"indices": {"bufferView": 1, "componentType": 5123}, "values": {"bufferView": 2}}
    content["accessors"].append(
        {"componentType": 5126, "count": 3, "type": "VEC3", "sparse": {"count": 1, **places}}
    )
    path.write_text(json.dumps(content))
    assert read_cloud(path).points.tolist() == [[1, 0, 0], [0, 1, 6], [0, 0, 1]]


def test_instances_turn_and_mirror_within_their_node(tmp_path):
    copies = {"EXT_mesh_gpu_instancing": {"attributes": {"ROTATION": 1, "SCALE": 2}}}
    arrays = [np.eye(3), [[0.0, 0, 1, 0], [0, 0, 0, 1]], [[2.0, 2, 2], [1, 1, -1]]]
    nodes = [{"mesh": 0, "translation": [5, 0, 0], "extensions": copies}]
    mesh = read_cloud(scene(tmp_path, arrays, TRIANGLE, nodes=nodes))
    assert np.allclose(mesh.points[:3], [[3, 0, 0], [5, -2, 0], [5, 0, 2]])
    assert np.allclose(vector_areas(mesh.points, mesh.faces), [[-2, -2, 2], [0.5, 0.5, -0.5]])


def test_indices_choose_points_and_hidden_nodes_show_none(tmp_path):
    hidden = {"mesh": 0, "extensions": {"KHR_node_visibility": {"visible": False}}}
    path = scene(
        tmp_path, [np.eye(3), [2, 0]], POINTS | {"indices": 1}, nodes=[{"mesh": 0}, hidden]
    )
    assert read_cloud(path).points.tolist() == [[0, 0, 1], [1, 0, 0]]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"animations": [{}]}, "animations are not played"),
        ({"scenes": [{"nodes": [0]}, {"nodes": [1]}]}, "default one of its 2 scenes"),
        ({"extensions": {"CESIUM_RTC": {"center": [1, 2, 3]}}}, "CESIUM_RTC centre"),
        ({"extensionsRequired": ["X_bend", "KHR_materials_unlit"]}, "requires X_bend, which"),
        ({"meshes": [{"primitives": [POINTS, POINTS | {"mode": 1}]}]}, "lines are left out"),
    ],
    ids=range(5),
)
def test_what_is_not_applied_is_named(tmp_path, caplog, changes, words):
    assert len(read_cloud(saved(tmp_path, "a.gltf", gltf(**changes)))) == 4
    assert words in caplog.text


def test_positions_that_only_an_extension_holds_are_not_zeros(tmp_path):
    content = gltf(accessors=[{"componentType": 5126, "count": 4, "type": "VEC3"}])
    assert "without compression" in refusal(saved(tmp_path, "a.gltf", content))


def test_nothing_outside_the_folder_is_read(tmp_path):
    data = base64.b64decode(json.loads(gltf())["buffers"][0]["uri"].partition(",")[2])
    (folder := tmp_path / "inbox" / "own data").mkdir(parents=True)
    private = saved(tmp_path, "private.bin", data)
    (folder / "link.bin").symlink_to(private)
    saved(folder, "a.bin", data)
    for uri in ("../private.bin", "%2e%2e/private.bin", str(private), "own data/link.bin"):
        path = saved(folder.parent, "a.gltf", gltf(buffers=[{"uri": uri}]))
        assert "outside its own folder" in refusal(path)
    path = saved(folder.parent, "a.gltf", gltf(buffers=[{"uri": "own%20data/a.bin"}]))
    assert len(read_cloud(path)) == 4


@pytest.mark.parametrize("kind", ["nodes", "instances", "weights", "claims"])
def test_a_small_file_that_expands_is_refused(tmp_path, kind):
    copies = {"EXT_mesh_gpu_instancing": {"attributes": {"SCALE": 0}}}
    points, primitives, nodes = {
        "nodes": (3, 3000, [{"mesh": 0}] * 3000),
        "instances": (9000, 1, [{"mesh": 0, "extensions": copies}]),
        "weights": (1, 1000, [{"mesh": 0, "weights": [k]} for k in range(3000)]),
        "claims": (7, 1, [{"mesh": 0}]),
    }[kind]
    path = scene(tmp_path, [np.ones((points, 3))], *[POINTS] * primitives, nodes=nodes)
    path.write_text(path.read_text().replace('"count": 7', '"count": 7000000000'))
    assert "which is the limit for a file of" in refusal(path)


def test_primitives_that_share_their_vertices_count_them_once(tmp_path):
    points = np.random.default_rng(0).random((30_000, 3))
    mesh = read_cloud(scene(tmp_path, [points, [0, 1, 2]], *[TRIANGLE | {"indices": 1}] * 1000))
    assert (len(mesh), len(mesh.faces)) == (30_000, 1000)


def test_a_file_with_a_large_buffer_in_it(tmp_path):
    points = np.random.default_rng(0).random((300_000, 3), "f4")
    write_cloud(tmp_path / "a.gltf", PointCloud(points))
    assert np.array_equal(read_cloud(tmp_path / "a.gltf").points, points)
