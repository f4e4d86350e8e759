"""The papers' claims beside our figures: `python benchmarks/solver_papers.py`."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation
from solver_matrices import COUNT, arap_matrices, errors, numpy_svd
from timing import hardware, print_table, race

import icpreg
from icpreg.solvers.registry import get_solver

# Wu et al., equations (78) and (81b).
WORKED_D = [
    [-0.1493707, 0.33704186, -0.26092604],
    [0.15536306, -0.15098108, 0.87009800],
    [0.72649274, -0.26632189, -0.91058475],
]
WORKED_VECTORS = [
    [0.10622550, 0.58056084, 0.80725785],
    [0.98079096, 0.07239924, -0.18112822],
    [-0.16360081, 0.81099164, -0.56171818],
]
# Their table I: Euler angles over π, translation, noise variances, points, rank.
FIRST = (-1 / 6, 4 / 11, -5 / 7), (100, -50, 80)
SECOND = (4 / 7, 1 / 2, -9 / 20), (-60, 70, 40)
THIRD = (5 / 9, -7 / 10, 4 / 13), (80, -20, -160)
ROBUSTNESS = [
    *[(*FIRST, 0, 100, rank) for rank in (3, 2, 1)],
    *[(*SECOND, 10, count, 3) for count in (100, 1000, 10_000)],
    *[(*THIRD, noise, 1000, 3) for noise in ((0.1, 10, 1000), (1000, 10, 0.1), 0.1)],
]

Claim = tuple[str, str, str]


def solve_cold(name: str, covariances: np.ndarray) -> tuple[np.ndarray, float, int]:
    """The rotations, the mean steps, and the count handed to SVD, one matrix at a time."""
    rotations = np.tile(np.eye(3), (len(covariances), 1, 1))
    steps, handed_over = get_solver(name).solve(covariances, rotations)
    return rotations, steps / len(covariances), handed_over


def robustness_table(rng: np.random.Generator) -> None:
    """The paper does not print its points, so these are drawn afresh."""
    rows = []
    for case, (angles, shift, variances, count, rank) in enumerate(ROBUSTNESS, 1):
        source = rng.normal(size=(count, rank)) @ Rotation.random(None, rng).as_matrix()[:rank]
        target = Rotation.from_euler("xyz", np.pi * np.array(angles)).apply(source) + shift
        target += np.sqrt(variances) * rng.normal(size=target.shape)
        p, q = source - source.mean(axis=0), target - target.mean(axis=0)
        covariances = (q.T @ p)[None]
        ours, steps, handed_over = solve_cold("fa3r", covariances)
        costs = [np.mean((p @ r[0].T - q) ** 2) * 3 for r in (numpy_svd(covariances), ours)]
        figures = [f"{cost:.10g}" if cost > 1e-20 else "< 1e-20" for cost in costs]
        rows.append([case, count, rank, variances, *figures, f"{steps:.0f}", handed_over])
    header = ["Case", "Points", "Rank", "Noise variance", "SVD's cost", "`fa3r`'s cost"]
    print_table([*header, "Steps", "To SVD"], rows)


def fa3r_claims() -> Iterator[Claim]:
    covariances = np.array([WORKED_D])
    for name in ("fa3r", "fa3r-fixed"):
        rotations, steps, _ = solve_cold(name, covariances)
        gap = np.abs(rotations[0].T - WORKED_VECTORS).max()
        ours = f"within {gap:.0e} of them, in {steps:.0f} steps"
        yield f"`{name}`, the worked example (78)", "the vectors (81b), in 6 steps", ours


def cayley_claims(rng: np.random.Generator) -> Iterator[Claim]:
    covariances, starts = arap_matrices()
    for name in ("cayley-newton", "cayley-conservative"):
        stepped = icpreg.fit_rotations(covariances, solver=name, init=starts, max_steps=1)
        share = np.mean(errors(stepped, covariances) < 1e-5)
        yield f"`{name}`, one warm step within 1e-5, ARAP", "over 90%", f"{share:.1%}"
    points = rng.uniform(-1, 1, (COUNT, 100, 3))
    turns = Rotation.from_euler("xyz", rng.uniform(-1, 1, (COUNT, 3)) * np.pi / 1.2).as_matrix()
    turned, uniform = turns @ (points.swapaxes(1, 2) @ points), rng.uniform(size=(COUNT, 3, 3))
    for kind, matrices, theirs in (
        ("Euler angles to 150°", turned, "3"),
        ("entries in [0, 1]", uniform, "5"),
    ):
        yield (
            f"`cayley`, mean cold steps, {kind}",
            theirs,
            f"{solve_cold('cayley', matrices)[1]:.1f}",
        )

    fit = partial(icpreg.fit_rotations, threads=1)
    single, warm = covariances.astype(np.float32), starts.astype(np.float32)
    one_step = get_solver("cayley-conservative")
    jobs = {
        ("`fa3r`, scalar", "1.6x"): partial(solve_cold, "fa3r", turned),
        ("`cayley`, scalar", "2.7x"): partial(solve_cold, "cayley", turned),
        ("one warm step, scalar", "12.3x"): lambda: one_step.solve(covariances, starts.copy(), 1),
        ("`cayley`, SIMD", "15.7x"): partial(fit, turned.astype(np.float32), solver="cayley"),
        ("one warm step, SIMD", "63.1x"): partial(
            fit, single, solver=one_step.name, init=warm, max_steps=1
        ),
    }
    for (work, theirs), job in jobs.items():
        matrices = covariances if "warm" in work else turned
        ours, peer = race({"ours": job, "peer": partial(numpy_svd, matrices)}).values()
        yield f"speed-up of {work}", f"{theirs} Eigen's SVD", f"{peer / ours:.0f}x NumPy's SVD"


def rotor_claims(rng: np.random.Generator) -> Iterator[Claim]:
    """The paper does not define its twelve cases; these span their range of noise."""
    ratios = []
    for directions in (np.eye(3), np.eye(3)[:2], np.array([[1, 0, 0], [1, 0.01, 0], [1, 0, 0.01]])):
        for noise in (1e-6, 1e-2):
            truth = Rotation.random(2000, rng)
            seen = truth.as_matrix() @ directions.T
            covariances = (seen + noise * rng.normal(size=seen.shape)) @ directions
            fits = solve_cold("rotor", covariances)[0], numpy_svd(covariances)
            angles = [(Rotation.from_matrix(fit) * truth.inv()).magnitude() for fit in fits]
            ratios.append(np.linalg.norm(angles[0]) / np.linalg.norm(angles[1]))
    ours = f"{min(ratios):.6f} to {max(ratios):.6f}"
    yield "`rotor`, RMS attitude error over SVD's", "5 to 19 (its tables 1 to 3)", ours


def main() -> None:
    rng = np.random.default_rng(0)
    print(f"One thread, on {hardware()}.\n")
    claims = [*fa3r_claims(), *cayley_claims(rng), *rotor_claims(rng)]
    print_table(["Claim", "The paper", "icpreg"], claims)
    robustness_table(rng)


if __name__ == "__main__":
    main()
