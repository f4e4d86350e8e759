"""Decimal numbers parsed with array operations: twice as fast as NumPy's parser, and as exact.

A number such as -1.2345e1 is the integer 12345 divided by 10³. Where both are exact in a floating
type, the quotient is correctly rounded in it (Clinger 1990). So the text is reduced to integers,
which parse quickly. Python's `float` takes the few numbers that this leaves in doubt.
"""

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


class _Words(NamedTuple):
    """Runs of digits in the text. A number is one word, or two if it has an exponent."""

    starts: np.ndarray
    ends: np.ndarray
    integers: np.ndarray  # the digits, without sign and point
    negative: np.ndarray
    places: np.ndarray  # digits after the point


def parse_decimals(block: bytes, width: int) -> np.ndarray | None:
    """Whole lines of `width` finite numbers as (n, width) float64; None for anything else."""
    text = np.frombuffer(b"\n" + block, np.uint8)
    words = _split(block, text)
    if words is None:
        return None
    powers = -words.places
    if b"e" in block or b"E" in block:
        if (joined := _join_exponents(words, text)) is None:
            return None
        words, powers = joined
    if not _has_rows_of(width, text, words):
        return None
    values, doubtful = _scaled(words.integers, powers)
    if len(doubtful) > _MOST_IN_DOUBT * len(values):
        return None
    values *= 1 - 2 * words.negative.view(np.int8)
    values[doubtful] = [float(block[words.starts[i] - 1 : words.ends[i] - 1]) for i in doubtful]
    return values.reshape(-1, width)


def _split(block: bytes, text: np.ndarray) -> _Words | None:
    digits = block.translate(_DIGITS_APART, b"+-.")
    if b"?" in digits:
        return None
    gap = (text <= _SPACE) | (text > _NINE)
    edges = np.flatnonzero(gap[1:] != gap[:-1]) + 1
    starts, ends = edges[::2].copy(), edges[1::2].copy()
    first = text.take(starts)
    negative = first == _MINUS
    signed = negative | (first == _PLUS)
    points = np.flatnonzero(text == _POINT)
    owners = _owners(points, ends, gap)
    if owners is None or len(block) - len(digits) != len(points) + np.count_nonzero(signed):
        return None
    places = np.zeros(len(ends), np.intp)
    places[owners] = ends[owners] - points - 1
    lengths = ends - starts - signed
    lengths[owners] -= 1
    if not len(starts) or not lengths.all():
        return None
    # Too many digits give the largest integer, which is then in doubt.
    integers = np.fromstring(digits, np.uint64, len(starts), sep=" ")
    return _Words(starts, ends, integers, negative, places)


def _owners(points: np.ndarray, ends: np.ndarray, gap: np.ndarray) -> np.ndarray | slice | None:
    """The word that each decimal point lies in; None if a word has two."""
    if len(points) == len(ends) and (points < ends).all() and (points[1:] > ends[:-1]).all():
        return slice(None)
    marked = np.zeros_like(gap)
    marked[1:] = gap[1:] > gap[:-1]
    marked[points] = True
    owners = np.flatnonzero(~gap.take(np.flatnonzero(marked))) - np.arange(len(points))
    return owners if (owners[1:] > owners[:-1]).all() else None


def _join_exponents(words: _Words, text: np.ndarray) -> tuple[_Words, np.ndarray] | None:
    """One word for each number, and its power of ten."""
    is_exponent = text.take(words.starts - 1) > _NINE
    at = np.flatnonzero(is_exponent)
    if (
        len(at) != np.count_nonzero(text > _NINE)
        or (words.starts[at] != words.ends[at - 1] + 1).any()
        or is_exponent[at - 1].any()
        or words.places[at].any()
        or (text.take(words.ends[at] - 1) == _POINT).any()
    ):
        return None
    exponents = np.minimum(words.integers[at], len(text) + 999).astype(np.intp)
    powers = -words.places
    powers[at - 1] += np.where(words.negative[at], -exponents, exponents)
    words.ends[at - 1] = words.ends[at]
    return _Words(*(column[~is_exponent] for column in words)), powers[~is_exponent]


def _has_rows_of(width: int, text: np.ndarray, words: _Words) -> bool:
    breaks = np.flatnonzero(text == _NEWLINE)
    return (
        len(words.starts) == width * (len(breaks) - 1)
        and bool((words.starts[::width] > breaks[:-1]).all())
        and bool((words.ends[width - 1 :: width] <= breaks[1:]).all())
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
