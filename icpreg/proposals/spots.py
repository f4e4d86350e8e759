"""Poses from a texture. A normal and a gradient make a frame, so one match of spots is a pose."""

from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface
from icpreg.jit.lane_type import WIDTH
from icpreg.search.blocks import to_blocks

# A spot is described by the texture on rings about it. Lengths are in voxels.
_RINGS, _SPOKES, _ON_SURFACE = (2.5, 5.0, 8.0), 8, 1.5
_ASKING, _ANSWERS, _MOST_ANSWERING = 160, 3, 30_000
_CLEAR = 0.15
_PROBES = 64
_PIECE = 64  # rows, or BLAS would wake threads that then spin beside ours


class Proposals(NamedTuple):
    """The most promising first."""

    poses: np.ndarray  # (n, 4, 4)
    spots: np.ndarray  # (n, 3): the source's point that each was made from
    promise: np.ndarray  # (n,): the correlation at a first look, times the root of the overlap


class _Spots(NamedTuple):
    slots: np.ndarray
    points: np.ndarray
    frames: np.ndarray  # (n, 3, 3): the columns are the gradient, the way across it and the normal
    rings: np.ndarray  # (n, channels, rings, spokes), of unit length


def propose_from_texture(source: Surface, target: Surface, voxel: float, threads: int) -> Proposals:
    clarity = [each.texture(threads).clarity.mean(axis=(1, 2)) for each in (source, target)]
    channel = int(np.argmax(clarity[0] * clarity[1]))
    asking, answering = _strongest(source, channel), _clear(target, channel)
    if min(len(asking), len(answering)) < _ANSWERS:
        return Proposals(np.empty((0, 4, 4)), np.empty((0, 3)), np.empty(0))
    own = _describe(source, asking, channel, voxel, threads)
    other = _describe(target, answering, channel, voxel, threads)
    rows, columns, flipped = _match(own.rings, other.rings)
    frames = own.frames[rows] * np.where(flipped[:, None, None], (1, -1, -1), 1)
    poses = np.tile(np.eye(4), (len(rows), 1, 1))
    poses[:, :3, :3] = other.frames[columns] @ frames.swapaxes(1, 2)
    turned = np.einsum("nij,nj->ni", poses[:, :3, :3], own.points[rows])
    poses[:, :3, 3] = other.points[columns] - turned
    promise = _first_look(source, target, own, poses, voxel, threads)
    order = np.argsort(-promise, kind="stable")
    return Proposals(poses[order], own.points[rows[order]], promise[order])


def _strengths(surface: Surface, channel: int) -> np.ndarray:
    texture = surface.texture(1)
    flatness = np.nan_to_num(surface.shape(1).flatness)
    return (texture.clarity[channel] * flatness > _CLEAR) * flatness * texture.salience(channel)


def _strongest(surface: Surface, channel: int) -> np.ndarray:
    """The slots of the steepest point in each of the steepest blocks."""
    strengths = _strengths(surface, channel)
    steepest = strengths.max(axis=1)
    blocks = np.sort(np.argsort(-steepest, kind="stable")[:_ASKING])
    blocks = blocks[steepest[blocks] > 0]
    return WIDTH * blocks + strengths[blocks].argmax(axis=1)


def _clear(surface: Surface, channel: int) -> np.ndarray:
    """The slots of the points that are among the steeper half in their block."""
    strengths = _strengths(surface, channel)
    steeper = strengths > np.sort(strengths, axis=1)[:, WIDTH // 2 - 1, None]
    return spread_sample(np.flatnonzero(steeper), _MOST_ANSWERING)


def _describe(
    surface: Surface, slots: np.ndarray, channel: int, voxel: float, threads: int
) -> _Spots:
    points, normals, *_ = surface.patches(slots)
    along = surface.texture(1).at(slots)[0][:, channel].astype(np.float64)
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    across = np.cross(normals, along)
    angles = np.arange(_SPOKES)[:, None, None] * (2 * np.pi / _SPOKES)
    spokes = np.cos(angles) * along + np.sin(angles) * across
    found = _nearest(surface, points + np.multiply.outer(_RINGS, voxel * spokes), voxel, threads)
    values = surface.texture(1).values
    rings = values.reshape(len(values), -1)[:, found]
    known = (found >= 0) & np.isfinite(rings)
    rings = np.where(known, rings, 0)
    counts = np.maximum(known.sum(axis=(1, 2), keepdims=True, dtype=np.float32), 1)
    rings = known * (rings - rings.sum(axis=(1, 2), keepdims=True) / counts)
    rings /= np.sqrt(np.square(rings).sum(axis=(0, 1, 2))) + np.float32(1e-20)
    return _Spots(slots, points, np.stack([along, across, normals], 2), np.moveaxis(rings, 3, 0))


def _nearest(surface: Surface, places: np.ndarray, voxel: float, threads: int) -> np.ndarray:
    """The slot under each place, or -1."""
    rows = places.reshape(-1, 3)
    matches = surface.matcher(to_blocks(rows), _ON_SURFACE * voxel, threads)(np.eye(4))
    return matches.slots.ravel()[: len(rows)].reshape(places.shape[:-1])


def _match(own: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each spot's best answers. Normals have no sign, so each also asks as seen from behind."""
    asking = np.concatenate([own, own[..., -np.arange(_SPOKES)]]).reshape(2 * len(own), -1)
    answering = np.ascontiguousarray(other.reshape(len(other), -1).T)
    likeness = np.empty((len(asking), len(other)), np.float32)
    for start in range(0, len(other), _PIECE):
        piece = slice(start, start + _PIECE)
        for half in slice(len(own)), slice(len(own), None):
            likeness[half, piece] = asking[half] @ answering[:, piece]
    likeness = np.hstack(np.split(likeness, 2))
    rows, found = np.arange(len(own)), []
    for _ in range(_ANSWERS):
        found.append(likeness.argmax(axis=1))
        # Its neighbours in the list lie beside it, and would give the same pose.
        beside = np.clip(found[-1][:, None] + np.arange(-4, 5), 0, likeness.shape[1] - 1)
        likeness[rows[:, None], beside] = -np.inf
    flipped, columns = np.divmod(np.concatenate(found), len(other))
    return np.tile(rows, _ANSWERS), columns, flipped > 0


def _first_look(
    source: Surface, target: Surface, own: _Spots, poses: np.ndarray, voxel: float, threads: int
) -> np.ndarray:
    probes = spread_sample(np.arange(len(own.slots)), _PROBES)
    rotations = poses[:, :3, :3].astype(np.float32)
    places = own.points[probes] @ rotations.swapaxes(1, 2) + poses[:, None, :3, 3]
    found = _nearest(target, places, voxel, threads)
    first = source.texture(1).at(own.slots[probes])[0]
    every = target.texture(1).at(np.arange(len(target)))[0]
    second = every.reshape(len(every), -1)[found] * (found >= 0)[..., None]
    second = second.reshape(len(poses), -1, 3)
    shared = (rotations * (second.swapaxes(1, 2) @ first.reshape(-1, 3))).sum(axis=(1, 2))
    squares = np.square(first).sum(axis=(1, 2), dtype=np.float64)
    sizes, over = np.einsum("pnk,pnk->p", second, second), ((found >= 0) * squares).sum(axis=1)
    correlations = shared / np.sqrt(sizes * over + 1e-300)
    return correlations * np.sqrt(over / squares.sum())
