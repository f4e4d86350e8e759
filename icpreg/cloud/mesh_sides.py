"""Which side of each face of a mesh is the outside.

Neighbouring faces are first made to agree. A closed piece then faces away from its material. An
open piece keeps the side that most of it has in the file, since a bore or a tunnel rightly faces
inwards; only where the file is in disarray does its shape decide.
"""

from typing import NamedTuple

import numpy as np

from icpreg.cloud.mesh_edges import BORDER, CROWDED, connected_pieces, edges_across, first_equals
from icpreg.geometry.algebra import add, cross, dot, scaled, subtract, vector_in
from icpreg.jit.compile import compiled
from icpreg.search.kdtree import read_only
from icpreg.search.triangle_patches import FARTHEST

FLIPPED_CORNERS = (0, 2, 1)  # the order that a flipped face gives to its corners
# A face whose height is less than this share of its length is a line, and its normal is rounding.
_THINNEST = 1e-10
# Shares of a piece that face the same way in the file: with the first it is trusted over the
# piece's shape, and with less than the second it says nothing.
_CLEAR_MAJORITY, _SLIGHT_MAJORITY = 0.9, 0.6
# A piece wraps round something if its normals cancel to this share. Half a ball's cancel to 0.5.
_WRAPPED = 0.4
# A piece counts as closed if its border could surround no more than this share of its area.
_SMALL_HOLES = 0.1
# Faces visited in testing which pieces are cavities: about a second. Then their boxes decide.
_CAVITY_WORK = 5_000_000


class Sides(NamedTuple):
    """Each array has a row for each face that was given."""

    faces: np.ndarray  # (m, 3): anticlockwise from outside; equal vertices have become the first
    normals: np.ndarray  # (m, 3): unit and outward; zero where `real` is false
    real: np.ndarray  # (m,): false for a face with no area, or no position, and for a repeat
    known: np.ndarray  # (m,): whether the face's outside could be told
    flipped: np.ndarray  # (m,): whether the face was given the other way round
    neighbours: np.ndarray  # (m, 3): the face across the edge from corner k to the next; else < 0
    closed: bool  # no edge of the mesh is a border
    solid: np.ndarray  # (m,): whether the face bounds a solid, in a mesh that has several pieces


class _Pieces(NamedTuple):
    """Sums over each connected piece, with its faces turned to agree with its first one."""

    area: np.ndarray
    vector_area: np.ndarray  # (pieces, 3)
    moment: np.ndarray  # (pieces, 3): area times position
    volume: np.ndarray  # about the origin
    border: np.ndarray  # the length
    faces: np.ndarray  # their number
    votes: np.ndarray  # (pieces, 2): by area and by count, for the first face's side less against


def find_sides(points: np.ndarray, faces: np.ndarray) -> Sides:
    """Turn the faces of a mesh outwards. `faces` is (m, 3) int64, as `faces_of` gives it."""
    faces = first_equals(points)[faces]
    used = (
        (faces[:, 0] != faces[:, 1]) & (faces[:, 1] != faces[:, 2]) & (faces[:, 2] != faces[:, 0])
    )
    if not -FARTHEST < points.min() <= points.max() < FARTHEST:
        used &= (np.abs(points) < FARTHEST).all(axis=1)[faces].all(axis=1)
    across = edges_across(faces, used, len(points))
    voting = used.copy()
    if _drop_repeats(faces, across, used, voting):
        across = edges_across(faces, used, len(points))
    labels, flips = connected_pieces(faces, across)
    centred = read_only(points - points[faces[used.argmax(), 0]] if used.any() else points)
    count = labels.max() + 1
    shapes = ((), (3,), (3,), (), (), (), (2,))
    pieces = _Pieces(*(np.zeros((count, *shape)) for shape in shapes))
    normals, real = np.zeros(faces.shape), np.zeros(len(faces), np.bool_)
    _measure(centred, faces, across, used, voting, labels, flips, pieces, normals, real)
    with np.errstate(invalid="ignore", divide="ignore"):
        turned, known = _choose_sides(pieces, centred, faces, labels, flips)
    flipped = (flips ^ turned[labels]) & used
    closed = bool(real.any() and not used[np.flatnonzero(across == BORDER) // 3].any())
    neighbours, rows = across // 3, np.flatnonzero(flipped)
    faces[rows], normals[rows] = faces[rows][:, FLIPPED_CORNERS], -normals[rows]
    neighbours[rows] = neighbours[rows, ::-1]
    # Where two solids touch, their faces cancel, so the one of them that is kept bounds neither.
    sealed = known & _is_sealed(pieces) & (np.count_nonzero(pieces.faces) > 1)
    solid = sealed[labels] & real & voting
    return Sides(faces, normals, real, known[labels] & real, flipped, neighbours, closed, solid)


def _is_sealed(pieces: _Pieces) -> np.ndarray:
    return pieces.border**2 / (4 * np.pi) < _SMALL_HOLES * pieces.area


def _drop_repeats(
    faces: np.ndarray, across: np.ndarray, used: np.ndarray, voting: np.ndarray
) -> bool:
    """Keep one of each set of equal faces. One that is given both ways round has no vote."""
    back_to_back = (across[:, 0] >= 0) & (across[:, 0] // 3 == across[:, 1] // 3)
    suspects = np.union1d(np.flatnonzero(across == CROWDED) // 3, np.flatnonzero(back_to_back))
    corners = faces[suspects]
    firsts = first_equals(np.sort(corners, axis=1))
    rising = (corners < np.roll(corners, -1, axis=1)).sum(axis=1)  # 2 or 1, by the way round
    voting[suspects[firsts[rising != rising[firsts]]]] = False
    repeats = suspects[firsts != np.arange(len(suspects))]
    used[repeats] = False
    return len(repeats) > 0


@compiled
def _measure(
    points: np.ndarray,
    faces: np.ndarray,
    across: np.ndarray,
    used: np.ndarray,
    voting: np.ndarray,
    labels: np.ndarray,
    flips: np.ndarray,
    pieces: _Pieces,
    normals: np.ndarray,
    real: np.ndarray,
) -> None:
    for face in range(faces.shape[0]):
        if not used[face]:
            continue
        piece, sign = labels[face], 1.0 - 2.0 * flips[face]
        a, b = vector_in(points, faces[face, 0], 0), vector_in(points, faces[face, 1], 0)
        c = vector_in(points, faces[face, 2], 0)
        edges = subtract(b, a), subtract(c, b), subtract(a, c)
        for k in range(3):
            if across[face, k] == BORDER:
                pieces.border[piece] += np.sqrt(dot(edges[k], edges[k]))
        vector_area = scaled(cross(edges[2], edges[0]), 0.5)
        area = np.sqrt(dot(vector_area, vector_area))
        real[face] = area > _THINNEST * (dot(edges[0], edges[0]) + dot(edges[1], edges[1]))
        if not real[face]:
            continue
        centre = scaled(add(add(a, b), c), 1 / 3)
        for axis in range(3):
            normals[face, axis] = vector_area[axis] / area
            pieces.vector_area[piece, axis] += sign * vector_area[axis]
            pieces.moment[piece, axis] += area * centre[axis]
        pieces.area[piece] += area
        pieces.volume[piece] += sign * dot(centre, vector_area) / 3
        pieces.faces[piece] += 1
        pieces.votes[piece, 0] += sign * voting[face] * area
        pieces.votes[piece, 1] += sign * voting[face]


def _choose_sides(
    pieces: _Pieces, points: np.ndarray, faces: np.ndarray, labels: np.ndarray, flips: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each piece's first face must be flipped, and whether that could be told."""
    area = pieces.area
    lead = (pieces.votes[:, 0] / area + pieces.votes[:, 1] / pieces.faces) / 2
    turned, majority = lead < 0, (1 + np.abs(lead)) / 2
    trusted = majority >= _CLEAR_MAJORITY
    volume = pieces.volume - (pieces.moment * pieces.vector_area).sum(axis=1) / area / 3
    wraps = np.linalg.norm(pieces.vector_area, axis=1) < _WRAPPED * area
    wraps &= np.abs(volume) > _THINNEST * area**1.5
    closed = wraps & _is_sealed(pieces)
    solids = closed & trusted
    inverted = turned != (volume < 0)
    outweighs = np.abs(volume[solids & inverted]).sum() > np.abs(volume[solids & ~inverted]).sum()
    if outweighs and area[solids].sum() > np.nansum(area[~solids]) / 4:
        turned = ~turned  # the whole file is inside out
    by_shape = (wraps & ~trusted) | (closed & (turned != (volume < 0)))
    turned[by_shape] = volume[by_shape] < 0
    if (by_shape & closed).any() and closed.sum() > 1:
        cavities = _cavities(points, faces, labels, flips, closed, by_shape & closed)
        turned[cavities] = ~turned[cavities]
    return turned, wraps | (majority >= _SLIGHT_MAJORITY)


def _cavities(
    points: np.ndarray,
    faces: np.ndarray,
    labels: np.ndarray,
    flips: np.ndarray,
    closed: np.ndarray,
    suspects: np.ndarray,
) -> list[int]:
    """The suspects that lie within an odd number of other closed pieces."""
    order = np.argsort(labels, kind="stable")
    starts = np.searchsorted(labels[order], np.arange(len(closed) + 1))
    corners = points[faces[order]]
    corners[flips[order]] = corners[flips[order], ::-1]
    low = np.minimum.reduceat(corners.min(axis=1), starts[:-1])
    high = np.maximum.reduceat(corners.max(axis=1), starts[:-1])
    shells, cavities, work = np.flatnonzero(closed), [], 0
    shell_low, shell_high = low[shells].T.copy(), high[shells].T.copy()
    for piece in np.flatnonzero(suspects):
        around = (shell_low < low[piece, :, None]) & (shell_high > high[piece, :, None])
        depth, point = 0, corners[starts[piece]].mean(axis=0)
        for shell in shells[around.all(axis=0)]:
            triangles = corners[starts[shell] : starts[shell + 1]]
            work += len(triangles)
            depth += work > _CAVITY_WORK or abs(_winding_number(triangles - point)) > 0.5
        cavities += [int(piece)] * (depth % 2)
    return cavities


def _winding_number(triangles: np.ndarray) -> float:
    """How often (m, 3, 3) triangles wrap round the origin (Van Oosterom and Strackee 1983)."""
    a, b, c = (triangles / np.linalg.norm(triangles, axis=2, keepdims=True)).swapaxes(0, 1)
    cosines = 1 + (a * b + b * c + c * a).sum(axis=1)
    return float(np.arctan2((a * np.cross(b, c)).sum(axis=1), cosines).sum() / (2 * np.pi))
