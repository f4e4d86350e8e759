"""Gauss-Newton on a pose graph whose links have given weights."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from icpreg.geometry import rotations
from icpreg.graph.links import LinkArrays, cross_matrices, link_errors, moved, whitened_errors

_SETTLED = 1e-7  # a step that lowers the cost by less than this share ends the descent
_NEGLIGIBLE_COST = 1e-12  # in squared standard deviations
_MOST_HALVINGS = 12
_RIDGE = 1e-15  # of the unit diagonal, so that rounding leaves no pivot at zero


def components(nodes: int, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """For each node, the number of its connected part."""
    joined = sparse.coo_matrix((np.ones(len(sources)), (sources, targets)), (nodes, nodes))
    return connected_components(joined, directed=False)[1]


class Linearised:
    """The graph to first order about some poses. The first node of each part is held.

    A node moves by a shift of its pivot and a turn about it, in the world's axes. The pivot is the
    mean centre of its links: about a far origin, a turn and a shift could not be told apart.
    """

    def __init__(self, poses: np.ndarray, links: LinkArrays, weights: np.ndarray) -> None:
        self._poses, self._roots = poses, np.repeat(np.sqrt(weights), 6)
        centres = moved(poses[links.sources], links.in_source)
        self._pivots = _pivots(poses, links)
        parts = components(len(poses), links.sources[weights > 0], links.targets[weights > 0])
        self._free = np.ones(len(poses), bool)
        self._free[np.unique(parts, return_index=True)[1]] = False

        errors = link_errors(poses, links)
        self.errors = np.einsum("nij,nj->ni", links.whitening, errors).ravel()
        back = poses[links.targets, :3, :3].swapaxes(1, 2)
        blocks = np.zeros((len(back), 2, 6, 6))
        for side, (nodes, sign) in enumerate(((links.sources, 1), (links.targets, -1))):
            blocks[:, side, :3, :3] = sign * back
            blocks[:, side, :3, 3:] = -sign * back @ cross_matrices(centres - self._pivots[nodes])
        blocks[:, 0, 3:, 3:] = _inverse_left_jacobians(errors[:, 3:]) @ back
        blocks[:, 1, 3:, 3:] = -blocks[:, 0, 3:, 3:]
        blocks = (links.whitening[:, None] @ blocks).reshape(-1, 6, 6)
        ends = np.column_stack([links.sources, links.targets]).ravel()
        self.jacobian = sparse.bsr_matrix(
            (blocks, ends, np.arange(0, len(ends) + 1, 2)), (6 * len(back), 6 * len(poses))
        ).tocsc()[:, np.repeat(self._free, 6)]

        self._weighted = sparse.diags(self._roots) @ self.jacobian
        normal = self._weighted.T @ self._weighted
        self._scales = 1 / np.sqrt(normal.diagonal())
        scaling = sparse.diags(self._scales)
        balanced = scaling @ normal @ scaling + _RIDGE * sparse.identity(len(self._scales))
        self._factors = splu(
            balanced.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )

    def steps_for(self, errors: np.ndarray) -> np.ndarray:
        """For each column of whitened errors, the step that best removes them."""
        gradients = self._weighted.T @ (self._roots[:, None] * errors)
        return -self._scales[:, None] * self._factors.solve(self._scales[:, None] * gradients)

    def twists(self, steps: np.ndarray) -> np.ndarray:
        """(nodes, columns, 6): each column's step as a shift of the world's origin and a turn."""
        twists = np.zeros((len(self._poses), steps.shape[1], 6))
        twists[self._free] = steps.reshape(-1, 6, steps.shape[1]).swapaxes(1, 2)
        twists[..., :3] -= np.cross(twists[..., 3:], self._pivots[:, None])
        return twists

    def after(self, step: np.ndarray) -> np.ndarray:
        """The poses after a step."""
        poses, pivots = self._poses.copy(), self._pivots[self._free]
        shifts, turns = np.hsplit(step.reshape(-1, 6), 2)
        change = rotations.exp(turns)
        arms = np.einsum("nij,nj->ni", change, poses[self._free, :3, 3] - pivots)
        poses[self._free, :3, :3] = change @ poses[self._free, :3, :3]
        poses[self._free, :3, 3] = pivots + shifts + arms
        return poses


def descend(
    poses: np.ndarray, links: LinkArrays, weights: np.ndarray, iterations: int
) -> np.ndarray:
    """The poses that minimise the weighted sum of the links' squared errors."""

    def cost_at(trial: np.ndarray) -> float:
        return float(weights @ np.square(whitened_errors(trial, links)).sum(axis=1))

    cost = cost_at(poses)
    for _ in range(iterations if weights.any() else 0):
        linear = Linearised(poses, links, weights)
        step = linear.steps_for(linear.errors[:, None])[:, 0]
        for halving in range(_MOST_HALVINGS):
            trial = linear.after(step / 2**halving)
            if (lower := cost_at(trial)) < cost:
                break
        else:
            break
        poses, gain, cost = trial, cost - lower, lower
        if gain < _SETTLED * cost + _NEGLIGIBLE_COST:
            break
    return poses


def _pivots(poses: np.ndarray, links: LinkArrays) -> np.ndarray:
    nodes, sums = np.concatenate([links.sources, links.targets]), np.zeros((len(poses), 3))
    np.add.at(sums, nodes, np.vstack([links.in_source, links.in_target]))
    return moved(poses, sums / np.maximum(np.bincount(nodes, minlength=len(poses)), 1)[:, None])


def _inverse_left_jacobians(turns: np.ndarray) -> np.ndarray:
    """How a rotation vector changes with a small turn applied after it."""
    cross = cross_matrices(turns)
    half = np.maximum(np.linalg.norm(turns, axis=1), 1e-3)[:, None, None] / 2
    return np.eye(3) - cross / 2 + (1 - half / np.tan(half)) / (4 * half**2) * cross @ cross
