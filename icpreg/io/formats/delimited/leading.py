"""Whether an unnamed first column is x, or a time or a point number, from its values."""

import numpy as np

from icpreg.io.formats.common.fields import NORMALS, guess_names

_ENOUGH_ROWS = 8  # so many are in order by chance once in 40,000 files
# A clock's seconds since 1970 or 1980 are beyond this. A place on Earth, in metres, is not.
_CLOCK_TIME = 1e8
_JITTER = 0.05  # share of a step by which even steps usually differ
_EMPTIEST_GRID = 4  # cells of a raster for each one that has a point


def judge_first_column(rows: np.ndarray, following: int) -> tuple[bool, str]:
    """Whether it is no coordinate, and a remark unless it plainly is x.

    The `following` columns after it, two or three, hold finite numbers.
    """
    values, fractional = rows[:, 0], (rows[:, : following + 1] % 1 != 0).any(axis=0)
    # Map coordinates in millimetres are as large, but then x and y both are.
    if values.min() > max(_CLOCK_TIME, 100 * np.abs(rows[:, 1:3]).min(axis=0).max()):
        return True, "looks like a time"
    if not fractional[0] and _numbers_the_points(rows, fractional):
        return True, "looks like a point number"
    if following == 2 or len(rows) < 4 or not np.ptp(values):
        return False, ""
    if _is_raster(rows) or NORMALS[0] in guess_names(rows[:, 3:6]):
        return False, ""
    if (np.diff(values) > 0).all() and _is_even(values) and not _is_even(rows[:, 1]):
        return True, "rises evenly, like a time"
    if len(rows) < _ENOUGH_ROWS:
        return False, ""
    if (np.diff(values) >= 0).all():
        # Or the points are sorted by x, and then the fourth column is an intensity or a colour.
        if fractional[3] and not 0 <= rows[:, 3].min() <= rows[:, 3].max() <= 1:
            return True, "never falls, like a time"
        return False, "never falls, and might be a time"
    is_odd = not fractional[0] and fractional[1:].all()
    return False, "holds whole numbers, and might not be x" if is_odd else ""


def _numbers_the_points(rows: np.ndarray, fractional: np.ndarray) -> bool:
    """Whether a first column of whole numbers counts the points.

    More evidence is needed if only two columns follow, since the cloud would then have no z.
    """
    values, many = rows[:, 0], len(rows) >= _ENOUGH_ROWS
    rises, stands_out = len(rows) > 2 and (np.diff(values) > 0).all(), fractional[1:3].all()
    if len(fractional) == 3:
        return bool(many and rises and stands_out and not _is_even(rows[:, 1]))
    all_differ = many and len(np.unique(values)) == len(values)
    return bool((many and rises) or (stands_out and (rises or all_differ)))


def _is_raster(rows: np.ndarray) -> bool:
    """The first two columns then take few values, each pair of them once."""
    across, along = len(np.unique(rows[:, 0])), len(np.unique(rows[:, 1]))
    is_full = across * along <= _EMPTIEST_GRID * len(rows) and 2 * max(across, along) <= len(rows)
    return is_full and len(np.unique(rows[:, 0] + 1j * rows[:, 1])) == len(rows)


def _is_even(values: np.ndarray) -> bool:
    """Whether the usual step is one and the same; it may be zero."""
    steps = np.diff(values)
    return bool(np.median(np.abs(steps - np.median(steps))) <= _JITTER * abs(np.median(steps)))
