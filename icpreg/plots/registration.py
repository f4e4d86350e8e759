"""A registration in four panels: before, after, the residuals and the convergence."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from icpreg.cloud.arrays import (
    LARGEST_COORDINATE,
    as_points,
    middle_and_radius,
    spread_sample,
    usable_points,
)
from icpreg.cloud.mesh import Mesh
from icpreg.cloud.point_cloud import PointCloud
from icpreg.cloud.thinning import Rows
from icpreg.evaluation.deviations import distances
from icpreg.geometry.transforms import apply
from icpreg.io.files import FilePath
from icpreg.plots.figures import BLUE, GREY, ORANGE, titled_figure
from icpreg.registration.result import Iteration, Registration

_DRAWN_POINTS, _MESH_POINTS = 15_000, 100_000
_STAGE_COLOURS = {"local": GREY, "search": ORANGE, "final": BLUE}


def plot_registration(
    path: FilePath,
    title: str,
    source: PointCloud,
    target: PointCloud,
    result: Registration,
    history: Sequence[Iteration],
) -> None:
    """Draw to a file. Needs no display."""
    moving, still = (_returns(drawn_points(cloud)) for cloud in (source, target))
    before, fixed = spread_sample(moving, _DRAWN_POINTS), spread_sample(still, _DRAWN_POINTS)
    after = apply(result.T_target_source, result.scale * before)
    centre, _ = middle_and_radius(fixed)
    view = np.linalg.eigh(np.cov(_core(fixed).T))[1][:, ::-1]
    with titled_figure(path, f"{title}: {result.status}", (11, 8.5)) as figure:
        panels = figure.subplots(2, 2, height_ratios=(3, 2)).ravel()
        for axes, name, points in zip(panels, ("Before", "After"), (before, after), strict=False):
            _draw_clouds(axes, name, (points - centre) @ view, (fixed - centre) @ view)
        _draw_residuals(
            panels[2], np.abs(distances(after, target if _surface_of(target) else still)), result
        )
        _draw_convergence(panels[3], history)


def drawn_points(cloud: PointCloud) -> np.ndarray:
    """A cloud's points, or points spread over a mesh, whose corners would not show its shape."""
    mesh = _surface_of(cloud)
    return mesh.samples(_MESH_POINTS)[0].points if mesh else as_points(cloud, "the cloud")


def _surface_of(cloud: PointCloud) -> Mesh | None:
    if cloud.faces is None:
        return None
    usable = (np.abs(cloud.points) < LARGEST_COORDINATE).all(axis=1)
    return Mesh.of(Rows(cloud.points[usable]), cloud.faces, usable)


def _returns(points: np.ndarray) -> np.ndarray:
    finite = usable_points(points, "the cloud").points
    returns = finite[finite.any(axis=1)]
    return returns if len(returns) >= 3 else finite


def _core(points: np.ndarray) -> np.ndarray:
    """Without the farthest few, which would shrink the rest to a dot."""
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    return points[distances <= 1.3 * np.quantile(distances, 0.98)]


def _draw_clouds(axes: Any, name: str, source: np.ndarray, target: np.ndarray) -> None:
    """Seen along the target's thinnest axis, with nearer points over farther ones."""
    clouds = _core(source), _core(target)
    points, colours = np.vstack(clouds), np.repeat((ORANGE, BLUE), [len(each) for each in clouds])
    order = np.argsort(points[:, 2])
    size = float(np.clip(40_000 / len(points), 1.5, 20))
    axes.scatter(*points[order, :2].T, s=size, c=colours[order], linewidths=0, rasterized=True)
    for label, colour in (("source", ORANGE), ("target", BLUE)):
        axes.scatter([], [], s=20, c=colour, label=label)
    axes.set(title=name, xlabel="along the target's main axes")
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(loc="upper right")


def _draw_residuals(axes: Any, gaps: np.ndarray, result: Registration) -> None:
    gate = result.max_distance if np.isfinite(result.max_distance) else gaps.max() or 1.0
    axes.hist(gaps, bins=60, range=(0, gate), color=BLUE)
    title = f"Residuals ({np.mean(gaps > gate):.0%} lie beyond the gate)"
    axes.set(title=title, xlabel="distance to the target", ylabel="source points")
    axes.set_ylim(bottom=0)


def _draw_convergence(axes: Any, history: Sequence[Iteration]) -> None:
    for stage, colour in _STAGE_COLOURS.items():
        steps = [(each.number, each.rmse) for each in history if each.stage == stage]
        if steps:
            axes.plot(*zip(*steps, strict=True), ".", color=colour, label=stage)
    axes.set(title="Convergence", xlabel="iteration", ylabel="RMSE of the matches")
    axes.set_ylim(bottom=0)
    axes.xaxis.get_major_locator().set_params(integer=True)
    if history:
        axes.legend(title="stage")
