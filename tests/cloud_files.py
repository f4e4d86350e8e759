"""Small clouds and files for the tests of the formats."""

import base64
import io
import json
import struct
import zipfile
from pathlib import Path

import numpy as np
import pytest

from icpreg import FileError, PointCloud
from icpreg.io.formats.clouds import read_cloud

UTM = np.array([500_000.0, 5_400_000.0, 300.0])
XYZ = "property float x\nproperty float y\nproperty float z\n"
# Written by Open CASCADE: pins of radius 10 mm and length 50 mm.
SAMPLE_FILES = Path(__file__).parent / "io" / "formats" / "samples"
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


def ptx(points, pose, rows, extra=" 0.5", position=None):
    """One scan. A point with no return has an intensity and no more, as Cyclone may write it."""
    axes = [pose[:3, 3] if position is None else position, *pose[:3, :3].T]
    header = [[len(points) // rows], [rows], *axes, *pose.T]
    lines = [" ".join(f"{value:.17g}" for value in row) for row in (*header, *points)]
    ends = [""] * 10 + [extra if any(point) else extra[:4] for point in points]
    return "".join(f"{line}{end}\n" for line, end in zip(lines, ends, strict=True))


VTK_SQUARE = """# vtk DataFile Version 3.0
a square
ASCII
DATASET POLYDATA
POINTS 4 double
0 0 0 1.5 0 0
1.5 1 0 0 1 0
POLYGONS 1 5
4 0 1 2 3
POINT_DATA 4
NORMALS normals float
0 0 1 0 0 1 0 0 1 0 0 1
SCALARS range float 1
LOOKUP_TABLE default
5 6 7 8
"""
VTP_SQUARE = """<VTKFile type="PolyData" version="0.1" byte_order="LittleEndian"><PolyData>
<Piece NumberOfPoints="4" NumberOfStrips="1"><Points>
<DataArray type="Float64" NumberOfComponents="3" format="ascii">0 0 0 1.5 0 0 0 1 0 1.5 1 0
</DataArray></Points><Strips>
<DataArray type="Int32" Name="connectivity" format="ascii">0 1 2 3</DataArray>
<DataArray type="Int32" Name="offsets" format="ascii">4</DataArray>
</Strips></Piece></PolyData></VTKFile>
"""
TRIANGLE_3MF = """<object id="1"><mesh><vertices><vertex x="0" y="0" z="0"/>
<vertex x="1.5" y="0" z="0"/><vertex x="0" y="1" z="0"/></vertices>
<triangles><triangle v1="0" v2="1" v3="2"/></triangles></mesh></object>"""


def model_3mf(objects=TRIANGLE_3MF, items='<item objectid="1"/>', attributes=""):
    root = "http://schemas.microsoft.com/3dmanufacturing"
    names = f'xmlns="{root}/core/2015/02" xmlns:p="{root}/production/2015/06"'
    names += f' xmlns:b="{root}/beamlattice/2017/02"'
    body = f"<resources>{objects}</resources><build>{items}</build>"
    return f"<model {names} {attributes}>{body}</model>"


def package_3mf(model, parts=()):
    link = '<Relationship Target="/3D/a.model" Type="http://schemas/2013/01/3dmodel"/>'
    parts = {
        "_rels/.rels": f"<Relationships>{link}</Relationships>",
        "3D/a.model": model,
        **dict(parts),
    }
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def gltf_scene(arrays, **content):
    """Each array is one accessor, in order. Integers are indices, and the rest is float32."""
    arrays = [np.array(a, "<u2" if np.asarray(a).dtype.kind == "i" else "<f4") for a in arrays]
    starts = np.cumsum([0, *(array.nbytes for array in arrays)]).tolist()
    data = base64.b64encode(b"".join(array.tobytes() for array in arrays)).decode()
    kinds = {1: "SCALAR", 3: "VEC3", 4: "VEC4", 16: "MAT4"}
    document = {
        "asset": {"version": "2.0"},
        "nodes": [{"mesh": 0}],
        "buffers": [{"uri": f"data:;base64,{data}"}],
        "bufferViews": [
            {"buffer": 0, "byteOffset": start, "byteLength": array.nbytes}
            for start, array in zip(starts, arrays, strict=False)
        ],
        "accessors": [
            {
                "bufferView": number,
                "componentType": 5126 if array.dtype.kind == "f" else 5123,
                "count": len(array),
                "type": kinds[array[0].size],
            }
            for number, array in enumerate(arrays)
        ],
    }
    return json.dumps(document | content)


def bent_gltf():
    """A triangle that is morphed by (0, 0, 1), bent by two joints, and shown twice."""
    unbind = np.eye(4)
    unbind[3, 0] = -1  # column by column
    weights = [[1.0, 0, 0, 0], [0, 1, 0, 0], [0.5, 0.5, 0, 0]]
    arrays = [np.eye(3), [[0.0, 0, 2]] * 3, [[0, 1, 0, 0]] * 3, weights, [np.eye(4), unbind]]
    attributes = {"POSITION": 0, "JOINTS_0": 2, "WEIGHTS_0": 3}
    copies = {"EXT_mesh_gpu_instancing": {"attributes": {"TRANSLATION": 5}}}
    return gltf_scene(
        [*arrays, [[0.0, 0, 0], [100, 0, 0]]],
        meshes=[
            {
                "primitives": [{"attributes": attributes, "targets": [{"POSITION": 1}]}],
                "weights": [0.5],
            }
        ],
        skins=[{"joints": [1, 2], "inverseBindMatrices": 4}],
        nodes=[
            {"mesh": 0, "skin": 0, "scale": [9, 9, 9], "extensions": copies},
            {"translation": [0, 10, 0], "children": [2]},
            {"translation": [1, 0, 4]},
        ],
    )
