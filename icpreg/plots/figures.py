"""What all pictures share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from icpreg.errors import FileError
from icpreg.io.files import FilePath, atomic_write, check_writable

# These stay apart for colour-blind readers too.
BLUE, GREEN, GREY, ORANGE = "#0072b2", "#009e73", "#999999", "#d55e00"
_SUFFIXES = (".png", ".jpg", ".jpeg", ".pdf", ".svg")


def check_picture_writable(path: FilePath) -> None:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise FileError(
            path, f"cannot be written: the name must end in one of {' '.join(_SUFFIXES)}"
        )
    check_writable(path)


@contextmanager
def titled_figure(path: FilePath, title: str, inches: tuple[float, float]) -> Iterator[Any]:
    """A Matplotlib figure that is saved when the block ends. Its title stays plain text."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=inches, dpi=110, layout="constrained")
    figure.suptitle("".join(c if c.isprintable() else "?" for c in title), parse_math=False)
    yield figure
    with atomic_write(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a letter of the title that the font lacks
        figure.savefig(draft)
