"""Sharing out the time that one update may take."""

import math
from typing import NamedTuple

from icpreg.jit import clock

# Shares of the budget. The search ends early, so that a lost sensor has time to start a new map.
# What is left after the fit goes to adding the scan, which cannot be cut short.
_SEARCH, _FIT = 0.45, 0.7


class Budget(NamedTuple):
    began: float = 0.0
    seconds: float = math.inf

    @classmethod
    def from_now(cls, seconds: float | None) -> "Budget":
        return cls(clock.now(), seconds or math.inf)

    @property
    def fit_deadline(self) -> float:
        return self.began + _FIT * self.seconds

    def left_to_search(self) -> float:
        return self.began + _SEARCH * self.seconds - clock.now()

    def allows_global_search(self) -> bool:
        """Just preparing one takes about as long as all that went before."""
        return self.left_to_search() > clock.now() - self.began
