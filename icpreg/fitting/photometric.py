"""The photometric term of the ICP loop (Park, Zhou and Koltun, 2017), with no weight to choose.

A match's residual is the target's texture at the moved point, less the source's under a gain and an
offset. Each channel has one gain. Its offset may differ between patches of the source, by as much
as their residuals show, so that light which falls off across a scan is not taken for a pattern.
Texture and shape each count by the inverse of the variance that their residuals show.
"""

from typing import NamedTuple

import numpy as np

from icpreg.cloud.gradients import Texture
from icpreg.cloud.normals import NEIGHBOURS, LocalShape
from icpreg.cloud.surface import Surface
from icpreg.fitting.moments import (
    POINT,
    CloudBlocks,
    Moments,
    Weighting,
    add_to,
    given_weight,
    plane_row,
)
from icpreg.fitting.robust import weight_and_cost
from icpreg.geometry.algebra import add, dot, scaled, subtract
from icpreg.geometry.twists import inertia, scale_of, skew
from icpreg.jit.compile import compiled, inline
from icpreg.jit.lane_memory import gather, load, store
from icpreg.jit.lanes import Lanes, convert, lane_sum, like, maximum, select
from icpreg.jit.scratch import scratch
from icpreg.jit.threads import Work, first_chunk, next_chunk, run_chunks
from icpreg.search.blocks import gather_points, load_block, rotated
from icpreg.search.nearest import Matches

_PATCHES, _FEWEST_BLOCKS = 48, 4
REACH = 0.7  # of a neighbourhood's radius: how far from its point a linear fit is believed
_DEGREES = 5.0  # of Student's t, which the residuals are taken to follow
# Beside exact planes, noise alone would leave the texture too weak to overcome a step's damping.
_LEAST_SHARE = 0.02
# A row holds the residual's slopes along the seven twists, the residual, the source's value and 1.
_ERROR, _OWN, _ONE, _COLUMNS = range(7, 11)
_TRIANGLE = _COLUMNS * (_COLUMNS + 1) // 2
_COUNT, _GAPS, _GAP_COUNT, _ROWS = range(_TRIANGLE, _TRIANGLE + 4)
_UPPER = np.triu_indices(_COLUMNS)
_SQUARE = np.zeros((_COLUMNS, _COLUMNS), np.intp)
_SQUARE[_UPPER] = _SQUARE.T[_UPPER] = range(_TRIANGLE)


class Textures(NamedTuple):
    """The source's and the target's points with a texture, at any scale."""

    source: Surface
    target: Surface
    # The twists that the shape leaves free. Along them, its pull is noise and is left out.
    free: np.ndarray = np.empty((7, 0))


class _Side(NamedTuple):
    blocks: CloudBlocks
    shape: LocalShape
    texture: Texture


class _Exposure(NamedTuple):
    """What the last pass found, for each channel."""

    gains: np.ndarray
    offsets: np.ndarray  # (patches, channels)
    floors: np.ndarray  # (2, channels): the mean scatter in the source and in the target
    variances: np.ndarray  # of the residuals, over what the scatter predicts


class TextureSums(NamedTuple):
    """In units of the residuals' variance."""

    information: np.ndarray  # 7x7
    gradients: np.ndarray  # (patches, 7)
    agreement: float  # the squared correlation of the two textures, in the best channel
    gap_variance: float  # of the distances between the surfaces


class Photometric:
    """Compares the textures of two surfaces, and learns their exposure as the pose settles."""

    def __init__(self, textures: Textures, gate: float, threads: int) -> None:
        source, target, self._free = textures
        # A gate that suits the closest points may be narrower than these points lie apart.
        reach = float(np.nanmedian(target.shape(threads).radii[:, 0]))
        self._match = target.matcher(source.points, max(gate, reach), threads)
        self._sides = tuple(_side(each, threads) for each in (source, target))
        self._size = max(-(-len(source.points) // _PATCHES), _FEWEST_BLOCKS)
        shape = (-(-len(source.points) // self._size), len(self._sides[0].texture.values))
        floors = np.array([side.texture.scatter.mean(axis=(1, 2)) for side in self._sides], float)
        self._exposure = _Exposure(
            np.ones(shape[1]), np.zeros(shape), floors + 1e-12, np.full(shape[1], np.inf)
        )
        self._parts, self._threads = np.empty((*shape, _ROWS)), threads

    def added_to(
        self, moments: Moments, pose: np.ndarray, weighting: Weighting, matches: Matches | None
    ) -> Moments:
        """The texture moves the feet as well, so the solver fits both terms at once.

        `matches` are those of the moments, if they are between the same two surfaces.
        """
        if not moments.can_fit:
            return moments
        sums = self.measure(pose, weighting, matches)
        if not (stiffness := np.trace(sums.information[3:6, 3:6])) > 0:
            return moments
        variance = moments.rmse**2 / 2 if weighting.metric == POINT else sums.gap_variance
        ratio = max(variance / moments.weight, _LEAST_SHARE * sums.agreement / stiffness)
        lift = np.eye(4)
        lift[1:, 1:] = pose[:3, :3]
        arms = moments.points[:4, :4] @ lift.T  # (1, point) times (1, arm)
        spread = inertia(lift @ arms)
        spread += np.diag(1e-9 * spread.diagonal() + 1e-300)  # for points on one line
        pulls, planes = arms[:, 1:] - moments.points[:4, 4:], moments.planes
        twist = np.linalg.solve(spread, ratio * sums.gradients.sum(axis=0))
        if (free := self._free).size:
            onto_free = free @ np.linalg.solve(free.T @ spread @ free, free.T)
            twist -= onto_free @ _gradient(lift @ pulls)
            rest = np.eye(7) - onto_free @ spread
            planes = rest.T @ planes @ rest
        pulls += arms @ np.vstack([twist[3:6], twist[6] * np.eye(3) - skew(twist[:3])])
        total = 1 + ratio * stiffness  # keeps the feet no farther off than the minimum is
        points = moments.points.copy()
        points[:4, 4:] = arms[:, 1:] - pulls / total
        points[4:, :4] = points[:4, 4:].T
        planes = (planes + ratio * sums.information) / total
        return moments._replace(points=points, planes=planes)

    def measure(
        self, pose: np.ndarray, weighting: Weighting, matches: Matches | None = None
    ) -> TextureSums:
        matches = matches or self._match(pose)
        if np.isinf(self._exposure.variances).all():  # nothing is known of the exposure yet
            self._sum(matches, pose, weighting)
        return self._sum(matches, pose, weighting)

    def _sum(self, matches: Matches, pose: np.ndarray, weighting: Weighting) -> TextureSums:
        parts, size, shrink = self._parts, self._size, 1 / scale_of(pose) ** 2
        given = *self._sides, matches, pose, shrink, weighting, self._exposure, size, parts
        run_chunks(_sum_patches, len(parts), self._threads, *given)
        sums = parts[..., _SQUARE]
        means = sums[..., _ONE, :] / np.maximum(sums[..., _ONE, _ONE:], 1e-300)
        sums -= sums[..., _ONE:] * means[..., None, :]  # within each patch
        totals = parts.sum(axis=0)
        weights, agreement = self._learn(sums.sum(axis=0), means, totals[:, _COUNT])
        means[..., _ERROR] = self._exposure.offsets
        sums += _between_patches(means, parts[..., _TRIANGLE - 1], self._exposure.variances)
        weighted = np.einsum("c,pcij->pij", weights, sums[..., :_ERROR, : _ERROR + 1])
        gaps = totals[0, _GAPS] / max(totals[0, _GAP_COUNT], 1e-300)
        return TextureSums(weighted.sum(axis=0)[:, :_ERROR], weighted[..., _ERROR], agreement, gaps)

    def _learn(
        self, sums: np.ndarray, means: np.ndarray, counts: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Update the exposure. Returns each channel's weight, and the best one's agreement."""
        gains, offsets, _, variances = self._exposure
        errors, mixed, own = sums[:, _ERROR, _ERROR], sums[:, _ERROR, _OWN], sums[:, _OWN, _OWN]
        shared, other = mixed + gains * own, errors + gains * (2 * mixed + gains * own)
        seen = (own > 1e-9 * counts) & (other > 1e-9 * counts)
        own, other = np.where(seen, own, 1), np.where(seen, other, 1)
        agreement = np.where(seen & (shared > 0), shared**2 / (own * other), 0)
        # The ratio of the contrasts, since a regression flattens a pattern not yet aligned.
        change = np.where(seen, np.sqrt(other / own) - gains, 0)
        gains += change
        offsets += means[..., _ERROR] - change * means[..., _OWN]
        left = errors - change * (2 * mixed - change * own)
        variances[:] = np.maximum((1 + 1 / _DEGREES) * left / np.maximum(counts, 1e-300), 1e-6)
        # Neighbours share their fits, and so their errors.
        return agreement / (NEIGHBOURS * variances), float(agreement.max())


def _gradient(pulls: np.ndarray) -> np.ndarray:
    """Along the seven twists, from the means of (1, arm) times the pull."""
    turn = pulls[1:] - pulls[1:].T
    return np.array([turn[1, 2], turn[2, 0], turn[0, 1], *pulls[0], np.trace(pulls[1:])])


def _between_patches(means: np.ndarray, weights: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The sums that the patches' means add: all of them under even light, none under uneven."""
    present = weights > 0
    noise = NEIGHBOURS * variances / np.maximum(weights, 1e-100)
    offsets, counted = means[..., _ERROR], weights / np.maximum(weights.sum(axis=0), 1e-300)
    excess = np.square(offsets - (counted * offsets).sum(axis=0)) - noise
    # Light changes smoothly, so its errors do not average out over the patches as noise does.
    light = len(means) * np.maximum((counted * excess * present).sum(axis=0), 0)
    kept = weights * noise / (noise + light)
    middle = np.einsum("pc,pci->ci", kept / np.maximum(kept.sum(axis=0), 1e-300), means)
    centred = means - middle
    return (kept[..., None] * centred)[..., None] * centred[..., None, :]


def _side(surface: Surface, threads: int) -> _Side:
    blocks = CloudBlocks(surface.points)
    if surface.weights is not None:
        blocks = blocks._replace(weights=surface.weights)
    return _Side(blocks, surface.shape(threads), surface.texture(threads))


@compiled
def _sum_patches(
    work: Work,
    source: _Side,
    target: _Side,
    matches: Matches,
    pose: np.ndarray,
    shrink: float,
    weighting: Weighting,
    exposure: _Exposure,
    size: int,
    parts: np.ndarray,
) -> None:
    patch = first_chunk(work)
    while patch >= 0:
        for channel in range(parts.shape[1]):
            sums = scratch(_ROWS, np.float32)
            for block in range(patch * size, min((patch + 1) * size, matches.slots.shape[0])):
                where = patch, channel, block
                _add_block(sums, source, target, matches, pose, shrink, weighting, exposure, where)
            for row in range(_ROWS):
                parts[patch, channel, row] = lane_sum(load(sums, row))
        patch = next_chunk(work)


@inline
def _add_block(
    sums: np.ndarray,
    source: _Side,
    target: _Side,
    matches: Matches,
    pose: np.ndarray,
    shrink: float,
    weighting: Weighting,
    exposure: _Exposure,
    where: tuple[int, int, int],
) -> None:
    patch, channel, block = where
    own, other, gain = source.texture, target.texture, exposure.gains[channel]
    matched, slots = load(matches.slots, block) >= 0, maximum(load(matches.slots, block), 0)
    arm = rotated(pose, load_block(source.blocks.points, block))
    offset = add(arm, (pose[0, 3], pose[1, 3], pose[2, 3]))
    offset = subtract(offset, load_block(matches.points, block))
    if channel == 0:
        gap = dot(rotated(pose, load_block(source.shape.normals, block)), offset)
        squared = select(matched, gap * gap * shrink, 0)
        counts = weight_and_cost(weighting.kernel, weighting.squared_scale, squared)[0]
        counts = select(matched, counts * load(source.shape.flatness, block), 0)
        add_to(sums, _GAPS, counts * squared)
        add_to(sums, _GAP_COUNT, counts)

    # Along the mean of the two gradients, the texture's curvature cancels.
    turned = scaled(rotated(pose, load_block(own.gradients[channel], block)), gain * shrink)
    gradient = scaled(add(gather_points(other.gradients[channel], slots), turned), 0.5)
    value = load(own.values, (channel, block))
    error = gather(other.values[channel], slots) + dot(gradient, offset) - gain * value
    error -= exposure.offsets[patch, channel]
    reach = REACH * gather(target.shape.radii, slots)
    kept = matched & (dot(offset, offset) < reach * reach) & (abs(error) < np.inf)

    # At a sharp edge, a linear fit is far less sure than on a gentle slope.
    variance = gather(other.scatter[channel], slots) + exposure.floors[1, channel]
    variance += gain * gain * (load(own.scatter, (channel, block)) + exposure.floors[0, channel])
    count = 0.5 * (load(own.clarity, (channel, block)) + gather(other.clarity[channel], slots))
    count *= load(source.shape.flatness, block) * gather(target.shape.flatness, slots)
    count *= convert(given_weight(source.blocks, target.blocks, block, slots, kept), np.float32)
    weight = count / (variance + error * error * (1 / (_DEGREES * exposure.variances[channel])))
    add_to(sums, _COUNT, select(kept, count, 0))
    _add_row(sums, weight, (*plane_row(arm, gradient), error, value, like(value, 1)), kept)


@inline
def _add_row(sums: np.ndarray, weight: Lanes, row: tuple[Lanes, ...], kept: Lanes) -> None:
    values, weight = scratch(_COLUMNS, np.float32), select(kept, weight, 0)
    for i in range(_COLUMNS):
        store(values, i, select(kept, row[i], 0))
    for i in range(_COLUMNS):
        weighted = weight * load(values, i)
        for j in range(_COLUMNS):  # a fixed length, so that the compiler unrolls it
            if j >= i:
                add_to(sums, _COLUMNS * i - i * (i + 1) // 2 + j, weighted * load(values, j))
