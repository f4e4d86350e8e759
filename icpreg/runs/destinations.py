"""Whether a picture or a report can be written, checked before any work is done."""

from pathlib import Path

from icpreg.errors import FileError, import_extra
from icpreg.io.files import check_writable, writing

_PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".pdf", ".svg")


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in _PICTURE_SUFFIXES:
        suffixes = " ".join(_PICTURE_SUFFIXES)
        raise FileError(path, f"cannot be written: the name must end in one of {suffixes}")
    check_writable(path)


def check_report(path: Path, out: Path | None = None) -> None:
    """A report may go into the run's own folder `out`, which is then made if it is missing."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise FileError(path, "cannot be written: a report's name must end in .html")
    import_extra("plotly", "report", "A report")
    if out and path.resolve() == out.resolve():
        raise FileError(path, "is already the folder for the results; choose another name")
    if out and path.parent.resolve() == out.resolve():
        with writing(out):
            out.mkdir(parents=True, exist_ok=True)
    check_writable(path)
