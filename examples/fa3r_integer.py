"""FA3R for a microcontroller: integers only, and no imports. Copy this file to the board.

A rotation is a list of three rows, in which ONE stands for 1. Run alone, it fits four points:

    micropython examples/fa3r_integer.py
"""

BITS = 30  # after the point. Once H is scaled, every product fits in a signed 64-bit integer.
ONE = 1 << BITS
# A step doubles the small singular values. Beyond this many, it would be doubling rounding error.
STEP_LIMIT = 24
# 3 - ‖H‖² measures the error, and the step that follows this test squares it.
CLOSE = 3 * ONE - (1 << BITS // 2)


def covariance(source: list, target: list) -> list:
    """n² times the cross-covariance of n pairs of integer points, which needs no division."""
    if len(source) != len(target):
        raise ValueError("source and target must have the same number of points")

    def entry(row: int, column: int) -> int:
        products = sum(target[i][row] * source[i][column] for i in range(len(source)))
        return len(source) * products - sum(q[row] for q in target) * sum(p[column] for p in source)

    return [[entry(row, column) for column in range(3)] for row in range(3)]


def fit_rotation(b: list) -> list:
    """The rotation R that maximises tr(RᵀB), for a 3x3 matrix of integers of any size."""
    h = _normalised(b[0] + b[1] + b[2])
    for step in range(STEP_LIMIT):
        size = sum(x * x for x in h) >> BITS
        factor = 2 * ONE * ONE // (size + ONE)
        cofactors = _cross(h[3:6], h[6:9]) + _cross(h[6:9], h[0:3]) + _cross(h[0:3], h[3:6])
        h = [_rounded((h[i] + cofactors[i]) * factor) for i in range(9)]
        if step > 0 and size > CLOSE:  # before the first step, the scaling alone makes it 3
            return [h[0:3], h[3:6], h[6:9]]
    raise ValueError("no single rotation is best: the points may lie on a line")


def _normalised(entries: list) -> list:
    """Scaled to a rotation's norm, √3."""
    largest = max(abs(x) for x in entries)
    if largest == 0:
        raise ValueError("no single rotation is best: the points coincide")
    while largest >= ONE:
        entries, largest = [x >> 1 for x in entries], largest >> 1
    while largest < ONE // 2:
        entries, largest = [x * 2 for x in entries], largest * 2
    norm = _square_root(sum(x * x // 3 for x in entries))
    return [x * ONE // norm for x in entries]


def _square_root(square: int) -> int:
    """Newton's method, from above."""
    root = 2 * ONE
    while root * root > square:
        root = (root + square // root) // 2
    return root


def _cross(a: list, b: list) -> list:
    return [_rounded(a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2]) for i in range(3)]


def _rounded(product: int) -> int:
    return (product + ONE // 2) >> BITS


if __name__ == "__main__":
    corners = [(0, 0, 0), (500, 0, 0), (0, 500, 0), (0, 0, 500)]  # millimetres
    moved = [(10, 20, 30), (410, 320, 30), (-290, 420, 30), (10, 20, 530)]
    print("The rotation, in millionths:")
    for fitted in fit_rotation(covariance(corners, moved)):
        print([_rounded(x * 1000000) for x in fitted])
