"""Horn's closed form (1987): the quaternion is the top eigenvector of a symmetric 4x4 matrix K."""

import numpy as np

# In rounding errors of B: two eigenvalues this close leave the rotation undetermined.
_TIE = 256


def _quadratic_forms() -> np.ndarray:
    """The (9, 16) table that takes q qᵀ to R(q). Since qᵀKq = tr(RᵀB), it also takes B to K."""
    eye = np.eye(3)
    forms = np.zeros((3, 3, 4, 4))
    outer = np.einsum("ia,jb->ijab", eye, eye)
    # R = (w² - vᵀv) I + 2 v vᵀ + 2 w [v]ₓ
    forms[:, :, 0, 0] = eye
    forms[:, :, 1:, 1:] = outer + outer.swapaxes(2, 3) - np.multiply.outer(eye, eye)
    forms[:, :, 0, 1:] = forms[:, :, 1:, 0] = -np.cross(eye[:, None], eye)
    return forms.reshape(9, 16)


_FORMS = _quadratic_forms()


def horn_rotations(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best rotation for each (3, 3) matrix, and whether it is the only one."""
    flat = covariances.reshape(-1, 9).astype(np.float64, copy=False)
    size = np.abs(flat).max(axis=1, keepdims=True)
    flat = np.divide(flat, size, out=np.zeros_like(flat), where=(size > 0) & (size < np.inf))
    values, vectors = np.linalg.eigh((flat @ _FORMS).reshape(-1, 4, 4))
    squares = vectors[:, :, None, 3] * vectors[:, None, :, 3]
    solved = values[:, 3] - values[:, 2] > _TIE * np.finfo(covariances.dtype).eps
    return (squares.reshape(-1, 16) @ _FORMS.T).reshape(-1, 3, 3), solved
