"""Quaternions (w, x, y, z) for compiled code, on scalars or on lanes. Any length will do."""

from icpreg.geometry.algebra import Matrix, trace, twist
from icpreg.jit.compile import inline
from icpreg.jit.lanes import Lanes, maximum
from icpreg.jit.transpose import select_each

Quaternion = tuple[Lanes, Lanes, Lanes, Lanes]
Matrix4 = tuple[Quaternion, Quaternion, Quaternion, Quaternion]


@inline
def dot4(a: Quaternion, b: Quaternion) -> Lanes:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])


@inline
def scaled4(q: Quaternion, factor: Lanes) -> Quaternion:
    return q[0] * factor, q[1] * factor, q[2] * factor, q[3] * factor


@inline
def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    """The rotation b, then a."""
    s, t, u, v = a
    w, x, y, z = b
    return (
        s * w - t * x - u * y - v * z,
        s * x + t * w + u * z - v * y,
        s * y - t * z + u * w + v * x,
        s * z + t * y - u * x + v * w,
    )


@inline
def matrix_of(q: Quaternion) -> Matrix:
    """The rotation matrix. For q = (1, z) this is Cayley's map."""
    w, x, y, z = q
    s = 2.0 / dot4(q, q)
    return (
        (1.0 - s * (y * y + z * z), s * (x * y - w * z), s * (x * z + w * y)),
        (s * (x * y + w * z), 1.0 - s * (x * x + z * z), s * (y * z - w * x)),
        (s * (x * z - w * y), s * (y * z + w * x), 1.0 - s * (x * x + y * y)),
    )


@inline
def quaternion_of(rotation: Matrix) -> Quaternion:
    """A rotation's quaternion; for any other matrix, that of a rotation near it."""
    return largest_column(horn_matrix(rotation, 1.0))  # K + I = 4 q qᵀ


@inline
def horn_matrix(matrix: Matrix, shift: Lanes) -> Matrix4:
    """K + shift · I, where qᵀKq = tr(R(q)ᵀ matrix) for every unit q."""
    x, y, z = matrix
    d = twist(matrix)
    t = trace(matrix)
    xy, xz, yz = x[1] + y[0], x[2] + z[0], y[2] + z[1]
    rest = shift - t
    return (
        (t + shift, d[0], d[1], d[2]),
        (d[0], 2.0 * x[0] + rest, xy, xz),
        (d[1], xy, 2.0 * y[1] + rest, yz),
        (d[2], xz, yz, 2.0 * z[2] + rest),
    )


@inline
def largest_column(symmetric: Matrix4) -> Quaternion:
    """The column with the largest diagonal entry: of q qᵀ, the most accurate multiple of q."""
    w, x, y, z = symmetric
    upper = select_each(x[1] > w[0], x, w)
    lower = select_each(z[3] > y[2], z, y)
    return select_each(maximum(y[2], z[3]) > maximum(w[0], x[1]), lower, upper)
