"""Two views of one generated scene, with the exact transform between them."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from icpreg.errors import InputError, check_whole, unknown_name
from icpreg.geometry.transforms import apply, invert, rigid
from icpreg.simulation.checks import check_number
from icpreg.simulation.drive import SCENES
from icpreg.simulation.figure import figure_sampler
from icpreg.simulation.rays import beam_directions, cast_fans
from icpreg.simulation.scene import poses_from
from icpreg.simulation.tripod import TRIPOD_SCENES, simulate_scans

# Draws about as many points from a scene's surfaces as it is asked for.
Sampler = Callable[[int, np.random.Generator], np.ndarray]

_NOISE = {"figure": 0.0002, "room": 0.005, "town": 0.02}  # metres, by default
_SURVEY = {"room": (25.0, (-70, 70)), "town": (10.0, (-9, 20))}  # seconds of path, elevations
_BATCH = 250_000  # points drawn at a time, which bounds the memory beyond the result
_SHIFT = 0.25  # of the scene's RMS radius, between the two views' frames


def simulate_pair(
    scene: str = "figure",
    *,
    seed: int = 0,
    overlap: float | None = None,
    angle: float | None = None,
    points: int = 20_000,
    noise: float | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`source`, `target` and `T_target_source` for a 15 cm "figure", a "room" or a "town".

    The views are sampled independently and cut from opposite ends of the scene. The scenes
    "living-room" and "hall" are two scans from a tripod instead, which fix the overlap and angle.

    Args:
        seed: chooses the scene too, so views from two seeds are unrelated.
        overlap: the share of each view that the other also covers. The default is 0.8.
        angle: the rotation between the views in degrees, about a random axis. The default is 30.
        points: in each view.
        noise: each coordinate's standard deviation in metres. The default suits the scene.

    >>> source, target, T_target_source = simulate_pair("room", overlap=0.6, points=5000)
    """
    if scene in TRIPOD_SCENES:
        if overlap is not None or angle is not None:
            raise InputError(f"overlap and angle cannot be chosen in the scene {scene}")
        (target, source), poses = simulate_scans(
            2, scene=scene, seed=seed, points=points, noise=noise
        )
        return source, target, poses[1]
    if scene not in _NOISE:
        raise unknown_name("scene", scene, [*_NOISE, *TRIPOD_SCENES])
    overlap = 0.8 if overlap is None else overlap
    angle = 30.0 if angle is None else angle
    noise = _NOISE[scene] if noise is None else noise
    check_whole("seed", seed, 0)
    check_whole("points", points, 1, 1_000_000_000)
    check_number("overlap", overlap, 0, 1)
    check_number("angle", angle, -360, 360)
    check_number("noise", noise, 0)

    sample = figure_sampler(seed) if scene == "figure" else _survey_sampler(scene, seed)
    rng = np.random.default_rng([seed, 1 << 30])
    probe = sample(20_000, rng)
    centre = probe.mean(axis=0)
    axis, shift, across = (v / np.linalg.norm(v) for v in rng.normal(size=(3, 3)))
    if scene != "figure":
        across[2] = 0  # so that both views have floor and walls
    shift *= _SHIFT * np.sqrt(probe.var(axis=0).sum())
    T_target_source = rigid(Rotation.from_rotvec(np.radians(angle) * axis).as_matrix(), shift)
    T_target_scene = rigid(translation=-centre)

    share = 1 / (2 - overlap)  # of the scene in each view; the views share 2 * share - 1 of it
    views = []
    for side, T_view_target in ((across, invert(T_target_source)), (-across, np.eye(4))):
        edge = np.quantile(probe @ side, share) if share < 1 else np.inf
        view, filled = np.empty((points, 3)), 0
        while filled < points:
            drawn = sample(min(_BATCH, 2 * points + 100), rng)
            drawn = drawn[drawn @ side <= edge]
            if len(drawn) > points - filled:
                drawn = drawn[np.sort(rng.choice(len(drawn), points - filled, replace=False))]
            drawn += rng.normal(0, noise, drawn.shape)
            view[filled : filled + len(drawn)] = apply(T_view_target @ T_target_scene, drawn)
            filled += len(drawn)
        views.append(view)
    return views[0], views[1], T_target_source


def _survey_sampler(name: str, seed: int) -> Sampler:
    """Points that rays in random directions hit, from along a stretch of the scene's path."""
    duration, (lowest, highest) = _SURVEY[name]
    scene = SCENES[name](seed, duration)
    stations = scene.path(np.linspace(0, duration, 200))[:, :3, 3]

    def sample(count: int, rng: np.random.Generator) -> np.ndarray:
        rings = 1 + count // 20_000  # fans are faster, but a few large ones would show as stripes
        spacing = np.radians(highest - lowest) / rings
        beams = np.radians(lowest) + spacing * (np.arange(rings) + 0.5)
        angles = rng.uniform(-1, 1, (count // rings, 3)) * (np.pi, spacing / 2, 0)
        fans = poses_from(rng.choice(stations, len(angles)), angles)
        ranges = cast_fans(scene, scene.solids, fans, beams, rng)
        fan, beam = np.nonzero(np.isfinite(ranges))
        return fans[fan, :3, 3] + beam_directions(fans, beams)[fan, beam] * ranges[fan, beam, None]

    return sample
