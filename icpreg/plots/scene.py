"""What is to be shown in 3-D. A picture and a report's view draw the same scene."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from icpreg.plots.colours import Bands, Swatch
from icpreg.plots.surfels import Surfels, box_of

_FARTHEST = 1.5  # sizes of a scene; a cloud that lies farther from it would shrink both to dots


class Layer(NamedTuple):
    surfels: Surfels
    palette: tuple[str, ...]
    colours: np.ndarray  # (n,) uint8: each surfel's place in the palette
    # Where scans coincide, a picture shows the one whose scanner was nearest, and not a speckle.
    ranges: np.ndarray | None = None

    @classmethod
    def plain(cls, surfels: Surfels, colour: str) -> "Layer":
        return cls(surfels, (colour,), np.zeros(len(surfels.points), np.uint8))

    @classmethod
    def banded(cls, surfels: Surfels, bands: Bands, values: np.ndarray) -> "Layer":
        return cls(surfels, bands.palette, bands.band_of(values))


class Marks(NamedTuple):
    """Landmarks and paths. Segments have three rows each: two ends, and NaN."""

    kind: Literal["dots", "rings", "line", "hairline", "segments"]
    points: np.ndarray
    colour: str
    names: Sequence[str] = ()

    @classmethod
    def between(cls, starts: np.ndarray, ends: np.ndarray, colour: str) -> "Marks":
        rows = np.stack([starts, ends, np.full(ends.shape, np.nan)], axis=1)
        return cls("segments", rows.reshape(-1, 3), colour)


class Panel(NamedTuple):
    """One state of a scene, such as before or after, with its legend."""

    title: str
    layers: Sequence[Layer]
    swatches: Sequence[Swatch] = ()
    bands: Bands | None = None
    note: str = ""
    marks: Sequence[Marks] = ()


class Scene(NamedTuple):
    """Panels that share one view. `direction` points towards the viewer, and z is up."""

    panels: Sequence[Panel]
    direction: np.ndarray
    framed: Sequence[np.ndarray]  # the sets of points that the view has to hold
    axes: Sequence[str] = "xyz"


def shift_into_view(points: np.ndarray, scene: np.ndarray) -> np.ndarray:
    """What brings points from far away to the side of a scene; zero for those that are near it."""
    own, other = box_of(points), box_of(scene)
    size = max(np.ptp(own, axis=0).max(), np.ptp(other, axis=0).max())
    offset = own.mean(axis=0) - other.mean(axis=0)
    distance = np.linalg.norm(offset)
    if distance <= _FARTHEST * size:
        return np.zeros(3)
    return offset * (0.7 * size / distance - 1)
