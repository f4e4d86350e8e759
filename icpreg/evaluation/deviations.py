"""How far each point of a cloud lies from a mesh or from another cloud."""

import logging
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from icpreg.cloud.arrays import (
    CloudLike,
    as_points,
    faces_of,
    normals_of,
    placed_rows,
    spread_sample,
)
from icpreg.cloud.mesh_normals import outward_at
from icpreg.cloud.mesh_sides import FLIPPED_CORNERS, Sides, find_sides
from icpreg.errors import InputError
from icpreg.jit.threads import run_together, thread_count
from icpreg.search.kdtree import build_tree
from icpreg.search.nearest import TreeMatcher
from icpreg.search.triangle_crossings import UNKNOWN, winding_numbers
from icpreg.search.triangles import NO_FACE, Closest, build_triangle_tree, closest_points

# A cloud has an inside and an outside if this share of neighbouring normals point the same way.
# It is below 1 because they may differ at sharp edges.
_AGREEING = 0.95
_COMPARED_NORMALS = 4096
# A step through a face, as a share of the mesh's size. It is beyond the rounding of float32 files.
_THROUGH = 1e-6

log = logging.getLogger(__name__)


class Deviations(NamedTuple):
    distances: np.ndarray  # (n,): NaN for a point that is not finite; infinite out of reach
    signed: bool


def distances(
    cloud: CloudLike,
    surface: CloudLike,
    *,
    max_distance: float | None = None,
    threads: int | None = None,
) -> np.ndarray:
    """The (n,) distances from each row of `cloud` to a mesh's triangles or a cloud's points.

    They are positive outside a mesh and negative inside any of its solids. A cloud has a side if
    its normals all point one way. Without a side, no distance is negative. A row that is not
    finite gets NaN.

    Args:
        max_distance: a point with nothing within this distance gets infinity, and costs less.

    >>> deviations = icpreg.distances(aligned_scan, icpreg.read_cloud("part.stl"))
    """
    return measure_deviations(cloud, surface, max_distance, threads).distances


def measure_deviations(
    cloud: CloudLike, surface: CloudLike, max_distance: float | None, threads: int | None
) -> Deviations:
    reach, cores = check_length("max_distance", max_distance) or np.inf, thread_count(threads)
    queries, points = as_points(cloud, "cloud"), as_points(surface, "surface")
    rows = placed_rows(queries)
    if (faces := faces_of(surface)) is not None:
        found = _to_mesh(queries[rows], points, faces, reach, cores)
    else:
        found = _to_cloud(queries[rows], points, normals_of(surface), reach, cores)
    values = np.full(len(queries), np.nan)
    values[rows] = found.distances
    return Deviations(values, found.signed)


def check_length(name: str, value: float | None) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not value > 0:
        raise InputError(f"{name} must be a number above 0, not {value!r}")
    return float(value)


def _to_mesh(
    queries: np.ndarray, points: np.ndarray, faces: np.ndarray, reach: float, threads: int
) -> Deviations:
    def search(faces: np.ndarray, queries: np.ndarray) -> Closest:
        return closest_points(build_triangle_tree(points, faces, threads), queries, reach, threads)

    # Finding the sides takes one thread, so the search does not wait for it.
    jobs: list[Any] = [partial(search, faces, queries), partial(find_sides, points, faces)]
    closest, sides = run_together(jobs, threads)
    if not sides.real.all():
        if not (real := np.flatnonzero(sides.real)).size:
            raise InputError("the mesh has no face with an area")
        if (rows := np.flatnonzero((closest.faces != NO_FACE) & ~sides.real[closest.faces])).size:
            again = search(faces[real], queries[rows])
            for column, values in zip(
                closest, again._replace(faces=real[again.faces]), strict=True
            ):
                column[rows] = values
    signed = bool(2 * np.count_nonzero(sides.known) > np.count_nonzero(sides.real))
    if signed:
        rows = np.flatnonzero(sides.flipped[closest.faces])
        closest.weights[rows] = closest.weights[rows][:, FLIPPED_CORNERS]
        outward = outward_at(points, sides, closest.faces, closest.weights)
        # The NaN of a point out of reach compares as outside.
        inside = np.einsum("ij,ij->i", queries - closest.points, outward) < 0
        if sides.solid.any():
            inside = _within_solids(points, sides, queries, closest, inside, threads)
        return Deviations(np.where(inside, -closest.distances, closest.distances), signed)
    return Deviations(closest.distances, signed)


def _within_solids(
    points: np.ndarray,
    sides: Sides,
    queries: np.ndarray,
    closest: Closest,
    behind: np.ndarray,
    threads: int,
) -> np.ndarray:
    """A point in front of its nearest face may still be inside another solid."""
    rows = np.flatnonzero(closest.faces != NO_FACE)
    tree = build_triangle_tree(points, sides.faces[sides.solid], threads)
    numbers = winding_numbers(tree, queries[rows], threads)
    # Behind an open sheet is inside too, although no solid is there.
    by_face = (numbers == UNKNOWN) | ~sides.solid[closest.faces[rows]]
    inside = behind.copy()
    inside[rows] = (numbers > 0) | (by_face & behind[rows])
    rows = rows[(numbers > 0) & (closest.distances[rows] > 0)]
    onwards = (closest.points[rows] - queries[rows]) / closest.distances[rows, None]
    step = _THROUGH * float(np.ptp(points[sides.faces[sides.solid, 0]], axis=0).max())
    beyond = winding_numbers(tree, closest.points[rows] + step * onwards, threads)
    if buried := np.count_nonzero(beyond > 0):
        log.warning(
            "the mesh's solids overlap or touch, and %d of the points are nearest to a face that "
            "is buried in them, so they may lie deeper than their distances say; uniting the "
            "solids in CAD avoids that",
            buried,
        )
    return inside


def _to_cloud(
    queries: np.ndarray, points: np.ndarray, normals: np.ndarray | None, reach: float, threads: int
) -> Deviations:
    """The tree picks the neighbour in float32, and its distance is then taken in float64."""
    rows = placed_rows(points)
    points, normals = points[rows], None if normals is None else normals[rows]
    if not len(points):
        raise InputError("the surface has no finite points")
    origin = np.median(spread_sample(points, 512), axis=0)
    tree = build_tree(points, origin, threads)
    signed = normals is not None and _are_oriented(normals, tree.rows)
    if not len(queries):
        return Deviations(np.empty(0), signed)
    blocks = build_tree(queries, origin, threads)
    gate = reach + 1e-6 * (reach + float(np.abs(tree.boxes[1]).max()))  # allows for float32
    slots = TreeMatcher(tree, blocks.points, gate, threads)(np.eye(4)).slots.ravel()
    nearest = np.empty(len(queries), np.int64)
    nearest[blocks.rows] = tree.rows[slots[: len(queries)]]  # with no slot, any point is too far
    gaps = queries - points.take(nearest, axis=0)
    lengths = np.sqrt(np.einsum("ij,ij->i", gaps, gaps))
    if signed and normals is not None:
        lengths[np.einsum("ij,ij->i", gaps, normals[nearest]) < 0] *= -1
    return Deviations(np.where(np.abs(lengths) <= reach, lengths, np.inf), signed)


def _are_oriented(normals: np.ndarray, tree_order: np.ndarray) -> bool:
    """Estimated normals point either way at random, until something has turned them."""
    places = spread_sample(np.arange(0, len(tree_order) - 1, 2), _COMPARED_NORMALS)
    products = (normals[tree_order[places]] * normals[tree_order[places + 1]]).sum(axis=1)
    # Pairs that lie across an edge say nothing.
    alike, opposed = np.count_nonzero(products > 0.7), np.count_nonzero(products < -0.7)
    return bool(2 * alike > len(places) and alike >= _AGREEING * (alike + opposed))
