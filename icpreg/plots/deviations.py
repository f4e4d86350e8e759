"""A cloud in the colours of its distances, from all sides, beside their histogram."""

from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.point_cloud import PointCloud
from icpreg.plots.colours import INK, MEASURED, REFERENCE, deviation_bands
from icpreg.plots.figures import (
    Destination,
    camera_for,
    draw_histogram,
    draw_layers,
    draw_panel,
    titled_figure,
)
from icpreg.plots.render import Camera
from icpreg.plots.scene import Layer, Panel, Scene
from icpreg.plots.surfels import drawn_points, even_rows, surfels_of
from icpreg.plots.viewing import best_direction, opened

_POINTS, _REFERENCE_POINTS = 400_000, 100_000


class DeviationScene(NamedTuple):
    scene: Scene  # of one panel
    distances: np.ndarray
    tolerance: float | None


def deviation_scene(
    points: np.ndarray, distances: np.ndarray, signed: bool, tolerance: float | None
) -> DeviationScene:
    """`points` and `distances` are finite, and not empty."""
    rows = even_rows(points, _POINTS)
    surfels = opened(surfels_of(points[rows]), None)
    bands = deviation_bands(spread_sample(distances, 1_000_000), signed, tolerance)
    panel = Panel("Distances", [Layer.banded(surfels, bands, distances[rows])], bands=bands)
    scene = Scene([panel], best_direction(surfels, has_sides=False), [surfels.points])
    return DeviationScene(scene, distances, tolerance)


def with_reference(scene: Scene, reference: PointCloud) -> Scene:
    """With a first panel that shows the two files as they lie."""
    points = drawn_points(reference)
    surfels = opened(surfels_of(points[even_rows(points, _REFERENCE_POINTS)]), None)
    layers = [
        Layer.plain(scene.panels[0].layers[0].surfels, MEASURED),
        Layer.plain(surfels, REFERENCE),
    ]
    both = Panel("Both files", layers, ((MEASURED, "cloud"), (REFERENCE, "reference")))
    return scene._replace(panels=[both, *scene.panels])


def plot_deviations(path: Destination, title: str, drawn: DeviationScene) -> None:
    """Two large views from opposite corners, and a small one along each axis."""
    scene, (panel,) = drawn.scene, drawn.scene.panels
    is_room = panel.layers[0].surfels.removable.any()
    opposite = scene.direction * (-1, -1, 1 if is_room else -1)
    with titled_figure(path, title, (12.5, 8.8)) as figure:
        grid = figure.subplot_mosaic("AAABBB;XYZHHH;xyzHHH", height_ratios=(3, 1, 1))
        draw_panel(grid["A"], panel, camera_for(scene))
        draw_panel(grid["B"], panel._replace(title="From behind"), camera_for(scene, opposite))

        sides = dict(zip("XYZxyz", np.vstack([np.eye(3), -np.eye(3)]), strict=True))
        small = {name: Camera.framing(scene.framed, side, 420, 320) for name, side in sides.items()}
        pixel = max(camera.pixel for camera in small.values())
        for name, camera in small.items():
            draw_layers(grid[name], panel, camera.scaled_to(pixel))
            grid[name].set_title(f"from {'+' if name.isupper() else '−'}{name.lower()}", size=10)
            grid[name].set_axis_off()

        assert panel.bands
        draw_histogram(grid["H"], drawn.distances, panel.bands, log=True)
        if drawn.tolerance:
            for level in (-drawn.tolerance, drawn.tolerance):
                line = grid["H"].axvline(level, color=INK, linestyle="--", linewidth=0.8)
            above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "frameon": False}
            grid["H"].legend([line], [f"tolerance {drawn.tolerance:g}"], **above)
