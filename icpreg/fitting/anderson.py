"""Anderson acceleration of the ICP iteration (Zhang, Yao and Deng, 2021)."""

from collections import deque

import numpy as np

from icpreg.geometry.twists import twist_between, twisted

_HISTORY = 5


class Anderson:
    """Extrapolates from the last few steps, and takes back a jump that raises the cost."""

    def __init__(self, start: np.ndarray, radius: float) -> None:
        self._start = start
        self._lengths = np.array((radius,) * 3 + (1.0,) * 3 + (radius,))
        self._history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_HISTORY + 1)
        self._before_jump: tuple[np.ndarray, float] | None = None

    def take_back(self, cost: float) -> np.ndarray | None:
        """The plain step's pose, if the last jump did not lower the cost."""
        before, self._before_jump = self._before_jump, None
        if before is None or cost < before[1]:
            return None
        self._history.clear()
        return before[0]

    def extrapolate(self, pose: np.ndarray, stepped: np.ndarray, cost: float) -> np.ndarray:
        """Where to go instead of `stepped`. `cost` is that of `pose`."""
        before, after = (twist_between(self._start, each) for each in (pose, stepped))
        self._history.append((after, (after - before) * self._lengths))
        if len(self._history) < 2:
            return stepped
        outputs, residuals = np.diff(np.array(self._history), axis=0).transpose(1, 2, 0)
        mixture = np.linalg.lstsq(residuals, self._history[-1][1], rcond=1e-6)[0]
        jump = after - outputs @ mixture
        jump[6] = np.clip(jump[6], after[6] - 0.1, after[6] + 0.1)
        self._before_jump = stepped, cost
        return twisted(self._start, jump)
