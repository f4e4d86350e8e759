"""The iterations that led to a registration's pose, without those of the poses that lost."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from icpreg.geometry.transforms import apply
from icpreg.plots.colours import INK
from icpreg.registration.result import Iteration, Registration

_LONGEST_STEP = 3.0  # RMSEs; ICP moves points about as far as their matches lie
_WIDER = 2.0  # an RMSE that grows so much shows a new run, with a wider gate
_SETBACK = 0.5  # a run that was this much nearer to its end before has in fact started anew


def winning_run(
    history: Sequence[Iteration], result: Registration, probes: np.ndarray
) -> list[Iteration]:
    """The coarse run whose pose was chosen, and its fine fit. `probes` are points of the source.

    Iterations do not say which run they belong to, so the runs are traced back by their poses.
    """

    def placed(pose: Iteration | Registration) -> np.ndarray:
        return apply(pose.T_target_source, pose.scale * probes)

    def gap(first: Iteration | Registration, second: Iteration | Registration) -> float:
        return float(np.linalg.norm(placed(first) - placed(second), axis=1).mean())

    measured = (each for each in history if np.isfinite(each.rmse))
    blocks = [list(block) for _, block in groupby(measured, lambda each: each.stage == "final")]
    fits = [k for k, block in enumerate(blocks) if block[0].stage == "final"]
    if fits:  # noise or an unknown scale can make `register` try several times
        best = min(fits, key=lambda k: gap(blocks[k][-1], result))
        coarse, fine = blocks[best - 1] if best else [], blocks[best]
    else:
        coarse, fine = blocks[0] if blocks else [], []
    if not coarse:
        return fine

    gaps = np.array([gap(each, fine[0] if fine else result) for each in coarse])
    first = last = int(gaps.argmin())
    while first:
        earlier, later = coarse[first - 1], coarse[first]
        jumped = gap(earlier, later) > _LONGEST_STEP * max(earlier.rmse, later.rmse)
        restarted = gaps[first - 1] < _SETBACK * gaps[first] and gaps[first] > 0.2 * later.rmse
        widened = later.rmse > _WIDER * earlier.rmse
        if jumped or restarted or widened or earlier.stage != later.stage:
            break
        first -= 1
    return coarse[first : last + 1] + fine


def draw_convergence(axes: Any, run: Sequence[Iteration]) -> None:
    for is_fine, label, fill in ((False, "coarse points", "white"), (True, "fine points", INK)):
        steps = [(k, it.rmse) for k, it in enumerate(run, 1) if (it.stage == "final") == is_fine]
        if steps:
            axes.plot(*zip(*steps, strict=True), "o-", color=INK, mfc=fill, ms=4, lw=1, label=label)
    axes.set(xlabel="iteration", ylabel="RMSE of the matches", xlim=(0, len(run) + 1))
    axes.set_ylim(0, 1.3 * max((each.rmse for each in run), default=0) or 1)
    axes.set_title("Convergence of the winning run" if run else "No iteration found matches")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.yaxis.set_major_formatter("{x:.3g}")
    if run:
        axes.legend(loc="upper right", ncols=2, frameon=False, borderaxespad=0)
