"""A set of scans before and after its alignment, with its residuals and its links."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from icpreg.geometry.transforms import apply, invert
from icpreg.mapping.alignment import Alignment
from icpreg.plots.colours import INK, NO_VALUE, residual_bands, scan_bands
from icpreg.plots.figures import (
    Destination,
    camera_for,
    draw_histogram,
    draw_panel,
    draw_swatches,
    titled_figure,
)
from icpreg.plots.scene import Layer, Panel, Scene, shift_into_view
from icpreg.plots.surfels import Surfels, even_rows, joined, plane_of, size_of, surfels_of
from icpreg.plots.viewing import best_direction, opened
from icpreg.registration.clouds import Cloud
from icpreg.registration.limits import COARSE_POINTS
from icpreg.registration.pyramid import Pyramid

_POINTS = 250_000  # in the whole picture
_NEIGHBOURS = 10  # among which a point of another scan is sought
_MOST_NAMED = 8  # scans outside the group, in the title
_LABEL_ROOM = 0.075  # of the links' extent
_DOUBTED = "#c62828"  # red


class SetScene(NamedTuple):
    scene: Scene
    residuals: np.ndarray
    middles: dict[int, np.ndarray]  # by scan
    result: Alignment


def set_scene(clouds: Sequence[Cloud | None], result: Alignment) -> SetScene:
    """The scans of group 0. None stands for one that could not be read."""
    scans = {k: cloud for k, cloud in enumerate(clouds) if cloud and result.groups[k] == 0}
    share = _POINTS // len(scans) + 3
    parts = [
        apply(result.poses[k], scan.points[even_rows(scan.points, share)])
        for k, scan in scans.items()
    ]
    middles = {k: np.median(part, axis=0) for k, part in zip(scans, parts, strict=True)}
    counts = [len(part) for part in parts]
    owners = np.repeat(list(scans), counts)
    found = {k: apply(result.poses[k], at) for k in scans if (at := _scanner(scans[k])) is not None}
    has_sides = 2 * len(found) > len(scans)
    scanners = np.repeat([*(middles | found).values()], counts, axis=0)
    after = opened(surfels_of(np.vstack(parts)), scanners if has_sides else None)
    residuals, own_share = _residuals(after, owners)
    # Once apart, each scan has to cover its surfaces alone.
    alone = after._replace(radii=after.radii / np.sqrt(own_share))
    before, note = _as_given(alone, owners, result)
    ranges = np.linalg.norm(after.points - scanners, axis=1)
    ranges = ranges.clip(max=size_of(after.points))

    by_scan, names = scan_bands(len(result.groups))
    shown = np.unique(by_scan.band_of(np.array(list(scans))))
    swatches = [(by_scan.colours[k], f"scan {names[k]}") for k in shown]
    bands = residual_bands("distance to the surface of another scan", residuals)
    apart = [(NO_VALUE, "no other scan nearby")]
    panels = [
        Panel("Before", [Layer.banded(before, by_scan, owners)], swatches, note=note),
        Panel("After", [Layer.banded(alone, by_scan, owners)._replace(ranges=ranges)], swatches),
        Panel("Residuals", [Layer.banded(after, bands, residuals)], apart, bands),
    ]
    direction = best_direction(after, has_sides)
    scene = Scene(panels, direction, [after.points, before.points])
    return SetScene(scene, residuals, middles, result)


def plot_alignment(path: Destination, drawn: SetScene) -> None:
    camera = camera_for(drawn.scene)
    with titled_figure(path, _title(drawn.result), (12, 10.8)) as figure:
        grid = figure.subplot_mosaic("BA;RH;RL", height_ratios=(3, 1, 2))
        for name, panel in zip("BAR", drawn.scene.panels, strict=True):
            draw_panel(grid[name], panel, camera)
            draw_swatches(grid[name], panel.swatches)
        assert panel.bands
        draw_histogram(grid["H"], drawn.residuals, panel.bands)
        middles = {k: camera.axes[:2] @ middle for k, middle in drawn.middles.items()}
        _draw_links(grid["L"], middles, drawn.result)


def headline_of(result: Alignment) -> str:
    """How many scans are joined, and what speaks against the joins."""
    count = f"{np.count_nonzero(result.groups == 0):,} of {len(result.groups):,} scans joined"
    doubts = (
        ("some fit far from their rough poses", result.disputed),
        ("a group bends", result.bent),
    )
    found = " and ".join(words for words, pairs in doubts if pairs)
    return f"{count}, but {found}" if found else count


def _scanner(scan: Cloud) -> np.ndarray | None:
    return Pyramid(scan, scan.voxel_for(COARSE_POINTS), 1).viewpoint()


def _as_given(after: Surfels, owners: np.ndarray, result: Alignment) -> tuple[Surfels, str]:
    """Each scan where its file has it or, if that is out of sight, beside the others."""
    parts, far = [], 0
    for number in np.unique(owners):
        part = after.take(owners == number).moved(invert(result.poses[number]))
        shift = shift_into_view(part.points, after.points[:: len(owners) // 2000 + 1])
        parts.append(part.shifted(shift))
        far += bool(shift.any())
    return joined(parts), f"Scans that are farther away than drawn: {far}." * bool(far)


def _residuals(surfels: Surfels, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each point to the nearest one of another scan, along the normal; NaN without one.

    Also the share of each point's neighbours that are of its own scan.
    """
    from scipy.spatial import KDTree

    points = surfels.points
    neighbours = KDTree(points).query(points, min(_NEIGHBOURS, len(points)))[1]
    is_other = owners[neighbours] != owners[:, None]
    gaps = points[neighbours[np.arange(len(points)), is_other.argmax(axis=1)]] - points
    if plane_of(points) is None:
        lengths = np.abs(np.einsum("ij,ij->i", gaps, surfels.normals))
    else:
        lengths = np.linalg.norm(gaps, axis=1)
    return np.where(is_other.any(axis=1), lengths, np.nan), (1 - is_other.mean(axis=1)).clip(0.2)


def _draw_links(axes: Any, middles: dict[int, np.ndarray], result: Alignment) -> None:
    from matplotlib.collections import LineCollection

    links = [link for link in result.links if link.source in middles]
    ends = [(middles[link.source], middles[link.target]) for link in links]
    widths = [(0.3 + 2.5 * link.overlap) * min(1, 8 / len(links) ** 0.5) for link in links]
    axes.add_collection(LineCollection(ends, linewidths=widths, color=INK, alpha=0.4))
    doubted = {*result.disputed, *result.bent}
    marked = [(middles[a], middles[b]) for a, b in doubted if a in middles and b in middles]
    axes.add_collection(LineCollection(marked, linewidths=2, color=_DOUBTED, linestyles="dashed"))
    places, colours = np.array([*middles.values()]), scan_bands(len(result.groups))[0]
    fills = np.array(colours.colours)[colours.band_of(np.array(list(middles)))]
    axes.scatter(*places.T, s=np.clip(2000 / len(places), 6, 60), c=fills, zorder=3)
    room, labelled = _LABEL_ROOM * np.ptp(places, axis=0).max(), np.empty((0, 2))
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6, "alpha": 0.8}
    for number, middle in middles.items():
        if (np.abs(labelled - middle).max(axis=1) > room * (1 + len(str(number)) / 2)).all():
            axes.annotate(number, middle, (5, 4), textcoords="offset points", size=9, bbox=backing)
            labelled = np.vstack([labelled, middle])
    title = "Links between the scans' middles, wider with more overlap"
    axes.set_title(title + "\nDoubtful links are red and dashed" * bool(marked), size=10.5)
    axes.set_aspect("equal", "datalim")
    axes.margins(0.1)
    axes.set_axis_off()


def _title(result: Alignment) -> str:
    outside = np.flatnonzero(result.groups).tolist()
    listed = ", ".join(map(str, outside[:_MOST_NAMED])) + " and more" * (len(outside) > _MOST_NAMED)
    return headline_of(result) + (f"; not shown: {listed}" if outside else "")
