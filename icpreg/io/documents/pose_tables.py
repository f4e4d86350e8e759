"""A text file of poses, recognised among clouds, and written again with other poses in it."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from icpreg.cloud.arrays import LARGEST_COORDINATE
from icpreg.cloud.point_cloud import NORMAL_FIELDS, PointCloud
from icpreg.errors import FileError
from icpreg.io.documents.pose_columns import (
    clock_columns,
    pose_columns,
    quaternion_columns,
    unix_rate,
)
from icpreg.io.documents.trajectories import ROUNDING, are_rigid
from icpreg.io.files import FormatError, atomic_write, naming
from icpreg.io.formats.common.records import distinct
from icpreg.io.text.dialects import Dialect
from icpreg.io.text.encodings import read_utf8
from icpreg.io.text.headings import content_lines, is_count, without_comment
from icpreg.io.text.layouts import find_layout
from icpreg.io.text.tables import Table, parse_table

log = logging.getLogger(__name__)

_SAMPLED_LINES = 1000  # that tell poses from points, so that a cloud is not parsed twice
_MATRIX_WIDTHS = (12, 13, 16, 17)


class _Cells(NamedTuple):
    """Where a pose is among the values of its rows."""

    rows: int  # 4 for a matrix that is written as one, and else 1
    position: list[int]
    turn: list[int]  # w, x, y and z, or a rotation row by row


class PoseTable(NamedTuple):
    text: bytes
    table: Table
    cells: _Cells

    @property
    def values(self) -> np.ndarray:
        """A row for each pose."""
        return self.table.values.reshape(-1, self.cells.rows * self.table.values.shape[1])

    def moved(self, T_new_old: np.ndarray, scale: float) -> np.ndarray:
        """`values` in another frame. A scale changes the positions alone."""
        values, (_, position, turn), rotation = self.values.copy(), self.cells, T_new_old[:3, :3]
        values[:, position] = scale * values[:, position] @ rotation.T + T_new_old[:3, 3]
        if len(turn) == 9:
            values[:, turn] = (rotation @ values[:, turn].reshape(-1, 3, 3)).reshape(-1, 9)
        else:
            w_last = [*turn[1:], turn[0]]
            turned = Rotation.from_matrix(rotation) * Rotation.from_quat(values[:, w_last])
            values[:, w_last] = turned.as_quat()
        return values

    def other_columns(self) -> list[str]:
        """The names of the columns of numbers that are neither a pose nor its time."""
        known = {*self.cells.position, *self.cells.turn, *clock_columns(self.table)}
        known |= self.table.texts.keys()
        names = self.table.names if len(self.cells.turn) == 4 else None
        return [name for column, name in enumerate(names or ()) if column not in known]

    def as_cloud(self, values: np.ndarray) -> PointCloud:
        """The positions as points, and the other columns as their fields."""
        given = self.table.names if self.cells.rows == 1 else None
        names = distinct(given or (f"column_{k + 1}" for k in range(values.shape[1])))
        columns = [self.table.texts.get(k, column) for k, column in enumerate(values.T)]
        rest = [k for k in range(len(names)) if k not in self.cells.position]
        return PointCloud(values[:, self.cells.position], {names[k]: columns[k] for k in rest})

    def write(self, path: Path, values: np.ndarray) -> None:
        """Only the poses' cells change, so a time in nanoseconds keeps all its digits."""
        lines, layout = self.text.decode().split("\n"), find_layout(self.text)
        dialect, width = layout.dialect if layout else Dialect(None), self.table.values.shape[1]
        changed = {*self.cells.position, *self.cells.turn}
        for row, numbers in enumerate(values.reshape(-1, width).tolist()):
            line = lines[number := self.table.line(row) - 1]
            cells = [_quoted(cell, dialect) for cell in dialect.split(without_comment(line))]
            for column, value in enumerate(numbers):
                if row % self.cells.rows * width + column in changed:
                    cells[column] = _quoted(repr(value).replace(".", dialect.decimal), dialect)
            comment = line[len(without_comment(line)) :]
            lines[number] = (dialect.delimiter or " ").join(cells) + comment
        with atomic_write(path) as draft:
            draft.write_bytes("\n".join(lines).encode())


def read_pose_table(path: Path) -> PoseTable | None:
    """None if the text file is not one of poses."""
    with naming(path):
        with path.open("rb") as stream:
            text = read_utf8(stream)
        if (cells := _recognised(text, path)) is None:
            return None
        poses = PoseTable(text, parse_table(text), cells)
    if len(poses.table.values) % cells.rows:
        raise FileError(path, "is cut off: its last matrix lacks a row")
    if not (valid := _are_poses(poses.values, cells)).all():
        line = poses.table.line(cells.rows * int(valid.argmin()))
        raise FileError(
            path, f"holds poses, but line {line} is not one; --columns moves it as a cloud"
        )
    return poses


def _recognised(text: bytes, path: Path) -> _Cells | None:
    lines = text.split(b"\n", _SAMPLED_LINES)[:_SAMPLED_LINES]
    for number, line in content_lines(b"\n".join(lines)):
        if is_count(line):  # it promises more rows than the sample has
            lines[number - 1] = b""
    with suppress(FormatError):  # reading it as a cloud will say what is wrong
        table = parse_table(b"\n".join(lines))
        if (cells := _cells(table, path)) is not None:
            whole = table.values[: len(table.values) // cells.rows * cells.rows]
            valid = _are_poses(whole.reshape(-1, cells.rows * whole.shape[1]), cells)
            if 2 * valid.sum() > len(valid):
                return cells
        if _ends_in_quaternions(table):
            log.warning(
                "%s: it may hold poses, but is moved as a cloud; to move it as poses, name its "
                "columns, as in 'x y z qx qy qz qw'",
                path,
            )
    return None


def _cells(table: Table, path: Path) -> _Cells | None:
    """Where the poses would be, going by the names and the width."""
    width = table.values.shape[1]
    is_named = bool(quaternion_columns(table.names or []))
    if (is_named or _is_like_tum(table)) and (named := pose_columns(table, path)):
        return _Cells(1, named.position, named.quaternion)
    if width not in (4, *_MATRIX_WIDTHS):
        return None
    places = np.arange(12).reshape(3, 4) + width % 2
    return _Cells(4 if width == 4 else 1, places[:, 3].tolist(), places[:, :3].ravel().tolist())


def _is_like_tum(table: Table) -> bool:
    """A cloud's normals and curvature pass for a quaternion, but its x does not for a time."""
    if table.values.shape[1] != 8 or _names_normals(table):
        return False
    with np.errstate(all="ignore"):
        steps = np.diff(table.values[:, 0])
        rises = (steps >= 0).all() and 2 * (steps > 0).sum() >= len(steps)
        is_timed = rises or unix_rate(table.values[:, 0])
        return bool(is_timed and _are_unit(table.values[:, 4:]).mean() > 0.5)


def _names_normals(table: Table) -> bool:
    names = {name.lower() for name in table.names or ()}
    return any(map(names.issuperset, NORMAL_FIELDS))


def _are_poses(values: np.ndarray, cells: _Cells) -> np.ndarray:
    finite = (np.abs(values[:, cells.position]) < LARGEST_COORDINATE).all(axis=1)
    with np.errstate(all="ignore"):
        if len(cells.turn) == 4:
            return finite & _are_unit(values[:, cells.turn])
        matrices = values[:, cells.turn[0] :]
        return finite & are_rigid(matrices.reshape(-1, matrices.shape[1] // 4, 4))


def _ends_in_quaternions(table: Table) -> bool:
    if table.names or table.values.shape[1] not in (7, 8):
        return False
    last = table.values[:, -4:]
    with np.errstate(all="ignore"):
        has_normals = _are_unit(last[:, :3]).all() or _are_unit(last[:, 1:]).all()
        is_level = not last[:, :2].any()  # the turns are all about z
        return bool(_are_unit(last).all() and (is_level or not has_normals))


def _are_unit(vectors: np.ndarray) -> np.ndarray:
    return np.abs(np.linalg.norm(vectors, axis=1) - 1) <= ROUNDING


def _quoted(cell: str, dialect: Dialect) -> str:
    is_plain = '"' not in cell and dialect.split(cell) == [cell]
    return cell if is_plain else '"' + cell.replace('"', '""') + '"'
