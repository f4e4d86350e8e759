"""A registration before and after, with its residuals and its convergence."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import middle_and_radius, spread_sample
from icpreg.cloud.point_cloud import PointCloud
from icpreg.evaluation.deviations import distances
from icpreg.geometry.transforms import apply
from icpreg.plots.colours import NO_VALUE, SOURCE, TARGET, residual_bands
from icpreg.plots.convergence import draw_convergence, winning_run
from icpreg.plots.figures import (
    Destination,
    camera_for,
    draw_histogram,
    draw_panel,
    draw_swatches,
    titled_figure,
)
from icpreg.plots.scene import Layer, Panel, Scene, shift_into_view
from icpreg.plots.surfels import (
    Surfels,
    drawn_points,
    even_rows,
    joined,
    mesh_of,
    plane_of,
    size_of,
    surfels_of,
)
from icpreg.plots.viewing import best_direction, opened
from icpreg.registration.result import Iteration, Registration

PAIR_SWATCHES = ((SOURCE, "source"), (TARGET, "target"))

_POINTS = 150_000  # of each cloud
_ACROSS, _USUAL = 0.5, 5.0  # a cosine between normals, and medians of the residuals
_MAP = 4.0  # a target this many times the source's size is drawn only around the source


class PairScene(NamedTuple):
    scene: Scene
    residuals: np.ndarray  # of the drawn source points; NaN where the target has nothing
    run: list[Iteration]


def pair_scene(
    source: PointCloud, target: PointCloud, result: Registration, history: Sequence[Iteration]
) -> PairScene:
    pose = result.T_target_source * ([result.scale] * 3 + [1])
    given = _surfels(drawn_points(source))
    after = given.moved(pose)
    fixed = _surfels(_around(drawn_points(target), after.points))
    residuals = _residuals(after, target, fixed, result.max_distance)

    scanner = None if result.source_viewpoint is None else apply(pose, result.source_viewpoint)
    after = opened(after, scanner)
    fixed = opened(fixed, result.target_viewpoint)
    before = after.moved(np.linalg.inv(pose))
    direction = _direction(after, fixed, result)

    ranges = _ranges(after, scanner), _ranges(fixed, result.target_viewpoint)
    panels = [_both("Before", before, fixed, ranges), _both("After", after, fixed, ranges)]
    before, after = (panel.layers[0].surfels for panel in panels)
    bands = residual_bands("distance to the target's surface", residuals)
    apart = [(NO_VALUE, "no counterpart in the target")]
    panels.append(Panel("Residuals", [Layer.banded(after, bands, residuals)], apart, bands))
    framed = [fixed.points, after.points]
    if size_of(before.points) < _MAP * size_of(after.points):  # else it is in another unit
        framed.append(before.points)
    run = winning_run(history, result, spread_sample(given.points, 16))
    return PairScene(Scene(panels, direction, framed), residuals, run)


def plot_registration(path: Destination, title: str, pair: PairScene) -> None:
    """Draw to a file. Needs no display."""
    camera = camera_for(pair.scene)
    with titled_figure(path, title, (12, 10)) as figure:
        grid = figure.subplot_mosaic("BA;BA;RH;RC")
        for name, panel in zip("BAR", pair.scene.panels, strict=True):
            draw_panel(grid[name], panel, camera)
            draw_swatches(grid[name], panel.swatches)
        assert panel.bands
        draw_histogram(grid["H"], pair.residuals, panel.bands)
        draw_convergence(grid["C"], pair.run)


def _surfels(points: np.ndarray) -> Surfels:
    return surfels_of(points[even_rows(points, _POINTS)])


def _around(target: np.ndarray, source: np.ndarray) -> np.ndarray:
    """The part of a map in which a scan lies, or all of a target that is no larger."""
    size = size_of(source)
    if size_of(target) < _MAP * size:
        return target
    near = target[(np.abs(target - middle_and_radius(source)[0]) < size).all(axis=1)]
    return near if len(near) > 100 else target


def _direction(source: Surfels, target: Surfels, result: Registration) -> np.ndarray:
    if source.removable.any() and target.removable.any():
        return best_direction(joined([source, target]), has_sides=True)
    # Else one cloud decides, since an object's two scanners may have been found on opposite sides.
    if result.target_viewpoint is None and result.source_viewpoint is not None:
        return best_direction(source, has_sides=True)
    return best_direction(target, has_sides=result.target_viewpoint is not None)


def _ranges(surfels: Surfels, scanner: np.ndarray | None) -> np.ndarray:
    """From the scanner if it stood among its points, and else from their middle."""
    middle = middle_and_radius(surfels.points)[0]
    is_near = scanner is not None and np.linalg.norm(scanner - middle) < size_of(surfels.points)
    return np.linalg.norm(surfels.points - (scanner if is_near else middle), axis=1)


def _both(title: str, source: Surfels, target: Surfels, ranges: Sequence[np.ndarray]) -> Panel:
    shift = shift_into_view(source.points, target.points)
    note = f"The source is {np.linalg.norm(shift):.4g} farther away than drawn." * bool(shift.any())
    layers = [Layer.plain(source.shifted(shift), SOURCE), Layer.plain(target, TARGET)]
    layers = [layer._replace(ranges=own) for layer, own in zip(layers, ranges, strict=True)]
    return Panel(title, layers, PAIR_SWATCHES, note=note)


def _residuals(source: Surfels, target: PointCloud, drawn: Surfels, gate: float) -> np.ndarray:
    """Along the target's normals, since the distance to a point mostly shows the spacing."""
    from scipy.spatial import KDTree

    points = source.points
    if np.isnan(gate):  # there was no fit
        return np.full(len(points), np.nan)
    if mesh_of(target):
        gaps = np.abs(distances(points, target, max_distance=gate))
        return np.where(np.isfinite(gaps), gaps, np.nan)
    tree = KDTree(drawn.points)
    gaps, nearest = tree.query(points, distance_upper_bound=gate)
    found = np.isfinite(gaps)
    if found.any() and plane_of(np.vstack([points, drawn.points])) is not None:
        gaps[found] = _to_outline(points[found], drawn.points[tree.query(points[found], 2)[1]])
    elif found.any():
        under = drawn.take(nearest[found])
        gaps[found] = np.abs(np.einsum("ij,ij->i", points[found] - under.points, under.normals))
        # The foot of a wall that only the source saw is near the floor, but is no part of it.
        is_across = np.abs(np.einsum("ij,ij->i", source.normals[found], under.normals)) < _ACROSS
        found[found] = ~is_across | (gaps[found] < _USUAL * np.median(gaps[found]))
    return np.where(found, gaps, np.nan)


def _to_outline(points: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The distances to the segments between the (n, 2, 3) ends."""
    along, offsets = ends[:, 1] - ends[:, 0], points - ends[:, 0]
    lengths = np.einsum("ij,ij->i", along, along)
    shares = np.einsum("ij,ij->i", offsets, along) / np.where(lengths, lengths, 1)
    return np.linalg.norm(offsets - shares.clip(0, 1)[:, None] * along, axis=1)
