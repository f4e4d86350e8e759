"""What `register_many` returns."""

from dataclasses import dataclass

import numpy as np

from icpreg.markup import matrix_text, notebook_table


@dataclass(frozen=True, eq=False)
class ScanLink:
    """Two scans that overlap, and so hold each other in place.

    Attributes:
        source, target: their numbers, counted from 0 in the order given.
        T_target_source: the pose that these two alone ask for.
        covariance, centre: of that pose, as in `Registration`.
        overlap: the larger of the two scans' shares that lie on the other's surface.
        residual: the RMS distance between the two surfaces at the final poses.
    """

    source: int
    target: int
    T_target_source: np.ndarray
    covariance: np.ndarray
    centre: np.ndarray
    overlap: float
    residual: float

    def _repr_html_(self) -> str:
        rows: list[tuple[str, object]] = [
            ("T_target_source", matrix_text(self.T_target_source)),
            ("overlap", f"{self.overlap:.1%}"),
            ("residual", self.residual),
        ]
        return notebook_table(f"ScanLink: scan {self.source} onto scan {self.target}", rows)


@dataclass(frozen=True, eq=False)
class Alignment:
    """The poses of many scans, and which of the scans could be joined.

    Attributes:
        poses: (n, 4, 4), each a T_world_scan. A group's world is the frame of its first scan.
        groups: (n,), the number of the rigid group that each scan joined; 0 is the largest.
        ok: whether all scans are in one group.
        links: the pairs of scans that the poses rest on.
        message: a sentence that names the scans outside group 0, with advice.
    """

    poses: np.ndarray
    groups: np.ndarray
    ok: bool
    links: list[ScanLink]
    message: str

    def _repr_html_(self) -> str:
        rows: list[tuple[str, object]] = [
            ("message", self.message),
            ("scans", len(self.groups)),
            ("in group 0", np.count_nonzero(self.groups == 0)),
            ("links", len(self.links)),
            ("largest residual", max((link.residual for link in self.links), default=None)),
        ]
        return notebook_table(f"Alignment: {'ok' if self.ok else 'doubtful'}", rows)
