"""A cloud in the colours of its distances, from six sides, beside their histogram."""

from typing import Any

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.io.files import FilePath
from icpreg.plots.figures import GREY, titled_figure

_MOST_POINTS = 3_000_000
# With so many points of a surface in each pixel, its holes are small enough to be closed.
_POINTS_PER_PIXEL, _FEWEST_PIXELS, _MOST_PIXELS = 2.5, 40, 500
_WITHIN = "#b8e0b0"
_STEP = 6  # pixels of depth between neighbours, at which an outline is drawn


def plot_deviations(
    path: FilePath,
    title: str,
    points: np.ndarray,
    distances: np.ndarray,
    signed: bool,
    tolerance: float | None,
) -> None:
    """Draw to a file. `points` and `distances` are finite, and not empty."""
    rows = spread_sample(np.arange(len(points)), _MOST_POINTS)
    points, distances = points[rows], distances[rows]
    # A few strays would shrink the rest to a dot.
    low, high = np.quantile(spread_sample(points, 100_000), (0.002, 0.998), axis=0)
    margin = 0.05 * (high - low).max() or 1.0
    shown = ((points >= low - margin) & (points <= high + margin)).all(axis=1)
    shown |= not shown.any()
    colours = _colour_scale(distances, signed, tolerance)
    thinnest, *others = np.argsort(high - low, kind="stable").tolist()
    with titled_figure(path, title, (14, 8.5)) as figure:
        panels = figure.subplot_mosaic("AABBH;CDEFH", height_ratios=(2.2, 1))
        views = [(axis, side) for axis in (thinnest, *others) for side in (1, -1)]
        for name, (axis, side) in zip("ABCDEF", views, strict=True):
            _draw_view(panels[name], points[shown], distances[shown], axis, side, colours)
        _draw_histogram(panels["H"], distances, colours, tolerance)
        label = "distance (positive is outside)" if signed else "distance"
        figure.colorbar(colours, ax=panels["H"], label=label, extend="both" if signed else "max")


def _colour_scale(distances: np.ndarray, signed: bool, tolerance: float | None) -> Any:
    """Red outside and blue inside. All that is within the tolerance is one pale green."""
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize, to_rgba

    limit = max(float(np.quantile(np.abs(distances), 0.999)), 1.5 * (tolerance or 0)) or 1.0
    levels = np.linspace(-1 if signed else 0, 1, 2048)
    band = (tolerance or 0) / limit
    palest = 0.4 if tolerance else 0.0
    strengths = np.sign(levels) * (palest + (1 - palest) * (np.abs(levels) - band) / (1 - band))
    table = colormaps["coolwarm"]((1 + strengths) / 2)
    table[np.abs(levels) < band] = to_rgba(_WITHIN)
    return ScalarMappable(Normalize(levels[0] * limit, limit), ListedColormap(table))


def _draw_view(
    axes: Any, points: np.ndarray, distances: np.ndarray, axis: int, side: int, colours: Any
) -> None:
    """Each pixel shows the point that is nearest to a viewer on that side of that axis."""
    across, up = (other for other in range(3) if other != axis)
    plane = points[:, [across, up]]
    low, size = plane.min(axis=0), np.ptp(plane, axis=0)
    sides = np.ptp(points, axis=0)
    longest, surface = float(sides.max()) or 1.0, 2 * sides @ np.roll(sides, 1)
    pixel = np.sqrt(surface * _POINTS_PER_PIXEL / len(points))
    pixel = float(np.clip(pixel, longest / _MOST_PIXELS, longest / _FEWEST_PIXELS))
    width, height = (size / pixel).astype(int) + 1
    cells = ((plane - low) / pixel).astype(int) @ (1, width)
    nearness, front = side * points[:, axis], np.full(width * height, -np.inf)
    np.maximum.at(front, cells, nearness)
    values, seen = np.full(width * height, np.nan), nearness == front[cells]
    values[cells[seen]] = distances[seen]
    picture, edges = _closed(front.reshape(height, width), values.reshape(height, width), pixel)
    image = colours.to_rgba(np.ma.masked_invalid(picture))
    image[edges, :3] *= 0.75
    extent = (low[0], low[0] + width * pixel, low[1], low[1] + height * pixel)
    axes.imshow(image, origin="lower", extent=extent, interpolation="nearest")
    axes.set(xlabel="xyz"[across], ylabel="xyz"[up])
    axes.set_title(f"from {'+' if side > 0 else '−'}{'xyz'[axis]}")
    axes.locator_params(nbins=4)
    if (side > 0) == (axis == 1):  # or the view would be a mirror image
        axes.invert_xaxis()


def _closed(front: np.ndarray, values: np.ndarray, pixel: float) -> tuple[np.ndarray, np.ndarray]:
    """The values without the holes through which the far side shows, and the pixels on an outline.

    Outlines show the shape of a part that has one colour.
    """
    around = _neighbours(front)
    closed = _neighbours(around.max(axis=0)).min(axis=0)
    nearest = np.take_along_axis(_neighbours(values), around.argmax(axis=0)[None], 0)[0]
    edges = _neighbours(closed)[1::2].max(axis=0) > closed + _STEP * pixel
    return np.where(closed > front + _STEP * pixel, nearest, values), edges


def _neighbours(image: np.ndarray) -> np.ndarray:
    """(9, height, width): each pixel and the eight round it, row by row."""
    padded, (height, width) = np.pad(image, 1, "edge"), image.shape
    return np.array([padded[y : y + height, x : x + width] for y, x in np.ndindex(3, 3)])


def _draw_histogram(
    axes: Any, distances: np.ndarray, colours: Any, tolerance: float | None
) -> None:
    span = colours.norm.vmin, colours.norm.vmax
    counts, edges = np.histogram(distances.clip(*span), 80, span)
    middles = (edges[:-1] + edges[1:]) / 2
    fill = colours.to_rgba(middles)
    axes.barh(middles, counts, edges[1] - edges[0], color=fill, edgecolor=GREY, lw=0.3, log=True)
    for level in (-tolerance, tolerance) if tolerance else ():
        axes.axhline(level, color="black", linestyle="--", linewidth=0.8)
    axes.set(title="Distances", xlabel="points", ylim=span)
    axes.set_xlim(left=0.7)
