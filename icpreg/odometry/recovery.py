"""After a loss: looking for the old map, while a new one stands by to take its place."""

import math
from dataclasses import dataclass, field

import numpy as np

from icpreg.odometry import limits, verdict
from icpreg.odometry.track import Outcome, Reading, Track


@dataclass
class Tracks:
    current: Track
    standby: Track | None = None  # begun since the current track was lost
    former: Track | None = None  # the one before the last restart
    restarted_at: np.ndarray = field(default_factory=lambda: np.zeros(3))
    restarts: int = 0

    def follow(self, reading: Reading) -> Outcome:
        # Searching a whole map is slow, so that is for the first lost scan and the last chance.
        last_chance = self.standby is not None and self.standby.fits == limits.PATIENCE - 1
        everywhere = last_chance or not self.current.lost
        outcome = self.current.follow(reading, everywhere)
        outcome = self._follow_former(reading, outcome, everywhere)
        if outcome.verdict is verdict.LOST:
            return self._follow_standby(reading)
        if outcome.fit is not None:
            self.standby = None
        elif self.standby is not None:
            return self.standby.coast(reading, outcome.verdict)
        return outcome

    def _follow_former(self, reading: Reading, outcome: Outcome, everywhere: bool) -> Outcome:
        """A covered sensor maps its cover, so the old map is tried until the sensor has moved."""
        moved = math.dist(self.current.predictor.fitted[:3, 3], self.restarted_at)
        if self.former is None or moved > limits.COARSE_SIDE * self.former.mapper.voxel:
            self.former = None
        elif outcome.verdict is not verdict.LOST:
            self.former.coast(reading, verdict.LOST)
        elif (found := self.former.follow(reading, everywhere)).fit is not None:
            self.current, self.former = self.former, None
            return found._replace(verdict=verdict.FOUND_AGAIN)
        return outcome

    def _follow_standby(self, reading: Reading) -> Outcome:
        before = self.standby or self.current
        outcome = self.standby.follow(reading, False) if self.standby else None
        if self.standby is None or outcome is None or outcome.fit is None:
            self.standby = Track.with_no_map(before.preparer.options, before.predictor.afresh())
            outcome = self.standby.follow(reading, False)
        if self.standby.fits < limits.PATIENCE:
            return Outcome(outcome.pose, verdict.LOST)
        self.former, self.restarted_at = self.former or self.current, outcome.pose[:3, 3]
        self.current, self.standby, self.restarts = self.standby, None, self.restarts + 1
        return Outcome(outcome.pose, verdict.RESTARTED)
