"""The small eigenproblem, against SciPy."""

import numpy as np
import pytest
from scipy.linalg import eigh

from icpreg.geometry.eigen import generalised_eigen


@pytest.mark.parametrize("size", range(1, 8))
def test_it_equals_scipy_at_any_scale(size):
    rng = np.random.default_rng(size)
    for _ in range(50):
        units = 10.0 ** rng.uniform(-6, 6, 7)
        a, b = (rng.normal(size=(7, rank)) * units[:, None] for rank in (rng.integers(1, 9), 30))
        a, b, basis = a @ a.T, b @ b.T, rng.normal(size=(7, size)) / units[:, None]
        values, vectors = generalised_eigen(a, b, basis)
        expected = eigh(basis.T @ a @ basis, basis.T @ b @ basis, eigvals_only=True)
        assert values == pytest.approx(expected, abs=1e-6)
        assert vectors.T @ b @ vectors == pytest.approx(np.eye(size), abs=1e-6)
        assert vectors.T @ a @ vectors == pytest.approx(np.diag(values), abs=1e-6)


def test_a_singular_metric_gives_finite_vectors():
    values, vectors = generalised_eigen(np.zeros((7, 7)), np.ones((7, 7)), np.eye(7))
    assert not values.any() and np.isfinite(vectors).all()
