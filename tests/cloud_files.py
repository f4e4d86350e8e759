"""Small clouds and files for the tests of the formats."""

import base64
import json
import struct

import numpy as np
import pytest

from icpreg import FileError, PointCloud
from icpreg.io.formats.clouds import read_cloud

UTM = np.array([500_000.0, 5_400_000.0, 300.0])
XYZ = "property float x\nproperty float y\nproperty float z\n"
FACES = "property list uchar int vertex_indices\n"


def rich_cloud(count=50, offset=0.0):
    rng = np.random.default_rng(0)
    normals = rng.normal(size=(3, count))
    normals = (normals / np.linalg.norm(normals, axis=0)).astype(np.float32)
    fields = dict(zip(("nx", "ny", "nz"), normals, strict=True))
    fields |= {c: rng.integers(0, 256, count, np.uint8) for c in ("red", "green", "blue")}
    fields |= {"intensity": rng.integers(0, 4000, count).astype(np.float32)}
    fields |= {"time": 1.7e9 + rng.random(count), "label": rng.integers(-9, 9, count, np.int16)}
    return PointCloud(rng.normal(size=(count, 3)) + offset, fields)


def columns(cloud, *names):
    return np.column_stack([cloud.fields[name] for name in names])


def saved(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def refusal(path, reader=read_cloud):
    """The cause given for refusing a file, which must be named too."""
    with pytest.raises(FileError) as caught:
        reader(path)
    assert str(path) in str(caught.value)
    return caught.value.cause


def ply(declarations, body, encoding="ascii"):
    header = f"ply\nformat {encoding} 1.0\n{declarations}end_header\n".encode()
    return header + (body.encode() if isinstance(body, str) else body)


def pcd(count, encoding, body, fields="FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\n"):
    header = f"VERSION 0.7\n{fields}WIDTH {count}\nHEIGHT 1\nPOINTS {count}\nDATA {encoding}\n"
    return header.encode() + (body.encode() if isinstance(body, str) else body)


def compressed_pcd():
    """Four points at (1, 1, 1): four literal bytes, then 44 copied from four back."""
    block = b"\x03" + struct.pack("<f", 1) + bytes([7 << 5, 44 - 9, 3])
    return pcd(4, "binary_compressed", struct.pack("<II", len(block), 48) + block)


def gltf(mode=5, node=(), **changes):
    """A square as a strip, with a spare number after each position."""
    data = np.array([[0, 0, 0, 9], [1, 0, 0, 9], [0, 1, 0, 9], [1, 1, 0, 9]], "<f4").tobytes()
    document = {
        "asset": {"version": "2.0"},
        "nodes": [{"children": [1], "translation": [0, 0, 5]}, {"mesh": 0, **dict(node)}],
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0}, "mode": mode}]}],
        "accessors": [{"bufferView": 0, "componentType": 5126, "count": 4, "type": "VEC3"}],
        "bufferViews": [{"buffer": 0, "byteLength": 64, "byteStride": 16}],
        "buffers": [{"uri": "data:;base64," + base64.b64encode(data).decode()}],
    }
    return json.dumps(document | changes)
