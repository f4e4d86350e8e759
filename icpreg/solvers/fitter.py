"""Takes a stack of matrices through a solver: layouts, threads and the hand-over to SVD."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from icpreg.errors import InputError, check_whole
from icpreg.geometry.arrays import real_array
from icpreg.jit.lane_type import WIDTH
from icpreg.jit.threads import run_together, thread_count
from icpreg.solvers.interleaved import Interleaved
from icpreg.solvers.loops import METHODS, lanes_loop, step_plan
from icpreg.solvers.registry import get_solver
from icpreg.solvers.svd import svd_rotations

# Matrices in a job: about as long as a sleeping thread takes to wake.
_SHARE = 1024 * WIDTH


class Fitter:
    """The checked options of `fit_rotations`."""

    def __init__(self, solver: str, max_steps: int | None, threads: int | None) -> None:
        self._solver = get_solver(solver)
        self._max_steps = None if max_steps is None else check_whole("max_steps", max_steps, 1)
        self._threads = thread_count(threads)
        self._on_lanes = solver in METHODS and METHODS[solver].on_lanes

    def single_call(
        self, count: int, itemsize: int
    ) -> tuple[Callable[..., bool], int, bool] | None:
        """The compiled loop and its step plan, where one call on this thread does it all."""
        return self._loop(itemsize) if self._on_lanes and self._is_one_job(count) else None

    def fit_stack(self, stack: np.ndarray, init: Interleaved | ArrayLike | None) -> np.ndarray:
        starts = None if init is None else _starts(init, len(stack), stack.dtype)
        if not self._on_lanes:
            return self._fit_singly(stack, starts)
        if len(stack) < WIDTH:
            return self.fit_interleaved(Interleaved.from_matrices(stack), starts).as_matrices()
        rotations, failed = self._fit_lanes(stack, starts, False)
        if failed:
            hand_over(stack, starts, rotations)
        return rotations

    def fit_interleaved(
        self, covariances: Interleaved, init: Interleaved | ArrayLike | None
    ) -> Interleaved:
        blocks, count = covariances.blocks, covariances.count
        if not self._on_lanes:
            starts = None if init is None else _starts(init, count, blocks.dtype)
            return Interleaved.from_matrices(self._fit_singly(covariances.as_matrices(), starts))
        if init is not None and not (isinstance(init, Interleaved) and init.count == count):
            init = Interleaved.from_matrices(_starts(init, count, blocks.dtype))
        starts = None if init is None else init.blocks.astype(blocks.dtype, copy=False)
        rows = None if starts is None else starts.reshape(-1, 3, 3)
        rotations, failed = self._fit_lanes(blocks.reshape(-1, 3, 3), rows, True)
        rotations = rotations.reshape(blocks.shape)
        if failed:
            hand_over(
                *(a if a is None else np.moveaxis(a, 3, 1) for a in (blocks, starts, rotations))
            )
        return Interleaved(rotations, count)

    def _fit_lanes(
        self, stack: np.ndarray, starts: np.ndarray | None, interleaved: bool
    ) -> tuple[np.ndarray, bool]:
        """The rotations, and whether any is still NaN."""
        solve, *plan = self._loop(stack.itemsize)
        stack, rotations = _plain(stack), np.empty(stack.shape, stack.dtype)
        arrays = stack, stack if starts is None else _plain(starts), rotations
        settings = starts is not None, interleaved, *plan
        if self._is_one_job(len(stack)):
            return rotations, solve(*arrays, *settings)
        jobs = [
            partial(solve, *(a[part] for a in arrays), *settings) for part in _shares(len(stack))
        ]
        return rotations, any(run_together(jobs, self._threads))

    def _fit_singly(self, stack: np.ndarray, starts: np.ndarray | None) -> np.ndarray:
        rotations = np.empty(stack.shape, stack.dtype)

        def fit(part: slice) -> None:
            covariances = np.array(stack[part], np.float64, order="C")
            answers = np.empty_like(covariances)
            answers[:] = np.eye(3) if starts is None else starts[part]
            self._solver.solve(covariances, answers, self._max_steps)
            rotations[part] = _blanked(answers, covariances)

        run_together([partial(fit, part) for part in _shares(len(stack))], self._threads)
        return rotations

    def _is_one_job(self, count: int) -> bool:
        return count >= WIDTH and (self._threads == 1 or count < 2 * _SHARE)

    def _loop(self, itemsize: int) -> tuple[Callable[..., bool], int, bool]:
        name = self._solver.name
        return lanes_loop(name, itemsize), *step_plan(name, self._max_steps)


def _starts(init: Interleaved | ArrayLike, count: int, dtype: np.dtype) -> np.ndarray:
    starts = init.as_matrices() if isinstance(init, Interleaved) else real_array(init, "init")
    if starts.shape == (3, 3):
        starts = np.broadcast_to(starts, (count, 3, 3))
    if starts.shape != (count, 3, 3):
        raise InputError(f"init must have shape ({count}, 3, 3) or (3, 3), not {starts.shape}")
    return starts.astype(dtype, copy=False)


def _plain(array: np.ndarray) -> np.ndarray:
    flags = array.flags
    return array if flags.c_contiguous and flags.aligned else array.copy()


def _shares(count: int) -> list[slice]:
    """Whole blocks for each job; the last takes what is left over."""
    edges = [0, *range(_SHARE, count - _SHARE + 1, _SHARE), count]
    return [slice(*pair) for pair in pairwise(edges) if count]


def hand_over(covariances: Any, starts: Any, rotations: Any) -> None:
    """Fill in, by SVD, the rotations that compiled code left as NaN."""
    unsolved = np.isnan(rotations[..., 0, 0])
    hard = covariances[unsolved]
    nearest = np.broadcast_to(np.eye(3), hard.shape) if starts is None else starts[unsolved]
    rotations[unsolved] = _blanked(svd_rotations(hard, nearest), hard)


def _blanked(rotations: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """NaN in place of the rotation of each matrix that is not finite."""
    rotations[~np.isfinite(covariances).all(axis=(1, 2))] = np.nan
    return rotations
