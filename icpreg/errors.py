"""The errors that the library raises. A poor alignment is a result, not an error."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from numbers import Integral
from os import PathLike, fspath
from types import ModuleType

_LARGEST_WHOLE = 2**63 - 1
# What an OverflowError means to a user: coordinates are bounded before any arithmetic.
TOO_LARGE = "a size or a distance among the options is too large to compute with"


class IcpregError(Exception):
    """The base of every error that icpreg raises."""


class InputError(IcpregError, ValueError):
    """An array or an option cannot be used."""


class FileError(IcpregError):
    """A file cannot be read or written. The message names the file and the cause."""

    def __init__(self, path: str | PathLike[str], cause: str) -> None:
        super().__init__(fspath(path), cause)
        self.path = fspath(path)
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}"


class DiskFullError(FileError):
    """There is no room for an output, so the other tasks of the run need not be tried."""


class ClusterError(IcpregError):
    """A run cannot go on with its Dask cluster. What was finished is kept."""


class MissingExtraError(IcpregError, ImportError):
    """An optional package is needed. The message gives the command that installs it."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say how to install it."""
    try:
        return import_module(module)
    except (ImportError, OSError) as error:
        raise MissingExtraError(
            f"{purpose} needs {module}, which does not import ({error}). "
            f"In icpreg's source folder, run: pip install '.[{extra}]'"
        ) from error


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest known one."""
    choices = list(known)
    close = get_close_matches(str(name).lower(), choices, n=1)
    advice = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"
    return InputError(f"unknown {kind} {name!r}: {advice}")


def check_whole(name: str, value: object, least: int, most: int = _LARGEST_WHOLE) -> int:
    """A caller's count, as an int that compiled code can take."""
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    span = "up" if most == _LARGEST_WHOLE else f"to {most:,}"
    raise InputError(f"{name} must be a whole number from {least} {span}, not {value!r}")
