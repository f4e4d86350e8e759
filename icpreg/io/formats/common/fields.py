"""Colours, normals and intensity, under the names and in the types that each format expects."""

import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

log = logging.getLogger(__name__)

COLOURS = ("red", "green", "blue")
NORMALS = ("nx", "ny", "nz")
PCL_NORMALS = ("normal_x", "normal_y", "normal_z")
# Text formats whose suffix says which fields follow x, y and z.
FIXED_COLUMNS = {".pts": ("intensity", *COLOURS), ".xyzn": NORMALS, ".xyzrgb": COLOURS}
# The key in a mesh's metadata that says that its file had materials or textures.
HAD_MATERIALS = "materials"

# Lower case. CloudCompare puts `scalar_` before every name in a PLY file.
_SPELLINGS: dict[tuple[str, ...], list[tuple[str, ...]]] = {
    COLOURS: [COLOURS, ("r", "g", "b"), ("diffuse_red", "diffuse_green", "diffuse_blue")],
    NORMALS: [NORMALS, PCL_NORMALS, ("normalx", "normaly", "normalz")],
    ("intensity",): [("intensity",), ("scalar_intensity",), ("i",)],
}
_GUESSED_FROM_ROWS = 1000
_GUESSED_COLUMNS = 32  # any further ones are a descriptor, or not a cloud's at all
_PACKED = ("rgb", "rgba")
_CHANNEL_SHIFTS = {"red": 16, "green": 8, "blue": 0, "alpha": 24}  # bits, in PCL's packed colour

Fields = dict[str, np.ndarray]


def with_usual_names(fields: Mapping[str, np.ndarray]) -> Fields:
    """Colours, normals and intensity renamed to red, green, blue, nx, ny, nz and intensity."""
    spelling = {name.lower(): name for name, values in fields.items() if _is_scalar(values)}
    result = dict(fields)
    for usual, choices in _SPELLINGS.items():
        found = next((names for names in choices if all(n in spelling for n in names)), ())
        if found and not any(name in fields for name in usual):
            result = renamed(result, [spelling[name] for name in found], usual)
    return result


def guess_names(extra: np.ndarray, first_column: int = 4) -> list[str]:
    """Names for the columns after x, y and z: normals, colours, an intensity or `column_N`."""
    sample = extra[:: len(extra) // _GUESSED_FROM_ROWS + 1].astype(np.float64)
    width = sample.shape[1]
    names: list[str] = []
    while (start := len(names)) < min(width, _GUESSED_COLUMNS):
        triple = sample[:, start : start + 3]
        # x y z i r g b is the usual layout, even where the intensity could pass for a colour.
        leading_intensity = start == 0 and width in (4, 7) and _are_colours(sample[:, 1:4])
        if NORMALS[0] not in names and _are_normals(triple):
            names += NORMALS
        elif COLOURS[0] not in names and _are_colours(triple) and not leading_intensity:
            names += COLOURS
        elif start == 0 and width in (1, 4, 7):
            names.append("intensity")
        else:
            names.append(f"column_{first_column + start}")
    return names + [f"column_{first_column + rest}" for rest in range(len(names), width)]


def renamed(fields: Fields, old: Sequence[str], new: Sequence[str]) -> Fields:
    if not all(name in fields for name in old) or any(name in fields for name in new):
        return fields
    names = dict(zip(old, new, strict=True))
    return {names.get(name, name): values for name, values in fields.items()}


def has_colours(fields: Fields) -> bool:
    return all(name in fields and _is_scalar(fields[name]) for name in COLOURS)


def with_colours_as(fields: Fields, kind: type[np.unsignedinteger]) -> Fields:
    """Colours that run to 1, 255 or 65,535, brought to the full range of uint8 or uint16."""
    if not has_colours(fields) or all(fields[name].dtype == kind == np.uint8 for name in COLOURS):
        return fields
    channels = np.nan_to_num(np.array([fields[name] for name in COLOURS], np.float64))
    brightest, top = channels.max(initial=0), np.iinfo(kind).max
    if brightest <= 1 and fields["red"].dtype.kind == "f":
        white = 1
    elif brightest <= 255:
        white = 255
    else:
        white = 255 * 256 if top == 255 and not (channels % 256).any() else 65535
    scaled = (channels.clip(0, white) * (top / white)).round().astype(kind)
    return fields | dict(zip(COLOURS, scaled, strict=True))


def with_colours_unpacked(fields: Fields) -> Fields:
    """PCL's four-byte `rgb` or `rgba` as one uint8 field for each channel."""
    result = {}
    for name, values in fields.items():
        packed = name.lower() in _PACKED and _is_scalar(values) and values.itemsize == 4
        if not packed or any(channel in fields or channel in result for channel in COLOURS):
            result[name] = values
            continue
        bits = values.view(np.uint32)
        channels = list(_CHANNEL_SHIFTS)[: 3 if "alpha" in fields else len(name)]
        result |= {c: (bits >> _CHANNEL_SHIFTS[c]).astype(np.uint8) for c in channels}
    return result


def with_colours_packed(fields: Fields) -> Fields:
    """The reverse of `with_colours_unpacked`, for colours in any range."""
    if not has_colours(fields) or any(name in fields for name in _PACKED):
        return fields
    fields = with_colours_as(fields, np.uint8)
    has_alpha = "alpha" in fields and fields["alpha"].dtype == np.uint8
    channels = list(_CHANNEL_SHIFTS)[: 3 + has_alpha]
    bits = np.bitwise_or.reduce(
        [fields[c].astype(np.uint32) << _CHANNEL_SHIFTS[c] for c in channels]
    )
    fields = {name: values for name, values in fields.items() if name not in channels[1:]}
    fields["red"] = bits if has_alpha else bits.view(np.float32)
    return renamed(fields, ["red"], ["rgba" if has_alpha else "rgb"])


def numeric_only(fields: Fields, path: Path) -> Fields:
    """The fields that are numbers, in one or two dimensions and in types that files have."""
    kept = {}
    for name, values in fields.items():
        if values.dtype.kind not in "biuf" or 0 in values.shape[1:]:
            warn_left_out(path, [name])
            continue
        kind = {"b1": "u1", "f2": "f4", "f16": "f8"}.get(values.dtype.str[1:], values.dtype.str[1:])
        width = int(np.prod(values.shape[1:]))
        shape = (len(values),) if width == 1 else (len(values), width)
        kept[name] = values.astype(kind, copy=False).reshape(shape)
    return kept


def one_column_each(fields: Fields) -> list[tuple[str, np.ndarray]]:
    """A field with several values for each point becomes name_0, name_1 and so on."""
    columns = []
    for name, values in fields.items():
        if values.ndim == 1:
            columns.append((name, values))
        else:
            columns += [(f"{name}_{i}", column) for i, column in enumerate(values.T)]
    return columns


def one_word(name: str) -> str:
    """A name that a header can hold."""
    return re.sub(r"\s", "_", "".join(c if c.isprintable() else " " for c in name)) or "unnamed"


def warn_left_out(path: Path, names: Sequence[str]) -> None:
    if names:
        log.warning("%s: this format has no place for %s", path, ", ".join(names))


def _are_normals(triple: np.ndarray) -> bool:
    lengths = np.linalg.norm(triple, axis=1)
    lengths = lengths[lengths > 0]  # zero and NaN mark a normal that could not be found
    return triple.shape[1] == 3 and lengths.size > 0 and bool(np.abs(lengths - 1).max() < 0.02)


def _are_colours(triple: np.ndarray) -> bool:
    return triple.shape[1] == 3 and np.array_equal(triple, triple.round().clip(0, 255))


def _is_scalar(values: np.ndarray) -> bool:
    return values.ndim == 1 and values.dtype.kind in "fiu"
