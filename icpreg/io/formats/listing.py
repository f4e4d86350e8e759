"""What a folder holds, and which of its files are scans."""

import re
from collections import Counter
from pathlib import Path

from icpreg.errors import FileError
from icpreg.io.formats.clouds import CLOUD_SUFFIXES

_NOT_SCANS = re.compile(
    r"\..*|(times|timestamps|poses|calib|readme|license|frames)([\W_].*)?", re.I
)
# Labels often lie beside scans as text, one for each. So do exports, for viewers and other tools.
_LOSE_A_TIE = dict.fromkeys((".txt", ".csv"), 1)
_LOSE_A_TIE |= dict.fromkeys((".vtk", ".vtp", ".vtu", ".ptx", ".3mf", ".step", ".stp"), 2)


def scan_files(folder: Path) -> tuple[list[Path], list[str]]:
    """A folder's scans in natural order, and a note on any cloud that is left out.

    The scans are the files of the commonest format, and the numbered ones if most are numbered.
    """
    clouds = [
        file
        for file in entries(folder)
        if file.suffix.lower() in CLOUD_SUFFIXES
        and not _NOT_SCANS.fullmatch(file.stem)
        and not file.is_dir()
    ]
    counts = Counter(file.suffix.lower() for file in clouds)
    suffix = max(counts, key=lambda s: (counts[s], -_LOSE_A_TIE.get(s, 0)), default="")
    scans = [file for file in clouds if file.suffix.lower() == suffix]
    numbered = [file for file in scans if re.search(r"\d", file.stem)]
    scans = numbered if 2 * len(numbered) > len(scans) else scans
    others = sorted(set(clouds) - set(scans))
    if not others:
        return scans, []
    more = f", as are {len(others) - 1} more" if others[1:] else ""
    return scans, [f"{others[0]}: is not named like the {len(scans)} scans and is left out{more}"]


def entries(folder: Path) -> list[Path]:
    """What a folder holds, in natural order: 2 before 10."""

    def natural(path: Path) -> tuple[list[int | str], str]:
        parts = re.split(r"(\d+)", path.name.casefold())
        return [int(part) if odd % 2 else part for odd, part in enumerate(parts)], path.name

    try:
        return sorted(folder.iterdir(), key=natural)
    except OSError as error:
        raise FileError(folder, f"cannot be listed: {error.strerror}") from error
