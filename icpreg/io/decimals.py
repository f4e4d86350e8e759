"""Plain decimal numbers parsed with array operations: faster than NumPy's parser, and as exact.

A number such as -12.345 is the integer 12345 divided by 10³. Where both are exact in float64, the
quotient is correctly rounded (Clinger 1990).
"""

import numpy as np

_LARGEST_EXACT_INTEGER = 2**53
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # those exact in float64
_NEWLINE, _SPACE, _MINUS, _POINT, _ZERO, _NINE = b"\n -.09"
# Numbers such as 1e-05 and nan go to Python one by one. Above this share, NumPy's parser wins.
_MOST_UNUSUAL = 0.15


def parse_decimals(block: bytes, width: int) -> np.ndarray | None:
    """Whole lines of `width` numbers as (n, width) float64; None if they are anything else."""
    text = np.frombuffer(b"\n" + block, np.uint8)
    blank = text <= _SPACE
    edges = np.flatnonzero(blank[1:] != blank[:-1]) + 1
    starts, ends = edges[::2], edges[1::2]
    if not _has_rows_of(width, text, starts, ends):
        return None
    unusual = np.unique(np.searchsorted(ends, np.flatnonzero(text > _NINE), "right"))
    if len(unusual) > _MOST_UNUSUAL * len(starts):
        return None
    if len(unusual):
        text = text.copy()
        for start, end in zip(starts[unusual].tolist(), ends[unusual].tolist(), strict=True):
            text[start:end] = _ZERO
    negative = text[starts] == _MINUS
    digits = text.tobytes().translate(None, b"-.")
    places = _decimal_places(text, ends)
    if places is None or digits.translate(None, b"0123456789 \t\r\n"):
        return None
    if np.count_nonzero(negative) != np.count_nonzero(text == _MINUS):
        return None
    integers = np.fromstring(digits, np.uint64, sep=" ")
    if len(integers) != len(starts) or integers.max() > _LARGEST_EXACT_INTEGER:
        return None
    values = integers / _POWERS_OF_TEN[places]
    values *= 1 - 2 * negative.view(np.int8)
    try:
        values[unusual] = [float(block[starts[i] - 1 : ends[i] - 1]) for i in unusual]
    except ValueError:
        return None
    return values.reshape(-1, width)


def _has_rows_of(width: int, text: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> bool:
    breaks = np.flatnonzero(text == _NEWLINE)
    return (
        len(starts) == width * (len(breaks) - 1)
        and bool((starts[::width] > breaks[:-1]).all())
        and bool((ends[width - 1 :: width] <= breaks[1:]).all())
    )


def _decimal_places(text: np.ndarray, ends: np.ndarray) -> np.ndarray | None:
    """How many digits follow each number's point; None if one has two points or too many."""
    points = np.flatnonzero(text == _POINT)
    if len(points) == len(ends) and (points < ends).all() and (points[1:] > ends[:-1]).all():
        places = ends - points - 1
    else:
        is_end = np.zeros(len(text), bool)
        is_end[ends] = is_end[points] = True
        marks = np.flatnonzero(is_end)
        at = np.flatnonzero(text[marks] == _POINT)
        if (np.diff(at) == 1).any():
            return None
        places = np.zeros(len(ends), np.intp)
        places[at - np.arange(len(at))] = marks[at + 1] - points - 1
    return places if places.max() < len(_POWERS_OF_TEN) else None
