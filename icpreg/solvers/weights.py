"""The check of a caller's weights."""

import numpy as np
from numpy.typing import ArrayLike

from icpreg.errors import InputError
from icpreg.geometry.arrays import real_array


def check_weights(weights: ArrayLike, count: int) -> np.ndarray:
    """`count` weights as a new float64 array: finite, not negative, and not all zero."""
    values = np.array(real_array(weights, "weights"), np.float64)
    if values.shape != (count,):
        raise InputError(f"weights must have shape ({count},), one a point, not {values.shape}")
    if not np.isfinite(values).all():
        raise InputError("weights must be finite, but some are NaN or infinite")
    if (values < 0).any():
        raise InputError(f"weights must not be negative, but one is {values.min():g}")
    if not values.any():
        raise InputError("weights are all zero: at least some must be positive")
    return values
