"""Sharing out the time that one update may take."""

import math
from typing import NamedTuple

from icpreg.jit import clock
from icpreg.odometry import limits


class Budget(NamedTuple):
    began: float = 0.0
    seconds: float = math.inf

    @classmethod
    def from_now(cls, seconds: float | None) -> "Budget":
        return cls(clock.now(), seconds or math.inf)

    @property
    def fit_deadline(self) -> float:
        return self.began + limits.FIT_TIME * self.seconds

    def left_to_search(self) -> float:
        return self.began + limits.SEARCH_TIME * self.seconds - clock.now()

    def allows_global_search(self) -> bool:
        """Just preparing one takes about as long as all that went before."""
        return self.left_to_search() > clock.now() - self.began
