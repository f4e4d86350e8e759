"""A texture near each point: a linear fit along the surface (Park, Zhou and Koltun, 2017)."""

from typing import NamedTuple

import numpy as np

from icpreg.cloud.normals import LocalShape
from icpreg.cloud.texture import MOST_CHANNELS
from icpreg.geometry.algebra import Matrix, Vector, add, cofactor, dot, scaled, subtract, times
from icpreg.jit.compile import compiled, inline
from icpreg.jit.lane_memory import broadcast, load, store
from icpreg.jit.lane_type import WIDTH
from icpreg.jit.lanes import Lanes, any_lane, maximum, select
from icpreg.jit.scratch import scratch
from icpreg.jit.threads import Work, first_chunk, next_chunk, run_chunks
from icpreg.search.blocks import (
    aligned_empty,
    blocks_of,
    broadcast_point,
    chunk_count,
    load_block,
    store_block,
)
from icpreg.search.kdtree import KDTree
from icpreg.search.walk import START, next_leaf

_RIDGE = 0.005  # of the neighbours' spread; leaves no gradient across a single scan line
# A gradient counts from where it explains this many times the scatter. Noise alone explains two.
_SIGNIFICANT = 4.0
# Neighbours fade out towards this many times the radius of a normal's. Cut off sharply, they would
# make a straight edge ragged. The weights sum to about the number of neighbours that count.
_WIDER, _CENTRAL_WEIGHT = 1.5, 5 / 3
_FEWEST_NEIGHBOURS = 5
_RAREST = 0.02  # a direction with a smaller share of the gradients stands out no further
_TERMS = 5  # for each channel, the sums of v, v x, v y, v z and v²
_ROWS = _TERMS * MOST_CHANNELS


class Texture(NamedTuple):
    """Each array has a row for each channel."""

    values: np.ndarray  # (channels, blocks, 16): of the fit, which smooths the given ones
    gradients: np.ndarray  # (channels, blocks, 3, 16)
    scatter: np.ndarray  # (channels, blocks, 16): the variance of the neighbours about the fit
    clarity: np.ndarray  # (channels, blocks, 16): 0 where the gradient may be noise, up to 1

    def at(self, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradients (n, channels, 3) and their clarity (n, channels)."""
        blocks, lanes = np.divmod(slots, WIDTH)
        return self.gradients[:, blocks, :, lanes], self.clarity[:, blocks, lanes].T

    def clear_share(self) -> float:
        """The share of the squared gradients that is not noise."""
        squares = np.square(self.gradients).sum(axis=2)
        return float((squares * self.clarity).sum() / (squares.sum() or 1.0))

    def salience(self, channel: int) -> np.ndarray:
        """(blocks, 16): how steep the texture is, for each direction beside the usual in it.

        The few ends of some dashes then stand out as their long sides do.
        """
        clear = self.gradients[channel] * self.clarity[channel][:, None]
        usual = np.einsum("bil,bjl->ij", clear, clear).astype(np.float64)
        inverse = np.linalg.inv(usual + (_RAREST * np.trace(usual) + 1e-300) * np.eye(3))
        return ((inverse @ clear) * clear).sum(axis=1)

    def subset(self, slots: np.ndarray) -> "Texture":
        padded = np.resize(slots, (-(-len(slots) // WIDTH), WIDTH))
        blocks, lanes = np.divmod(padded, WIDTH)
        return Texture(
            *(
                np.ascontiguousarray(
                    part[:, blocks, lanes]
                    if part.ndim == 3
                    else part[:, blocks, :, lanes].transpose(2, 0, 3, 1)
                )
                for part in self
            )
        )


def fit_texture(tree: KDTree, shape: LocalShape, given: np.ndarray, threads: int) -> Texture:
    """`given` is (blocks, channels, 16)."""
    rows = (given.shape[1], len(given))
    sizes = (*rows, WIDTH), (*rows, 3, WIDTH), (*rows, WIDTH), (*rows, WIDTH)
    texture = Texture(*map(aligned_empty, sizes))
    run_chunks(_fit_gradients, chunk_count(given), threads, tree, shape, given, texture)
    return texture


@compiled
def _fit_gradients(
    work: Work, tree: KDTree, shape: LocalShape, given: np.ndarray, texture: Texture
) -> None:
    chunk = first_chunk(work)
    while chunk >= 0:
        for block in blocks_of(chunk, given):
            places, sums = scratch(10, np.float32), scratch(_ROWS, np.float32)
            points, radii = load_block(tree.points, block), load(shape.radii, block)
            bound = _WIDER**2 * radii * radii
            fading = 1 / bound
            leaf, walk = next_leaf(tree, points, bound, START)
            while leaf >= 0:
                for lane in range(WIDTH):
                    offset = subtract(broadcast_point(tree.points, leaf, lane), points)
                    share = maximum(1 - dot(offset, offset) * fading, 0)
                    if any_lane(share > 0) and not np.isnan(given[leaf, 0, lane]):
                        weight = _CENTRAL_WEIGHT * share * share
                        _add_place(places, offset, weight)
                        for channel in range(given.shape[1]):
                            value = broadcast(given, (leaf, channel, lane))
                            value -= load(given, (block, channel))
                            _add_value(sums, channel, offset, value, weight)
                leaf, walk = next_leaf(tree, points, bound, walk)
            _solve_block(places, sums, load_block(shape.normals, block), given, block, texture)
        chunk = next_chunk(work)


@inline
def _add_place(places: np.ndarray, offset: Vector, weight: Lanes) -> None:
    (x, y, z), (u, v, w) = offset, scaled(offset, weight)
    terms = (weight, u, v, w, u * x, u * y, u * z, v * y, v * z, w * z)
    for row in range(10):
        store(places, row, load(places, row) + terms[row])


@inline
def _add_value(sums: np.ndarray, channel: int, offset: Vector, value: Lanes, weight: Lanes) -> None:
    weighted = weight * value
    terms = (weighted, *scaled(offset, weighted), weighted * value)
    for term in range(_TERMS):
        row = _TERMS * channel + term
        store(sums, row, load(sums, row) + terms[term])


@inline
def _solve_block(
    places: np.ndarray,
    sums: np.ndarray,
    normal: Vector,
    given: np.ndarray,
    block: int,
    texture: Texture,
) -> None:
    count = maximum(load(places, 0), 1)
    centre = scaled((load(places, 1), load(places, 2), load(places, 3)), 1 / count)
    inverse = _inverse_spread(places, centre, normal)
    for channel in range(given.shape[1]):
        row, own = _TERMS * channel, load(given, (block, channel))
        total = load(sums, row)
        moment = load(sums, row + 1), load(sums, row + 2), load(sums, row + 3)
        moment = subtract(moment, scaled(centre, total))
        gradient = times(inverse, moment)
        gradient = subtract(gradient, scaled(normal, dot(normal, gradient)))
        explained = dot(gradient, moment)
        scatter = maximum(load(sums, row + 4) - total * total / count - explained, 0) / (count - 3)
        known = (count >= _FEWEST_NEIGHBOURS) & (explained >= 0)  # which a NaN is not
        value = own + total / count - dot(gradient, centre)
        clarity = maximum(1 - _SIGNIFICANT * scatter / explained, 0)
        store(texture.values, (channel, block), select(known, value, np.nan))
        store(texture.scatter, (channel, block), select(known, scatter, 0))
        store(texture.clarity, (channel, block), select(known, clarity, 0))
        x, y, z = gradient
        gradient = select(known, x, 0), select(known, y, 0), select(known, z, 0)
        store_block(texture.gradients[channel], block, gradient)


@inline
def _inverse_spread(places: np.ndarray, centre: Vector, normal: Vector) -> Matrix:
    """Of the neighbours about their centre, made stiff along the normal."""
    xx, xy, xz = subtract(
        (load(places, 4), load(places, 5), load(places, 6)), scaled(centre, load(places, 1))
    )
    _, yy, yz = subtract((xy, load(places, 7), load(places, 8)), scaled(centre, load(places, 2)))
    zz = load(places, 9) - centre[2] * load(places, 3)
    unit = 1 / maximum(xx + yy + zz, 1e-36)
    x = add((xx * unit + _RIDGE, xy * unit, xz * unit), scaled(normal, normal[0]))
    y = add((xy * unit, yy * unit + _RIDGE, yz * unit), scaled(normal, normal[1]))
    z = add((xz * unit, yz * unit, zz * unit + _RIDGE), scaled(normal, normal[2]))
    first, second, third = cofactor((x, y, z))
    factor = unit / dot(x, first)
    return scaled(first, factor), scaled(second, factor), scaled(third, factor)
