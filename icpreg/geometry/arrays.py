"""The check of a caller's array of numbers."""

import numpy as np
from numpy.typing import ArrayLike

from icpreg.errors import InputError


def real_array(values: ArrayLike, name: str) -> np.ndarray:
    """A float32 or float64 array as it is, and other real numbers as float64."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "fiubO":
            single = array.dtype.type is np.float32
            return array.astype(np.float32 if single else np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from error
    raise InputError(f"{name} must be an array of real numbers, not of {array.dtype}")
