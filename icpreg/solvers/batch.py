"""Many rotation fits in one call, sixteen at a time and on every core."""

from functools import partial
from numbers import Integral
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from icpreg.errors import InputError
from icpreg.geometry.arrays import real_array
from icpreg.jit.lanes import WIDTH
from icpreg.jit.threads import run_chunks, run_together, thread_count
from icpreg.jit.transpose import BLOCK
from icpreg.solvers.interleaved import Interleaved
from icpreg.solvers.kernels import BLOCKS_PER_CHUNK, METHODS, TOLERANCES, lanes_kernel, step_plan
from icpreg.solvers.registry import DEFAULT_SOLVER, get_solver
from icpreg.solvers.svd import svd_rotations

_SLICE = WIDTH * BLOCKS_PER_CHUNK
_ON_LANES = {name for name, method in METHODS.items() if method.on_lanes}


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
    get_solver(solver)
    if max_steps is not None and not _is_count(max_steps):
        raise InputError(f"max_steps must be a whole number from 1 up, not {max_steps!r}")
    options = solver, None if max_steps is None else int(max_steps), thread_count(threads)
    if isinstance(covariances, Interleaved):
        return _fit_interleaved(covariances, init, *options)
    stack = real_array(covariances, "covariances")
    if stack.shape[1:] != (3, 3):
        raise InputError(f"covariances must have shape (n, 3, 3), not {stack.shape}")
    starts = None if init is None else _starts(init, len(stack), stack.dtype)
    if solver not in _ON_LANES:
        return _fit_singly(stack, starts, *options)
    if len(stack) < WIDTH:
        return _fit_interleaved(Interleaved.from_matrices(stack), starts, *options).as_matrices()
    return _fit_lanes(stack, starts, len(stack), *options)


def _is_count(value: Any) -> bool:
    if type(value) is int:  # the abstract check takes as long as a thousand fits
        return value >= 1
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1


def _starts(init: Interleaved | ArrayLike, count: int, dtype: np.dtype) -> np.ndarray:
    starts = init.as_matrices() if isinstance(init, Interleaved) else real_array(init, "init")
    if starts.shape not in ((3, 3), (count, 3, 3)):
        raise InputError(f"init must have shape ({count}, 3, 3) or (3, 3), not {starts.shape}")
    return np.broadcast_to(starts.astype(dtype, copy=False), (count, 3, 3))


def _fit_interleaved(
    covariances: Interleaved, init: Interleaved | ArrayLike | None, solver: str, *options: Any
) -> Interleaved:
    blocks, count = covariances.blocks, covariances.count
    if solver not in _ON_LANES:
        starts = None if init is None else _starts(init, count, blocks.dtype)
        rotations = _fit_singly(covariances.as_matrices(), starts, solver, *options)
        return Interleaved.from_matrices(rotations)
    if init is not None and not (isinstance(init, Interleaved) and init.count == count):
        init = Interleaved.from_matrices(_starts(init, count, blocks.dtype))
    starts = None if init is None else init.blocks.astype(blocks.dtype, copy=False)
    return Interleaved(_fit_lanes(blocks, starts, count, solver, *options), count)


def _fit_lanes(
    covariances: np.ndarray,
    starts: np.ndarray | None,
    count: int,
    solver: str,
    max_steps: int | None,
    threads: int,
) -> np.ndarray:
    """Fit a stack of at least sixteen matrices, or interleaved blocks."""
    interleaved = covariances.ndim == 4
    flat = _flat(covariances)
    rotations = np.empty(covariances.shape, flat.dtype)
    unsolved = np.empty(-(-len(flat) // BLOCK), np.uint16)
    arrays = flat, flat[:0] if starts is None else _flat(starts), rotations.ravel(), unsolved
    settings = interleaved, step_plan(solver, max_steps), TOLERANCES[flat.dtype.type]
    chunks = -(-len(unsolved) // BLOCKS_PER_CHUNK)
    run_chunks(lanes_kernel(solver), chunks, threads, *arrays, *settings)
    if np.count_nonzero(unsolved):
        where = _unsolved_matrices(unsolved, count, interleaved)
        start = np.eye(3) if starts is None else starts[where]
        rotations[where] = _hand_over(covariances[where], start)
    return rotations


def _flat(array: np.ndarray) -> np.ndarray:
    """The one kind of array that the kernel compiles for: contiguous, aligned and read-only."""
    flat = array.ravel() if array.flags.aligned else array.flatten()
    flat.setflags(write=False)
    return flat


def _unsolved_matrices(bits: np.ndarray, count: int, interleaved: bool) -> tuple[Any, ...]:
    """The index, in either layout, of the matrices whose bit is set."""
    blocks = np.flatnonzero(bits)
    rows, lanes = np.nonzero(bits[blocks, None] >> np.arange(WIDTH) & 1)
    blocks = blocks[rows]
    if not interleaved:
        return (np.minimum(WIDTH * blocks, count - WIDTH) + lanes,)
    used = WIDTH * blocks + lanes < count
    return blocks[used], slice(None), slice(None), lanes[used]


def _hand_over(covariances: np.ndarray, starts: np.ndarray) -> np.ndarray:
    rotations = svd_rotations(covariances, np.broadcast_to(starts, covariances.shape))
    rotations[~np.isfinite(covariances).all(axis=(1, 2))] = np.nan
    return rotations


def _fit_singly(
    covariances: np.ndarray,
    starts: np.ndarray | None,
    solver: str,
    max_steps: int | None,
    threads: int,
) -> np.ndarray:
    """Fit a stack with a solver that has no SIMD form."""
    rotations = np.empty(covariances.shape, covariances.dtype)

    def fit_slice(part: slice) -> None:
        matrices = np.array(covariances[part], np.float64, order="C")
        answers = np.empty_like(matrices)
        answers[:] = np.eye(3) if starts is None else starts[part]
        get_solver(solver).solve(matrices, answers, max_steps)
        answers[~np.isfinite(matrices).all(axis=(1, 2))] = np.nan
        rotations[part] = answers

    parts = [slice(first, first + _SLICE) for first in range(0, len(covariances), _SLICE)]
    run_together([partial(fit_slice, part) for part in parts], threads)
    return rotations
