"""One suite over every solver, through the interface that the ICP loop uses."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from solver_cases import SPECTRA, assert_proper, covariances, identities, optimum, turns

from icpreg import InputError
from icpreg.solvers.certificate import is_optimal
from icpreg.solvers.registry import DEFAULT_SOLVER, EXACT_SOLVERS, SOLVER_NAMES, get_solver


def solve(name, matrices, starts=None, max_steps=None):
    rotations = identities(len(matrices)) if starts is None else starts.copy()
    return rotations, *get_solver(name).solve(np.array(matrices, float), rotations, max_steps)


@pytest.mark.parametrize("kind", SPECTRA)
@pytest.mark.parametrize("name", EXACT_SOLVERS)
def test_exact_solvers_find_the_optimum_by_themselves_at_any_scale(name, kind):
    matrices, truth = covariances(kind, 2000)
    scales = 10.0 ** np.random.default_rng(0).uniform(-100, 100, (2000, 1, 1))
    for starts in (None, turns(2000, seed=9)):
        rotations, _, handed_over = solve(name, matrices * scales, starts)
        assert handed_over == 0
        assert_proper(rotations)
        assert np.abs(rotations - truth).max() < 1e-13 / sum(SPECTRA[kind][1:])


@pytest.mark.parametrize("name", EXACT_SOLVERS)
def test_exact_solvers_agree_with_scipy_on_random_matrices(name):
    matrices = np.random.default_rng(1).normal(size=(300, 3, 3))
    assert np.abs(solve(name, matrices)[0] - optimum(matrices)).max() < 1e-10


@pytest.mark.parametrize("name", EXACT_SOLVERS)
def test_half_turns_need_no_hand_over(name):
    axes = np.vstack((np.eye(3), [[1, 1, 0], [1, 0, -1], [1, 1, 1]]))
    truth = 2 * np.einsum("ni,nj,n->nij", axes, axes, 1 / (axes**2).sum(axis=1)) - np.eye(3)
    for spread in (np.eye(3), np.diag([3.0, 2, 1]), np.diag([1.0, 2, 0])):
        rotations, _, handed_over = solve(name, truth @ spread)
        assert handed_over == 0
        assert np.abs(rotations - truth).max() < 1e-12


@pytest.mark.parametrize("name", [*EXACT_SOLVERS, "fa3r-fixed"])
def test_a_line_gets_the_rotation_nearest_to_the_start(name):
    source, target = np.random.default_rng(2).normal(size=(2, 50, 3))
    starts = turns(50, seed=3)
    rotations, _, handed_over = solve(name, target[:, :, None] * source[:, None], starts)
    assert handed_over == (0 if name == "svd" else 50)
    for p, q, start, rotation in zip(source, target, starts, rotations, strict=True):
        least = Rotation.align_vectors(q, start @ p)[0].as_matrix()
        assert np.abs(rotation - least @ start).max() < 1e-9


@pytest.mark.parametrize("name", SOLVER_NAMES)
def test_every_answer_is_a_proper_rotation(name):
    matrices = np.random.default_rng(4).integers(-1, 2, (3000, 3, 3)).astype(float)
    matrices[:4] = np.array([0, np.nan, np.inf, 5e-324])[:, None, None]
    matrices[4:10] *= np.array([1e300, 1e-300, 1e160, 1e-160, 1e150, 1e-150])[:, None, None]
    starts = turns(3000, seed=5)
    starts[100:] = np.eye(3)
    for max_steps in (1, 3, None):
        rotations = solve(name, matrices, starts, max_steps)[0]
        assert_proper(rotations)
        assert np.abs(rotations[:3] - starts[:3]).max() < 1e-14
    if get_solver(name).exact:  # small integers are full of ties and saddles
        values = np.linalg.svd(matrices[10:], compute_uv=False)
        best = values[:, :2].sum(axis=1) + values[:, 2] * np.sign(np.linalg.det(matrices[10:]))
        assert np.abs((rotations * matrices)[10:].sum(axis=(1, 2)) - best).max() < 1e-12


@pytest.mark.parametrize("name", sorted(set(SOLVER_NAMES) - set(EXACT_SOLVERS)))
def test_cheap_variants_reach_the_optimum_from_a_near_start(name):
    matrices, truth = covariances("round", 200)
    rotations = truth @ turns(200, seed=6, radians=0.05)
    for _ in range(5):
        rotations = solve(name, matrices, rotations)[0]
    assert not get_solver(name).exact
    assert np.abs(rotations - truth).max() < (1e-8 if name == "fa3r-fixed" else 1e-11)


def test_the_incremental_rotor_takes_one_step_a_call():
    assert solve("rotor-incremental", covariances("round", 7)[0])[1] == 7


def test_a_warm_start_saves_cayley_steps():
    matrices, truth = covariances("round", 100)
    assert solve("cayley", matrices, truth)[1] == 100 < solve("cayley", matrices)[1] / 3


@pytest.mark.parametrize("name", ["cayley-newton", "cayley-conservative", "cayley"])
def test_one_cayley_step_is_the_papers(name):
    matrices = turns(20, seed=7, radians=0.1) @ np.diag([3.0, 2, 1.5])
    for b, rotation in zip(matrices, solve(name, matrices, max_steps=1)[0], strict=True):
        t, m = np.trace(b), (b - b.T)[(2, 0, 1), (1, 2, 0)]
        c = t if name == "cayley-newton" else np.sqrt(t * t + m @ m)
        z = np.linalg.solve(b + b.T - (t + c) * np.eye(3), -m)
        assert np.abs(rotation - Rotation.from_quat([*z, 1]).as_matrix()).max() < 1e-14


@pytest.mark.parametrize("name", ["fa3r", "fa3r-fixed"])
def test_the_worked_example_of_fa3r(name):
    d = [
        [-0.1493707, 0.33704186, -0.26092604],
        [0.15536306, -0.15098108, 0.87009800],
        [0.72649274, -0.26632189, -0.91058475],
    ]
    x, y, _ = solve(name, [d])[0][0].T
    assert x == pytest.approx([0.10622550, 0.58056084, 0.80725785], abs=1e-6)
    assert y == pytest.approx([0.98079096, 0.07239924, -0.18112822], abs=1e-6)


@pytest.mark.parametrize("kind", SPECTRA)
def test_the_certificate_measures_radians_and_refuses_saddles(kind):
    for b, best in zip(*covariances(kind, 20), strict=True):
        axes = np.linalg.svd(b)[2]
        assert is_optimal(1e200 * b, best, 0.0)
        for axis in axes:
            off = best @ Rotation.from_rotvec(1e-3 * axis).as_matrix()
            assert is_optimal(b, off, 2e-3)
            assert not is_optimal(b, off, 5e-4)
            assert not is_optimal(b, best @ Rotation.from_rotvec(np.pi * axis).as_matrix(), 0.1)


def test_the_certificate_accepts_any_of_several_optima():
    roll = Rotation.from_rotvec([2, 0, 0]).as_matrix()
    assert is_optimal(np.diag([1.0, 0, 0]), roll, 1e-6)
    assert is_optimal(np.zeros((3, 3)), roll, 1e-6)
    assert not is_optimal(np.diag([0, 1.0, 0]), roll, 1e-6)


def test_names():
    assert len(SOLVER_NAMES) == 9
    assert get_solver(DEFAULT_SOLVER).exact
    with pytest.raises(InputError, match="did you mean 'cayley'"):
        get_solver("Caley")
