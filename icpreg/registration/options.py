"""The options of `register` and `icp`. They mean the same in Python, as flags and in TOML."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from icpreg.cloud.arrays import LARGEST_COORDINATE
from icpreg.cloud.texture import check_texture
from icpreg.errors import InputError, check_whole, unknown_name
from icpreg.fitting.moments import METRICS
from icpreg.fitting.robust import KERNELS
from icpreg.geometry.motion_space import MOTIONS
from icpreg.geometry.transforms import as_rigid
from icpreg.jit.threads import thread_count
from icpreg.solvers.registry import DEFAULT_SOLVER, SOLVER_NAMES, get_solver

STARTS = ("auto", "identity", "global", "centroid")

_Options = TypeVar("_Options", bound="LoopOptions")


def _as_float(value: Real) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.nan


@dataclass(frozen=True, kw_only=True)
class LoopOptions:
    """What pairs and odometry share."""

    solver: str = DEFAULT_SOLVER
    metric: str = "gicp"
    kernel: str = "geman-mcclure"
    voxel_size: float | None = None
    max_iterations: int = 100
    time_budget: float | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        self._check_name("solver", SOLVER_NAMES)
        get_solver(self.solver)  # defines its loop, so that a first run compiles it with the rest
        self._check_name("metric", METRICS)
        self._check_name("kernel", KERNELS)
        self._check_number("voxel_size", "above 0", lambda size: 1e-15 < size < 1e15)
        check_whole("max_iterations", self.max_iterations, 1)
        self._check_number("time_budget", "above 0", lambda seconds: seconds > 0)
        thread_count(self.threads)

    @classmethod
    def from_mapping(cls: type[_Options], options: Mapping[str, Any]) -> _Options:
        """As the constructor, but a misspelt option gets a suggestion."""
        known = [field.name for field in fields(cls)]
        for name in options:
            if name not in known:
                raise unknown_name("option", name, known)
        return cls(**options)

    def _check_name(self, option: str, known: Iterable[str]) -> None:
        value = getattr(self, option)
        if not isinstance(value, str) or value not in known:
            raise unknown_name(option, value, known)

    def _check_number(self, option: str, wanted: str, holds: Callable[[float], bool]) -> None:
        value = getattr(self, option)
        if value is None and getattr(type(self), option) is None:
            return
        if isinstance(value, bool) or not isinstance(value, Real) or not holds(_as_float(value)):
            raise InputError(f"{option} must be a number {wanted}, not {value!r}")
        object.__setattr__(self, option, _as_float(value))

    def _check_switch(self, option: str) -> None:
        value = getattr(self, option)
        if not isinstance(value, bool | np.bool_) and value is not getattr(type(self), option):
            raise InputError(f"{option} must be true or false, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class RegisterOptions(LoopOptions):
    """None means chosen from the data. docs/register-two-scans.md describes each."""

    init: Any = "auto"
    max_distance: float | None = None
    kernel_scale: float | None = None
    trim: float = 0.0
    tolerance: float | None = None
    accelerate: bool | None = None
    motion: str = "rigid"
    estimate_scale: bool = False
    seed: int = 0
    source_viewpoint: Any = None
    target_viewpoint: Any = None
    texture: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.init is None:
            object.__setattr__(self, "init", "auto")
        if isinstance(self.init, str):
            self._check_name("init", STARTS)
        else:
            as_rigid(self.init, "init")
        self._check_name("motion", MOTIONS)
        self._check_number("max_distance", "above 0", lambda distance: distance > 0)
        self._check_number("kernel_scale", "above 0", lambda scale: 1e-15 < scale < 1e15)
        self._check_number("trim", "from 0 to below 1", lambda share: 0 <= share < 1)
        self._check_number("tolerance", "from 0 up", lambda tolerance: tolerance >= 0)
        self._check_switch("accelerate")
        self._check_switch("estimate_scale")
        check_whole("seed", self.seed, 0)
        object.__setattr__(self, "texture", check_texture(self.texture))
        for option in ("source_viewpoint", "target_viewpoint"):
            object.__setattr__(self, option, check_place(option, getattr(self, option)))


def check_place(option: str, value: Any) -> tuple[float, ...] | None:
    """Three finite numbers, or a text that holds them, such as "1.5,0,2"."""
    if value is None:
        return None
    try:
        parts = value.replace(",", " ").split() if isinstance(value, str) else value
        place = np.array(parts, np.float64)
    except (TypeError, ValueError, OverflowError):
        place = np.empty(0)
    if place.shape != (3,) or not (np.abs(place) < LARGEST_COORDINATE).all():
        raise InputError(f"{option} must be three numbers, x, y and z, not {value!r}")
    return tuple(place.tolist())
