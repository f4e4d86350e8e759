"""The rotation solvers by name, behind one interface. Each finds argmax tr(RᵀB)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from icpreg.errors import unknown_name
from icpreg.solvers.horn import horn_rotations
from icpreg.solvers.svd import svd_rotations

EXACT_SOLVERS = ("svd", "horn", "fa3r", "cayley", "rotor")
SOLVER_NAMES = (
    *EXACT_SOLVERS,
    "cayley-newton",
    "cayley-conservative",
    "rotor-incremental",
    "fa3r-fixed",
)
DEFAULT_SOLVER = "cayley"

_Attempt = Callable[[np.ndarray, np.ndarray, np.ndarray, int | None], tuple[int, int]]
"""(covariances, rotations, unsolved, max_steps) -> (steps, how many it marked as unsolved)."""


@dataclass(frozen=True)
class Solver:
    name: str
    exact: bool
    """Whether it always returns the optimum. Check the others with `certificate.is_optimal`."""
    _attempt: _Attempt

    def solve(
        self, covariances: np.ndarray, rotations: np.ndarray, max_steps: int | None = None
    ) -> tuple[int, int]:
        """Replace the warm starts in `rotations` by the answers, which are proper rotations.

        Both are (n, 3, 3) float64 C arrays, and are not checked. Returns the steps taken and the
        number of matrices handed to SVD. Where B leaves a choice, the answer stays near the start.
        """
        unsolved = np.empty(len(covariances), np.bool_)
        steps, handed_over = self._attempt(covariances, rotations, unsolved, max_steps)
        if handed_over:
            rotations[unsolved] = svd_rotations(covariances[unsolved], rotations[unsolved])
        return steps, handed_over


def get_solver(name: str) -> Solver:
    """The solver of that name. It compiles on its first use."""
    if name not in SOLVER_NAMES:
        raise unknown_name("solver", name, SOLVER_NAMES)
    return _solver(name)


@cache
def _solver(name: str) -> Solver:
    closed_forms: dict[str, _Attempt] = {"svd": _svd, "horn": _horn}
    return Solver(name, name in EXACT_SOLVERS, closed_forms.get(name) or _iterative(name))


def _svd(covariances: np.ndarray, rotations: np.ndarray, *_: object) -> tuple[int, int]:
    rotations[:] = svd_rotations(covariances, rotations)
    return len(covariances), 0


def _horn(
    covariances: np.ndarray, rotations: np.ndarray, unsolved: np.ndarray, _: object
) -> tuple[int, int]:
    answers, solved = horn_rotations(covariances)
    np.copyto(rotations, answers, where=solved[:, None, None])
    return len(covariances), int(np.count_nonzero(np.logical_not(solved, out=unsolved)))


def _iterative(name: str) -> _Attempt:
    from icpreg.solvers.loops import scalar_loop, step_plan

    solve = scalar_loop(name)

    def attempt(
        covariances: np.ndarray, rotations: np.ndarray, unsolved: np.ndarray, max_steps: int | None
    ) -> tuple[int, int]:
        return solve(covariances, rotations, unsolved, *step_plan(name, max_steps))

    return attempt
