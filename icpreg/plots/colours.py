"""What each colour means. Within one picture, no colour has a second meaning."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

SOURCE, TARGET = "#fb9433", "#4ba0ec"  # these stay apart for colour-blind readers too
NO_VALUE = "#c9c9c9"  # a surface that has no residual
MAP, FLAT_MAP = "#dcdcdc", "#777777"  # a 2-D map has no shading to darken its walls
MEASURED, REFERENCE = "#a98be0", "#c9c9c9"  # beside the reds and blues of deviations
INK = "#222222"  # charts, and a true path
ESTIMATE, DOUBTFUL, LOOP = "#0b66c3", "#e0245e", "#00a070"

# Bands and not a ramp, so that a shaded colour can still be found in the legend.
_RESIDUALS = ("#43b883", "#8fd673", "#d3ea72", "#f7efa0", "#e79ad0", "#ad2a98")
_WITHIN = "#b8e0b0"
_OUTSIDE = ("#fbb48f", "#f2825f", "#dc4a38", "#a81529")
_INSIDE = ("#8fc3f0", "#5ea0e3", "#3673c9", "#21449c")
_SCANS = (
    *("#23398f", "#3563cf", TARGET, "#7cc4f7", "#33c3dd", "#b5ebf5"),
    *("#ffdcb8", "#ffb66e", SOURCE, "#e8641f", "#b5481c", "#7a4526"),
)
_MEDIANS_IN_SCALE = 10  # or the few residuals at edges would squeeze all others into one band
_ROUND_STEPS = np.array((1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10))

Swatch = tuple[str, str]  # a colour and its meaning


class Bands(NamedTuple):
    """A colour for each interval between `edges`. Values beyond the ends take the last colours."""

    label: str
    edges: np.ndarray
    colours: tuple[str, ...]

    @property
    def palette(self) -> tuple[str, ...]:
        return (*self.colours, NO_VALUE)

    def band_of(self, values: np.ndarray) -> np.ndarray:
        """Each value's place in `palette`."""
        bands = np.searchsorted(self.edges[1:-1], values)
        return np.where(np.isfinite(values), bands, len(self.colours)).astype(np.uint8)


def residual_bands(label: str, residuals: np.ndarray) -> Bands:
    """Round steps from 0, in which the largest few residuals get the last colour."""
    finite = residuals[np.isfinite(residuals)]
    median, high = np.quantile(finite, (0.5, 0.99)) if len(finite) else (0, 0)
    largest = min(high, _MEDIANS_IN_SCALE * median) or high
    step = round_up((largest or 1.0) / len(_RESIDUALS))
    return Bands(label, step * np.arange(len(_RESIDUALS) + 1), _RESIDUALS)


def deviation_bands(distances: np.ndarray, signed: bool, tolerance: float | None) -> Bands:
    """Red outside and blue inside. What is within the tolerance, or else near 0, is green."""
    largest = max(float(np.quantile(np.abs(distances), 0.999)), 1.5 * (tolerance or 0)) or 1.0
    near = tolerance or round_up(largest / (len(_OUTSIDE) + 1))
    step = round_up((largest - near) / len(_OUTSIDE)) if tolerance else near
    outside = near + step * np.arange(len(_OUTSIDE) + 1)
    if not signed:
        return Bands("distance", np.array([0, *outside]), (_WITHIN, *_OUTSIDE))
    colours = (*_INSIDE[::-1], _WITHIN, *_OUTSIDE)
    return Bands("distance (positive is outside)", np.array([*-outside[::-1], *outside]), colours)


def scan_bands(count: int) -> tuple[Bands, list[str]]:
    """Colours from blue to brown for scans 0 to `count - 1`, and the scans that each stands for."""
    bounds = np.linspace(0, count, min(count, len(_SCANS)) + 1).round().astype(int)
    places = (np.arange(len(bounds) - 1) + 0.5) * len(_SCANS) / (len(bounds) - 1)
    colours = tuple(_SCANS[int(place)] for place in places)
    names = [str(a) if b == a + 1 else f"{a}–{b - 1}" for a, b in pairwise(bounds)]
    return Bands("scan", bounds - 0.5, colours), names


def as_rgb(colours: tuple[str, ...]) -> np.ndarray:
    """(n, 3), from 0 to 1."""
    return np.array([list(bytes.fromhex(colour[1:])) for colour in colours]) / 255


def round_up(value: float) -> float:
    """The next number with few digits."""
    decade = 10.0 ** np.floor(np.log10(value))
    return float(decade * _ROUND_STEPS[np.searchsorted(_ROUND_STEPS, value / decade - 1e-9)])
