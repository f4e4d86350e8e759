"""Many rotation fits in one call, sixteen at a time and on every core."""

from collections.abc import Callable
from functools import lru_cache
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from icpreg.errors import InputError
from icpreg.geometry.arrays import real_array
from icpreg.solvers.fitter import Fitter, hand_over
from icpreg.solvers.interleaved import Interleaved
from icpreg.solvers.registry import DEFAULT_SOLVER


@overload
def fit_rotations(
    covariances: Interleaved,
    *,
    solver: str = ...,
    init: Interleaved | ArrayLike | None = ...,
    max_steps: int | None = ...,
    threads: int | None = ...,
) -> Interleaved: ...
@overload
def fit_rotations(
    covariances: ArrayLike,
    *,
    solver: str = ...,
    init: Interleaved | ArrayLike | None = ...,
    max_steps: int | None = ...,
    threads: int | None = ...,
) -> np.ndarray: ...
def fit_rotations(
    covariances: Interleaved | ArrayLike,
    *,
    solver: str = DEFAULT_SOLVER,
    init: Interleaved | ArrayLike | None = None,
    max_steps: int | None = None,
    threads: int | None = None,
) -> Interleaved | np.ndarray:
    """For each B = Σ w target sourceᵀ, the rotation R that maximises tr(RᵀB).

    `covariances` is (n, 3, 3) or `Interleaved`. The result has its layout, and is float32 if it
    is. `init` holds a warm start for each matrix, or one for all. `max_steps` stops an iterative
    solver early, at a proper rotation that may not be the best. A matrix that is not finite gives
    NaN; of several best rotations, the one nearest to the start is returned.
    """
    if init is None and type(covariances) is np.ndarray and covariances.flags.carray:
        shape, dtype = covariances.shape, covariances.dtype
        try:
            call = _single_call(solver, max_steps, threads, shape, dtype)
        except TypeError:  # an option that cannot be hashed: Fitter names it
            call = None
        if call:
            solve, step_limit, certify = call
            rotations = np.empty(shape, dtype)
            if solve(covariances, covariances, rotations, False, False, step_limit, certify):
                hand_over(covariances, None, rotations)
            return rotations
    fitter = Fitter(solver, max_steps, threads)
    if isinstance(covariances, Interleaved):
        return fitter.fit_interleaved(covariances, init)
    stack = real_array(covariances, "covariances")
    if stack.shape[1:] != (3, 3):
        raise InputError(f"covariances must have shape (n, 3, 3), not {stack.shape}")
    return fitter.fit_stack(stack, init)


@lru_cache(typed=True)
def _single_call(
    solver: str, max_steps: int | None, threads: int | None, shape: tuple[int, ...], dtype: np.dtype
) -> tuple[Callable[..., bool], int, bool] | None:
    """The checks of a plain call, remembered: on cold caches they cost as much as 10,000 fits."""
    if shape[1:] != (3, 3) or dtype not in (np.float32, np.float64):
        return None
    return Fitter(solver, max_steps, threads).single_call(shape[0], dtype.itemsize)
