"""The frame numbers and the times in the names of scan files."""

import re
from pathlib import Path

import numpy as np

from icpreg.io.documents.pose_columns import UNIX_TIMES

_LAST_NUMBER = re.compile(r"(.*?)(\d+(?:\.\d+)?)(\D*)")
_TWO_NUMBERS = re.compile(r"(?:.*\D)?(\d{1,10})([-_.])(\d{1,9})\D*")
_FRACTION_DIGITS = ({3}, {6}, {9})  # milliseconds, microseconds and nanoseconds, padded with zeros
_SHORTEST_PERIOD = 0.002  # seconds; closer "times" are a start time followed by a counter


def numbers_in_names(files: list[Path]) -> list[float]:
    """Each file's last number, if the names differ in nothing else."""
    matches = [match for file in files if (match := _LAST_NUMBER.fullmatch(file.stem.casefold()))]
    if len(matches) < len(files) or len({match.group(1, 3) for match in matches}) > 1:
        return []
    numbers = [float(match[2]) for match in matches]
    if any("." in match[2] for match in matches) and not _is_decimal(matches, numbers):
        return []
    return numbers if len(set(numbers)) == len(numbers) else []


def stamps_in_names(files: list[Path]) -> list[float]:
    """Each file's time, if names end in seconds and nanoseconds: `a_1700000000_050000000`."""
    matches = [match for file in files if (match := _TWO_NUMBERS.fullmatch(file.stem))]
    if not matches or len(matches) < len(files):
        return []
    seconds = np.array([int(match[1]) for match in matches])
    widths = {len(match[3]) for match in matches}
    # A dot is a decimal point, unless the digits after it are too few yet end in zeros.
    is_unpadded = 9 in widths and any(len(m[3]) < 9 and m[3].endswith("00") for m in matches)
    if any(match[2] == "." for match in matches) and not is_unpadded:
        return []
    is_date = UNIX_TIMES[0] < seconds.min() <= seconds.max() < UNIX_TIMES[1]
    digits = max(widths) if widths in _FRACTION_DIGITS else 9
    times = seconds + np.array([int(match[3]) for match in matches]) / 10**digits
    steps = np.diff(np.sort(times))
    are_times = (is_date or max(widths) == 9) and (steps > 0).all()
    return (
        times.tolist()
        if are_times and (not len(steps) or np.median(steps) > _SHORTEST_PERIOD)
        else []
    )


def unix_times(numbers: list[float]) -> np.ndarray | None:
    """Ascending numbers in seconds, if they are all Unix times in one unit."""
    for per_second in (1, 1e3, 1e6, 1e9):
        if UNIX_TIMES[0] < numbers[0] / per_second <= numbers[-1] / per_second < UNIX_TIMES[1]:
            return np.array(numbers) / per_second
    return None


def _is_decimal(matches: list[re.Match[str]], numbers: list[float]) -> bool:
    """Whether a dot is a decimal point, as in a time, and not a separator, as in scan1.10."""
    return min(numbers) > UNIX_TIMES[0] or not any(match[1] for match in matches)
