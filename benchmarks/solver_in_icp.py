"""How much the solver matters to a whole ICP run: `python benchmarks/solver_in_icp.py`."""

import timeit
from functools import partial

import numpy as np
from solver_matrices import icp_matrices
from timing import hardware, print_table, race

import icpreg
from icpreg.simulation.pairs import simulate_pair
from icpreg.solvers.registry import SOLVER_NAMES, get_solver

ITERATIONS = 30
CALLS = 360


def seconds_a_call(name: str, covariances: np.ndarray, starts: np.ndarray) -> float:
    """With one matrix a call, as the ICP loop has it."""
    solve = get_solver(name).solve

    def run() -> None:
        for covariance, start in zip(
            covariances[:CALLS, None], starts[:CALLS, None].copy(), strict=True
        ):
            solve(covariance, start)

    return min(timeit.repeat(run, number=1, repeat=10)) / CALLS


def main() -> None:
    source, target, _ = simulate_pair("room", angle=5, points=16_000)
    source += target.mean(axis=0) - source.mean(axis=0)
    run = partial(
        icpreg.icp, source, target, max_distance=0.5, max_iterations=ITERATIONS, tolerance=0
    )
    jobs = {name: partial(run, solver=name) for name in SOLVER_NAMES}
    seconds, problems, reference = race(jobs, rounds=9), icp_matrices(), jobs["svd"]()
    rows = []
    for name, job in jobs.items():
        result, call = job(), seconds_a_call(name, *problems)
        times = f"{1e6 * call:.1f}", f"{1e3 * seconds[name]:.1f}"
        share = f"{ITERATIONS * call / seconds[name]:.1%}"
        gap = f"{np.abs(result.T_target_source - reference.T_target_source).max():.0e}"
        rows.append([name, *times, share, result.solver_steps, result.svd_fallbacks, gap])
    print(f"On {hardware()}.\n")
    header = ["Solver", "µs a call", "Whole run, ms", "Solver's share", "Steps", "To SVD"]
    print_table([*header, "Pose, from `svd`'s"], rows)


if __name__ == "__main__":
    main()
