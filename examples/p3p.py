"""Visual odometry by P3P, with each pose from FA3R.

A camera sees points whose depths the frame before has measured. The image points are noisy, and
some matches are wrong. The script follows the camera with FA3R, with SVD and with OpenCV:

    python examples/p3p.py
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

import icpreg
from icpreg.geometry import rotations

FRAMES, POINTS, TRIPLES = 40, 150, 60
FOCAL_LENGTH, NOISE, INLIER_GATE = 700.0, 0.5, 2.0  # pixels
WRONG_MATCHES = 0.3


class Frame(NamedTuple):
    points: np.ndarray  # (n, 3), in the camera before
    image: np.ndarray  # (n, 2), where this camera sees them, in focal lengths
    T_camera_before: np.ndarray  # the truth


PoseSolver = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""(m, 3, 3) triples of points and their (m, 3, 2) images -> every (k, 4, 4) pose that fits one."""


def generate_frames() -> list[Frame]:
    """A camera that looks along z, and moves 0.25 m a frame on a winding path."""
    rng, frames = np.random.default_rng(0), []
    for phase in np.linspace(0, 2 * np.pi, FRAMES):
        turn = rotations.exp(0.04 * np.array((0.3 * np.cos(2 * phase), np.sin(phase), 0.2)))
        motion = as_poses(turn[None], np.array([(0, 0, -0.25)]))[0]
        rays = np.column_stack((rng.uniform(-0.6, 0.6, (POINTS, 2)), np.ones(POINTS)))
        points = rays * rng.uniform(2, 10, (POINTS, 1))
        seen = points @ turn.T + motion[:3, 3]
        image = seen[:, :2] / seen[:, 2:] + rng.normal(0, NOISE / FOCAL_LENGTH, (POINTS, 2))
        wrong = rng.random(POINTS) < WRONG_MATCHES
        image[wrong] = rng.uniform(-0.6, 0.6, (wrong.sum(), 2))
        frames.append(Frame(points, image, motion))
    return frames


def as_poses(turns: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    poses = np.tile(np.eye(4), (len(turns), 1, 1))
    poses[:, :3, :3], poses[:, :3, 3] = turns, shifts
    return poses


def three_depths(points: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """The distances along three unit rays that keep a triangle's sides: up to four rows.

    With depths s (1, u, v), the law of cosines gives two conics in u and v. Their difference is
    linear in u, and putting that u into either leaves a quartic in v (Grunert's method).
    """
    first, second = [1, 0, 0], [2, 2, 1]  # the ends of the side opposite each corner
    a, b, c = ((points[first] - points[second]) ** 2).sum(axis=1)
    cos_a, cos_b, cos_c = (rays[first] * rays[second]).sum(axis=1)
    side_b = np.array((1, -2 * cos_b, 1))  # b / s² as a polynomial in v, constant term first
    above = (a - c) / b * side_b + (1, 0, -1)
    below = np.array((2 * cos_c, -2 * cos_a, 0))  # u = above / below
    rest = np.convolve(np.convolve(below, below)[:3], (1, 0, 0) - c / b * side_b)
    roots = polynomial.polyroots(np.convolve(above, above - 2 * cos_c * below) + rest)
    v = roots.real[np.abs(roots.imag) < 1e-9]
    u = polynomial.polyval(v, above) / polynomial.polyval(v, below)
    s = np.sqrt(b / polynomial.polyval(v, side_b))
    return np.column_stack((s, s * u, s * v))[(u > 0) & (v > 0)]


def by_icpreg(triples: np.ndarray, images: np.ndarray, solver: str) -> np.ndarray:
    """With the depths known, each pose is a rigid fit of three points. One call makes them all."""
    rays = np.dstack((images, np.ones((len(images), 3))))
    rays /= np.linalg.norm(rays, axis=2, keepdims=True)
    depths = list(map(three_depths, triples, rays))
    counts = list(map(len, depths))
    source = triples.repeat(counts, axis=0)
    target = rays.repeat(counts, axis=0) * np.vstack(depths)[:, :, None]
    source_centre, target_centre = source.mean(axis=1), target.mean(axis=1)
    covariances = target.swapaxes(1, 2) @ (source - source_centre[:, None])
    turns = icpreg.fit_rotations(covariances, solver=solver)
    return as_poses(turns, target_centre - np.einsum("kij,kj->ki", turns, source_centre))


def by_opencv(triples: np.ndarray, images: np.ndarray) -> np.ndarray:
    try:
        import cv2
    except ImportError:
        sys.exit("The comparison with OpenCV needs that package: pip install '.[kitti]'")
    turns, shifts = [], []
    for points, image in zip(triples, images, strict=True):
        _, vectors, translations = cv2.solveP3P(points, image, np.eye(3), None, cv2.SOLVEPNP_P3P)
        turns += vectors
        shifts += translations
    return as_poses(rotations.exp(np.reshape(turns, (-1, 3))), np.reshape(shifts, (-1, 3)))


def by_consensus(poses: np.ndarray, frame: Frame) -> np.ndarray:
    """The pose with the least reprojection error, where no match counts for more than the gate."""
    seen = frame.points @ poses[:, :3, :3].swapaxes(1, 2) + poses[:, None, :3, 3]
    pixels = FOCAL_LENGTH * np.linalg.norm(seen[..., :2] / seen[..., 2:] - frame.image, axis=2)
    agrees = (pixels < INLIER_GATE) & (seen[..., 2] > 0)
    return poses[(np.where(agrees, pixels, INLIER_GATE) ** 2).sum(axis=1).argmin()]


def motions(frames: list[Frame], solve: PoseSolver) -> list[np.ndarray]:
    """Each frame's T_camera_before. Every solver is given the same triples."""
    rng, found = np.random.default_rng(1), []
    for frame in frames:
        drawn = np.array([rng.choice(POINTS, 3, replace=False) for _ in range(TRIPLES)])
        found.append(by_consensus(solve(frame.points[drawn], frame.image[drawn]), frame))
    return found


def path(steps: list[np.ndarray]) -> np.ndarray:
    """The camera's positions in the first camera's frame."""
    poses = [np.eye(4)]
    for T_camera_before in steps:
        poses.append(poses[-1] @ np.linalg.inv(T_camera_before))
    return np.array(poses)[:, :3, 3]


def main() -> None:
    frames = generate_frames()
    ours = path(motions(frames, partial(by_icpreg, solver="fa3r")))

    def compare(name: str, steps: list[np.ndarray]) -> None:
        print(f"{name}: at most {np.linalg.norm(ours - path(steps), axis=1).max():.1e} m away")

    print(f"FA3R's path is {np.linalg.norm(np.diff(ours, axis=0), axis=1).sum():.2f} m long.")
    compare("The truth", [frame.T_camera_before for frame in frames])
    compare("SVD", motions(frames, partial(by_icpreg, solver="svd")))
    compare("OpenCV", motions(frames, by_opencv))


if __name__ == "__main__":
    main()
