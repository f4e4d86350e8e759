"""Three-vectors and 3x3 matrices for compiled code, on scalars or on lanes.

A vector is a tuple of three numbers, and a matrix a tuple of three rows.
"""

import numpy as np

from icpreg.jit.compile import inline
from icpreg.jit.lanes import Lanes

Vector = tuple[Lanes, Lanes, Lanes]
Matrix = tuple[Vector, Vector, Vector]


@inline
def dot(a: Vector, b: Vector) -> Lanes:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scaled(v: Vector, factor: Lanes) -> Vector:
    return v[0] * factor, v[1] * factor, v[2] * factor


@inline
def times(matrix: Matrix, v: Vector) -> Vector:
    return dot(matrix[0], v), dot(matrix[1], v), dot(matrix[2], v)


@inline
def transpose_times(a: Matrix, b: Matrix) -> Matrix:
    """AᵀB."""
    (x, y, z), columns = transposed(a), transposed(b)
    return times(columns, x), times(columns, y), times(columns, z)


@inline
def scaled_matrix(matrix: Matrix, factor: Lanes) -> Matrix:
    return scaled(matrix[0], factor), scaled(matrix[1], factor), scaled(matrix[2], factor)


@inline
def cofactor(matrix: Matrix) -> Matrix:
    """The inverse's transpose times the determinant, which is `dot(matrix[0], cofactor[0])`."""
    x, y, z = matrix
    return cross(y, z), cross(z, x), cross(x, y)


@inline
def squared_norm(matrix: Matrix) -> Lanes:
    """The sum of the squared entries."""
    x, y, z = matrix
    return dot(x, x) + dot(y, y) + dot(z, z)


@inline
def trace(matrix: Matrix) -> Lanes:
    return matrix[0][0] + matrix[1][1] + matrix[2][2]


@inline
def twist(matrix: Matrix) -> Vector:
    """The vector d for which M - Mᵀ = [d]ₓ."""
    x, y, z = matrix
    return z[1] - y[2], x[2] - z[0], y[0] - x[1]


@inline
def is_positive_definite(symmetric: Matrix) -> Lanes:
    """Sylvester's criterion."""
    x, y, z = symmetric
    minors = cross(x, y)
    return (x[0] > 0.0) & (minors[2] > 0.0) & (dot(minors, z) > 0.0)


@inline
def transposed(matrix: Matrix) -> Matrix:
    x, y, z = matrix
    return (x[0], y[0], z[0]), (x[1], y[1], z[1]), (x[2], y[2], z[2])


@inline
def vector_in(array: np.ndarray, row: int, column: int) -> Vector:
    """Three entries of a row of a 2-D array."""
    return array[row, column], array[row, column + 1], array[row, column + 2]


@inline
def matrix_in(array: np.ndarray, row: int, column: int) -> Matrix:
    """The 3x3 part of a 2-D array that starts at a row and a column."""
    return (
        vector_in(array, row, column),
        vector_in(array, row + 1, column),
        vector_in(array, row + 2, column),
    )


@inline
def store_matrix(array: np.ndarray, matrix: Matrix) -> None:
    for row in range(3):
        array[row, 0], array[row, 1], array[row, 2] = matrix[row]
