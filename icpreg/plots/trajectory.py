"""A trajectory from above, on its map and beside its truth, and the error along it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from icpreg.evaluation.scores import Scores, aligned_positions
from icpreg.evaluation.trajectory import path_lengths
from icpreg.plots.colours import DOUBTFUL, ESTIMATE, FLAT_MAP, INK, LOOP, MAP
from icpreg.plots.figures import Destination, titled_figure
from icpreg.plots.render import Camera, render
from icpreg.plots.scene import Layer
from icpreg.plots.surfels import Surfels, plane_of

_ALIGNED = {"none": "not aligned", "origin": "aligned at the first pose"}
_ABOVE = np.array((0.0, 0.0, 1.0))


class Errors(NamedTuple):
    travelled: np.ndarray  # along the true path
    distances: np.ndarray
    scores: Scores

    @classmethod
    def of(cls, estimate: np.ndarray, truth: np.ndarray, scores: Scores) -> "Errors":
        """Of paired (n, 4, 4) poses."""
        gaps = aligned_positions(estimate, truth, scores.align)[0] - truth[:, :3, 3]
        return cls(path_lengths(truth), np.linalg.norm(gaps, axis=1), scores)


class Route(NamedTuple):
    """Positions in axes of which the third is up. `axes` has their names in the pose files."""

    positions: np.ndarray
    axes: Sequence[str] = "xyz"
    truth: np.ndarray | None = None
    errors: Errors | None = None
    doubtful: np.ndarray = np.empty(0, int)  # rows of the positions
    loops: np.ndarray = np.empty((0, 2), int)  # two rows for each
    map: Surfels | None = None


def map_colour(route: Route) -> str:
    return FLAT_MAP if route.map and plane_of(route.map.points) is not None else MAP


def upright(up: int) -> tuple[np.ndarray, list[str]]:
    """The rotation that makes an axis the third, and the names of the axes after it.

    Where y is vertical it is a camera's, and points down.
    """
    names = (["y", "z", "x"], ["x", "z", "−y"], ["x", "y", "z"])[up]
    first, second = np.eye(3)[["xyz".index(name) for name in names[:2]]]
    return np.array([first, second, np.cross(first, second)]), names


def plot_trajectory(
    path: Destination,
    title: str,
    estimate: np.ndarray,
    truth: np.ndarray | None = None,
    scores: Scores | None = None,
) -> None:
    """Draw (n, 4, 4) poses and their true poses, along the axis with the least movement."""
    reference = (estimate if truth is None else truth)[:, :3, 3]
    turn, names = upright(2 - int(np.ptp(reference, axis=0)[::-1].argmin()))
    if truth is None or scores is None:
        route = Route(estimate[:, :3, 3] @ turn.T, names)
    else:
        positions = aligned_positions(estimate, truth, scores.align)[0]
        errors = Errors.of(estimate, truth, scores)
        route = Route(positions @ turn.T, names, reference @ turn.T, errors)
    plot_route(path, title, route)


def plot_route(path: Destination, title: str, route: Route) -> None:
    """Draw to a file. Needs no display."""
    with titled_figure(path, title, (10, 9.6 if route.errors else 7.8)) as figure:
        if route.errors:
            above, along = figure.subplots(2, height_ratios=(4.4, 1))
            _draw_errors(along, route.errors)
        else:
            above = figure.subplots()
        _draw_from_above(above, route)


def _draw_from_above(axes: Any, route: Route) -> None:
    positions = route.positions[:, :2]
    paths = [each for each in (route.positions, route.truth) if each is not None]
    corners = [np.array([each.min(axis=0), each.max(axis=0)]) for each in paths]
    camera = Camera.framing(corners + ([route.map.points] if route.map else []), _ABOVE, 1020, 680)
    if route.map:
        image = render([Layer.plain(route.map, map_colour(route))], camera)
        axes.imshow(image, origin="lower", extent=camera.extent, interpolation="nearest")
        axes.plot([], [], "s", color=map_colour(route), label="map")
    else:
        axes.grid(alpha=0.25)
    axes.plot(*positions.T, color=ESTIMATE, linewidth=2.2, label="estimate")
    if route.truth is not None:
        axes.plot(*route.truth[:, :2].T, color=INK, linewidth=1, dashes=(4, 3), label="truth")
    if len(route.loops):
        lines = axes.plot(*positions[route.loops].T, "o-", color=LOOP, markersize=5, linewidth=1.5)
        lines[0].set_label("loops")
    if len(route.doubtful):
        label = f"doubtful frames ({len(route.doubtful):,})"
        axes.plot(*positions[route.doubtful].T, "x", color=DOUBTFUL, mew=1.8, label=label)
    axes.plot(*positions[0], "o", color=INK, markerfacecolor="white", mew=1.5, label="start")
    axes.set(xlim=camera.extent[:2], ylim=camera.extent[2:], aspect="equal")
    axes.set(xlabel=f"{route.axes[0]} (m)", ylabel=f"{route.axes[1]} (m)")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=7)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=6, frameon=False)


def _draw_errors(axes: Any, errors: Errors) -> None:
    scores = errors.scores
    axes.plot(errors.travelled, errors.distances, color=ESTIMATE, linewidth=1.2)
    aligned = _ALIGNED.get(scores.align, f"after {scores.align} alignment")
    title = f"Position error, {aligned}: RMS {scores.ate_rmse_m:.3g} m"
    if scores.segments:
        title += f", drift {scores.translation_drift_percent:.3f}%"
    axes.set(title=title, xlabel="distance along the true path (m)", ylabel="error (m)")
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter("{x:.3g}")
    axes.grid(alpha=0.25)
