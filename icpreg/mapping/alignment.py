"""What `register_many` returns."""

from dataclasses import dataclass, field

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
        poses: (n, 4, 4), each a T_world_scan. The world is the frame of group 0's first scan.
            Another group lies in it by its rough poses, or else has a world of its own.
        groups: (n,), the number of the rigid group that each scan joined; 0 is the largest.
        ok: whether all scans are in one group that neither bends nor contradicts the rough poses.
        links: the pairs of scans that the poses rest on.
        message: sentences that say what is wrong, with advice.
        uncertainty: (n,), how far each scan's points may be off, as an RMS, against the first
            scan of its group. It is NaN for a scan that has no link.
        rough: (n,), true for a scan that only the rough poses place against group 0.
        disputed: the pairs of scans that were joined against their rough poses.
        bent: the pairs that the rest of their group holds well away from their own fit.
    """

    poses: np.ndarray
    groups: np.ndarray
    ok: bool
    links: list[ScanLink]
    message: str
    uncertainty: np.ndarray = field(default_factory=lambda: np.empty(0), kw_only=True)
    rough: np.ndarray = field(default_factory=lambda: np.empty(0, bool), kw_only=True)
    disputed: list[tuple[int, int]] = field(default_factory=list, kw_only=True)
    bent: list[tuple[int, int]] = field(default_factory=list, kw_only=True)

    def _repr_html_(self) -> str:
        doubts = ("disputed", self.disputed), ("bent", self.bent)
        rows: list[tuple[str, object]] = [
            ("message", self.message),
            ("scans", len(self.groups)),
            ("in group 0", np.count_nonzero(self.groups == 0)),
            ("placed only by rough poses", np.count_nonzero(self.rough)),
            ("links", len(self.links)),
            *((name, ", ".join(map(str, pairs))) for name, pairs in doubts if pairs),
            ("largest residual", max((link.residual for link in self.links), default=None)),
            ("largest uncertainty", np.fmax.reduce(self.uncertainty, initial=np.nan)),
        ]
        return notebook_table(f"Alignment: {'ok' if self.ok else 'doubtful'}", rows)
