"""Rows of numbers as text, each in the fewest digits that give it back, as Python's `repr` does.

A float stands for every real number that rounds to it. Scaled by a suitable power of ten, that
interval is between one and ten long, so it holds a whole number, and at most one multiple of ten.
The multiple of ten, or else the nearest whole number, is the answer (Giulietti, "The Schubfach
way to render doubles", 2020).
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from icpreg.jit.compile import compiled, inline

_NEWLINE, _PLUS, _MINUS, _POINT, _ZERO, _E = b"\n+-.0e"
_NAN, _INFINITY = tuple(b"nan"), tuple(b"inf")
_DOUBLE, _SINGLE, _SIGNED, _UNSIGNED = range(4)  # how a column's 64-bit words are meant
_WIDEST = 25  # bytes: -1.2345678901234567e-308 and a delimiter
_LEAST_POWER, _MOST_POWER = -292, 324  # of ten, that scale the largest and the least float64
_LOG_2, _LOG_THREE_QUARTERS = math.log10(2), math.log10(0.75)
_LOW_HALF, _HALF = np.uint64(2**32 - 1), np.uint64(32)
_ONE, _TEN = np.uint64(1), np.uint64(10)


class _Powers(NamedTuple):
    """Each power of ten as (high × 2⁶⁴ + low) × 2^(twos - 128), rounded up."""

    high: np.ndarray
    low: np.ndarray
    twos: np.ndarray
    whole: np.ndarray  # 1, 10, 100 and so on, as far as 64 bits go


def spell_rows(columns: Sequence[np.ndarray], delimiter: str) -> bytes:
    """A line for each row of some one-dimensional arrays of integers, float32 or float64."""
    words = np.empty((len(columns[0]), len(columns)), np.uint64)
    kinds = np.empty(len(columns), np.int64)
    for place, values in enumerate(columns):
        kinds[place], words[:, place] = _as_words(values)
    text = np.empty(words.size * _WIDEST, np.uint8)
    return text[: _spell(words, kinds, ord(delimiter), _powers(), text)].tobytes()


def _as_words(values: np.ndarray) -> tuple[int, np.ndarray]:
    if values.dtype.kind == "i":
        return _SIGNED, values.astype(np.int64, copy=False).view(np.uint64)
    if values.dtype.kind != "f":
        return _UNSIGNED, values
    if values.itemsize == 4:
        return _SINGLE, values.astype(np.float32, copy=False).view(np.uint32)
    return _DOUBLE, values.astype(np.float64, copy=False).view(np.uint64)


@cache
def _powers() -> _Powers:
    leading, twos = [], []
    for power in range(_LEAST_POWER, _MOST_POWER + 1):
        above, below = 10 ** max(power, 0), 10 ** max(-power, 0)
        exponent = above.bit_length() if power >= 0 else 1 - below.bit_length()
        above, below = above << max(128 - exponent, 0), below << max(exponent - 128, 0)
        leading.append(divmod(-(-above // below), 2**64))
        twos.append(exponent)
    high, low = np.array(leading, np.uint64).T.copy()
    return _Powers(high, low, np.array(twos, np.int64), _TEN ** np.arange(20, dtype=np.uint64))


@compiled
def _spell(
    words: np.ndarray, kinds: np.ndarray, delimiter: int, powers: _Powers, text: np.ndarray
) -> int:
    at = 0
    for row in range(words.shape[0]):
        for column in range(words.shape[1]):
            word, kind = words[row, column], kinds[column]
            if kind <= _SINGLE:
                fraction_bits, exponent_bits = (52, 11) if kind == _DOUBLE else (23, 8)
                at = _put_float(text, at, int(np.int64(word)), fraction_bits, exponent_bits, powers)
            else:
                if kind == _SIGNED and np.int64(word) < 0:
                    text[at], at, word = _MINUS, at + 1, ~word + _ONE
                at = _put_digits(text, at, word, _length(word, powers))
            text[at], at = delimiter, at + 1
        text[at - 1] = _NEWLINE
    return at


@inline
def _put_float(
    text: np.ndarray, at: int, bits: int, fraction_bits: int, exponent_bits: int, powers: _Powers
) -> int:
    top = (1 << exponent_bits) - 1
    fraction, exponent = bits & ((1 << fraction_bits) - 1), (bits >> fraction_bits) & top
    if (bits >> (fraction_bits + exponent_bits)) & 1 and not (exponent == top and fraction):
        text[at], at = _MINUS, at + 1
    if exponent == top:
        text[at], text[at + 1], text[at + 2] = _NAN if fraction else _INFINITY
        return at + 3
    digits, tens = np.uint64(0), 0
    if exponent or fraction:
        significand = fraction + ((exponent > 0) << fraction_bits)
        twos = max(exponent, 1) - top // 2 - fraction_bits
        digits, tens = _shortest(significand, twos, fraction == 0 and exponent > 1, powers)
    return _put_decimal(text, at, digits, tens, _length(digits, powers))


@inline
def _shortest(
    significand: int, twos: int, lopsided: bool, powers: _Powers
) -> tuple[np.uint64, int]:
    """Digits and a power of ten for significand × 2^twos.

    Below a power of two floats lie twice as close, so its interval is lopsided.
    """
    tens = math.floor(twos * _LOG_2 + lopsided * _LOG_THREE_QUARTERS)
    row, odd = -tens - _LEAST_POWER, significand & 1
    shift = twos + powers.twos[row]
    # In quarters. The ends of the interval round to this float only if it is even.
    least = _scaled((4 * significand - 2 + lopsided) << shift, powers, row) + odd
    exact = _scaled((4 * significand) << shift, powers, row)
    most = _scaled((4 * significand + 2) << shift, powers, row) - odd
    below = exact >> 2
    round_below = below - below % 10
    if below >= 10 and least <= 4 * round_below:
        chosen = round_below
    elif below >= 10 and 4 * (round_below + 10) <= most:
        chosen = round_below + 10
    elif least > 4 * below or 4 * (below + 1) > most:
        chosen = below + (least > 4 * below)
    else:
        chosen = below + ((exact & 3) + (below & 1) > 2)  # the nearer; of a tie, the even one
    digits = np.uint64(chosen)
    while not digits % _TEN:
        digits, tens = digits // _TEN, tens + 1
    return digits, tens


@inline
def _scaled(value: int, powers: _Powers, row: int) -> int:
    """The top 64 bits of value × a power of ten, made odd if they are inexact."""
    factor = np.uint64(value)
    carried = _high_product(factor, powers.low[row])
    middle = factor * powers.high[row] + carried
    top = np.int64(_high_product(factor, powers.high[row])) + (middle < carried)
    return top | (middle > _ONE)


@inline
def _high_product(a: np.uint64, b: np.uint64) -> np.uint64:
    """The upper half of a 128-bit product."""
    a_low, a_high, b_low, b_high = a & _LOW_HALF, a >> _HALF, b & _LOW_HALF, b >> _HALF
    first = a_high * b_low + ((a_low * b_low) >> _HALF)
    second = a_low * b_high + (first & _LOW_HALF)
    return a_high * b_high + (first >> _HALF) + (second >> _HALF)


@inline
def _put_decimal(text: np.ndarray, at: int, digits: np.uint64, tens: int, length: int) -> int:
    whole = length + tens  # digits before the point
    if not -4 < whole <= 16:
        at = _put_with_point(text, at, digits, length, 1) - (length == 1)
        text[at], text[at + 1] = _E, _PLUS if whole > 0 else _MINUS
        exponent = abs(whole - 1)
        return _put_digits(text, at + 2, np.uint64(exponent), 2 + (exponent >= 100))
    if tens < 0:
        return _put_with_point(text, at, digits, max(length, 1 - tens), max(whole, 1))
    for _ in range(tens + 1):
        digits *= _TEN
    return _put_with_point(text, at, digits, whole + 1, whole)


@inline
def _put_with_point(text: np.ndarray, at: int, digits: np.uint64, length: int, whole: int) -> int:
    end = _put_digits(text, at + 1, digits, length)
    for place in range(at, at + whole):
        text[np.uint64(place)] = text[np.uint64(place + 1)]
    text[at + whole] = _POINT
    return end


@inline
def _put_digits(text: np.ndarray, at: int, digits: np.uint64, length: int) -> int:
    """Exactly `length` digits, with zeros in front if need be."""
    for place in range(at + length - 1, at - 1, -1):
        text[np.uint64(place)] = np.uint64(_ZERO) + digits % _TEN
        digits //= _TEN
    return at + length


@inline
def _length(digits: np.uint64, powers: _Powers) -> int:
    length = 16 if digits >= powers.whole[15] else 1  # most doubles have 16 or 17
    while length < 20 and digits >= powers.whole[length]:
        length += 1
    return length
