"""Everything that decides the poses of an odometry run."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from icpreg.errors import InputError, check_whole, unknown_name
from icpreg.io.formats.delimited.columns import column_choice
from icpreg.odometry.options import OdometryOptions
from icpreg.workers.earlier_results import stored_options


@dataclass(frozen=True)
class Settings:
    """The odometry's own options, and those that choose its scans and switch on loop closure."""

    odometry: OdometryOptions
    start: int = 0
    stop: int | None = None
    stride: int = 1
    elevation_correction: bool | None = None
    topic: str | None = None
    columns: Sequence[str] | None = None
    prior: str | None = None  # the absolute path of a trajectory
    loops: bool = False

    def __post_init__(self) -> None:
        check_whole("start", self.start, 0)
        check_whole("stride", self.stride, 1)
        if self.stop is not None:
            check_whole("stop", self.stop, self.start + 1)
        if not isinstance(self.elevation_correction, bool | None):
            raise InputError("elevation_correction must be true or false")
        if not isinstance(self.loops, bool):
            raise InputError("loops must be true or false")
        if not isinstance(self.topic, str | None):
            raise InputError(f"topic must be a name, not {self.topic!r}")
        object.__setattr__(self, "columns", list(column_choice(self.columns) or ()) or None)
        if self.prior is not None:
            if not isinstance(self.prior, str | os.PathLike):
                raise InputError(
                    f"prior must be a trajectory's file, not {type(self.prior).__name__}"
                )
            object.__setattr__(self, "prior", str(Path(self.prior).absolute()))

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        for name in options.keys() - set(KEYS):
            raise unknown_name("option", name, KEYS)
        odometry = OdometryOptions(**{k: v for k, v in options.items() if k not in _OWN_KEYS})
        return cls(odometry, **{k: v for k, v in options.items() if k in _OWN_KEYS})

    def select(self, frames: Sequence[int]) -> list[int]:
        """Every `stride`th of the frames from `start` to before `stop`."""
        inside = [f for f in frames if f >= self.start and (self.stop is None or f < self.stop)]
        return inside[:: self.stride]

    def as_dict(self) -> dict[str, Any]:
        keys = [key for key in _OWN_KEYS if key != "loops" or self.loops]
        return stored_options(self.odometry) | {key: getattr(self, key) for key in keys}


_OWN_KEYS = [field.name for field in fields(Settings)[1:]]
KEYS = [field.name for field in fields(OdometryOptions)] + _OWN_KEYS
