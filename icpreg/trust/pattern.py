"""Whether two textures show the same pattern at a pose, and which motions that pattern fixes.

The two clouds' gradients are compared, since a change of light hardly turns them. Their noise is
independent, so it cancels in their product and cannot seem to hold a blank wall in place.
"""

import math
from typing import NamedTuple

import numpy as np

from icpreg.cloud.surface import Surface
from icpreg.fitting.moments import PLANE, Weighting
from icpreg.fitting.photometric import REACH, Photometric
from icpreg.geometry.twists import scale_of
from icpreg.jit.lane_type import WIDTH
from icpreg.trust.evidence import Evidence
from icpreg.trust.freedom import ARTEFACT_SHARE, Information, generalised_eigen
from icpreg.trust.limits import LEAST_CORRELATION, LEAST_LEAD, PATTERN_CHANCE

_SAMPLED_BLOCKS, _FEWEST_POINTS = 400, 30
# Two samplings of a pattern differ by about this, so between poses a closer match is only luck.
_CLOSEST = 0.9
_PERFECT = 0.99


class _Slopes(NamedTuple):
    """How one texture changes with each twist, at each compared point and in each channel."""

    rows: np.ndarray = np.empty((7, 0))
    noise: np.ndarray = np.empty(0)  # the squared slope that may be nothing but noise

    def along(self, twists: np.ndarray) -> np.ndarray:
        """Without noise, or a long ragged edge would drown the few marks that cross it."""
        slopes = np.einsum("ik,in->kn", twists, self.rows)
        return slopes * np.maximum(1 - self.noise / (np.square(slopes) + 1e-300), 0)


class Pattern(NamedTuple):
    """What the textures of two surfaces have in common at a pose."""

    correlation: float = 0.0
    details: float = 0.0  # how many independent pieces of pattern were compared
    sides: tuple[_Slopes, _Slopes] = (_Slopes(), _Slopes())

    def score(self, shape: Information) -> float:
        """The log of the odds that this is no chance likeness."""
        likeness = _PERFECT * max(self.correlation, 0)
        chance = PATTERN_CHANCE * np.count_nonzero(shape.free)
        return float(-self.details / 2 * math.log1p(-(likeness**2)) - chance)

    def matches(self, shape: Information | None) -> bool:
        if shape is None or not self.correlation >= LEAST_CORRELATION:
            return False
        return self.score(shape) >= LEAST_LEAD

    def along_free(self, shape: Information) -> tuple[np.ndarray, np.ndarray]:
        """The correlation along each twist that the shape leaves free, and those twists."""
        free = shape.twists[:, shape.free]
        if not free.size:
            return np.empty(0), free
        a, b = (side.rows for side in self.sides)
        mixed = np.einsum("in,jn->ij", a, b)
        twists = generalised_eigen(mixed + mixed.T, shape.spread, free)[1]
        a, b = (side.along(twists) for side in self.sides)
        # Sampling makes a straight edge a little ragged, and may do so alike in both clouds.
        return (a * b).sum(axis=1) / ((a * a + b * b).sum(axis=1) / 2 + ARTEFACT_SHARE), twists


def closeness_of(correlation: float) -> float:
    """Fisher's z, on which scale two correlations are compared."""
    return math.atanh(_CLOSEST * correlation)


def compare_patterns(source: Surface, target: Surface, pose: np.ndarray, gate: float) -> Pattern:
    slots, queries = source.sample(_SAMPLED_BLOCKS)
    matches = target.matcher(queries, gate, 1)(pose)
    found, squared = (part.ravel()[: len(slots)] for part in matches[:2])
    own, other = source.shape(1), target.shape(1)
    over = (found >= 0) & (squared < np.square(REACH * other.radii.ravel()[found]))
    if np.count_nonzero(over) < _FEWEST_POINTS:
        return Pattern()
    sampled, slots, found = len(slots), slots[over], found[over]
    weights = np.sqrt(own.flatness.ravel()[slots] * other.flatness.ravel()[found])
    first, own_clarity = _gradients(source, slots, weights, pose[:3, :3] / scale_of(pose))
    second, other_clarity = _gradients(target, found, weights, np.eye(3))
    arms = pose[:3, :3] @ source.points[slots // WIDTH, :, slots % WIDTH].T
    sides = _slopes(arms, first, own_clarity), _slopes(arms, second, other_clarity)
    first, second = first * own_clarity, second * other_clarity
    details = _details(first, second, slots // WIDTH) * len(source) / sampled
    return Pattern(float((first * second).sum()), details, sides)


def texture_precision(
    source: Surface, target: Surface, pose: np.ndarray, gate: float, threads: int
) -> np.ndarray:
    """7x7. Where the patches disagree by more than their noise explains, it is that much less."""
    weighting = Weighting(PLANE, 0, 1.0, math.inf, True)
    information, pulls, *_ = Photometric(source, target, gate, threads).measure(pose, weighting)
    scatter = np.square(pulls - pulls.mean(axis=0))[:, 3:6].sum()
    excess = float(scatter / (np.trace(information[3:6, 3:6]) or 1.0))
    # Noise in the gradients passes for information, though it pulls nowhere.
    clear = [each.texture(threads).clear_share() for each in (source, target)]
    return information * math.prod(clear) / max(excess, 1.0)


def with_pattern(evidence: Evidence, pattern: Pattern, precision: np.ndarray) -> Evidence:
    """The evidence, with the directions that the pattern fixes no longer free."""
    shape = evidence.information
    if shape is None or not pattern.matches(shape):
        return evidence
    correlations, twists = pattern.along_free(shape)
    loose = twists[:, correlations < LEAST_CORRELATION]
    # In the shape's twists, which are orthonormal: the loose ones first, then all the others.
    count, within = loose.shape[1], shape.twists.T @ shape.spread @ loose
    mixture = np.linalg.svd(within)[0] if count else np.eye(len(within))
    both = shape.twists.T @ precision @ shape.twists
    both += np.diag(np.where(shape.free, 0, 1 / shape.variances))
    held = mixture[:, count:]
    precisions, axes = np.linalg.eigh(held.T @ both @ held)
    mixture = np.hstack([mixture[:, :count], held @ axes])
    variances = 1 / np.maximum(np.concatenate([np.zeros(count), precisions]), 1e-100)
    information = shape._replace(
        twists=shape.twists @ mixture,
        variances=variances,
        free=np.arange(len(variances)) < count,
    )
    return evidence._replace(information=information)


def uncertainty_of(evidence: Evidence, by_shape: float) -> float:
    """How far the source may be off, once the pattern has fixed what the shape left free."""
    if evidence.information is None or not evidence.constrained:
        return by_shape
    return min(by_shape, math.sqrt(evidence.information.variances.max()))


def _gradients(
    surface: Surface, slots: np.ndarray, weights: np.ndarray, rotation: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(3, channels, n), and their clarity. Times that clarity, their squares sum to 1.

    Each channel counts by the share of its gradients that is not noise, whatever its gain.
    """
    given, clarity = surface.texture(1).at(slots)
    gradients = np.einsum("ij,jcn->icn", rotation, np.ascontiguousarray(given.T) * weights)
    squares = np.square(gradients).sum(axis=0)
    sizes = squares.sum(axis=1, keepdims=True) + 1e-300
    clear = (squares / sizes * np.square(clarity.T)).sum()
    return gradients / np.sqrt(sizes * (clear or 1.0)), np.ascontiguousarray(clarity.T)


def _slopes(arms: np.ndarray, gradients: np.ndarray, clarity: np.ndarray) -> _Slopes:
    (x, y, z), (u, v, w) = arms, gradients * (clarity > 0)
    rows = y * w - z * v, z * u - x * w, x * v - y * u, u, v, w, x * u + y * v + z * w
    noise = (u * u + v * v + w * w) * (1 - clarity)
    return _Slopes(np.array(rows).reshape(7, -1), noise.ravel())


def _details(first: np.ndarray, second: np.ndarray, blocks: np.ndarray) -> float:
    """The blocks that hold the pattern, times the share of it that changes within a block.

    For waves of any length, that is about the number of cells within which they stay alike.
    Channels add to it as far as they differ.
    """
    starts = np.flatnonzero(np.diff(blocks, prepend=-1))
    shared = np.add.reduceat(np.einsum("icn,icn->n", first, second), starts)
    sums = (np.add.reduceat(each, starts, axis=2) for each in (first, second))
    means = np.einsum("icb,icb->b", *sums) / np.diff(starts, append=len(blocks))
    within = 1 - means.sum() / (shared.sum() or 1.0)
    holding = shared.sum() ** 2 / (np.square(shared).sum() or 1.0)
    mixed = np.einsum("icn,idn->cd", first, second)
    channels = np.trace(mixed) ** 2 / (np.square(mixed).sum() or 1.0)
    return float(holding * np.clip(within, 0, 1) * max(channels, 1.0))
