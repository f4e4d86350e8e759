"""Eigenvectors of small symmetric matrices, for which calling LAPACK costs more than the work."""

import math

import numpy as np

from icpreg.jit.compile import compiled, inline

_MOST_SWEEPS = 30  # Jacobi's method converges quadratically, in about six
_NEGLIGIBLE = 1e-17  # an entry beside those on the diagonal
_LEAST_SIZE = 1e-10  # of B's eigenvalues, after scaling: points on a line leave one at zero


def generalised_eigen(
    a: np.ndarray, b: np.ndarray, basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Ascending λ and the v with `A v = λ B v` and `vᵀ B v = 1`, within the span of a basis."""
    size = basis.shape[1]
    values, vectors = np.empty(size), np.array(basis, np.float64, order="C")
    _solve(np.array((b, a), np.float64), vectors, np.empty((size, size)), values)
    return values, vectors


@compiled
def _solve(pair: np.ndarray, vectors: np.ndarray, within: np.ndarray, values: np.ndarray) -> None:
    """Whiten the vectors by the first matrix, then turn them to the axes of the second."""
    size = vectors.shape[1]
    for stage in range(3):
        _project(pair[stage // 2], vectors, within)
        if stage:  # the first stage only gives each vector a unit length
            _diagonalise(within, vectors)
        for column in range(size):
            values[column] = within[column, column]
            if stage < 2:
                unit = 1 / math.sqrt(max(values[column], _LEAST_SIZE if stage else 1e-30))
                for row in range(vectors.shape[0]):
                    vectors[row, column] *= unit
    for first in range(size):
        for second in range(first + 1, size):
            if values[second] < values[first]:
                values[first], values[second] = values[second], values[first]
                _turn_columns(vectors, first, second, 0.0, 1.0)


@inline
def _project(matrix: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
    for first in range(out.shape[0]):
        for second in range(first + 1):
            total = 0.0
            for i in range(matrix.shape[0]):
                for j in range(matrix.shape[0]):
                    total += vectors[i, first] * matrix[i, j] * vectors[j, second]
            out[first, second] = out[second, first] = total


@inline
def _diagonalise(matrix: np.ndarray, vectors: np.ndarray) -> None:
    """Jacobi's method: each turn zeroes one entry. The vectors make the same turns."""
    for _ in range(_MOST_SWEEPS):
        is_diagonal = True
        for p in range(matrix.shape[0]):
            for q in range(p):
                pp, qq, pq = matrix[p, p], matrix[q, q], matrix[p, q]
                if abs(pq) > _NEGLIGIBLE * (abs(pp) + abs(qq)):
                    is_diagonal, ratio = False, (qq - pp) / (2 * pq)
                    tangent = math.copysign(1 / (abs(ratio) + math.sqrt(1 + ratio * ratio)), ratio)
                    cosine = 1 / math.sqrt(1 + tangent * tangent)
                    _turn_columns(vectors, p, q, cosine, cosine * tangent)
                    _turn_columns(matrix, p, q, cosine, cosine * tangent)
                    for row in range(matrix.shape[0]):
                        matrix[p, row], matrix[q, row] = matrix[row, p], matrix[row, q]
                    matrix[p, p], matrix[q, q] = pp - tangent * pq, qq + tangent * pq
                    matrix[p, q] = matrix[q, p] = 0.0
        if is_diagonal:
            return


@inline
def _turn_columns(matrix: np.ndarray, p: int, q: int, cosine: float, sine: float) -> None:
    for row in range(matrix.shape[0]):
        first, second = matrix[row, p], matrix[row, q]
        matrix[row, p], matrix[row, q] = (
            cosine * first - sine * second,
            sine * first + cosine * second,
        )
