"""One rigid transform in a file."""

import io
import json
import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from icpreg.errors import FileError, InputError
from icpreg.geometry.transforms import as_rigid
from icpreg.io.files import FilePath, FormatError, atomic_write, library_errors, naming
from icpreg.io.formats.npy import load_array
from icpreg.io.text.reading import read_text
from icpreg.io.text.tables import parse_table

_JSON_KEY = "T_target_source"
_SHAPES = ((4, 4), (3, 4), (1, 16), (1, 12), (16, 1), (12, 1), (16,), (12,), (1, 4, 4))
_LARGEST_FILE = 1024  # bytes that sixteen numbers can take in any of the three forms
_TYPED_DECIMALS = 12  # a person types no more than these, and a fit never gives so few


def read_transform(path: FilePath) -> np.ndarray:
    """The 4x4 transform in a file, checked to be rigid but with its digits as written.

    The file holds 4x4 or 3x4 numbers, or 16 or 12 on one line, as text or .npy; or it holds the
    JSON that `icpreg register --json` prints.
    """
    with naming(path), np.errstate(all="ignore"):
        numbers = _numbers(Path(path))
        if numbers.size == 0:
            raise FormatError("is empty")
        if numbers.shape not in _SHAPES:
            shape = "x".join(map(str, numbers.shape))
            raise FormatError(f"holds {shape} numbers; a transform is 4x4 or 3x4, or one line")
        rows = numbers.reshape(-1, 4)
        try:
            as_rigid(rows, "the transform")
        except InputError as error:
            raise FormatError(str(error)) from error
    return np.vstack([rows[:3].astype(np.float64), (0, 0, 0, 1)])


def write_transform(path: FilePath, transform: ArrayLike) -> None:
    """Write four lines of four numbers that read back exactly; or .npy or .json, by suffix."""
    matrix = np.asarray(transform, np.float64)
    if matrix.shape != (4, 4):
        raise InputError(f"a transform must be a 4x4 matrix, not one of shape {matrix.shape}")
    with atomic_write(path) as draft:
        draft.write_bytes(_spelt(matrix, Path(path)))


def is_saved_result(path: Path) -> bool:
    """Whether a file is, byte for byte, a fitted transform as `write_transform` writes it.

    Earlier releases sealed nothing, and this is how their `--save-transform` is recognised.
    """
    try:
        if not path.is_file() or path.stat().st_size > _LARGEST_FILE:
            return False
        with naming(path):
            matrix = _numbers(path)
            if matrix.shape != (4, 4) or matrix.dtype != np.float64:
                return False
            if _spelt(matrix, path) != path.read_bytes():
                return False
        return any(round(value, _TYPED_DECIMALS) != value for value in matrix.ravel().tolist())
    except (FileError, OSError):
        return False


def _spelt(matrix: np.ndarray, path: Path) -> bytes:
    if path.suffix.lower() == ".npy":
        np.save(stream := io.BytesIO(), matrix)
        return stream.getvalue()
    if path.suffix.lower() == ".json":
        return json.dumps({_JSON_KEY: matrix.tolist()}).encode() + b"\n"
    return b"".join(" ".join(map(repr, row)).encode() + b"\n" for row in matrix.tolist())


def _numbers(path: Path) -> np.ndarray:
    return load_array(path) if path.suffix.lower() == ".npy" else _parse(read_text(path))


def _parse(text: str) -> np.ndarray:
    if found := re.search(r"^[ \t]*\{", text, re.MULTILINE):
        # Warnings may have been saved above it, by a shell's 2>&1.
        with library_errors("JSON with a matrix of numbers"):
            content = json.JSONDecoder().raw_decode(text, found.end() - 1)[0]
            if _JSON_KEY not in content:
                raise FormatError(f"has no key {_JSON_KEY!r}")
            return np.array(content[_JSON_KEY], np.float64)
    if bracketed := re.match(r"\s*(?:\w+ ?= ?)?(?:(?:np\.)?array\()?(\[.*\])", text, re.S):
        # As Python, NumPy and MATLAB print a matrix; NumPy may wrap a row over two lines.
        words = re.sub(r"[\[\],;]", " ", bracketed[1]).split()
        text = " ".join(words)
    table = parse_table(text.encode())
    table.require_numbers(range(table.values.shape[1]))
    return table.values
