"""Anderson acceleration of the ICP iteration (Zhang, Yao and Deng, 2021)."""

from collections import deque

import numpy as np

from icpreg.geometry.twists import twist_between, twisted

_HISTORY = 5


class Anderson:
    """Extrapolates from the last few steps. The loop takes back a jump that raises the cost."""

    def __init__(self, start: np.ndarray, radius: float) -> None:
        self._start = start
        self._lengths = np.array((radius,) * 3 + (1.0,) * 3 + (radius,))
        self._history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_HISTORY + 1)

    def forget(self) -> None:
        self._history.clear()

    def extrapolate(self, pose: np.ndarray, stepped: np.ndarray) -> np.ndarray:
        before, after = (twist_between(self._start, each) for each in (pose, stepped))
        self._history.append((after, (after - before) * self._lengths))
        if len(self._history) < 2:
            return stepped
        outputs, residuals = np.diff(np.array(self._history), axis=0).transpose(1, 2, 0)
        mixture = np.linalg.lstsq(residuals, self._history[-1][1], rcond=1e-6)[0]
        jump = after - outputs @ mixture
        jump[6] = np.clip(jump[6], after[6] - 0.1, after[6] + 0.1)
        return twisted(self._start, jump)
