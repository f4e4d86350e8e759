"""Reading the two files of a command that takes a pair."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from icpreg.cloud.point_cloud import PointCloud
from icpreg.errors import InputError
from icpreg.io.files import FilePath
from icpreg.io.formats.clouds import is_text_cloud, read_cloud
from icpreg.io.formats.coordinate_systems import system_mismatch
from icpreg.io.formats.delimited.columns import column_choice

log = logging.getLogger(__name__)


class Columns(NamedTuple):
    """The columns that hold the coordinates, for those of the two clouds that are text."""

    source: tuple[str, ...] | None
    target: tuple[str, ...] | None

    @classmethod
    def chosen(cls, both: object, of_target: object) -> "Columns":
        return cls(column_choice(both), column_choice(of_target) or column_choice(both))

    def check_used(self, source_file: Path, target_file: Path) -> None:
        if self.source and not (is_text_cloud(source_file) or is_text_cloud(target_file)):
            raise InputError("--columns names the columns of text files, and neither cloud is one")


def read_both(
    source_file: Path, target_file: Path, columns: Columns
) -> tuple[PointCloud, PointCloud]:
    """Two clouds, with a warning if their units or coordinate systems differ."""
    source = read_with(source_file, columns.source)
    target = read_with(target_file, columns.target)
    if mismatch := system_mismatch(str(source_file), source, str(target_file), target):
        log.warning("%s", mismatch)
    return source, target


def read_with(path: FilePath, columns: Sequence[str] | None) -> PointCloud:
    """The choice of columns counts only if the file is text."""
    return read_cloud(path, columns=columns if columns and is_text_cloud(path) else None)
