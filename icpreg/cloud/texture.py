"""The colours or the field that `texture` names, from any kind of cloud."""

from typing import Any

import numpy as np

from icpreg.cloud.arrays import CloudLike, _comes_from, spread_sample
from icpreg.cloud.point_cloud import PointCloud
from icpreg.errors import InputError

COLOUR = "colour"
_CHANNELS = (
    ("red", "green", "blue"),
    ("r", "g", "b"),
    ("diffuse_red", "diffuse_green", "diffuse_blue"),
)
_WHOLE_COLOURS = ("colour", "colours", "color", "colors", "rgb", "rgba")
_SUGGESTED = (COLOUR, "intensity", "reflectivity", "reflectance")
MOST_CHANNELS = 4
_SAMPLE = 2000


def check_texture(texture: object) -> str | None:
    """The option, with one spelling for colour."""
    if texture is None:
        return None
    if not isinstance(texture, str) or not texture.strip():
        raise InputError(f'texture must be "colour" or the name of a field, not {texture!r}')
    return COLOUR if texture.lower() in (COLOUR, "color") else texture


def texture_values(cloud: CloudLike, texture: str, name: str) -> np.ndarray:
    """(n, channels), each of about unit spread. A row with a missing value is all NaN."""
    fields = fields_of(cloud)
    if (columns := _columns(fields, texture)) is None:
        wanted = "colours" if texture == COLOUR else f"field {texture!r}"
        has = f"its fields are {', '.join(fields)}" if fields else "it has only coordinates"
        raise InputError(f"{name} has no {wanted} to use as texture: {has}")
    if len(columns) > MOST_CHANNELS or not all(map(_is_numeric, columns)):
        raise InputError(
            f"the texture {texture!r} of {name} must hold 1 to {MOST_CHANNELS} numbers a point"
        )
    values = np.array(columns, np.float64)
    known = np.isfinite(values).all(axis=0)
    if not known.any():
        raise InputError(f"the texture {texture!r} of {name} has no finite values")
    values[:, ~known] = np.nan
    for channel in values:
        sample = channel[spread_sample(np.flatnonzero(known), _SAMPLE)]
        channel -= np.median(sample)
        channel /= np.nanmean(np.abs(channel)) or 1.0
    return values.T


def likely_textures(cloud: CloudLike) -> list[str]:
    """The usual textures that a cloud has, and that are not the same everywhere."""
    fields = fields_of(cloud)
    found = ((texture, _columns(fields, texture) or []) for texture in _SUGGESTED if fields)
    return [texture for texture, columns in found if any(map(_varies, columns))]


def fields_of(cloud: Any) -> dict[str, np.ndarray]:
    """What a cloud holds for each point. The fourth of four columns is an intensity."""
    if isinstance(cloud, PointCloud):
        return cloud.fields
    if _comes_from(cloud, "trimesh"):
        visual = getattr(cloud, "visual", None)
        is_coloured = getattr(visual, "kind", None) in ("vertex", "face")
        return {"colors": np.asarray(cloud.visual.vertex_colors)} if is_coloured else {}
    if _comes_from(cloud, "open3d"):
        for held in (getattr(cloud, name) for name in ("point", "vertex") if hasattr(cloud, name)):
            return {name: rows.cpu().numpy() for name, rows in held.items() if name != "positions"}
        colours = np.asarray(getattr(cloud, "colors", getattr(cloud, "vertex_colors", ())))
        return {"colors": colours} if len(colours) else {}
    array = np.asarray(cloud)
    if array.dtype.names:
        rows = array.reshape(-1)
        return {name: rows[name] for name in array.dtype.names if name.lower() not in tuple("xyz")}
    return {"intensity": array[..., 3].reshape(-1)} if array.shape[-1:] == (4,) else {}


def _columns(fields: dict[str, np.ndarray], texture: str) -> list[np.ndarray] | None:
    """Names match in any case, and CloudCompare puts `scalar_` before them."""
    plain = {name.lower().removeprefix("scalar_"): values for name, values in fields.items()}
    if texture != COLOUR:
        values = fields.get(texture, plain.get(texture.lower().removeprefix("scalar_")))
        return None if values is None else [*values.reshape(len(values), -1).T]
    for names in _CHANNELS:
        if all(name in plain for name in names):
            return [plain[name] for name in names]
    for values in (plain[name] for name in _WHOLE_COLOURS if name in plain):
        if values.ndim == 1 and values.itemsize == 4:  # packed, as PCL does it
            return [(values.view(np.uint32) >> shift) & 255 for shift in (16, 8, 0)]
        return [*values.reshape(len(values), -1).T[:3]]
    return None


def _is_numeric(column: np.ndarray) -> bool:
    return column.ndim == 1 and column.dtype.kind in "biuf"


def _varies(column: np.ndarray) -> bool:
    sample = column[:: 1 + len(column) // _SAMPLE]
    return _is_numeric(column) and bool((sample[1:] > sample[:-1]).any())
