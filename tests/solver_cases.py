"""Problems with known answers, for the solvers' tests."""

import numpy as np
from scipy.spatial.transform import Rotation

# Signed singular values. A corridor 2 km long and 2 m wide is as thin as the needle.
SPECTRA = {
    "round": (1, 0.7, 0.4),
    "isotropic": (1, 1, 1),
    "planar": (1, 0.3, 0),
    "street": (1, 0.02, 1e-4),
    "needle": (1, 1e-6, 5e-7),
    "mirrored": (1, 0.9, -0.8),
}


def identities(count):
    return np.tile(np.eye(3), (count, 1, 1))


def turns(count, seed, radians=None):
    rng = np.random.default_rng(seed)
    if radians is None:
        return Rotation.random(count, rng).as_matrix()
    return Rotation.from_rotvec(radians * rng.normal(size=(count, 3))).as_matrix()


def covariances(kind, count):
    """Matrices of a kind, and their best rotations."""
    u, vt = turns(count, seed=100), turns(count, seed=101)
    return (u * SPECTRA[kind]) @ vt, u @ vt


def optimum(matrices):
    return np.array([Rotation.align_vectors(b.T, np.eye(3))[0].as_matrix() for b in matrices])


def assert_proper(rotations):
    gram = rotations @ rotations.swapaxes(-1, -2)
    assert np.abs(gram - np.eye(3)).max() < 32 * np.finfo(rotations.dtype).eps
    assert (np.linalg.det(rotations) > 0).all()
