"""Surfels to pixels: a depth buffer, a lamp beside the viewer, and eye-dome lighting."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icpreg.plots.colours import as_rgb
from icpreg.plots.scene import Layer
from icpreg.plots.surfels import Surfels, box_of, joined
from icpreg.plots.viewing import visible

_SMALLEST_DISC, _LARGEST_DISC = 1.3, 14  # radii in pixels
_STEEPEST = 0.35  # a disc that faces the viewer less is drawn as if it did, or it would vanish
_LAMP = np.array((-0.35, 0.5, 0.79))  # right, up, and towards the viewer
_AMBIENT = 0.5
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
        right = np.cross((0, 0, 1), direction) if abs(direction[2]) < 0.995 else np.eye(3)[0]
        up = np.cross(direction, right)
        up /= np.linalg.norm(up)
        axes = np.array([np.cross(up, direction), up, direction])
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


def render(layers: Sequence[Layer], camera: Camera) -> np.ndarray:
    """A (height, width, 3) image on white, with its first row at the bottom."""
    surfels = joined([layer.surfels for layer in layers])
    colours = np.vstack([as_rgb(layer.palette)[layer.colours] for layer in layers])
    shown = visible(surfels, camera.axes[2])
    surfels, colours = surfels.take(shown), colours[shown]
    normals = surfels.normals @ camera.axes.T
    normals[normals[:, 2] < 0] *= -1
    lit = colours * (_AMBIENT + (1.08 - _AMBIENT) * (normals @ _LAMP).clip(0))[:, None]

    buffer = _depth_buffer(surfels._replace(normals=normals), camera)
    covered = buffer != _EMPTY
    depth = np.where(covered, (buffer >> _ROW_BITS) / _DEPTH_STEPS, np.nan).astype(np.float32)
    image = np.ones((camera.height, camera.width, 3), np.float32)
    rows = buffer[covered] & ((1 << _ROW_BITS) - 1)
    image[covered] = lit[rows] * _eye_dome(depth)[covered, None]
    return (255 * image.clip(0, 1)).astype(np.uint8)


def _depth_buffer(surfels: Surfels, camera: Camera) -> np.ndarray:
    """For each pixel, the depth and the row of the nearest disc. Normals are in camera axes."""
    places = (surfels.points @ camera.axes.T - camera.corner) / camera.pixel
    radii = (surfels.radii / camera.pixel).clip(_SMALLEST_DISC, _LARGEST_DISC)
    inside = ((places >= (0, 0, -1e9)) & (places < (camera.width, camera.height, 1e9))).all(axis=1)
    rows = np.flatnonzero(inside)
    rows = rows[np.argsort(-radii[rows])]  # so the discs that reach an offset come first
    (x, y, depth), radii, normals = places[rows].T, radii[rows], surfels.normals[rows]
    slope_x, slope_y = -normals[:, :2].T / np.maximum(normals[:, 2], _STEEPEST)

    reach = _LARGEST_DISC
    stride = camera.width + 2 * reach
    buffer = np.full((camera.height + 2 * reach) * stride, _EMPTY)
    centres = (y.astype(int) + reach) * stride + x.astype(int) + reach
    for dy, dx in np.ndindex(2 * reach + 1, 2 * reach + 1):
        dx, dy = dx - reach, dy - reach
        count = np.searchsorted(-radii, -np.hypot(dx, dy), "right")
        rise = dx * slope_x[:count] + dy * slope_y[:count]
        hit = np.flatnonzero(dx**2 + dy**2 + rise**2 <= radii[:count] ** 2 + 1)
        # A slight dome lets the nearest centre win among discs in one plane.
        nearness = (depth[hit] + rise[hit] - 0.3 * np.hypot(dx, dy)) * _DEPTH_STEPS
        keys = nearness.astype(np.int64) << _ROW_BITS | rows[hit]
        np.maximum.at(buffer, centres[hit] + dy * stride + dx, keys)
    return buffer.reshape(-1, stride)[reach:-reach, reach:-reach]


def _eye_dome(depth: np.ndarray) -> np.ndarray:
    """The light left in each pixel: less where those around it are nearer (Boucheny, 2009)."""
    light, (height, width) = np.ones_like(depth), depth.shape
    for reach, strength in _OUTLINES:
        padded = np.pad(depth, reach, constant_values=np.nan)
        for dy, dx in ((0, reach), (reach, 0), (reach, reach), (reach, -reach)):
            ahead = padded[reach + dy :, reach + dx :][:height, :width]
            behind = padded[reach - dy :, reach - dx :][:height, :width]
            # Opposite neighbours cancel on a plane, however it slopes.
            hollow = np.nan_to_num((ahead + behind - 2 * depth - 2) / (4 * reach))
            light *= 1 - strength / 2 * hollow.clip(0, 1)
    return light
