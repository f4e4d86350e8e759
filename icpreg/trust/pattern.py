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
from icpreg.trust.limits import LEAST_CORRELATION, PATTERN_CHANCE

_SAMPLED_BLOCKS, _FEWEST_POINTS = 400, 30
# Two samplings of a pattern differ by about this, so a closer match is luck and no more evidence.
_CLOSEST = 0.9


class Pattern(NamedTuple):
    """What the textures of two surfaces have in common at a pose."""

    correlation: float = 0.0
    details: float = 0.0  # how many independent pieces of pattern were compared
    shared: np.ndarray = np.zeros((7, 7))  # the product of the two textures' slopes along twists
    total: np.ndarray = np.zeros((7, 7))  # the mean of their squares

    @property
    def score(self) -> float:
        """The log of the odds that this is no chance likeness."""
        likeness = _CLOSEST * max(self.correlation, 0)
        return -self.details / 2 * math.log1p(-(likeness**2)) - PATTERN_CHANCE

    @property
    def matches(self) -> bool:
        return self.correlation >= LEAST_CORRELATION and self.score > 0

    def along_free(self, information: Information) -> tuple[np.ndarray, np.ndarray]:
        """The correlations, ascending, along the twists that the shape leaves free, and those."""
        free = information.twists[:, information.free]
        if not free.size:
            return np.empty(0), free
        # Sampling makes a straight edge a little ragged, and may do so alike in both clouds.
        total = self.total + ARTEFACT_SHARE * information.spread
        return generalised_eigen(self.shared, total, free)

    def closeness(self, information: Information) -> float:
        """Fisher's z of the correlation, along the motion in which the pattern agrees least."""
        weakest = self.along_free(information)[0].min(initial=self.correlation)
        return closeness_of(weakest)


def closeness_of(correlation: float) -> float:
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
    first = _clear_gradients(source, slots, weights) @ (pose[:3, :3].T / scale_of(pose))
    second = _clear_gradients(target, found, weights)
    energy = math.sqrt(np.vdot(first, first) * np.vdot(second, second))
    if not energy > 0:
        return Pattern()
    first, second = (each / math.sqrt(np.vdot(each, each)) for each in (first, second))
    arms = source.points[slots // WIDTH, :, slots % WIDTH] @ pose[:3, :3].T
    a, b = _slopes(arms, first), _slopes(arms, second)
    mixed = np.einsum("in,jn->ij", a, b)
    total = np.einsum("in,jn->ij", a, a) + np.einsum("in,jn->ij", b, b)
    details = _details(first, second, slots // WIDTH) * len(source) / sampled
    return Pattern(float(np.vdot(first, second)), details, (mixed + mixed.T) / 2, total / 2)


def texture_precision(
    source: Surface, target: Surface, pose: np.ndarray, gate: float, threads: int
) -> np.ndarray:
    """7x7. Where the patches disagree by more than their noise explains, it is that much less."""
    matches = target.matcher(source.points, gate, threads)(pose)
    weighting = Weighting(PLANE, 0, 1.0, math.inf, True)
    information, gradients, *_ = Photometric(source, target, threads).measure(
        matches, pose, weighting
    )
    gradients = gradients - gradients.mean(axis=0)
    pulls = np.square(gradients[:, 3:6]).sum() / (np.trace(information[3:6, 3:6]) or 1.0)
    return information / max(float(pulls), 1.0)


def with_pattern(evidence: Evidence, pattern: Pattern, precision: np.ndarray) -> Evidence:
    """The evidence, with the directions that the pattern fixes no longer free."""
    shape = evidence.information
    if shape is None or not pattern.matches:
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


def _clear_gradients(surface: Surface, slots: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(n, channels, 3). Each channel counts by the share of its gradients that is not noise."""
    gradients, clarity = surface.texture(1).at(slots)
    gradients = gradients * weights[:, None, None].astype(np.float64)
    sizes = np.sqrt(np.einsum("nck,nck->c", gradients, gradients))
    return gradients * (clarity / np.maximum(sizes, 1e-300))[..., None]


def _slopes(arms: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """(7, n · channels): how the texture at each arm changes with each twist."""
    (x, y, z), (u, v, w) = arms.T[:, None], np.ascontiguousarray(gradients.T)
    rows = y * w - z * v, z * u - x * w, x * v - y * u, u, v, w, x * u + y * v + z * w
    return np.array(rows).reshape(7, -1)


def _details(first: np.ndarray, second: np.ndarray, blocks: np.ndarray) -> float:
    """The blocks that hold the pattern, times the share of it that changes within a block.

    For waves of any length, that is about the number of cells within which they stay alike.
    """
    starts = np.flatnonzero(np.diff(blocks, prepend=-1))
    first, second = (each.reshape(len(blocks), -1) for each in (first, second))
    shared = np.add.reduceat(np.einsum("nk,nk->n", first, second), starts)
    means = np.einsum("bk,bk->b", *(np.add.reduceat(each, starts) for each in (first, second)))
    within = 1 - (means / np.diff(starts, append=len(blocks))).sum() / (shared.sum() or 1.0)
    holding = shared.sum() ** 2 / (np.square(shared).sum() or 1.0)
    return float(holding * np.clip(within, 0, 1))
