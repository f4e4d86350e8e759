"""Residuals that no rigid pose explains: an error of scale, a part that moved, or a bend.

Every real scan is a little warped. So a deformation counts only if it explains much of the
residuals, and then by how far it moves the points, beside the residuals that it leaves.
"""

import math
from typing import NamedTuple

import numpy as np

from icpreg.trust import limits
from icpreg.trust.residuals import Residuals, spread_of

_PIECE = 256  # rows


class Misfit(NamedTuple):
    size: float = 0.0  # how far the deformation moves the points, over the residuals it leaves
    description: str = ""
    remark: str = ""  # on a part that moved but did not decide the pose


class _Linearised(NamedTuple):
    """The residuals on flat surfaces."""

    arms: np.ndarray  # (n, 3), from their centroid, in units of their radius
    radius: float
    rigid: np.ndarray  # (n, 6): what a shift and a turn do to the gaps
    gaps: np.ndarray
    noise: float

    @classmethod
    def of(cls, residuals: Residuals, noise: float) -> "_Linearised | None":
        flat = np.flatnonzero(residuals.flatness > limits.FLAT)
        if (
            len(flat := flat[: len(flat) // limits.PATCH_POINTS * limits.PATCH_POINTS])
            < limits.FEWEST_POINTS
        ):
            return None
        points, normals = residuals.points[flat], residuals.normals[flat]
        arms = points - points.mean(axis=0)
        radius = math.sqrt(np.square(arms).sum(axis=1).mean())
        rigid = np.column_stack([normals, np.cross(arms / radius, normals)])
        return cls(arms / radius, radius, rigid, residuals.gaps[flat], noise)

    def with_scale(self) -> np.ndarray:
        """(n, 7): `rigid`, and what a change of scale does to the gaps."""
        return np.column_stack([self.rigid, (self.arms * self.rigid[:, :3]).sum(axis=1)])


class _TwoParts(NamedTuple):
    moving: np.ndarray  # (n,) bool: the lesser part
    distance: float
    left: float


def find_misfit(residuals: Residuals, noise: float, scale_is_fitted: bool) -> Misfit:
    """`noise` is the spread that the residuals of a perfect pose would have."""
    if (model := _Linearised.of(residuals, noise)) is None:
        return Misfit()
    before, found = _fit(model.rigid, model.gaps, noise)[1], [(math.inf, Misfit())]
    if parts := _two_parts(model):
        found.append((parts.left, _of_parts(parts)))
    if before > noise and not scale_is_fitted:
        fitted, left = _fit(model.with_scale(), model.gaps, noise)
        if _explains(before, left) > limits.SCALE_EXPLAINS:
            found.append(
                (left, Misfit(abs(fitted[-1]) / left, of_scale(fitted[-1] / model.radius)))
            )
    if before > limits.OTHERS_EXPLAIN * noise:
        distance, left = _bend(model)
        if _explains(before, left) > limits.OTHERS_EXPLAIN:
            found.append((limits.SIMPLER * left, Misfit(distance / left, _of_bend(distance))))
    return min(found)[1]


def squared_stretch(residuals: Residuals, noise: float) -> float:
    """The mean square of how far a change of scale would move the points, beyond its own error."""
    if (model := _Linearised.of(residuals, noise)) is None:
        return 0.0
    fitted, left = _fit(columns := model.with_scale(), model.gaps, noise)
    error = left**2 * np.linalg.pinv(np.einsum("ni,nj->ij", columns, columns))[-1, -1]
    return max(float(fitted[-1] ** 2 - limits.SIGNIFICANT * error), 0.0)


def stable_slots(residuals: Residuals, noise: float) -> np.ndarray | None:
    """The points of the greater part, where a lesser one has moved as a whole."""
    model = _Linearised.of(residuals, noise)
    if model is None or (parts := _two_parts(model)) is None:
        return None
    return residuals.slots[residuals.flatness > limits.FLAT][: len(parts.moving)][~parts.moving]


def _two_parts(model: _Linearised) -> _TwoParts | None:
    """Fit a pose to each part and give each patch to the pose that suits it, in turn."""
    rigid, gaps, noise = model[2:]

    def by_patch(values: np.ndarray) -> np.ndarray:
        return np.repeat(
            np.sort(np.abs(values).reshape(-1, limits.PATCH_POINTS))[:, limits.PATCH_POINTS // 2],
            limits.PATCH_POINTS,
        )

    moving = (as_it_is := by_patch(gaps)) > max(np.quantile(as_it_is, 0.75), 1.5 * noise)
    for _ in range(limits.MOST_REGROUPINGS):
        if not limits.LEAST_PART < moving.mean() < 1 - limits.LEAST_PART:
            return None
        first, second = (_fit(rigid[part], gaps[part], noise, 2)[0] for part in (~moving, moving))
        before, moving = moving, by_patch(gaps - rigid @ second) < by_patch(gaps - rigid @ first)
        if np.mean(before != moving) < limits.REGROUPED:
            break
    left = max(spread_of(gaps - np.where(moving, rigid @ second, rigid @ first)), noise)
    lesser = moving if moving.mean() < 0.5 else ~moving
    if (
        left > limits.RIGID_PARTS * noise
        or spread_of((rigid @ (second - first))[lesser]) < limits.OTHERS_EXPLAIN * left
    ):
        return None
    moves = (second - first)[:3] + np.cross((second - first)[3:], model.arms[lesser])
    return _TwoParts(lesser, _length(moves), left)


def _bend(model: _Linearised) -> tuple[float, float]:
    """How far a quadratic field of shifts moves the points, and the residuals that it leaves."""
    x, y, z = model.arms.T
    terms = np.column_stack([x**0, x, y, z, x * x, y * y, z * z, x * y, x * z, y * z])
    columns = (terms[:, :, None] * model.rigid[:, None, :3]).reshape(len(terms), -1)
    fitted, left = _fit(columns, model.gaps, model.noise)
    return _length(terms @ fitted.reshape(-1, 3)), left


def _explains(before: float, left: float) -> float:
    return math.sqrt(max(before**2 - left**2, 0)) / left


def _length(moves: np.ndarray) -> float:
    return math.sqrt(np.square(moves).sum(axis=1).mean())


def _fit(
    columns: np.ndarray, gaps: np.ndarray, noise: float, rounds: int = 3
) -> tuple[np.ndarray, float]:
    """Robust least squares: the parameters, and the spread of the residuals that they leave."""
    left, ridge = gaps, limits.RIDGE * len(gaps) * np.eye(columns.shape[1])
    for _ in range(rounds):
        weighted = columns.T / (1 + (left / (2.5 * max(spread_of(left), noise))) ** 2) ** 2
        # In pieces, or BLAS would wake threads that then spin beside ours for a long time.
        pieces = (slice(at, at + _PIECE) for at in range(0, len(gaps), _PIECE))
        normal = sum((weighted[:, piece] @ columns[piece] for piece in pieces), ridge)
        found = np.linalg.solve(normal, weighted @ gaps)
        left = gaps - columns @ found
    return found, max(spread_of(left), noise)


def _of_parts(parts: _TwoParts) -> Misfit:
    share = parts.moving.mean()
    moved = f"{share:.0%} of the overlap has moved against the rest, by about {parts.distance:.2g}"
    if share < limits.MINOR_PART:
        return Misfit(remark=f"About {moved}; the pose follows the rest.")
    advice = "Give the part that stood still more weight, or crop to it."
    return Misfit(parts.distance / parts.left, f"{moved}. {advice}")


def of_scale(excess: float) -> str:
    word = "larger" if excess > 0 else "smaller"
    return (
        f"the source looks {100 * abs(excess):.2g}% {word} than the target. "
        "Check the scale of both, or set estimate_scale."
    )


def _of_bend(distance: float) -> str:
    return (
        f"one cloud looks bent against the other, by about {distance:.2g} (RMS). "
        "Remove drift or motion distortion from the scans, or register smaller parts."
    )
