"""A trajectory from above, beside its truth, and the error along it."""

from typing import Any

import numpy as np

from icpreg.evaluation.scores import Scores, aligned_positions
from icpreg.evaluation.trajectory import path_lengths
from icpreg.io.files import FilePath
from icpreg.plots.figures import BLUE, GREEN, GREY, ORANGE, titled_figure

_ALIGNED = {"none": "not aligned", "origin": "aligned at the first pose"}


def plot_trajectory(
    path: FilePath,
    title: str,
    estimate: np.ndarray,
    truth: np.ndarray | None = None,
    scores: Scores | None = None,
    doubtful: np.ndarray | None = None,
    up: int | None = None,
    loops: np.ndarray | None = None,
) -> None:
    """Draw (n, 4, 4) poses, paired with true poses if there are any. Needs no display.

    `doubtful` marks poses, and `loops` holds the numbers of two poses for each loop. `up` is the
    vertical axis; else the one with the least movement.
    """
    with titled_figure(path, title, (7, 6) if truth is None else (12, 5.4)) as figure:
        if truth is None or scores is None:
            _draw_from_above(figure.subplots(), estimate[:, :3, 3], None, doubtful, up, loops)
        else:
            positions = aligned_positions(estimate, truth, scores.align)[0]
            above, along = figure.subplots(1, 2)
            _draw_from_above(above, positions, truth[:, :3, 3], doubtful, up, loops)
            _draw_errors(along, positions, truth, scores)


def _draw_from_above(
    axes: Any,
    positions: np.ndarray,
    true: np.ndarray | None,
    doubtful: np.ndarray | None,
    up: int | None,
    loops: np.ndarray | None,
) -> None:
    if up is None:
        up = 2 - int(np.ptp(positions if true is None else true, axis=0)[::-1].argmin())
    # A camera's y axis points down, so x and z are also a view from above.
    plane = [axis for axis in range(3) if axis != up]
    if true is not None:
        axes.plot(*true[:, plane].T, color=GREY, linewidth=3.5, alpha=0.7, label="truth")
    axes.plot(*positions[:, plane].T, color=BLUE, linewidth=1.2, label="estimate")
    axes.plot(*positions[0, plane], "o", color="black", label="start")
    if doubtful is not None and doubtful.any():
        axes.plot(*positions[doubtful][:, plane].T, "x", color=ORANGE, label="doubtful frames")
    if loops is not None and len(loops):
        lines = axes.plot(*positions[loops][..., plane].T, ".-", color=GREEN, linewidth=1)
        lines[0].set_label("loops")
    axes.set(title="From above", xlabel=f"{'xyz'[plane[0]]} (m)", ylabel=f"{'xyz'[plane[1]]} (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(alpha=0.25)
    axes.legend()


def _draw_errors(axes: Any, positions: np.ndarray, truth: np.ndarray, scores: Scores) -> None:
    errors = np.linalg.norm(positions - truth[:, :3, 3], axis=1)
    axes.plot(path_lengths(truth), errors, color=BLUE, linewidth=1.2)
    axes.axhline(scores.ate_rmse_m, color=GREY, ls="--", label=f"RMS {scores.ate_rmse_m:.3g} m")
    title = f"Position error, {_ALIGNED.get(scores.align, f'after {scores.align} alignment')}"
    if scores.segments:
        title += f" (drift {scores.translation_drift_percent:.3f}%)"
    axes.set(title=title, xlabel="distance along the true path (m)", ylabel="error (m)")
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.25)
    axes.legend()
