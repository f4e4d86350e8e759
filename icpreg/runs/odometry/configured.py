"""The odometry's options in a config file."""

from typing import Any

from icpreg.runs.configured import checked_config
from icpreg.runs.odometry.settings import KEYS, Settings


def odometry_config(config: str | None) -> dict[str, Any]:
    return checked_config(config, "odometry", KEYS, Settings.of)
