"""Pose graphs as g2o text, which g2o, GTSAM and Ceres's examples read."""

from collections.abc import Sequence

import numpy as np

from icpreg.geometry.rotations import as_quaternion
from icpreg.graph.links import Link, LinkArrays, cross_matrices
from icpreg.io.documents.trajectories import number_line
from icpreg.io.files import FilePath, atomic_write


def write_g2o(path: FilePath, poses: np.ndarray, links: Sequence[Link]) -> None:
    """A vertex for each T_world_node, and an edge from each link's target to its source."""
    lines = [f"VERTEX_SE3:QUAT {node} {number_line(_row(pose))}" for node, pose in enumerate(poses)]
    matrices = _information(LinkArrays.of(links, len(poses)))
    for link, matrix in zip(links, matrices, strict=True):
        numbers = number_line([*_row(link.T_target_source), *matrix[np.triu_indices(6)]])
        lines.append(f"EDGE_SE3:QUAT {link.target} {link.source} {numbers}")
    with atomic_write(path) as draft:
        draft.write_text("".join(lines), "ascii")


def _row(pose: np.ndarray) -> list[float]:
    w, x, y, z = as_quaternion(pose[:3, :3])
    return [*pose[:3, 3], x, y, z, w]


def _information(links: LinkArrays) -> np.ndarray:
    """g2o's error is a shift of the source's origin and half a turn, in the source's axes."""
    change = np.zeros_like(links.whitening)
    change[:, :3, :3], change[:, 3:, 3:] = links.rotations, 2 * links.rotations
    change[:, :3, 3:] = -2 * links.rotations @ cross_matrices(links.in_source)
    roots = links.whitening @ change
    return roots.swapaxes(1, 2) @ roots
