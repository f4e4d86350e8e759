"""What all pictures share: the file, the title, a panel of a scene, and legends."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np

from icpreg.io.files import FilePath, atomic_write
from icpreg.plots.colours import INK, Bands, Swatch, round_up
from icpreg.plots.render import Camera, render
from icpreg.plots.scene import Panel, Scene
from icpreg.plots.viewing import visible

Destination = FilePath | io.BytesIO  # a buffer gets a JPEG, for a report

_LETTERS_PER_INCH = 7  # of a title
_STYLE = {"font.size": 10.5, "axes.spines.top": False, "axes.spines.right": False}


@contextmanager
def titled_figure(path: Destination, title: str, inches: tuple[float, float]) -> Iterator[Any]:
    """A Matplotlib figure that is saved when the block ends. Its title stays plain text."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")  # a letter of the title that the font lacks
        figure = Figure(figsize=inches, dpi=110)
        figure.suptitle(_fitted(title, inches[0]), parse_math=False, size=14, weight="bold")
        figure.set_layout_engine("constrained", h_pad=0.07, w_pad=0.1)
        yield figure
        if isinstance(path, io.BytesIO):
            figure.savefig(path, format="jpeg", pil_kwargs={"quality": 88, "subsampling": 0})
        else:
            with atomic_write(path) as draft:
                figure.savefig(draft)


def _fitted(title: str, inches: float) -> str:
    """Printable, and without its middle if it is too long."""
    text = "".join(letter if letter.isprintable() else "?" for letter in title)
    half = int(_LETTERS_PER_INCH * inches / 2)
    return text if len(text) <= 2 * half else f"{text[:half]}…{text[-half:]}"


def camera_for(scene: Scene, direction: np.ndarray | None = None) -> Camera:
    """For a large panel, with about two pixels for each one of the picture."""
    towards = scene.direction if direction is None else direction
    return Camera.framing(scene.framed, towards, 1200, 860)


def draw_panel(axes: Any, panel: Panel, camera: Camera) -> None:
    """The panel's layers and title, with a scale bar and any note below them."""
    draw_layers(axes, panel, camera)
    axes.set_axis_off()
    axes.set_title(panel.title, size=13)
    left, right, bottom, top = camera.extent
    length, level = round_up((right - left) / 10), bottom - 0.035 * (top - bottom)
    axes.plot((left, left + length), (level, level), color=INK, linewidth=2, solid_capstyle="butt")
    beside = {"textcoords": "offset points", "va": "center", "size": 9}
    axes.annotate(f"{length:g}", (left + length, level), (4, 0), **beside)
    is_cut = not all(visible(layer.surfels, camera.axes[2]).all() for layer in panel.layers)
    note = panel.note or "Surfaces that hide the inside are cut away." * is_cut
    axes.annotate(note, (right, level), (0, 0), ha="right", color="#666666", **beside)
    axes.set(xlim=(left, right), ylim=(bottom - 0.06 * (top - bottom), top))


def draw_layers(axes: Any, panel: Panel, camera: Camera) -> None:
    axes.imshow(render(panel.layers, camera), origin="lower", extent=camera.extent)


def draw_swatches(axes: Any, swatches: Sequence[Swatch]) -> None:
    """A legend under a panel."""
    from matplotlib.patches import Patch

    axes.legend(
        handles=[Patch(color=colour, label=meaning) for colour, meaning in swatches],
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=5 if len(swatches) <= 10 else 4,
        frameon=False,
        handlelength=1,
        columnspacing=1.2,
    )


def draw_histogram(axes: Any, values: np.ndarray, bands: Bands, log: bool = False) -> None:
    """In the bands' colours, over a strip of them, so that it is also the legend of a panel."""
    edges = np.unique([np.linspace(low, high, 9) for low, high in pairwise(bands.edges)])
    counts = np.histogram(values[np.isfinite(values)].clip(edges[0], edges[-1]), edges)[0]
    # A tolerance's band has bars of another width, which must not look like a step in the data.
    widths = np.diff(edges)
    counts = counts * widths[-1] / widths
    colours = np.array(bands.colours)[bands.band_of((edges[:-1] + edges[1:]) / 2)]
    axes.bar(edges[:-1], counts, widths, align="edge", color=colours, ec="#777777", lw=0.3)
    unit = "" if np.allclose(widths / widths[-1], 1) else f" per {widths[-1]:.3g} of distance"
    axes.set(xlim=edges[[0, -1]], xticks=[], ylabel=f"points{unit}")
    axes.set_yscale("log" if log else "linear")
    axes.set_ylim(0.7 if log else 0, max(1.1 * counts.max(), 10))
    strip = axes.inset_axes((0, -0.075, 1, 0.06))
    strip.bar(bands.edges[:-1], 1, np.diff(bands.edges), align="edge", color=bands.colours)
    strip.set(xlim=edges[[0, -1]], ylim=(0, 1), yticks=[], xlabel=bands.label)
    ticks = _spaced(bands.edges)
    labels = [f"{tick:.3g}" + "+" * bool(tick == edges[-1]) for tick in ticks]
    strip.set_xticks(ticks, labels, size=9)
    strip.spines[:].set_visible(False)


def _spaced(edges: np.ndarray) -> list[float]:
    """Those of some ascending values whose labels have room side by side."""
    kept = [edges[0]]
    for edge in edges[1:]:
        if edge - kept[-1] > (edges[-1] - edges[0]) / 8.5:
            kept.append(edge)
    return kept
