"""Decimal numbers parsed with array operations: faster than NumPy's own parser, and as exact.

A number such as -1.2345e1 is the integer 12345 divided by 10³. Where both are exact in a floating
type, the quotient is correctly rounded in it (Clinger 1990). So the text is reduced to integers,
which parse quickly. Python's `float` takes the few numbers that this leaves in doubt.
"""

import re
from typing import NamedTuple

import numpy as np

_NEWLINE, _SPACE, _PLUS, _MINUS, _POINT, _NINE = b"\n +-.9"
_DIGITS_APART = bytes(
    c if c in b"0123456789" else _SPACE if c in b" \t\r\neE" else ord("?") for c in range(256)
)
# The powers of ten that are exact in float64, and those exact with a 64-bit significand.
_POWERS = np.array([float(10**power) for power in range(23)])
_LONG_POWERS = np.cumprod([1, *[10] * 27], dtype=np.longdouble)
_HAS_LONG_DOUBLE = np.finfo(np.longdouble).nmant >= 63  # not on Windows or Apple silicon
# With more than this share of the numbers left to Python, NumPy's parser is faster.
_MOST_IN_DOUBT = 0.1
_STRAY = re.compile(rb"(?<=\s)-?\d(\.\d+)?e[-+]\d+(?=\s)")
_LONGEST_STRAY = 16  # bytes on each side of the e
_MOST_STRAYS = 100  # in a block; beyond this the pass over every number is cheaper


class _Numbers(NamedTuple):
    """Where each number lies in the text, and its parts."""

    starts: np.ndarray
    ends: np.ndarray
    negative: np.ndarray
    integers: np.ndarray  # the digits, without sign and point
    powers: np.ndarray  # of ten


def parse_decimals(block: bytes, width: int) -> np.ndarray | None:
    """Whole lines of `width` finite numbers as (n, width) float64; None for anything else."""
    plain, set_aside = _without_stray_exponents(block)
    text = np.frombuffer(plain, np.uint8)
    numbers = _split(plain, text)
    if numbers is not None and (b"e" in plain or b"E" in plain):
        numbers = _with_exponents_joined(numbers, text)
    if numbers is None or not _has_rows_of(width, text, numbers):
        return None
    values, doubtful = _scaled(numbers.integers, numbers.powers)
    if len(doubtful) > _MOST_IN_DOUBT * len(values):
        return None
    values *= 1 - 2 * numbers.negative.view(np.int8)
    for i in doubtful:
        values[i] = float(text[numbers.starts[i] : numbers.ends[i]].tobytes())
    values[np.searchsorted(numbers.starts, list(set_aside))] = list(set_aside.values())
    return values.reshape(-1, width)


def _without_stray_exponents(block: bytes) -> tuple[bytes, dict[int, float]]:
    """The block after a line break, with its few numbers such as 1e-05 zeroed and set aside.

    C's %g writes one here and there, and joining exponents costs a pass over every number.
    """
    padded = bytearray(b"\n" + block)
    set_aside: dict[int, float] = {}
    at = 0
    while (at := padded.find(b"e", at)) > 0:
        word = _STRAY.search(padded, max(at - _LONGEST_STRAY, 0), at + _LONGEST_STRAY)
        if word is None or not word.start() < at < word.end() or len(set_aside) == _MOST_STRAYS:
            return b"\n" + block, {}
        set_aside[word.start()] = float(word[0])
        padded[word.start() : word.end()] = b"0.".ljust(len(word[0]), b"0")
    return bytes(padded), set_aside


def _split(block: bytes, text: np.ndarray) -> _Numbers | None:
    """The numbers, with each exponent still a number of its own."""
    digits = block.translate(_DIGITS_APART, b"+-.")
    if b"?" in digits:
        return None
    gap = (text <= _SPACE) | (text > _NINE)
    edges = np.flatnonzero(gap[1:] != gap[:-1])
    starts, ends = edges[::2] + 1, edges[1::2] + 1
    first = text.take(starts)
    negative = first == _MINUS
    signed = negative | (first == _PLUS)
    points = np.flatnonzero(text == _POINT)
    owners = _owners(points, starts, ends, text)
    if owners is None or len(block) - len(digits) != len(points) + np.count_nonzero(signed):
        return None
    powers = np.zeros(len(ends), np.intp)
    powers[owners] = points + 1 - ends[owners]
    is_digit = np.frombuffer(digits, np.uint8) > _SPACE
    if (
        not 0 < len(starts) == np.count_nonzero(is_digit[:-1] > is_digit[1:])
    ):  # a lone sign or point
        return None
    # Too many digits give the largest integer, which is then in doubt.
    integers = np.fromstring(digits, np.uint64, len(starts), sep=" ")
    return _Numbers(starts, ends, negative, integers, powers)


def _owners(
    points: np.ndarray, starts: np.ndarray, ends: np.ndarray, text: np.ndarray
) -> np.ndarray | slice | None:
    """The number that each decimal point lies in; None if one has two."""
    if len(ends) % max(len(points), 1) == 0 and len(points):
        # Every number has a point, or every second one where the others are exponents.
        regular = slice(None, None, len(ends) // len(points))
        if (starts[regular] <= points).all() and (points < ends[regular]).all():
            return regular
    marked = text == _POINT
    marked[ends] = True
    owners = np.flatnonzero(text.take(np.flatnonzero(marked)) == _POINT) - np.arange(len(points))
    return owners if (owners[1:] > owners[:-1]).all() else None


def _with_exponents_joined(words: _Numbers, text: np.ndarray) -> _Numbers | None:
    is_exponent = text.take(words.starts - 1) > _NINE
    at = np.flatnonzero(is_exponent)
    ends = words.ends.take(at)
    if (
        len(at) != np.count_nonzero(text > _NINE)
        or (words.starts.take(at) != words.ends.take(at - 1) + 1).any()
        or (is_exponent[1:] & is_exponent[:-1]).any()
        or words.powers.take(at).any()
        or (text.take(ends - 1) == _POINT).any()
    ):
        return None
    exponents = np.minimum(words.integers.take(at), 2**30).astype(np.intp)
    words.powers[at - 1] += exponents * (1 - 2 * words.negative.take(at).view(np.int8))
    words.ends[at - 1] = ends
    kept = np.flatnonzero(~is_exponent)
    return _Numbers(*(column.take(kept) for column in words))


def _has_rows_of(width: int, text: np.ndarray, numbers: _Numbers) -> bool:
    breaks = np.flatnonzero(text == _NEWLINE)
    return (
        len(numbers.starts) == width * (len(breaks) - 1)
        and bool((numbers.starts[::width] > breaks[:-1]).all())
        and bool((numbers.ends[width - 1 :: width] <= breaks[1:]).all())
    )


def _scaled(integers: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """integers × 10^powers, and the places where that may not be correctly rounded."""
    values = _times_ten_to(integers, powers, _POWERS)
    hard = np.flatnonzero((integers > 2**53) | (np.abs(powers) >= len(_POWERS)))
    if not len(hard) or not _HAS_LONG_DOUBLE:
        return values, hard
    integers, powers = integers[hard], powers[hard]
    long = _times_ten_to(integers, powers, _LONG_POWERS)
    values[hard] = nearest = long.astype(np.float64)
    # Rounding twice can err only where the first rounding lands halfway between two float64s.
    step = 2 * (long - nearest).astype(np.float64)
    halfway = (step != 0) & ((nearest + step) - nearest == step)
    too_long = (integers == np.iinfo(np.uint64).max) | (np.abs(powers) >= len(_LONG_POWERS))
    return values, hard[halfway | too_long]


def _times_ten_to(integers: np.ndarray, powers: np.ndarray, table: np.ndarray) -> np.ndarray:
    values = integers.astype(table.dtype) / table.take(-powers, mode="clip")
    return values * table.take(powers, mode="clip") if powers.max() > 0 else values
