"""From what callers pass to the one kind of array that compiled code takes."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from icpreg.cloud.point_cloud import NORMAL_FIELDS, PointCloud, check_faces
from icpreg.errors import InputError
from icpreg.search.kdtree import read_only
from icpreg.solvers.weights import check_weights

CloudLike = Any
"""An (n, 3 or more) array, a structured array with x, y and z, a PointCloud, or a cloud or a mesh
of Open3D or trimesh."""

# Beyond this a coordinate is a marker for "no return", such as the largest float32.
LARGEST_COORDINATE = 1e15


class UsablePoints(NamedTuple):
    points: np.ndarray  # (n, 3) float64, finite, with n >= 3
    weights: np.ndarray | None  # (n,), all positive
    dropped: int  # non-finite points


def as_points(cloud: CloudLike, name: str) -> np.ndarray:
    """A read-only (n, 3) float64 array. It shares the caller's memory where it can.

    Withheld points become NaN, so that rows keep their place and no fit uses them.
    """
    try:
        array = np.asarray(_unwrapped(cloud))
        if array.dtype.names:
            columns = {field.lower(): array[field].ravel() for field in array.dtype.names}
            array = np.stack([columns[axis] for axis in "xyz"], axis=1)
    except KeyError:
        raise InputError(f"{name} needs fields x, y and z, but has {array.dtype.names}") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of points: {error}") from error
    if array.dtype.kind not in "fiu":
        advice = " (read a file with icpreg.read_cloud)" if array.ndim == 0 else ""
        raise InputError(f"{name} must hold real numbers, not {type(cloud).__name__}{advice}")
    if array.ndim == 3 and array.shape[2] in (3, 4) and array.shape[1] > 4:  # an organised cloud
        array = array.reshape(-1, array.shape[2])
    if array.ndim != 2 or array.shape[1] < 3:
        raise InputError(f"{name} must have the shape (n, 3), not {array.shape}")
    if len(array) in (3, 4) and array.shape[1] > 16:
        raise InputError(f"{name} must have the shape (n, 3), not {array.shape}: transpose it")
    if array.shape[1] == 3:
        return read_only(np.asarray(array, np.float64))
    points = np.empty((len(array), 3))
    for axis in range(3):  # three times as fast as NumPy's copy of rows of three
        points[:, axis] = array[:, axis]
    return read_only(points)


def faces_of(cloud: CloudLike) -> np.ndarray | None:
    """A mesh's triangles, as (m, 3) int64 rows of `as_points(cloud)`; None for a cloud."""
    if isinstance(cloud, PointCloud):
        return check_faces(cloud.faces, len(cloud))  # either may have been replaced since
    if _comes_from(cloud, "trimesh"):
        mesh = _trimesh_geometry(cloud)
        return check_faces(getattr(mesh, "faces", None), len(getattr(mesh, "vertices", ())))
    if _comes_from(cloud, "open3d") and hasattr(cloud, "triangles"):
        return check_faces(cloud.triangles, len(cloud.vertices))
    if _comes_from(cloud, "open3d") and "indices" in getattr(cloud, "triangle", ()):
        return check_faces(cloud.triangle.indices.cpu().numpy(), len(_unwrapped(cloud)))
    return None


def normals_of(cloud: CloudLike) -> np.ndarray | None:
    """The (n, 3) normals that a PointCloud's fields or an Open3D cloud hold, or None."""
    if isinstance(cloud, PointCloud):
        fields = {name.lower(): values for name, values in cloud.fields.items()}
        for names in NORMAL_FIELDS:
            parts = [fields[name] for name in names if name in fields]
            if len(parts) == 3 and all(p.ndim == 1 and p.dtype.kind in "fi" for p in parts):
                return np.column_stack(parts).astype(np.float64)
    elif _comes_from(cloud, "open3d"):
        if "normals" in getattr(cloud, "point", ()):
            return np.asarray(cloud.point.normals.cpu().numpy(), np.float64)
        if hasattr(cloud, "normals") and cloud.has_normals():
            return np.asarray(cloud.normals)
    return None


def placed_rows(points: np.ndarray) -> np.ndarray | slice:
    """An index of the rows that have a position. Where all have one, it copies nothing."""
    if not len(points) or -LARGEST_COORDINATE < points.min() <= points.max() < LARGEST_COORDINATE:
        return slice(None)
    return (np.abs(points) < LARGEST_COORDINATE).all(axis=1)


def usable_points(cloud: CloudLike, name: str, weights: ArrayLike | None = None) -> UsablePoints:
    """A cloud without its non-finite, withheld and zero-weight points."""
    points = as_points(cloud, name)
    checked = None if weights is None else check_weights(weights, len(points))
    total = len(points)
    finite = placed_rows(points)
    points, checked = points[finite], None if checked is None else checked[finite]
    dropped = total - len(points)
    if (withheld := withheld_rows(cloud)) is not None:
        dropped -= int((np.abs(cloud.points[withheld]) < LARGEST_COORDINATE).all(axis=1).sum())
    if checked is not None:
        points, checked = points[checked > 0], checked[checked > 0]
    if len(points) < 3:
        usable = "finite points" if checked is None else "finite points with a weight"
        raise InputError(f"{name} has {len(points)} {usable}; at least three are needed")
    return UsablePoints(
        read_only(points), None if checked is None else checked / checked.max(), dropped
    )


def withheld_rows(cloud: CloudLike) -> np.ndarray | None:
    """The points that a LAS file flags as not to be used; None if there are none."""
    flags = cloud.fields.get("withheld") if isinstance(cloud, PointCloud) else None
    is_flag = flags is not None and flags.ndim == 1 and flags.dtype.kind in "biuf"
    return flags > 0 if flags is not None and is_flag and (flags > 0).any() else None


def spread_sample(points: np.ndarray, count: int) -> np.ndarray:
    """About `count` rows in their order, chosen with no period that a scan pattern could share."""
    if len(points) <= count:
        return points
    rows = (_spread_places(count) * (len(points) / count)).astype(np.intp)
    return points.take(rows, axis=0, mode="clip")


@lru_cache(maxsize=32)
def _spread_places(count: int) -> np.ndarray:
    """One place in each unit of length."""
    golden = np.arange(count) * 0.6180339887498949
    return np.arange(count) + (golden - np.floor(golden))


def middle_and_radius(points: np.ndarray) -> tuple[np.ndarray, float]:
    """The median point and the median distance from it, whatever outliers there are.

    Points at (0, 0, 0) do not count: sensors write them for "no return".
    """
    sample = spread_sample(points, 512)
    returns = sample[sample.any(axis=1)]
    sample = returns if len(returns) >= 3 else sample
    middle = np.sort(sample, axis=0)[len(sample) // 2]
    distances = np.sort(np.linalg.norm(sample - middle, axis=1))
    return middle, float(distances[len(sample) // 2] or distances[-1] or 1.0)


def _unwrapped(cloud: CloudLike) -> Any:
    if isinstance(cloud, PointCloud):
        withheld = withheld_rows(cloud)
        return (
            cloud.points if withheld is None else np.where(withheld[:, None], np.nan, cloud.points)
        )
    if _comes_from(cloud, "trimesh"):
        return getattr(_trimesh_geometry(cloud), "vertices", cloud)
    if _comes_from(cloud, "open3d"):
        for name in ("point", "vertex"):  # the tensor interface
            if hasattr(cloud, name):
                rows = getattr(cloud, name)
                return rows.positions.cpu().numpy() if "positions" in rows else np.empty((0, 3))
        if hasattr(cloud, "cpu"):
            return cloud.cpu().numpy()
        return getattr(cloud, "points", getattr(cloud, "vertices", cloud))
    return cloud


def _comes_from(cloud: CloudLike, package: str) -> bool:
    return any(kind.__module__.startswith(package) for kind in type(cloud).__mro__)


def _trimesh_geometry(cloud: CloudLike) -> Any:
    """trimesh loads a file of several parts as a scene, which places each of them."""
    return cloud.to_geometry() if hasattr(cloud, "to_geometry") else cloud
