"""The loop that runs an iterative method, compiled for one matrix at a time or for sixteen."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from icpreg.geometry.algebra import Matrix, is_positive_definite, trace, transpose_times
from icpreg.geometry.quaternions import matrix_of, multiply, quaternion_of
from icpreg.jit.compile import inline, kernel
from icpreg.jit.lanes import Lanes, all_lanes, lane_bits
from icpreg.jit.threads import first_chunk, next_chunk
from icpreg.jit.transpose import BLOCK, load_matrices, select_each, store_matrices
from icpreg.solvers import cayley, fa3r, rotor
from icpreg.solvers.certificate import matrix_at, normalised, stiffness

METHODS = {
    "fa3r": fa3r.FLOATING,
    "fa3r-fixed": fa3r.FIXED,
    "cayley": cayley.GERSHGORIN,
    "cayley-newton": cayley.NEWTON,
    "cayley-conservative": cayley.CONSERVATIVE,
    "rotor": rotor.STANDALONE,
    "rotor-incremental": rotor.INCREMENTAL,
}
TOLERANCES = {dtype: float(np.finfo(dtype).eps) ** 0.5 for dtype in (np.float32, np.float64)}
# Some 50 µs of work: long enough to hide claiming it, short enough to share out evenly.
BLOCKS_PER_CHUNK = 256
# In rounding errors of B: a maximum flatter than this leaves the rotation undetermined.
_FLAT = 256.0


def step_plan(name: str, max_steps: int | None) -> tuple[int, bool]:
    """The step limit, and whether to certify. A run that the caller cuts short is not certified."""
    method = METHODS[name]
    if max_steps is None:
        return method.step_limit, method.certified
    return min(max_steps, method.step_limit), False


@cache
def scalar_kernel(name: str) -> Callable[..., tuple[int, int]]:
    """Turns (n, 3, 3) float64 starts into answers. It marks, and leaves, those it cannot solve."""
    fit = _fitter(name)
    tolerance = TOLERANCES[np.float64]

    def solve(
        covariances: np.ndarray, rotations: np.ndarray, unsolved: np.ndarray, plan: tuple[int, bool]
    ) -> tuple[int, int]:
        total_steps = failures = 0
        for i in range(len(covariances)):
            covariance, start = matrix_at(covariances, i), matrix_at(rotations, i)
            rotation, steps, solved = fit(covariance, start, True, plan, tolerance)
            total_steps += steps
            failures += not solved
            unsolved[i] = not solved
            for row in range(3 if solved else 0):
                rotations[i, row, 0], rotations[i, row, 1], rotations[i, row, 2] = rotation[row]
        return total_steps, failures

    return kernel(_named(solve, name))


@cache
def lanes_kernel(name: str) -> Callable[..., None]:
    """Fits flat arrays of sixteen matrices or more, and sets a bit for each that it cannot solve.

    The last block ends with the array, so it may overlap the one before. No lane depends on its
    neighbours, so both write the same bits. Empty `starts` stand for the identity.
    """
    fit = _fitter(name)

    def solve_lanes(
        work: np.ndarray,
        covariances: np.ndarray,
        starts: np.ndarray,
        rotations: np.ndarray,
        unsolved: np.ndarray,
        interleaved: bool,
        plan: tuple[int, bool],
        tolerance: float,
    ) -> None:
        warm = len(starts) > 0
        chunk = first_chunk(work)
        while chunk >= 0:
            first = chunk * BLOCKS_PER_CHUNK
            for block in range(first, min(first + BLOCKS_PER_CHUNK, len(unsolved))):
                at = min(BLOCK * block, len(covariances) - BLOCK)
                covariance = load_matrices(covariances, at, interleaved)
                start = load_matrices(starts, at, interleaved) if warm else covariance
                rotation, _, solved = fit(covariance, start, warm, plan, tolerance)
                store_matrices(rotations, at, interleaved, rotation)
                unsolved[block] = lane_bits(~solved)
            chunk = next_chunk(work)

    return kernel(_named(solve_lanes, name))


def _fitter(name: str) -> Callable[..., tuple[Matrix, int, Lanes]]:
    begin, advance, finish = METHODS[name][:3]

    def fit(
        covariance: Matrix, start: Matrix, warm: bool, plan: tuple[int, bool], tolerance: float
    ) -> tuple[Matrix, int, Lanes]:
        step_limit, certify = plan
        covariance, usable = normalised(covariance)
        origin = quaternion_of(start)  # also clears the rounding that a chain of starts gathers
        local = transpose_times(matrix_of(origin), covariance) if warm else covariance
        state, done = begin(local, tolerance)
        steps = 1
        while steps < step_limit and not all_lanes(done | ~usable):
            advanced, arrived = advance(local, state, tolerance)
            state = select_each(done, state, advanced)
            done = done | arrived
            steps += 1
        turn = finish(state)
        rotation = matrix_of(multiply(origin, turn) if warm else turn)
        solved = usable & (abs(rotation[0][0]) < 2.0)  # not NaN
        if certify:
            rest = transpose_times(rotation, covariance)
            shift = 2.0 * trace(rest) - _FLAT * tolerance * tolerance
            solved = solved & done & is_positive_definite(stiffness(rest, shift))
        return rotation, steps, solved

    return inline(_named(fit, name))


def _named(function: Any, solver: str) -> Any:
    function.__qualname__ = f"{function.__name__}_{solver.replace('-', '_')}"
    return function
