"""The point cloud that files are read into and written from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from icpreg.errors import InputError

# The names that file formats give to the three parts of a normal, in lower case.
NORMAL_FIELDS = (
    ("nx", "ny", "nz"),
    ("normal_x", "normal_y", "normal_z"),
    ("normalx", "normaly", "normalz"),
)
SCAN_POSES = "scan_poses"  # in the metadata: each scan's T_cloud_scanner, by its number
_WAVEFORM_FIELDS = ("x_t", "y_t", "z_t")  # in LAS: how far a pulse moves in a picosecond


@dataclass(eq=False)
class PointCloud:
    """Points, with whatever else their file holds.

    Attributes:
        points: (n, 3) float64. Non-finite points stay, so that rows keep their place.
        fields: other values for each point, such as `intensity`; each array has n rows.
        metadata: what the file says about the cloud as a whole, such as its coordinate system.
        faces: for a mesh, (m, 3) int64: the rows of `points` at the corners of each triangle,
            anticlockwise seen from outside. None for a cloud.
    """

    points: np.ndarray
    fields: dict[str, np.ndarray] = field(default_factory=dict)
    metadata: dict[str, object] = field(default_factory=dict)
    faces: np.ndarray | None = None

    def __post_init__(self) -> None:
        self.points = np.asarray(self.points, np.float64)
        if self.points.ndim != 2 or self.points.shape[1] != 3:
            raise InputError(f"points must have the shape (n, 3), not {self.points.shape}")
        self.fields = {name: np.asarray(values) for name, values in self.fields.items()}
        for name, values in self.fields.items():
            if values.shape[:1] != (len(self),):
                raise InputError(f"field {name!r} has shape {values.shape} for {len(self)} points")
        self.faces = check_faces(self.faces, len(self))

    def __len__(self) -> int:
        return len(self.points)

    def transformed(self, T_new_old: ArrayLike, scale: float = 1.0) -> "PointCloud":
        """A copy moved by a 4x4 transform, `R @ (scale * p) + t`, with its normals turned.

        It keeps `metadata["crs"]`. Replace that if the transform leads into another system.
        """
        transform = np.asarray(T_new_old, np.float64)
        rotation = transform[:3, :3]
        fields = dict(self.fields)
        spelling = {name.lower(): name for name in fields}
        vectors = dict.fromkeys(NORMAL_FIELDS, rotation)
        if "las" in self.metadata:
            vectors[_WAVEFORM_FIELDS] = scale * rotation
        for parts, linear in vectors.items():
            if all(part in spelling for part in parts):
                names = [spelling[part] for part in parts]
                turned = linear @ np.array([fields[name] for name in names], np.float64)
                for name, values in zip(names, turned, strict=True):
                    fields[name] = values.astype(np.result_type(fields[name], np.float32))
        with np.errstate(invalid="ignore"):
            points = self.points @ (scale * rotation).T + transform[:3, 3]
        metadata = dict(self.metadata)
        if "scanner_position" in metadata:
            position = scale * rotation @ np.array(metadata["scanner_position"]) + transform[:3, 3]
            metadata["scanner_position"] = tuple(position.tolist())
        if isinstance(poses := metadata.get(SCAN_POSES), Mapping):
            metadata[SCAN_POSES] = {k: _moved(pose, transform, scale) for k, pose in poses.items()}
        faces = self.faces
        if faces is not None and scale * np.linalg.det(rotation) < 0:
            faces = faces[:, ::-1]  # a mirror would turn the mesh inside out
        return replace(self, points=points, fields=fields, metadata=metadata, faces=faces)


def _moved(pose: ArrayLike, transform: np.ndarray, scale: float) -> np.ndarray:
    """A scale moves a scanner, and leaves its axes as they are."""
    scaled = np.array(pose, np.float64)
    scaled[:3, 3] *= scale
    return np.vstack([transform[:3] @ scaled, (0, 0, 0, 1)])


def check_faces(faces: ArrayLike | None, vertices: int) -> np.ndarray | None:
    """Triangles as a contiguous (m, 3) int64 array of valid rows; None if there are none."""
    if faces is None:
        return None
    try:
        array = np.asarray(faces)
    except ValueError as error:
        raise InputError("faces must be triangles, in an array of the shape (m, 3)") from error
    if array.size == 0:
        return None
    if array.ndim != 2 or array.shape[1] != 3:
        raise InputError(f"faces must be triangles, of the shape (m, 3), not {array.shape}")
    if array.dtype.kind not in "iu":
        raise InputError(f"faces must hold integers, not {array.dtype}")
    for corner in (array.min(), array.max()):
        if not 0 <= corner < vertices:
            raise InputError(f"faces refer to row {corner}, but there are {vertices} points")
    return np.ascontiguousarray(array, np.int64)
