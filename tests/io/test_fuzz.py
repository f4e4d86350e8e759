"""Damaged files raise our own errors and nothing else.

ICPREG_FUZZ_CASES sets the cases for each sample file, and ICPREG_FUZZ_SEED where they start.
"""

import io
import json
import os
import random
import re
import struct
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from bag_files import CLOUD, ECHOES, LASER, LIVOX, POINT_LIST, early_bag, record, serialised
from cloud_files import (
    FACES,
    SAMPLE_FILES,
    TRIANGLE_3MF,
    VTK_SQUARE,
    VTP_SQUARE,
    XYZ,
    bent_gltf,
    compressed_pcd,
    gltf,
    model_3mf,
    package_3mf,
    pcd,
    ply,
    ptx,
)

from icpreg import IcpregError, InputError, PointCloud, distances
from icpreg.io.documents.pair_lists import read_pairs
from icpreg.io.documents.pose_tables import read_pose_table
from icpreg.io.documents.trajectories import read_times, read_trajectory
from icpreg.io.documents.transform_files import read_similarity, read_transform
from icpreg.io.files import naming
from icpreg.io.formats.clouds import read_cloud, read_scan, scan_poses, write_cloud
from icpreg.io.formats.coordinate_systems import system_mismatch
from icpreg.io.formats.labels import point_labels
from icpreg.io.formats.las.geo_keys import DIRECTORY, GeoKeys, keys_for
from icpreg.io.formats.meshes import gltf_writer
from icpreg.io.formats.ros_scans import from_livox
from icpreg.io.recordings.bags.bag import Bag, holds_scans
from icpreg.io.recordings.bags.parts import survey_bag
from icpreg.io.text.reading import read_rows, read_table

CASES = int(os.environ.get("ICPREG_FUZZ_CASES", "150"))
SEED = os.environ.get("ICPREG_FUZZ_SEED", "0")

ROWS = "1.5 -2 3e-2 7\n4 5.25 6 8\n7 8 9.5 9\n"
FLOATS = np.linspace(0.1, 9, 20, dtype="<f4").tobytes()
MESH = f"comment crs: EPSG:4326\nelement vertex 3\n{XYZ}property uchar red\nelement face 2\n{FACES}"
LISTS = f"element face 1\n{FACES}element vertex 2\n{XYZ}property list uchar float weights\n"
PCD_FIELDS = (
    "FIELDS x y z rgb\nSIZE 4 4 4 4\nTYPE F F F U\nCOUNT 1 1 1 1\nVIEWPOINT 0 0 1 1 0 0 0\n"
)
POSES = "1403715524000000000,1,2,3,1,0,0,0\n1403715525000000000,4,5,6,1,0,0,0\n"
GROUP = '<object id="2"><components><component objectid="1" transform="1 0 0 0 1 0 0 0 1 4 5 6"/>'
GROUP += "</components></object>"
KEYS = (1, 1, 0, 4, 3072, 0, 1, 26918, 3076, 0, 1, 9002, 4096, 0, 1, 5103, 4099, 0, 1, 9003)
WORDS = (
    *b"0 -1 2 255 65536 4294967295 99999999999999999999999 1e999 1e308 nan -inf 1,5".split(),
    *b"x z _ rgb red list double int64 vertex element property end_header DATA F U".split(),
    *b'. - e " # ; , [ {'.split(),
    *(b"", b" ", b"\n", b"\r", b"\t", b"\0", b"\xff\xfe", b"\xef\xbb\xbf", b"\xff" * 4, b"\x1c"),
    *("²".encode(), "\u2028".encode(), b"\xa0", b"9" * 5000),
)


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def read_and_rewrite(path):
    cloud = read_cloud(path)
    suffix = random.Random(path.read_bytes()).choice([".ply", ".pcd", ".csv", ".pts"])
    write_cloud(path.with_name("out" + suffix), cloud)
    if cloud.faces is not None:
        suffix = random.Random(path.read_bytes()).choice([".obj", ".off", ".stl", ".glb"])
        with suppress(IcpregError):  # no face may be left that has a position
            write_cloud(path.with_name("out" + suffix), cloud)
        with suppress(InputError):
            distances(cloud, cloud, threads=1)


def glb():
    stream, colours = io.BytesIO(), {name: np.ones(3) for name in ("red", "green", "blue")}
    gltf_writer.write(stream, PointCloud(np.eye(3), colours, faces=[[0, 1, 2]]), Path("a.glb"))
    return stream.getvalue()


def read_labels(path):
    with naming(path):
        point_labels(read_cloud(path))


def read_keys(path):
    keys = GeoKeys({DIRECTORY: path.read_bytes()})
    cloud = PointCloud(np.eye(3), {}, {"crs": keys.crs(), "geo_keys": keys})
    system_mismatch("a", cloud, "b", PointCloud(np.eye(3), {}, {"crs": "EPSG:26918+5703"}))
    keys_for(keys.crs() or "")


def read_each_scan(path):
    for index in range(len(scan_poses(path))):
        read_scan(path, index, str(path))


def read_packed_model(path):
    """The XML is what is damaged, since a checksum guards it in the package."""
    path.write_bytes(package_3mf(path.read_bytes()))
    read_cloud(path)


def move_poses(path):
    if poses := read_pose_table(path):
        poses.write(path.with_name("out.txt"), moved := poses.moved(np.eye(4), 2.0))
        poses.as_cloud(moved)
        poses.other_columns()


def read_bag(path):
    survey = survey_bag(path)
    for topic in filter(holds_scans, survey.spans()):
        bag = Bag(path, topic.name, survey)
        list(bag.scans(range(min(len(bag), 9))))


SAMPLES = {
    "ascii.ply": ply(MESH, ROWS + "3 0 1 2\n4 0 1 2 1\n"),
    "binary.ply": ply(MESH, FLOATS[:39] + struct.pack(">B3i", 3, 0, 1, 2) * 2, "binary_big_endian"),
    "lists.ply": ply(LISTS, "2 0 1\n1 2 3 1 0.5\n4 5 6 2 0.5 1\n"),
    "binary-lists.ply": ply(
        LISTS, b"\0" + (FLOATS[:12] + b"\1" + FLOATS[:4]) * 2, "binary_little_endian"
    ),
    "ascii.pcd": pcd(3, "ascii", ROWS, PCD_FIELDS),
    "binary.pcd": pcd(5, "binary", FLOATS, PCD_FIELDS),
    "compressed.pcd": compressed_pcd(),
    "plain.xyz": ROWS.encode(),
    "counted.pts": f"3\n{ROWS}3\n{ROWS}".encode(),
    "german.csv": 'Titel\n"Z";X;Y;Name\n1,5;2;3;"a;b"\n4;1.005,5;6;é\n'.encode(),
    "wide.txt": f"//X,Y,Z,R\n{ROWS.replace(' ', ',')}".encode("utf-16"),
    "named.csv": b"Point #,t,X_UTM,Y_UTM,Z_NN (m)\n#1,0.5,1.5,2,3\nPt #2,1,4,5.5,6\n",
    "numbered.txt": "".join(f"{k}\t{k * k}.5\t2.{k}\t3.5\t1,00{k}\n" for k in range(9)).encode(),
    "level.csv": b"1.5,2\n3,4.5\n",
    "own.csv": b"# crs: EPSG:2263+6360\nx,y,z,i\n1.5,2.0,nan,7\n4.0,5.0,6.0,8\n",
    "scan.bin": FLOATS,
    "array.npy": npy(np.ones((4, 4))),
    "records.npy": npy(np.ones(4, [("x", "f4"), ("y", "f4"), ("z", "f4"), ("h", "u1", 2)])),
    "mesh.obj": b"# cube\nv 1 2 3\nv 4 5 6\nvn 0 0 1\nf 1 2 1\n",
    "mesh.off": f"COFF\n3 1 0\n{ROWS}3 0 1 2\n".encode(),
    "concave.obj": b"v 0 0 0\nv 2 0 0\nv 1 1 0\nv 2 2 0\nv 0 2 0\nf 2/1 3//1 -2 \\\n5 1\n",
    "strips.ply": ply(MESH.replace("face 2", "tristrips 1"), ROWS + "7 0 1 2 -1 2 1 0\n"),
    "ascii.stl": b"solid\nfacet normal 0 0 1\nouter loop\n"
    + b"vertex 0 0 0\nvertex 1 0 0\nvertex 0 1.5 0\nendloop\nendfacet\nendsolid\n",
    "binary.stl": bytes(80) + struct.pack("<I", 1) + FLOATS[:50],
    "strip.gltf": gltf(node={"rotation": [0, 0, 1, 0], "scale": [1, 2, 3]}).encode(),
    "coloured.glb": glb(),
    "bent.gltf": bent_gltf().encode(),
    "two.ptx": ptx(np.eye(4, 3), np.eye(4) + np.eye(4, k=3), 2, " 0.5 1 2 3").encode() * 2,
    "package.3mf": package_3mf(model_3mf()),
}
TARGETS = [(name, content, read_and_rewrite) for name, content in SAMPLES.items()] + [
    ("T.txt", b"1 0 0 1.5\n0 1 0 2\n0 0 1 3\n0 0 0 1\n", read_transform),
    ("T.json", json.dumps({"T_target_source": np.eye(4).tolist()}).encode(), read_transform),
    ("T.npy", npy(np.eye(4)), read_transform),
    (
        "S.json",
        json.dumps({"T_target_source": np.eye(4).tolist(), "scale": 2}).encode(),
        read_similarity,
    ),
    ("S.txt", b"2 0 0 1.5\n0 2 0 2\n0 0 2 3\n", read_similarity),
    ("targets.csv", b"id,x,y,z,name\n1,2,3,4,A\n2,5,6,7,B\n3,1,1,2,C\n", read_labels),
    ("poses.txt", f"# t tx ty tz\n{ROWS}".encode(), read_table),
    ("pairs.csv", b'source,target\n"a, 1.ply",b.ply\n', read_rows),
    ("named-pairs.csv", b'name,source,target\n"a\nb",a.ply,b.ply\n#2,a.ply,b.ply\n', read_pairs),
    ("chosen.csv", SAMPLES["named.csv"], partial(read_cloud, columns="X_UTM,4")),
    (
        "euroc.csv",
        f"#timestamp [ns],p_x,p_y,p_z,q_w,q_x,q_y,q_z\n{POSES}".encode(),
        read_trajectory,
    ),
    (
        "ros.csv",
        b"secs,nsecs,x,y,z,x,y,z,w\n1,5,1,2,3,0,0,0,1\n2,7,4,5,6,0,1,0,0\n",
        read_trajectory,
    ),
    ("set.ptx", SAMPLES["two.ptx"], read_each_scan),
    (
        "model.3mf",
        model_3mf(TRIANGLE_3MF + GROUP, '<item objectid="2"/>').encode(),
        read_packed_model,
    ),
    ("moved.csv", f"t,x,y,z,qw,qx,qy,qz\n{POSES}".encode(), move_poses),
    ("kitti.txt", b"0 1 0 0 1.5 0 1 0 2 0 0 1 3\n" * 3, move_poses),
    ("matrices.txt", b"1 0 0 1.5\n0 1 0 2\n0 0 1 3\n0 0 0 1\n" * 3, move_poses),
    ("times.txt", b"sec,nsec\n1,5\n2,7\n", read_times),
]


def mutated(content, rng):
    for _ in range(rng.choice((1, 1, 2, 4))):
        start = rng.randrange(len(content) + 1)
        end = start + rng.choice((0, 1, 1, 4, 30))
        words = list(re.finditer(rb"[\w.]+", content))
        if words and rng.random() < 0.4:
            start, end = rng.choice(words).span()
        if rng.random() < 0.05:
            end = len(content)
        elsewhere = rng.randrange(len(content) + 1)
        choices = (rng.choice(WORDS), rng.randbytes(end - start), content[elsewhere:][:25])
        content = content[:start] + rng.choices(choices, (4, 1, 1))[0] + content[end:]
    return content


@pytest.fixture(autouse=True)
def small_files_meet_the_compiled_parser(monkeypatch):
    monkeypatch.setattr("icpreg.io.text.ascii_rows._WORTH_COMPILING", 0)


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize(("name", "content", "reader"), TARGETS, ids=[t[0] for t in TARGETS])
def test_only_our_own_errors_come_out(tmp_path, monkeypatch, name, content, reader):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    fuzz(tmp_path / name, content, reader)


@pytest.mark.parametrize("is_ros1", [True, False])
def test_livox_messages(tmp_path, is_ros1):
    def read(path):
        with naming(path):
            from_livox(path.read_bytes(), is_ros1)

    fuzz(tmp_path / "message", serialised(LIVOX[0], is_ros1, 0)[1], read)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("a.bag", {}),
        ("a.bag", {"compression": "LZ4"}),
        ("a/a.mcap", {"storage": "MCAP"}),
        ("a/a.mcap", {"storage": "MCAP", "compression": "STORAGE"}),
        ("a/a.db3", {}),
    ],
)
def test_bags(tmp_path, file, options):
    record(
        tmp_path / file.partition("/")[0],
        range(3),
        [CLOUD, LASER, LIVOX[1], ECHOES, POINT_LIST],
        **options,
    )
    whole = (tmp_path / file).read_bytes()
    # Without its end, a bag meets our own parsers and not those of the libraries.
    for content in (whole, whole[:-30]):
        fuzz(tmp_path / file, content, read_bag, CASES // 5)


def test_early_bags(tmp_path):
    fuzz(tmp_path / "a.bag", early_bag(3), read_bag)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("name", "content", "library"),
    [
        ("a.vtk", VTK_SQUARE.encode(), "vtkmodules"),
        ("a.vtp", VTP_SQUARE.encode(), "vtkmodules"),
        ("a.step", (SAMPLE_FILES / "two_pins.step").read_bytes(), "cascadio"),
        ("b.step", (SAMPLE_FILES / "pin_in_inches.step").read_bytes(), "cascadio"),
    ],
    ids=range(4),
)
def test_native_parsers(tmp_path, name, content, library):
    pytest.importorskip(library)
    fuzz(tmp_path / name, content, read_cloud, CASES // 5)


def test_geotiff_keys(tmp_path):
    fuzz(tmp_path / "keys", struct.pack("<20H", *KEYS), read_keys, CASES // 10)


def fuzz(path, content, reader, cases=CASES):
    path.write_bytes(content)
    reader(path)
    for case in range(cases):
        damaged = mutated(content, random.Random(f"{SEED} {path.name} {case}"))
        path.write_bytes(damaged)
        try:
            reader(path)
        except IcpregError as error:
            assert str(path) in str(error) and "memory" not in str(error), damaged
        except Exception as error:
            raise AssertionError(f"case {case}: {damaged[:600]!r}") from error
