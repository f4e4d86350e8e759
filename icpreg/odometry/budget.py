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

    def left_to_search_everywhere(self) -> float:
        """0 if it is too little to prepare that search, which takes as long as all before it."""
        left = self.left_to_search()
        return left if left > clock.now() - self.began else 0.0
