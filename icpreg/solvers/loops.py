"""The loop that runs an iterative method, compiled for one matrix at a time or for sixteen."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import types

from icpreg.geometry.algebra import Matrix, transpose_times
from icpreg.geometry.quaternions import (
    Quaternion,
    dot4,
    matrix_of,
    multiply,
    quaternion_of,
    scaled4,
)
from icpreg.jit.compile import compiled, inline
from icpreg.jit.lane_type import WIDTH
from icpreg.jit.lanes import Lanes, all_lanes
from icpreg.jit.transpose import load_matrices, select_each, store_matrices
from icpreg.solvers import cayley, fa3r, rotor
from icpreg.solvers.certificate import is_peaked, matrix_at, normalised

METHODS = {
    "fa3r": fa3r.FLOATING,
    "fa3r-fixed": fa3r.FIXED,
    "cayley": cayley.GERSHGORIN,
    "cayley-newton": cayley.NEWTON,
    "cayley-conservative": cayley.CONSERVATIVE,
    "rotor": rotor.STANDALONE,
    "rotor-incremental": rotor.INCREMENTAL,
}

Problem = tuple[Matrix, Lanes]
"""B normalised, and its squared norm before."""


def step_plan(name: str, max_steps: int | None) -> tuple[int, bool]:
    """The step limit, and whether to certify. A run that the caller cuts short is not certified."""
    method = METHODS[name]
    if max_steps is None:
        return method.step_limit, method.sure_within is not None
    return min(max_steps, method.step_limit), False


@cache
def scalar_loop(name: str) -> Callable[..., tuple[int, int]]:
    """Turns (n, 3, 3) float64 starts into answers. It marks, and leaves, those it cannot solve."""
    iterate = _iteration(name, 8)

    def solve(
        covariances: np.ndarray,
        rotations: np.ndarray,
        unsolved: np.ndarray,
        step_limit: int,
        certify: bool,
    ) -> tuple[int, int]:
        total_steps = failures = 0
        for i in range(len(covariances)):
            problem, start = normalised(matrix_at(covariances, i)), matrix_at(rotations, i)
            turn, solved, steps = iterate(problem, start, True, step_limit, certify)
            total_steps += steps
            failures += not solved
            unsolved[i] = not solved
            rotation = matrix_of(turn)
            for row in range(3 if solved else 0):
                rotations[i, row, 0], rotations[i, row, 1], rotations[i, row, 2] = rotation[row]
        return total_steps, failures

    return compiled(_named(solve, name))


@cache
def lanes_loop(name: str, itemsize: int) -> Callable[..., bool]:
    """Fits sixteen matrices or more. It writes NaN for those it cannot solve, and says if any.

    The last block ends with the array, so it may overlap the one before. No lane depends on its
    neighbours, so both write the same bits. It is compiled at once and skips Numba's look at the
    arguments' types, so they must be aligned C arrays of floats of that size.
    """
    output = types.Array(types.float32 if itemsize == 4 else types.float64, 3, "C")
    given, flag = output.copy(readonly=True), types.boolean
    signature = (given, given, output, flag, flag, types.int64, flag)
    return _lanes_dispatcher(name, itemsize).compile(signature)


def define_all() -> None:
    """Define every loop, compiling none, for a process that is to find them by name."""
    for name in METHODS:
        scalar_loop(name)
        _lanes_dispatcher(name, 4)
        _lanes_dispatcher(name, 8)


@cache
def _lanes_dispatcher(name: str, itemsize: int) -> Any:
    iterate = _iteration(name, itemsize)

    def solve_lanes(
        covariances: np.ndarray,
        starts: np.ndarray,
        rotations: np.ndarray,
        warm: bool,
        interleaved: bool,
        step_limit: int,
        certify: bool,
    ) -> bool:
        last = len(covariances) - WIDTH
        failed = False
        problem = normalised(load_matrices(covariances, 0, interleaved))
        for first in range(0, len(covariances), WIDTH):
            at = min(first, last)
            start = load_matrices(starts, at, interleaved) if warm else problem[0]
            turn, solved, _ = iterate(problem, start, warm, step_limit, certify)
            # From here two blocks take turns, so that each hides the other's slow divisions.
            following = load_matrices(covariances, min(at + WIDTH, last), interleaved)
            if not all_lanes(solved):
                turn = select_each(solved, turn, scaled4(turn, np.nan))
                failed = True
            rotation = matrix_of(turn)
            problem = normalised(following)
            store_matrices(rotations, at, interleaved, rotation)
        return failed

    return compiled(_named(solve_lanes, f"{name}-{itemsize}"))


def _iteration(name: str, itemsize: int) -> Callable[..., tuple[Quaternion, Lanes, int]]:
    method = METHODS[name]
    begin, advance, finish = method.begin, method.advance, method.finish
    sure_within = method.sure_within or 0
    precision = np.finfo(f"f{itemsize}")
    tolerance, tiny = float(precision.eps) ** 0.5, float(precision.tiny / precision.eps)

    def iterate(
        problem: Problem, start: Matrix, warm: bool, step_limit: int, certify: bool
    ) -> tuple[Quaternion, Lanes, int]:
        covariance, size = problem
        usable = (size > tiny) & (size < np.inf)
        origin = quaternion_of(start)  # also clears the rounding that a chain of starts gathers
        local = transpose_times(matrix_of(origin), covariance) if warm else covariance
        state, done = begin(local, tolerance)
        steps, sure = 1, done
        while steps < step_limit and not all_lanes(done | ~usable):
            advanced, arrived = advance(local, state, tolerance)
            state = select_each(done, state, advanced)
            done = done | arrived
            steps += 1
            sure = done if steps <= sure_within else sure
        turn = finish(state)
        if certify and not all_lanes(sure):
            peaked = is_peaked(transpose_times(matrix_of(turn), local), tolerance)
            usable = usable & (sure | (done & peaked))
        turn = multiply(origin, turn) if warm else turn
        length = dot4(turn, turn)
        return turn, usable & (length > tiny) & (length < np.inf), steps

    return inline(_named(iterate, f"{name}-{itemsize}"))


def _named(function: Any, solver: str) -> Any:
    function.__qualname__ = f"{function.__name__}_{solver.replace('-', '_')}"
    return function
