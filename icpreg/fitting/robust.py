"""Robust kernels, as a weight and a cost for each squared residual."""

from icpreg.jit.compile import inline
from icpreg.jit.lanes import Lanes, like, log, maximum, minimum, sqrt

KERNELS = ("none", "huber", "cauchy", "geman-mcclure", "tukey")
_NONE, _HUBER, _CAUCHY, _GEMAN_MCCLURE, _TUKEY = range(len(KERNELS))


@inline
def weight_and_cost(kernel: int, squared_scale: float, squared: Lanes) -> tuple[Lanes, Lanes]:
    """The cost is r² near zero, and the weight is its derivative by r²."""
    if kernel == _NONE:
        return like(squared, 1), squared
    ratio = squared * (1 / squared_scale)
    if kernel == _GEMAN_MCCLURE:
        root = 1 / (1 + ratio)
        return root * root, squared * root
    if kernel == _HUBER:
        weight = minimum(1 / sqrt(ratio), 1)
        return weight, squared * weight * (2 - weight)
    if kernel == _CAUCHY:
        return 1 / (1 + ratio), squared_scale * log(1 + ratio)
    inside = maximum(1 - ratio, 0)
    return inside * inside, squared_scale / 3 * (1 - inside * inside * inside)
