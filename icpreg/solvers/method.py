"""What an iterative solver supplies to the loop in loops.py."""

from collections.abc import Callable
from typing import Any, NamedTuple

# FA3R, the slowest on thin clouds, gains a bit a step, and float64 has 53 of them.
STEP_LIMIT = 64


class Method(NamedTuple):
    """Inline functions that find argmax tr(RᵀB), starting from the identity.

    The loop has turned B by the warm start and scaled it to a norm near √3. `tolerance` is the
    square root of the arithmetic's precision: a quadratic step that small leaves only rounding.
    """

    begin: Callable[..., Any]
    """(B, tolerance) -> (state, done): set up, and take the first step."""
    advance: Callable[..., Any]
    """(B, state, tolerance) -> (state, done): take another."""
    finish: Callable[..., Any]
    """state -> a quaternion of any length."""
    sure_within: int | None = None
    """Convergence within this many steps proves a single maximum; slower answers are put to the
    certificate. None for a variant whose answers are not checked at all."""
    step_limit: int = STEP_LIMIT
    on_lanes: bool = True
