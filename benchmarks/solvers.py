"""Each solver's time, steps, error and failures: `python benchmarks/solvers.py [PLOT.png]`."""

import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation
from solver_matrices import arap_matrices, errors, icp_matrices, numpy_svd, random_matrices
from timing import hardware, print_table, race

import icpreg
from icpreg.solvers.registry import SOLVER_NAMES, get_solver

FAILURE = 1e-5  # a Frobenius distance: the Cayley paper's measure of a good step
SCIPY_SAMPLE = 400  # it takes one problem a call


class Row(NamedTuple):
    single: float  # nanoseconds a matrix, in float32
    double: float
    steps: float
    errors: np.ndarray
    handed_over: int = 0


def nanoseconds(fit: Callable, covariances: np.ndarray, starts: np.ndarray | None) -> list[float]:
    jobs = {
        kind: partial(
            fit, covariances.astype(kind), starts if starts is None else starts.astype(kind)
        )
        for kind in ("float32", "float64")
    }
    return [1e9 * seconds / len(covariances) for seconds in race(jobs, rounds=4).values()]


def measure(name: str, covariances: np.ndarray, starts: np.ndarray | None) -> Row:
    def fit(matrices: np.ndarray, init: np.ndarray | None) -> np.ndarray:
        return icpreg.fit_rotations(matrices, solver=name, init=init, threads=1)

    rotations = np.tile(np.eye(3), (len(covariances), 1, 1)) if starts is None else starts.copy()
    steps, handed_over = get_solver(name).solve(covariances, rotations)
    error = errors(fit(covariances, starts), covariances)
    return Row(*nanoseconds(fit, covariances, starts), steps / len(error), error, handed_over)


def align_vectors(covariances: np.ndarray, _: object = None) -> np.ndarray:
    return np.array([Rotation.align_vectors(b.T, np.eye(3))[0].as_matrix() for b in covariances])


def measure_all(covariances: np.ndarray, starts: np.ndarray | None) -> dict[str, Row]:
    rows = {name: measure(name, covariances, starts) for name in SOLVER_NAMES}
    peers = {
        "NumPy SVD": (lambda matrices, _: numpy_svd(matrices), covariances),
        "SciPy align_vectors": (align_vectors, covariances[:SCIPY_SAMPLE]),
    }
    for name, (fit, sample) in peers.items():
        rows[name] = Row(*nanoseconds(fit, sample, None), 1, errors(fit(sample, None), sample))
    return rows


def plot(results: dict[str, dict[str, Row]], path: str) -> None:
    panels: dict[str, Callable[[Row], float]] = {
        "ns a matrix (float32)": lambda row: row.single,
        "steps": lambda row: row.steps,
        "median error (float64)": lambda row: max(np.median(row.errors), 1e-16),
        "failures (%)": lambda row: 100 * np.mean(row.errors > FAILURE),
    }
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    for axes, title in zip(figure.subplots(1, 4, sharey=True), panels, strict=True):
        for number, (kind, rows) in enumerate(results.items()):
            places = 0.2 * (1 - number) - np.arange(len(rows))
            values = [panels[title](row) for row in rows.values()]
            axes.plot(values, places, "os^"[number], markersize=5, label=kind)
        axes.set_yticks(-np.arange(len(rows)), list(rows))
        axes.set(xlabel=title, xscale="log" if "float" in title else "linear")
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(path, dpi=100)


def cells(row: Row) -> list[str]:
    times = [f"{time:,.{int(time < 100)}f}" for time in (row.single, row.double)]
    spread = [f"{error:.0e}" for error in (np.median(row.errors), row.errors.max())]
    failures = f"{np.mean(row.errors > FAILURE):.2%}"
    return [*times, f"{row.steps:.1f}", *spread, failures, str(row.handed_over)]


def main(picture: str | None = None) -> None:
    kinds = {"ICP": icp_matrices, "ARAP": arap_matrices, "random": random_matrices}
    results = {kind: measure_all(*make()) for kind, make in kinds.items()}
    print(f"One thread, on {hardware()}.\n")
    header = ["Matrices", "Solver", "ns, float32", "ns, float64", "Steps", "Median error"]
    print_table(
        [*header, "Worst error", "Failures", "To SVD"],
        [[kind, name, *cells(row)] for kind in results for name, row in results[kind].items()],
    )
    if picture:
        plot(results, picture)


if __name__ == "__main__":
    main(*sys.argv[1:2])
