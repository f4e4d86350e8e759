"""Surfels to pixels: a depth buffer, a lamp beside the viewer, and eye-dome lighting."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from icpreg.plots.colours import as_rgb
from icpreg.plots.scene import Layer
from icpreg.plots.surfels import Surfels, box_of, joined
from icpreg.plots.viewing import visible

_SMALLEST_DISC, _LARGEST_DISC = 1.4, 20  # radii in pixels
_STEEPEST = 0.35  # a disc that faces the viewer less is drawn as if it did, or it would vanish
_LAMP = np.array((-0.32, 0.48, 0.82))  # right, up, and towards the viewer
_AMBIENT, _DIRECT = 0.58, 0.5
_RANGE_BIAS = 0.012  # of the difference in range, by which the nearer of two scans comes forward
_HOLE = 8  # pixels of depth behind its surroundings, from which a small patch counts as a hole
_OUTLINES = ((2, 0.16), (5, 0.14), (12, 0.14))  # reach in pixels, and the most that it darkens
_ROW_BITS, _DEPTH_STEPS = 24, 64  # a pixel holds its depth, in parts of a pixel, above a row
_EMPTY = np.iinfo(np.int64).min


class Camera(NamedTuple):
    """A parallel projection, so that one scale holds for the whole picture."""

    axes: np.ndarray  # rows: right, up, and towards the viewer
    corner: np.ndarray  # the lower left one, and the depth of the scene, along those axes
    pixel: float
    width: int
    height: int

    @classmethod
    def framing(
        cls, clouds: Sequence[np.ndarray], direction: np.ndarray, width: int, height: int
    ) -> "Camera":
        axes = axes_facing(direction)
        corners = np.vstack([box_of(points @ axes.T) for points in clouds])
        low, high = corners.min(axis=0), corners.max(axis=0)
        pixel = 1.06 * float(((high - low)[:2] / (width, height)).max()) or 1 / width
        corner = (low + high - pixel * np.array((width, height, 0))) / 2
        return cls(axes, corner, pixel, width, height)

    def scaled_to(self, pixel: float) -> "Camera":
        """With the same middle."""
        growth = (pixel - self.pixel) * np.array((self.width, self.height, 0))
        return self._replace(corner=self.corner - growth / 2, pixel=pixel)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top, along the camera's axes."""
        left, bottom = self.corner[:2]
        return left, left + self.width * self.pixel, bottom, bottom + self.height * self.pixel


def axes_facing(direction: np.ndarray) -> np.ndarray:
    """Rows for right, up and towards the viewer, with z up. Along z itself, x is to the right."""
    right = np.cross((0, 0, 1), direction) if abs(direction[2]) < 0.995 else np.eye(3)[0]
    up = np.cross(direction, right)
    up /= np.linalg.norm(up)
    return np.array([np.cross(up, direction), up, direction])


def lamplight(normals: np.ndarray) -> np.ndarray:
    """The brightness of surfaces, on whichever side. The normals are in a camera's axes."""
    cosines = normals @ _LAMP * np.where(normals[:, 2] < 0, -1, 1)
    return _AMBIENT + _DIRECT * cosines.clip(0)


def render(layers: Sequence[Layer], camera: Camera) -> np.ndarray:
    """A (height, width, 3) image on white, with its first row at the bottom."""
    surfels = joined([layer.surfels for layer in layers])
    colours = np.vstack([as_rgb(layer.palette)[layer.colours] for layer in layers])
    ranges = [np.zeros(len(k.colours)) if k.ranges is None else k.ranges for k in layers]
    surfels = surfels.shifted(np.outer(-_RANGE_BIAS * np.concatenate(ranges), camera.axes[2]))
    shown = visible(surfels, camera.axes[2])
    surfels, colours = surfels.take(shown), colours[shown]
    normals = surfels.normals @ camera.axes.T
    normals[normals[:, 2] < 0] *= -1
    lit = colours * lamplight(normals)[:, None]

    buffer = _without_holes(_depth_buffer(surfels._replace(normals=normals), camera))
    covered = buffer != _EMPTY
    depth = np.where(covered, (buffer >> _ROW_BITS) / _DEPTH_STEPS, np.nan).astype(np.float32)
    image = np.full((camera.height, camera.width, 3), 255, np.uint8)
    rows = buffer[covered] & ((1 << _ROW_BITS) - 1)
    image[covered] = 255 * (lit[rows] * _eye_dome(depth)[covered, None]).clip(0, 1)
    return image


def _depth_buffer(surfels: Surfels, camera: Camera) -> np.ndarray:
    """For each pixel, the depth and the row of the nearest disc. Normals are in camera axes."""
    places = (surfels.points @ camera.axes.T - camera.corner) / camera.pixel
    radii = (surfels.radii / camera.pixel).clip(_SMALLEST_DISC, _LARGEST_DISC)
    inside = ((places >= (0, 0, -1e9)) & (places < (camera.width, camera.height, 1e9))).all(axis=1)
    rows = np.flatnonzero(inside)
    rows = rows[np.argsort(-radii[rows])]  # so the discs that reach an offset come first
    (x, y, depth), radii, normals = places[rows].T, radii[rows], surfels.normals[rows]
    slope_x, slope_y = -normals[:, :2].T / np.maximum(normals[:, 2], _STEEPEST)

    reach = int(radii.max(initial=1))
    stride = camera.width + 2 * reach
    buffer = np.full((camera.height + 2 * reach) * stride, _EMPTY)
    centres = (y.astype(int) + reach) * stride + x.astype(int) + reach
    ascending = -radii
    for dy, dx in np.ndindex(2 * reach + 1, 2 * reach + 1):
        dx, dy = dx - reach, dy - reach
        count = np.searchsorted(ascending, -np.hypot(dx, dy), "right")
        rise = dx * slope_x[:count] + dy * slope_y[:count]
        hit = np.flatnonzero(dx**2 + dy**2 + rise**2 <= radii[:count] ** 2 + 1)
        # A slight dome lets the nearest centre win among discs in one plane.
        nearness = (depth[hit] + rise[hit] - 0.3 * np.hypot(dx, dy)) * _DEPTH_STEPS
        keys = nearness.astype(np.int64) << _ROW_BITS | rows[hit]
        np.maximum.at(buffer, centres[hit] + dy * stride + dx, keys)
    return buffer.reshape(-1, stride)[reach:-reach, reach:-reach]


def _without_holes(buffer: np.ndarray) -> np.ndarray:
    """Randomly spaced points leave small gaps, which a morphological closing fills."""

    def spread(image: np.ndarray, choose: np.ufunc) -> np.ndarray:
        for _ in range(2):  # along the rows, and then along the columns
            padded = np.pad(image, ((2, 2), (0, 0)), "edge")
            image = reduce(choose, (padded[k : k + len(image)] for k in range(5))).T
        return image

    closed = spread(spread(buffer, np.maximum), np.minimum)
    is_hole = closed >> _ROW_BITS > (buffer >> _ROW_BITS) + _HOLE * _DEPTH_STEPS
    return np.where(is_hole, closed, buffer)


def _eye_dome(depth: np.ndarray) -> np.ndarray:
    """The light left in each pixel: less where those around it are nearer (Boucheny, 2009)."""
    light, (height, width) = np.ones_like(depth), depth.shape
    for reach, strength in _OUTLINES:
        padded = np.pad(depth, reach, constant_values=np.nan)
        for dy, dx in ((0, reach), (reach, 0), (reach, reach), (reach, -reach)):
            ahead = padded[reach + dy :, reach + dx :][:height, :width]
            behind = padded[reach - dy :, reach - dx :][:height, :width]
            # Opposite neighbours cancel on a plane, however it slopes.
            hollow = (ahead + behind - 2 * depth - 2) / (4 * reach)
            light *= 1 - strength / 2 * np.minimum(np.fmax(hollow, 0), 1)
    return light
