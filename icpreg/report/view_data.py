"""Scenes as the JSON that view.js reads.

A graphics card works in float32, which at map coordinates has steps of half a metre. So positions
are stored relative to an origin, which is subtracted here in float64.
"""

import json
from base64 import b64encode
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.markup import printable
from icpreg.plots.colours import Swatch
from icpreg.plots.scene import Layer, Marks, Panel, Scene
from icpreg.plots.surfels import box_of
from icpreg.report.lighting import light_on

_PANEL_SURFELS = 120_000  # more would make a laptop's browser slow to switch panels
_ALL_SURFELS = 240_000  # of 22 bytes each, before Base64
_ALL_MARKS = 60_000
_MOST_NAMES, _LONGEST_NAME = 200, 60


def view_data(scenes: Mapping[str, Scene]) -> str:
    panels = [panel for scene in scenes.values() for panel in scene.panels]
    surfels = min(_PANEL_SURFELS, _ALL_SURFELS // len(panels))
    marks = _ALL_MARKS // max(sum(len(panel.marks) for panel in panels), 1)
    data = [_scene(name, scene, surfels, marks) for name, scene in scenes.items()]
    # With no "<" in it, nothing can end the element that holds it.
    return json.dumps(data, allow_nan=False).replace("<", "\\u003c")


def _scene(name: str, scene: Scene, surfels: int, marks: int) -> dict[str, Any]:
    corners = np.vstack([box_of(points) for points in scene.framed])
    low, high = corners.min(axis=0), corners.max(axis=0)
    size = float((high - low).max()) or 1.0
    origin = np.zeros(3)
    if np.abs(corners).max() > 10 * size:
        origin = ((low + high) / 2).round(-int(np.floor(np.log10(size))))
    return {
        "name": printable(name)[:_LONGEST_NAME],
        "origin": origin.tolist(),
        "low": (low - origin - 0.03 * size).tolist(),
        "high": (high - origin + 0.03 * size).tolist(),
        "direction": scene.direction.tolist(),
        "axes": list(scene.axes),
        "panels": [
            _panel(panel, origin, scene.direction, surfels, marks) for panel in scene.panels
        ],
    }


def _panel(
    panel: Panel, origin: np.ndarray, direction: np.ndarray, surfels: int, marks: int
) -> dict[str, Any]:
    share = surfels // max(len(panel.layers), 1)
    return {
        "title": panel.title,
        "note": panel.note,
        "scale": panel.bands.label if panel.bands else "",
        "legend": [*_band_swatches(panel), *panel.swatches],
        "layers": [_layer(layer, origin, direction, share) for layer in panel.layers],
        "marks": [_marks(each, origin, marks) for each in panel.marks if len(each.points)],
    }


def _band_swatches(panel: Panel) -> list[Swatch]:
    if not panel.bands:
        return []
    edges = panel.bands.edges
    spans = [f"{low:.3g} to {high:.3g}" for low, high in pairwise(edges)]
    spans[-1] = f"over {edges[-2]:.3g}"
    if edges[0] < 0:
        spans[0] = f"under {edges[1]:.3g}"
    return list(zip(panel.bands.colours, spans, strict=True))


def _layer(layer: Layer, origin: np.ndarray, direction: np.ndarray, most: int) -> dict[str, Any]:
    rows = spread_sample(np.arange(len(layer.colours)), most)
    surfels = layer.surfels.thinned(rows)
    return {
        "points": _packed(surfels.points - origin, "<f4"),
        "normals": _packed((127 * surfels.normals).round(), "i1"),
        "radii": _packed(surfels.radii, "<f4"),
        "light": _packed(255 * light_on(surfels, direction).clip(0, 1), "u1"),
        "removable": _packed(surfels.removable, "u1"),
        "colours": _packed(layer.colours[rows], "u1"),
        "palette": layer.palette,
    }


def _marks(marks: Marks, origin: np.ndarray, most: int) -> dict[str, Any]:
    points = marks.points
    if len(points) > most:
        rows = np.linspace(0, len(points) - 1, most).astype(int)
        points = points[: most - most % 3] if marks.kind == "segments" else points[rows]
    names = marks.names if len(marks.points) <= min(most, _MOST_NAMES) else ()
    return {
        "kind": marks.kind,
        "colour": marks.colour,
        "points": _packed(points - origin, "<f4"),
        "names": [printable(name)[:_LONGEST_NAME] for name in names],
    }


def _packed(values: np.ndarray, dtype: str) -> str:
    return b64encode(values.astype(dtype).tobytes()).decode()
