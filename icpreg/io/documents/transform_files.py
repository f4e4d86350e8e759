"""One transform in a file: rigid, or with a scale."""

import io
import json
import logging
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from icpreg.errors import FileError, InputError
from icpreg.geometry.transforms import as_rigid
from icpreg.io.files import FilePath, FormatError, atomic_write, library_errors, naming

log = logging.getLogger(__name__)

_JSON_KEY = "T_target_source"
_SHAPES = ((4, 4), (3, 4), (1, 16), (1, 12), (16, 1), (12, 1), (16,), (12,), (1, 4, 4))
_LARGEST_FILE = 1024  # bytes that sixteen numbers can take in any of the three forms
_TYPED_DECIMALS = 12  # a person types no more than these, and a fit never gives so few
_NO_SCALE = 1e-12  # a scale this near to 1 is the rounding of a rotation
_LARGEST_SCALE = 1e15


def read_transform(path: FilePath) -> np.ndarray:
    """The 4x4 transform in a file, checked to be rigid but with its digits as written.

    The file holds 4x4 or 3x4 numbers, or 16 or 12 on one line, as text or .npy; or it holds the
    JSON that `icpreg register --json` prints.
    """
    with naming(path), np.errstate(all="ignore"):
        matrix = _matrix(_content(Path(path))[0])
        _check_rigid(matrix)
    return np.vstack([matrix[:3], (0, 0, 0, 1)])


def read_similarity(path: FilePath) -> np.ndarray:
    """The 4x4 that maps the points, from any such file, with any scale multiplied in."""
    with naming(path), np.errstate(all="ignore"):
        numbers, result = _content(Path(path))
        scale = result.get("scale", 1.0)
        if type(scale) not in (int, float) or not 1 / _LARGEST_SCALE < scale < _LARGEST_SCALE:
            raise FormatError(f"its scale must be a number above 0, not {repr(scale)[:40]}")
        matrix = _matrix(numbers) * (scale, scale, scale, 1)
        _check_rigid(split_scale(matrix)[0], "the transform, apart from its scale,")
    if result.get("ok") is False:
        log.warning("%s: this result was doubtful (%.40s)", path, result.get("status"))
    return np.vstack([matrix[:3], (0, 0, 0, 1)])


def split_scale(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """A transform without its scale, and the scale, as a `Registration` holds them."""
    scale = float(np.linalg.norm(matrix[:3, :3]) / np.sqrt(3))
    if abs(scale - 1) < _NO_SCALE or not 1 / _LARGEST_SCALE < scale < _LARGEST_SCALE:
        return matrix, 1.0
    return matrix / (scale, scale, scale, 1), scale


def write_transform(path: FilePath, transform: ArrayLike) -> None:
    """Write four lines of four numbers that read back exactly; or .npy or .json, by suffix."""
    matrix = np.asarray(transform, np.float64)
    if matrix.shape != (4, 4):
        raise InputError(f"a transform must be a 4x4 matrix, not one of shape {matrix.shape}")
    with atomic_write(path) as draft:
        draft.write_bytes(_file_content(matrix, Path(path)))


def is_saved_result(path: Path) -> bool:
    """Whether a file is, byte for byte, a fitted transform as `write_transform` writes it.

    Earlier releases sealed nothing, and this is how their `--save-transform` is recognised.
    """
    try:
        if not path.is_file() or path.stat().st_size > _LARGEST_FILE:
            return False
        with naming(path):
            matrix, _ = _content(path)
            if matrix.shape != (4, 4) or matrix.dtype != np.float64:
                return False
            if _file_content(matrix, path) != path.read_bytes():
                return False
        return any(round(value, _TYPED_DECIMALS) != value for value in matrix.ravel().tolist())
    except (FileError, OSError):
        return False


def _file_content(matrix: np.ndarray, path: Path) -> bytes:
    if path.suffix.lower() == ".npy":
        np.save(stream := io.BytesIO(), matrix)
        return stream.getvalue()
    if path.suffix.lower() == ".json":
        return json.dumps({_JSON_KEY: matrix.tolist()}).encode() + b"\n"
    return b"".join(" ".join(map(repr, row)).encode() + b"\n" for row in matrix.tolist())


def _matrix(numbers: np.ndarray) -> np.ndarray:
    if numbers.size == 0:
        raise FormatError("is empty")
    if numbers.shape not in _SHAPES:
        shape = "x".join(map(str, numbers.shape))
        raise FormatError(f"holds {shape} numbers; a transform is 4x4 or 3x4, or one line")
    if numbers.dtype.kind not in "biuf":
        raise FormatError("the transform must be a 4x4 matrix of numbers")
    return numbers.reshape(-1, 4).astype(np.float64)


def _check_rigid(matrix: np.ndarray, name: str = "the transform") -> None:
    try:
        as_rigid(matrix, name)
    except InputError as error:
        raise FormatError(str(error)) from error


def _content(path: Path) -> tuple[np.ndarray, dict[str, Any]]:
    """The numbers and, of a JSON file, all its keys."""
    # The readers are imported late, because most runs of `register` read no transform.
    from icpreg.io.formats.npy import load_array
    from icpreg.io.text.reading import read_text

    return (load_array(path), {}) if path.suffix.lower() == ".npy" else _parse(read_text(path))


def _parse(text: str) -> tuple[np.ndarray, dict[str, Any]]:
    from icpreg.io.text.tables import parse_table

    if found := re.search(r"^[ \t]*\{", text, re.MULTILINE):
        # Warnings may have been saved above it, by a shell's 2>&1.
        with library_errors("JSON with a matrix of numbers"):
            content = json.JSONDecoder().raw_decode(text, found.end() - 1)[0]
            if _JSON_KEY not in content:
                raise FormatError(f"has no key {_JSON_KEY!r}")
            return np.array(content[_JSON_KEY], np.float64), content
    if bracketed := re.match(r"\s*(?:\w+ ?= ?)?(?:(?:np\.)?array\()?(\[.*\])", text, re.S):
        # As Python, NumPy and MATLAB print a matrix; NumPy may wrap a row over two lines.
        words = re.sub(r"[\[\],;]", " ", bracketed[1]).split()
        text = " ".join(words)
    table = parse_table(text.encode())
    table.require_numbers(range(table.values.shape[1]))
    return table.values, {}
