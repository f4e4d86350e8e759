"""Whether two textures show the same pattern at a pose, and which motions that pattern fixes.

The two clouds' gradients are compared, since a change of light hardly turns them. Their noise is
independent, so it cancels in their product and cannot seem to hold a blank wall in place.
"""

import math
from typing import NamedTuple

import numpy as np

from icpreg.cloud.surface import Surface
from icpreg.fitting.moments import PLANE, Weighting
from icpreg.fitting.photometric import REACH, Photometric, Textures
from icpreg.geometry.eigen import generalised_eigen
from icpreg.geometry.twists import scale_of
from icpreg.jit.lane_type import WIDTH
from icpreg.trust import limits
from icpreg.trust.evidence import Evidence
from icpreg.trust.freedom import Information


class Pattern(NamedTuple):
    """What the textures of two surfaces have in common at a pose."""

    correlation: float = 0.0
    details: float = 0.0  # how many independent pieces of pattern were compared
    shared: np.ndarray = np.zeros((7, 7))  # the product of the two textures' slopes along twists
    total: np.ndarray = np.zeros((7, 7))  # the mean of their squares
    same_sampling: float = 0.0  # the share of the variance in their spacing that both clouds have

    @property
    def closeness(self) -> float:
        """Fisher's z, on which scale two correlations are compared."""
        return math.atanh(limits.CLOSEST * self.correlation)

    def score(self, shape: Information) -> float:
        """The log of the odds that this is no chance likeness."""
        likeness = limits.CLOSEST * max(self.correlation, 0)
        chance = limits.PATTERN_CHANCE * np.count_nonzero(shape.free)
        return float(-self.details / 2 * math.log1p(-(likeness**2)) - chance)

    def matches(self, shape: Information | None) -> bool:
        if shape is None or not self.correlation >= limits.LEAST_CORRELATION:
            return False
        return self.score(shape) >= limits.LEAST_LEAD

    def along_free(self, shape: Information) -> tuple[np.ndarray, np.ndarray]:
        """The correlation along each twist that the shape leaves free, and those twists."""
        free = shape.twists[:, shape.free]
        if not free.size:
            return np.empty(0), free
        total = (
            self.total + (limits.ARTEFACT_SHARE + limits.DOTS * self.same_sampling) * shape.spread
        )
        correlations, twists = generalised_eigen(self.shared, total, free)
        return correlations, twists / np.sqrt(
            np.einsum("ik,ij,jk->k", twists, shape.spread, twists)
        )


def compare_patterns(source: Surface, target: Surface, pose: np.ndarray, gate: float) -> Pattern:
    slots, queries = source.sample(limits.SAMPLED_BLOCKS)
    matches = target.matcher(queries, gate, 1)(pose)
    found, squared = (part.ravel()[: len(slots)] for part in matches[:2])
    own, other = source.shape(1), target.shape(1)
    over = (found >= 0) & (squared < np.square(REACH * other.radii.ravel()[found]))
    if np.count_nonzero(over) < limits.FEWEST_GRADIENTS:
        return Pattern()
    sampled, slots, found = len(slots), slots[over], found[over]
    weights = np.sqrt(own.flatness.ravel()[slots] * other.flatness.ravel()[found])
    first = _gradients(source, slots, weights, pose[:3, :3] / scale_of(pose))
    second = _gradients(target, found, weights, np.eye(3))
    arms = pose[:3, :3] @ source.points[slots // WIDTH, :, slots % WIDTH].T
    a, b = _slopes(arms, first), _slopes(arms, second)
    mixed, *squares = (np.einsum("in,jn->ij", *each) for each in ((a, b), (a, a), (b, b)))
    alike = _same_sampling(own.radii.ravel()[slots], other.radii.ravel()[found])
    details = _details(first, second, slots // WIDTH) * len(source) / sampled
    return Pattern(
        float((first * second).sum()),
        details,
        (mixed + mixed.T) / 2,
        (squares[0] + squares[1]) / 2,
        alike**2,
    )


def texture_precision(
    textures: Textures, pose: np.ndarray, gate: float, threads: int
) -> np.ndarray:
    """7x7. Where the patches disagree by more than their noise explains, it is that much less."""
    weighting = Weighting(PLANE, 0, 1.0, math.inf, True)
    information, pulls, *_ = Photometric(textures, gate, threads).measure(pose, weighting)
    scatter = np.square(pulls - pulls.mean(axis=0))[:, 3:6].sum()
    excess = float(scatter / (np.trace(information[3:6, 3:6]) or 1.0))
    # Noise in the gradients passes for information, though it pulls nowhere.
    clear = [each.texture(threads).clear_share() for each in textures[:2]]
    return information * math.prod(clear) / max(excess, 1.0)


def with_pattern(
    evidence: Evidence,
    pattern: Pattern,
    precision: np.ndarray,
    voxel: float,
    is_fixed: bool = False,
) -> Evidence:
    """The evidence, with the directions that the pattern fixes no longer free.

    `is_fixed` says that the search found them all fixed, be it by marks.
    """
    shape = evidence.information
    if shape is None or not pattern.matches(shape):
        return evidence
    correlations, twists = pattern.along_free(shape)
    loose = twists[:, correlations < limits.LEAST_CORRELATION]
    loose = loose[:, :0] if is_fixed and loose.shape[1] == 1 else loose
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
        doubts=np.sqrt(variances) / voxel,
    )
    return evidence._replace(information=information)


def _gradients(
    surface: Surface, slots: np.ndarray, weights: np.ndarray, rotation: np.ndarray
) -> np.ndarray:
    """(3, channels, n), whose squares sum to 1.

    Each channel counts by the share of its gradients that is not noise, whatever its gain.
    """
    given, clarity = surface.texture(1).at(slots)
    gradients = np.einsum("ij,jcn->icn", rotation, np.ascontiguousarray(given.T) * weights)
    gradients *= clarity.T / np.sqrt(np.square(gradients).sum(axis=(0, 2))[:, None] + 1e-300)
    return gradients / math.sqrt(np.square(gradients).sum() or 1.0)


def _slopes(arms: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """(7, channels · n): how the texture at each arm changes with each twist."""
    (x, y, z), (u, v, w) = arms, gradients
    rows = y * w - z * v, z * u - x * w, x * v - y * u, u, v, w, x * u + y * v + z * w
    return np.array(rows).reshape(7, -1)


def _same_sampling(first: np.ndarray, second: np.ndarray) -> float:
    """How alike two clouds' spacings vary from one point to the next: 0 by chance, up to 1."""
    a, b = (
        np.diff(np.log(radii + 1e-30)).clip(-limits.EDGE, limits.EDGE) for radii in (first, second)
    )
    return max(float((a * b).sum() / math.sqrt((a * a).sum() * (b * b).sum() or 1.0)), 0.0)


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
