"""Decimal numbers, parsed several times as fast as NumPy's parser does and as exactly.

A number such as -1.2345e1 is the integer 12345 divided by 10³. Where both are exact in a floating
type, the quotient is correctly rounded in it (Clinger 1990). Compiled code reduces the text to such
integers, and Python's `float` takes the few numbers that this leaves in doubt.
"""

from typing import NamedTuple

import numpy as np

from icpreg.jit.compile import compiled, inline

_TAB, _NEWLINE, _RETURN, _SPACE, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _E = b"\t\n\r +-.09e"
_LOWER_CASE = 32  # the bit that makes E into e
_TOO_LONG = np.uint64(2**64 - 1)  # stands for more digits than fit
_LONGEST = np.uint64(10**18)  # one more digit always fits below this
# The powers of ten that are exact in float64, and those exact with a 64-bit significand.
_POWERS = np.array([float(10**power) for power in range(23)])
_LONG_POWERS = np.cumprod([1, *[10] * 27], dtype=np.longdouble)
_HAS_LONG_DOUBLE = np.finfo(np.longdouble).nmant >= 63  # not on Windows or Apple silicon
# With more than this share of the numbers left to Python, NumPy's parser is faster.
_MOST_IN_DOUBT = 0.1


class _Numbers(NamedTuple):
    """Where each number lies in the text, and its parts."""

    starts: np.ndarray
    ends: np.ndarray
    signs: np.ndarray
    powers: np.ndarray  # of ten
    integers: np.ndarray  # the digits, without sign and point


def parse_decimals(block: bytes, width: int) -> np.ndarray | None:
    """Whole lines of `width` finite numbers as (n, width) float64; None for anything else."""
    most = len(block) // 2
    room = _Numbers(*(np.empty(most, kind) for kind in (*[np.int32] * 4, np.uint64)))
    count = _split(np.frombuffer(block, np.uint8), width, room) if block.endswith(b"\n") else 0
    if count == 0:
        return None
    numbers = _Numbers(*(column[:count] for column in room))
    values, doubtful = _scaled(numbers.integers, numbers.powers)
    if len(doubtful) > _MOST_IN_DOUBT * count:
        return None
    values *= numbers.signs
    for i in doubtful:
        values[i] = float(block[numbers.starts[i] : numbers.ends[i]])
    return values.reshape(-1, width)


@compiled
def _split(text: np.ndarray, width: int, numbers: _Numbers) -> int:
    """The count of numbers; 0 for any other text. The final line break ends every scan."""
    at = count = row_start = 0
    while at < text.shape[0]:
        if text[at] == _NEWLINE:
            if count - row_start != width:
                return 0
            row_start = count
        if _is_gap(text[at]):
            at += 1
            continue
        end = _read_number(text, at, numbers, count)
        if end < 0 or not _is_gap(text[end]):
            return 0
        at, count = end, count + 1
    return count


@inline
def _read_number(text: np.ndarray, start: int, numbers: _Numbers, row: int) -> int:
    """Store the number that starts here and return its end; -1 if there is none."""
    sign, first = _read_sign(text, start)
    integer, at = _read_digits(text, first, np.uint64(0))
    digits, power = at - first, 0
    if text[at] == _POINT:
        integer, end = _read_digits(text, at + 1, integer)
        digits, power, at = digits + end - at - 1, at + 1 - end, end
    if digits == 0:
        return -1
    if text[at] | _LOWER_CASE == _E:
        direction, first = _read_sign(text, at + 1)
        exponent, at = _read_digits(text, first, np.uint64(0))
        if at == first:
            return -1
        power += direction * int(np.int64(min(exponent, np.uint64(2**30))))
    if row == numbers.starts.shape[0]:
        return -1
    numbers.starts[row], numbers.ends[row], numbers.signs[row] = start, at, sign
    numbers.powers[row], numbers.integers[row] = power, integer
    return at


@inline
def _read_sign(text: np.ndarray, at: int) -> tuple[int, int]:
    return 1 - 2 * (text[at] == _MINUS), at + ((text[at] == _MINUS) | (text[at] == _PLUS))


@inline
def _read_digits(text: np.ndarray, at: int, integer: np.uint64) -> tuple[np.uint64, int]:
    while _ZERO <= text[np.uint64(at)] <= _NINE:
        longer = integer * np.uint64(10) + np.uint64(text[np.uint64(at)] - _ZERO)
        integer, at = longer if integer < _LONGEST else _TOO_LONG, at + 1
    return integer, at


@inline
def _is_gap(byte: int) -> bool:
    return (byte == _SPACE) | (byte == _NEWLINE) | (byte == _RETURN) | (byte == _TAB)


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
    too_long = (integers == _TOO_LONG) | (np.abs(powers) >= len(_LONG_POWERS))
    return values, hard[halfway | too_long]


def _times_ten_to(integers: np.ndarray, powers: np.ndarray, table: np.ndarray) -> np.ndarray:
    values = integers.astype(table.dtype) / table.take(-powers, mode="clip")
    return values * table.take(powers, mode="clip") if powers.max() > 0 else values
