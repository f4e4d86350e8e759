import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from solver_cases import SPECTRA, assert_proper, covariances, identities, turns

from icpreg import InputError, fit_rotations
from icpreg.solvers import fitter
from icpreg.solvers.interleaved import Interleaved
from icpreg.solvers.registry import EXACT_SOLVERS, SOLVER_NAMES, get_solver

SIMD = ("cayley", "fa3r", "rotor")
FLOATS = (np.float32, np.float64)


@pytest.mark.parametrize("dtype", FLOATS)
@pytest.mark.parametrize("solver", SIMD)
def test_simd_solvers_find_the_optimum_without_svd(solver, dtype, monkeypatch):
    monkeypatch.delattr(fitter, "svd_rotations")
    for kind in SPECTRA.keys() - ({"needle"} if dtype is np.float32 else set()):
        matrices, truth = covariances(kind, 3001)
        matrices = (matrices * np.logspace(-12, 12, 3001)[:, None, None]).astype(dtype)
        for init in (None, turns(3001, seed=1), truth):
            rotations = fit_rotations(matrices, solver=solver, init=init)
            assert rotations.dtype == dtype
            assert_proper(rotations)
            assert np.abs(rotations - truth).max() < 40 * np.finfo(dtype).eps / sum(
                SPECTRA[kind][1:]
            )


@pytest.mark.parametrize("dtype", FLOATS)
@pytest.mark.parametrize("solver", SIMD)
def test_simd_neighbours_of_bad_matrices_keep_their_bits(solver, dtype):
    matrices, truth = covariances("round", 41)
    matrices = matrices.astype(dtype)
    clean = fit_rotations(matrices, solver=solver)
    matrices[3, 1, 2], matrices[17, 0, 0], matrices[26] = np.nan, np.inf, 0
    matrices[30] = np.outer([0, 1, 0], [1, 0, 0])
    matrices[39] *= np.finfo(dtype).max / 2
    matrices[40] *= np.finfo(dtype).tiny * 1000
    for layout in (np.asarray, Interleaved.from_matrices):
        rotations = fit_rotations(layout(matrices), solver=solver)
        rotations = rotations if layout is np.asarray else rotations.as_matrices()
        others = np.setdiff1d(range(41), [3, 17, 26, 30, 39, 40])
        assert np.array_equal(rotations[others], clean[others])
        assert np.isnan(rotations[[3, 17]]).all()
        assert np.allclose(rotations[26], np.eye(3), atol=1e-6)
        assert np.allclose(rotations[30], [[0, -1, 0], [1, 0, 0], [0, 0, 1]], atol=1e-6)
        assert np.allclose(rotations[39:], truth[39:], atol=1e-5)


def test_the_simd_code_on_a_processor_without_extensions():
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "--noconftest", __file__, "-k", "test_simd"],
        env={**os.environ, "NUMBA_CPU_NAME": "generic"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.parametrize("dtype", FLOATS)
@pytest.mark.parametrize("solver", EXACT_SOLVERS)
def test_ties_and_saddles_reach_the_best_objective(solver, dtype):
    matrices = np.random.default_rng(0).integers(-2, 3, (20_000, 3, 3))
    rotations = fit_rotations(matrices.astype(dtype), solver=solver)
    values = np.linalg.svd(matrices, compute_uv=False)
    best = values[:, :2].sum(axis=1) + values[:, 2] * np.sign(np.linalg.det(matrices))
    assert_proper(rotations)
    assert np.abs((rotations * matrices).sum(axis=(1, 2)) - best).max() < 200 * np.finfo(dtype).eps


@pytest.mark.parametrize("solver", SOLVER_NAMES)
def test_any_count_and_layout_matches_the_scalar_path(solver):
    for count in (0, 1, 15, 16, 17, 50):
        matrices, truth = (part[:count] for part in covariances("round", 50))
        init = truth @ turns(50, seed=2, radians=0.1)[:count]
        for max_steps in (1, 2, None):
            expected = init.copy()
            get_solver(solver).solve(matrices, expected, max_steps)
            options = {"solver": solver, "max_steps": max_steps}
            plain = fit_rotations(matrices, init=init, **options)
            blocks, starts = Interleaved.from_matrices(matrices), Interleaved.from_matrices(init)
            assert plain.shape == (count, 3, 3)
            assert np.allclose(plain, expected, rtol=0, atol=1e-12)
            assert np.array_equal(
                fit_rotations(blocks, init=starts, **options).as_matrices(), plain
            )


@pytest.mark.parametrize("max_steps", [1, None])
@pytest.mark.parametrize("solver", SOLVER_NAMES)
def test_nan_gives_nan_and_a_bad_start_a_rotation(solver, max_steps):
    matrices, init = covariances("round", 20)
    matrices[5, 2, 1] = np.nan
    init[1], init[2], init[3], init[4] = np.nan, 0, -np.eye(3), 1e200
    rotations = fit_rotations(matrices, solver=solver, init=init, max_steps=max_steps)
    assert np.isnan(rotations[5]).all()
    assert_proper(np.delete(rotations, 5, axis=0))


@pytest.mark.parametrize("solver", ["cayley", "fa3r-fixed"])
def test_the_same_bits_on_any_number_of_threads(solver):
    matrices = np.random.default_rng(3).normal(size=(70_001, 3, 3)).astype(np.float32)
    matrices[-1] = 0
    alone = fit_rotations(matrices, solver=solver, threads=1)
    assert np.array_equal(fit_rotations(matrices, solver=solver, threads=3), alone)
    blocks = fit_rotations(Interleaved.from_matrices(matrices), solver=solver, threads=3)
    assert np.array_equal(blocks.as_matrices(), alone)


def test_a_long_chain_of_single_steps_stays_orthogonal():
    matrices, truth = (Interleaved.from_matrices(a.astype("f4")) for a in covariances("round", 32))
    rotations = truth
    for _ in range(3000):
        rotations = fit_rotations(
            matrices, solver="cayley-conservative", init=rotations, max_steps=1
        )
    assert_proper(rotations.as_matrices())
    assert np.abs(rotations.blocks - truth.blocks).max() < 1e-5


def test_arrays_of_any_kind_are_read_and_never_changed():
    matrices = np.random.default_rng(4).integers(-99, 99, (40, 3, 3))
    expected = fit_rotations(matrices.astype(float))
    frozen = matrices.astype(float)
    frozen.setflags(write=False)
    unaligned = np.frombuffer(b"\0" + frozen.tobytes(), offset=1).reshape(-1, 3, 3)
    strided = np.repeat(frozen, 2, axis=0)[::2]
    kinds = matrices, matrices.tolist(), frozen.astype(">f8"), np.asfortranarray(frozen)
    for given in (*kinds, frozen, unaligned, strided):
        assert np.array_equal(fit_rotations(given), expected)
    init = identities(40)
    assert np.array_equal(fit_rotations(frozen, init=init), fit_rotations(frozen, init=np.eye(3)))
    assert np.array_equal(init, identities(40))


def test_the_interleaved_layout_is_as_documented():
    matrices = turns(20, seed=5)
    assert np.array_equal(Interleaved.from_matrices(matrices).blocks[1, :, :, 2], matrices[18])
    with pytest.raises(InputError, match=r"need blocks of shape \(2, 3, 3, 16\)"):
        Interleaved(np.zeros((1, 3, 3, 16)), 20)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"covariances": np.zeros((20, 9))}, r"shape \(n, 3, 3\)"),
        ({"covariances": np.zeros((20, 3, 3), complex)}, "real numbers"),
        ({"init": np.zeros((19, 3, 3))}, "init must have shape"),
        ({"max_steps": 0}, "max_steps"),
        ({"max_steps": 1.0}, "max_steps"),
        ({"max_steps": [1]}, "max_steps"),
        ({"threads": 0}, "threads"),
        ({"solver": "qr"}, "unknown solver"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        fit_rotations(**{"covariances": identities(20), **options})


def test_the_arap_example_agrees_with_svd_and_draws(tmp_path):
    example = Path(__file__).parents[2] / "examples" / "arap.py"
    printed = subprocess.check_output([sys.executable, example], cwd=tmp_path, text=True)
    assert float(printed.split()[-1].rstrip(".")) < 1e-9
    assert (tmp_path / "arap.png").read_bytes().startswith(b"\x89PNG")
