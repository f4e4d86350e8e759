"""`fit_rotations` beside NumPy's SVD and a bare copy: `python benchmarks/solver_batches.py`."""

import timeit
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation
from solver_matrices import COUNT, numpy_svd
from timing import hardware, print_table, race

import icpreg
from icpreg.solvers.interleaved import Interleaved

ONE_STEP = {"solver": "cayley-conservative", "max_steps": 1}


def main() -> None:
    rng = np.random.default_rng(0)
    points = rng.normal(size=(COUNT, 12, 3))
    turns = Rotation.from_rotvec(0.01 * rng.normal(size=(COUNT, 3))).as_matrix()
    covariances = (turns @ points.swapaxes(1, 2) @ points).astype(np.float32)
    fit = partial(icpreg.fit_rotations, threads=1)
    jobs = {
        "NumPy's SVD": partial(numpy_svd, covariances),
        "`covariances.copy()`": covariances.copy,
        "one Cayley step": partial(fit, covariances, **ONE_STEP),
        "one Cayley step, interleaved": partial(
            fit, Interleaved.from_matrices(covariances), **ONE_STEP
        ),
        **{
            f"`{name}`": partial(fit, covariances, solver=name)
            for name in ("cayley", "fa3r", "rotor")
        },
    }
    cold = race(jobs, rounds=15)
    hot = {name: min(timeit.repeat(job, number=1, repeat=30)) for name, job in jobs.items()}

    def cells(name: str, seconds: dict[str, float]) -> tuple[str, str]:
        speed_up = seconds["NumPy's SVD"] / seconds[name]
        return f"{1e9 * seconds[name] / COUNT:,.1f}", f"{speed_up:,.0f}x"

    print(f"One thread, on {hardware()}.\n")
    print_table(
        ["Work", "ns a matrix, cold", "Speed-up", "ns a matrix, hot", "Speed-up"],
        [[name, *cells(name, cold), *cells(name, hot)] for name in jobs],
    )


if __name__ == "__main__":
    main()
