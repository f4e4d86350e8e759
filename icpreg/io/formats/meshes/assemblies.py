"""Assemblies, whose objects hold other objects. Forty levels can place a part 2⁴⁰ times."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import TypeVar

from icpreg.io.files import FormatError
from icpreg.io.formats.meshes.scenes import PLACEMENT_ROWS, check_expansion

Key = TypeVar("Key", bound=Hashable)


def checked_order(
    children: Mapping[Key, Iterable[Key]], own_rows: Callable[[Key], int], file_size: int
) -> list[Key]:
    """The objects, each before its children, if none of them expands beyond the limit."""
    try:
        upwards = list(TopologicalSorter(children).static_order())
    except CycleError as error:
        raise FormatError("is damaged: one of its assemblies contains itself") from error
    rows: dict[Key, int] = {}
    for key in upwards:
        rows[key] = own_rows(key) + sum(PLACEMENT_ROWS + rows[c] for c in children.get(key, ()))
        check_expansion(rows[key], file_size)
    return upwards[::-1]
