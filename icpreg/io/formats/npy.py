"""NumPy's .npy files: rows of x, y, z and more, an image of points, or a structured array."""

import math
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FormatError, bytes_left, cut_off, library_errors
from icpreg.io.formats.common.records import cloud_from_array

# A (3, n) array wider than this holds n points, not three.
_MOST_COLUMNS = 16


def read(path: Path) -> PointCloud:
    array = load_array(path)
    is_transposed = array.ndim == 2 and len(array) == 3 and array.shape[1] > _MOST_COLUMNS
    return cloud_from_array(array.T if is_transposed else array)


def load_array(path: Path) -> np.ndarray:
    """The numbers in a .npy file. Pickled objects are never loaded."""
    with path.open("rb") as stream, library_errors("a .npy file"):
        old = npy_format.read_magic(stream) == (1, 0)
        read_header = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        if dtype.hasobject or dtype.itemsize == 0 or dtype.kind not in "fiuV":
            raise FormatError(f"holds values of type {dtype}, not numbers")
        if math.prod(shape) > (held := bytes_left(stream) // dtype.itemsize):
            raise cut_off(math.prod(shape), held, "values")
        stream.seek(0)
        return npy_format.read_array(stream, allow_pickle=False)
