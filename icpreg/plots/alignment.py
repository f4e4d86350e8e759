"""A picture of aligned scans and their links."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.geometry.transforms import apply
from icpreg.io.files import FilePath
from icpreg.mapping.alignment import Alignment
from icpreg.plots.figures import BLUE, ORANGE, titled_figure

_POINTS = 60_000  # in the whole picture
_MOST_LABELS, _MOST_NAMED = 80, 20


def plot_alignment(path: FilePath, scans: Sequence[np.ndarray | None], result: Alignment) -> None:
    """Group 0 across its thinnest axis, with a colour for each scan, and beside it its links."""
    members = np.flatnonzero(result.groups == 0).tolist()
    parts = {
        number: apply(result.poses[number], spread_sample(points, _POINTS // len(members) + 3))
        for number in members
        if (points := scans[number]) is not None
    }
    low, high = np.quantile(np.vstack([*parts.values()]), (0.01, 0.99), axis=0)
    shown = np.sort(np.argsort(high - low)[1:])
    with titled_figure(path, _title(result), (13, 6.5)) as figure:
        left, right = figure.subplots(1, 2)
        for number, points in parts.items():
            left.scatter(*points[:, shown].T, s=1, linewidths=0, color=f"C{number % 10}")
        for limit, axis in zip((left.set_xlim, left.set_ylim), shown, strict=True):
            limit(low[axis] - 0.1 * (high - low)[axis], high[axis] + 0.1 * (high - low)[axis])
        _draw_links(right, {k: np.median(p[:, shown], axis=0) for k, p in parts.items()}, result)
        left.set(title="Scans", aspect="equal")
        right.set_title("Links between the scans' middles; wider with more overlap")
        right.set_aspect("equal", "datalim")
        for axes in (left, right):
            axes.set(xlabel="xyz"[shown[0]], ylabel="xyz"[shown[1]])


def _draw_links(axes: Any, middles: dict[int, np.ndarray], result: Alignment) -> None:
    from matplotlib.collections import LineCollection

    links = [link for link in result.links if link.source in middles]
    if links:
        lines = LineCollection(
            [(middles[link.source], middles[link.target]) for link in links],
            linewidths=[0.3 + 2 * link.overlap for link in links],
            array=[link.residual for link in links],
            cmap="viridis",
        )
        axes.figure.colorbar(axes.add_collection(lines), ax=axes, label="RMS residual")
    axes.scatter(*np.array([*middles.values()]).T, s=14, color=BLUE, zorder=3)
    for number, middle in middles.items() if len(middles) <= _MOST_LABELS else ():
        axes.annotate(
            str(number), middle, (4, 4), textcoords="offset points", color=ORANGE, weight="bold"
        )


def _title(result: Alignment) -> str:
    outside = np.flatnonzero(result.groups).tolist()
    joined = f"{len(result.groups) - len(outside)} of {len(result.groups)} scans joined"
    listed = ", ".join(map(str, outside[:_MOST_NAMED])) + " and more" * (len(outside) > _MOST_NAMED)
    return f"{joined}; not shown: {listed}" if outside else joined
