"""Warnings about coordinates that would register badly."""

import logging

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FilePath
from icpreg.io.formats.common.crs import is_geographic

log = logging.getLogger(__name__)

_SAMPLE = 512  # points, so that the checks cost nothing beside reading a scan
# Degrees. Wider than this is 100 km and more, which no one registers in one piece.
_WIDEST_SURVEY = 1.0
# Heights in metres over degrees: real ground varies this many times more in z than in x and y.
_HEIGHT_RATIO = 50
# From here on, float32 has steps of 1/64 unit and more: over a centimetre, in metres.
_MAP_COORDINATE = 2.0**17


def warn_about_coordinates(cloud: PointCloud, path: FilePath) -> None:
    sample = np.ascontiguousarray(cloud.points[:: len(cloud) // _SAMPLE + 1].T)
    sample = sample[:, np.isfinite(sample).all(axis=0) & sample.any(axis=0)]
    if sample.shape[1] < 3:
        return
    low, high = sample.min(axis=1), sample.max(axis=1)
    if _in_degrees(low, high, str(cloud.metadata.get("crs", ""))):
        log.warning(
            "%s: x and y look like degrees of longitude and latitude; "
            "project them to metres (UTM, say) before registering",
            path,
        )
    if step := _float32_step(sample, low, high):
        log.warning(
            "%s: these look like map coordinates that were rounded to float32, in steps of %g; "
            "export them again as doubles, or with an offset taken off",
            path,
            step,
        )


def _in_degrees(low: np.ndarray, high: np.ndarray, crs: str) -> bool:
    reach = np.maximum(np.abs(low), np.abs(high))[:2]
    if reach.max() > 360 or reach.min() > 90:
        return False
    if is_geographic(crs):
        return True
    extent = high - low
    width = extent[:2].max()
    # A pole or a pipe is as slender, but lies near its origin.
    far_from_origin = reach.max() > max(1.0, 50 * width)
    return bool(
        0 < width < _WIDEST_SURVEY and extent[2] > _HEIGHT_RATIO * width and far_from_origin
    )


def _float32_step(sample: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    """The spacing of float32 at these coordinates, if they are far out and rounded to it."""
    nearest = np.minimum(np.abs(low), np.abs(high))
    far = (nearest > _MAP_COORDINATE) & (high - low < nearest) & (nearest < 1e12)
    if not far.any():
        return 0.0
    values = sample[far]
    steps = np.spacing(np.abs(values).astype(np.float32))
    # Text keeps a few decimals of a rounded value, so near enough counts too.
    rounded = (np.abs(values - values.astype(np.float32)) <= 0.03 * steps).all(axis=1)
    # A raster's whole or half metres are exact in float32 as well, but never use its last bit.
    uses_last_bit = ((values / steps).round() % 2 == 1).any(axis=1)
    return (
        float(steps.max()) if rounded[steps.max(axis=1).argmax()] and uses_last_bit.all() else 0.0
    )
