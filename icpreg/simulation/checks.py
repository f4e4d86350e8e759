"""Checks of the numbers that callers give to the simulator."""

import math
from numbers import Real

from icpreg.errors import InputError


def check_number(name: str, value: object, least: float, most: float = math.inf) -> None:
    if not (isinstance(value, Real) and least <= float(value) <= most and math.isfinite(value)):
        span = f"from {least:g} " + ("up" if most == math.inf else f"to {most:,.10g}")
        raise InputError(f"{name} must be {span}, not {value!r}")
