"""Lines that several commands print alike."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np

Fact = tuple[str, object]


def counted(path: Path, points: int, faces: int = 0, dropped: int = 0) -> str:
    size = f"{points:,} vertices, {faces:,} triangles" if faces else f"{points:,} points"
    return f"{path} ({size}" + (f", {dropped:,} non-finite dropped)" if dropped else ")")


def transform(T_target_source: "np.ndarray", scale: float) -> list[Fact]:
    mapping = "p_target = T @ p_source" if scale == 1 else "p_target = R (scale * p_source) + t"
    cells = [[f"{value:.9f}" for value in row] for row in T_target_source.round(9) + 0.0]
    return [
        ("T_target_source", f"maps the source onto the target: {mapping}"),
        *(("", row) for row in aligned_rows(cells)),
        *([] if scale == 1 else [("scale", f"{scale:.9g}")]),
    ]


def aligned_rows(cells: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in cells]
