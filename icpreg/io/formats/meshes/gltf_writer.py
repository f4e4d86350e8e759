"""Writing glTF and GLB, each as one file."""

import base64
import json
import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FormatError
from icpreg.io.formats.meshes.gltf_buffers import (
    BINARY_CHUNK,
    COMPONENTS,
    JSON_CHUNK,
    MAGIC,
    POINTS,
    TRIANGLES,
)
from icpreg.io.formats.meshes.writing import finite_part, fits_float32, vertex_colours

_CODES = {np.dtype(kind): code for code, kind in COMPONENTS.items()}
_VERTEX_DATA, _INDEX_DATA = 34962, 34963


def write(stream: BinaryIO, cloud: PointCloud, path: Path) -> None:
    cloud = finite_part(cloud, path)
    if not len(cloud):
        raise FormatError("glTF cannot hold a cloud with no points")
    # Positions are float32, but a node's translation keeps every digit.
    origin = np.zeros(3) if fits_float32(cloud.points) else np.median(cloud.points, axis=0)
    arrays = {"POSITION": (cloud.points - origin).astype("<f4")}
    if not np.isfinite(arrays["POSITION"]).all():
        raise FormatError("the coordinates are too large for glTF's float32")
    if (colours := vertex_colours(cloud, path)) is not None:
        arrays["COLOR_0"] = np.column_stack([colours, np.full(len(cloud), 255, np.uint8)])
    if cloud.faces is not None:
        arrays["indices"] = cloud.faces.astype("<u4").reshape(-1, 1)
    document = _document(arrays, origin)
    data = b"".join(array.tobytes() for array in arrays.values())
    if path.suffix.lower() == ".gltf":
        encoded = base64.b64encode(data).decode()
        document["buffers"][0]["uri"] = f"data:application/octet-stream;base64,{encoded}"
        stream.write(json.dumps(document).encode())
        return
    text = json.dumps(document).encode()
    text += b" " * (-len(text) % 4)
    if (size := 28 + len(text) + len(data)) >= 2**32:
        raise FormatError("GLB holds at most 4 GiB; use .ply")
    stream.write(struct.pack("<4sII", MAGIC, 2, size))
    for name, chunk in ((JSON_CHUNK, text), (BINARY_CHUNK, data)):
        stream.writelines([struct.pack("<I4s", len(chunk), name), chunk])


def _document(arrays: dict[str, np.ndarray], origin: np.ndarray) -> dict[str, Any]:
    """The JSON for one primitive, whose arrays lie one after the other in one buffer."""
    views: list[dict[str, Any]] = []
    accessors: list[dict[str, Any]] = []
    size = 0
    for name, array in arrays.items():
        target = _INDEX_DATA if name == "indices" else _VERTEX_DATA
        views.append(
            {"buffer": 0, "byteOffset": size, "byteLength": array.nbytes, "target": target}
        )
        accessors.append(
            {
                "bufferView": len(accessors),
                "componentType": _CODES[array.dtype],
                "normalized": name == "COLOR_0",
                "count": len(array),
                "type": "SCALAR" if name == "indices" else f"VEC{array.shape[1]}",
            }
        )
        size += array.nbytes
    positions = arrays["POSITION"]
    accessors[0] |= {"min": positions.min(axis=0).tolist(), "max": positions.max(axis=0).tolist()}
    attributes = {name: number for number, name in enumerate(arrays)}
    primitive: dict[str, Any] = {"attributes": attributes, "mode": POINTS}
    if "indices" in attributes:
        primitive |= {"indices": attributes.pop("indices"), "mode": TRIANGLES}
    return {
        "asset": {"version": "2.0", "generator": "icpreg"},
        "scene": 0,
        "scenes": [{"nodes": [0]}],
        "nodes": [{"mesh": 0, "translation": origin.tolist()}],
        "meshes": [{"primitives": [primitive]}],
        "accessors": accessors,
        "bufferViews": views,
        "buffers": [{"byteLength": size}],
    }
