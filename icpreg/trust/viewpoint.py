"""Where the scanner stood: a place from which the cloud does not hide itself."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface
from icpreg.search.rays import GRAZING, Surfels, find_hidden
from icpreg.trust import limits


class Viewpoints(NamedTuple):
    """None for a map or a model; two where the cloud looks as likely from behind."""

    places: np.ndarray  # (k, 3), the likelier first
    # How far before a surface the space counts as seen. It is infinite from a place that was given,
    # or from the cloud's origin. A place that was searched for is too rough to say much more.
    depth: float = math.inf

    @property
    def exact(self) -> bool:
        return len(self.places) > 0 and self.depth == math.inf


def find_viewpoints(
    surface: Surface, voxel: float, given: np.ndarray, offset: np.ndarray, threads: int
) -> Viewpoints:
    """`given` is the cloud before thinning. Less `offset`, it is in the surface's frame."""
    view, origin = _SelfOcclusion(surface, voxel, given, offset, threads), -offset
    near = np.linalg.norm(origin) < limits.ORIGIN_REACH * view.radius
    at_origin = view.costs(origin[None], limits.VIEW_PROBES)[0] if near else np.inf
    if at_origin < limits.CLEAN:
        return Viewpoints(origin[None])
    places, costs = view.search()
    # From amid its cloud a scanner sees floors at a slant, which the cost holds against a place.
    outside = np.linalg.norm(origin) > view.radius
    is_amid = not outside and at_origin < 2 * limits.MOST_COST
    from_origin, from_best = view.thinning(np.array([origin, places[0]]))
    thins_from_elsewhere = from_best > from_origin + limits.BY_CHANCE
    if is_amid and not thins_from_elsewhere and view.layered(origin) < limits.LAYERED_AMID:
        return Viewpoints(origin[None])
    likely = (costs < costs[0] + limits.TIED_COSTS) & (costs[0] < limits.MOST_COST)
    alike = (view.sides(places) == view.sides(origin[None])).mean(axis=1)
    believed = (
        np.abs(alike - 0.5).max() + 0.5 > limits.SAME_SIDES
        or at_origin < limits.NEARLY_AS_GOOD * costs[0] + limits.TIED_COSTS
    )
    if outside and believed and at_origin < limits.MOST_AT_ORIGIN:
        behind = places[likely & (alike < 0.5) & (costs < at_origin - limits.CLEAN)]
        return Viewpoints(np.vstack([origin, behind[:1]]), view.radius if len(behind) else math.inf)
    return Viewpoints(places[likely & (view.layered(places[0]) < limits.MOST_LAYERED)], view.radius)


def _typical_radius(points: np.ndarray) -> float:
    """About the RMS distance from the origin, whatever strays there are."""
    return float(np.sqrt(np.quantile(np.einsum("ij,ij->i", points, points), 0.6)))


def _distances(places: np.ndarray, points: np.ndarray) -> np.ndarray:
    x, y, z = np.square(places.T[:, :, None] - points.T[:, None].copy())
    return np.sqrt(x + y + z)


def _concordances(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of each row with the values: 1 only if they differ by a constant."""
    if not len(values):
        return np.zeros(len(rows))
    rows, values = rows - rows.mean(axis=1, keepdims=True), values - values.mean()
    return 2 * rows @ values / (np.square(rows).sum(axis=1) + values @ values + 1e-30)


@cache
def _spiral(count: int, turn: int) -> np.ndarray:
    """Fibonacci's. It is shared: do not change it."""
    steps = np.arange(count) + 0.5
    z, angle = 1 - 2 * steps / count, 2.39996 * steps + turn
    ring = np.sqrt(1 - z * z)
    return np.roll(np.column_stack([ring * np.cos(angle), ring * np.sin(angle), z]), turn, 1)


class _SelfOcclusion:
    def __init__(
        self, surface: Surface, voxel: float, given: np.ndarray, offset: np.ndarray, threads: int
    ) -> None:
        shape, self._threads = surface.shape(threads), threads
        radii = np.float32(limits.DISC * voxel) * (shape.flatness > limits.SOLID)
        self._surfels = Surfels.of(surface.points, shape.normals, radii, voxel)
        self._voxel, self._margin, self._plane = voxel, limits.BEHIND * voxel, surface.plane
        self._probes = {
            count: surface.patches(spread_sample(np.arange(len(surface)), count))[:2]
            for count in (limits.FEW_PROBES, limits.VIEW_PROBES)
        }
        sample = Surface(spread_sample(given, limits.DENSITY_POINTS), origin=offset)
        patches = sample.patches(spread_sample(np.arange(len(sample)), limits.FEW_PROBES))
        apart = patches.radii > 0
        self._sampled, self._spacings = patches.points[apart], np.log(patches.radii[apart])
        self._points, self._normals = self._probes[limits.VIEW_PROBES]
        self.radius = _typical_radius(self._points) or voxel

    def costs(self, places: np.ndarray, count: int) -> np.ndarray:
        """The share of the cloud that is hidden, or seen edge on, from each place."""
        points, normals = self._probes[count]
        hidden = find_hidden(self._surfels, places, points, self._margin, self._threads)
        heights = places @ normals.T - np.einsum("pi,pi->p", points, normals)
        cosines = np.abs(heights) / (_distances(places, points) + 1e-300)
        thinning = np.maximum(self.thinning(places) - limits.BY_CHANCE, 0)
        grazing = np.maximum(0.5 - 0.5 * cosines / GRAZING, 0).mean(axis=1)
        # A LiDAR's points thin out with their range, and it does see the ground edge on.
        return (
            hidden.mean(axis=1)
            + grazing * np.maximum(1 - 4 * thinning, 0)
            - limits.THINNING * thinning
        )

    def thinning(self, places: np.ndarray) -> np.ndarray:
        """From each place, how well the points' spacing follows their range; 1 at best."""
        ranges = _distances(places, self._sampled) + self._margin
        return _concordances(np.log(ranges), self._spacings)

    def layered(self, place: np.ndarray) -> float:
        """The share of the cloud that lies behind any other part of it, foliage included."""
        points, normals, radii, *_ = self._surfels
        everything = Surfels.of(
            points, normals, np.full_like(radii, limits.WIDE_DISC * self._voxel), 0.0
        )
        hidden = find_hidden(everything, place[None], self._points, self._margin, self._threads)
        return float(hidden.mean())

    def search(self) -> tuple[np.ndarray, np.ndarray]:
        """The best place on either side of the surfaces, and their costs, the lower first."""
        starts = self.radius * np.vstack(
            [size * self._around(count) for size, count in limits.SHELLS]
        )
        rough = self.costs(starts, limits.FEW_PROBES)
        starts = starts[order := np.argsort(rough, kind="stable")]
        first, cost = self._descend(starts[0])
        behind = (self.sides(starts) != self.sides(first[None])).mean(axis=1) > 0.5
        behind &= rough[order] < rough.min() + limits.MOST_COST
        second = self._descend(starts[behind.argmax()]) if behind.any() else (first, np.inf)
        places, costs = zip(*sorted([(first, cost), second], key=lambda each: each[1]), strict=True)
        return np.array(places), np.array(costs)

    def _descend(self, place: np.ndarray) -> tuple[np.ndarray, float]:
        cost, step = self.costs(place[None], limits.VIEW_PROBES)[0], 0.35
        for turn in range(limits.MOVES):
            reach = max(float(np.linalg.norm(place)), 0.7 * self.radius)
            moves = place + step * reach * self._around(limits.MOVES, turn)
            costs = self.costs(moves, limits.VIEW_PROBES)
            if costs.min() < cost:
                place, cost = moves[costs.argmin()], costs.min()
            else:
                step *= 0.55
        return place, cost

    def sides(self, places: np.ndarray) -> np.ndarray:
        return np.einsum("vpi,pi->vp", places[:, None] - self._points, self._normals) > 0

    def _around(self, count: int, turn: int = 0) -> np.ndarray:
        """Directions spread over a sphere; flattened for a 2-D cloud."""
        ways = _spiral(count, turn)
        return ways if self._plane is None else ways - np.outer(ways @ self._plane, self._plane)
