"""The options of `Odometry`. They mean the same in Python, as flags and in TOML."""

import math
from dataclasses import dataclass

from icpreg.errors import InputError
from icpreg.registration.options import LoopOptions


@dataclass(frozen=True, kw_only=True)
class OdometryOptions(LoopOptions):
    """None means chosen from the data. docs/track-a-sensor.md describes each."""

    metric: str = "plane"
    min_range: float | None = None
    max_range: float | None = None
    deskew: bool = True
    scan_to_scan: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_number("min_range", "from 0 up", lambda distance: 0 <= distance < math.inf)
        self._check_number("max_range", "above 0", lambda distance: 0 < distance < math.inf)
        if (self.min_range or 0) >= (self.max_range or math.inf):
            raise InputError("min_range must be less than max_range")
        self._check_switch("deskew")
        self._check_switch("scan_to_scan")
