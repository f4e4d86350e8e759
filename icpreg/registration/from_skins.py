"""A thin part has two skins, which thinning merges. A scan of one is fitted to each in turn."""

from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface
from icpreg.fitting.loop import IcpSettings, Monitor, run_icp
from icpreg.fitting.photometric import Textures
from icpreg.geometry.transforms import apply, rigid
from icpreg.registration.finish import Finished, finish
from icpreg.registration.pair import SAME_POSE
from icpreg.registration.problem import Problem
from icpreg.registration.pyramid import Pyramid
from icpreg.trust.residuals import heights_above, spread_of

_PROBES, _FEWEST_PROBES = 600, 100
_MIDWAY_POINTS = 8000
_FAR_OFF = 15.0  # times the noise; the warp of a real scan stays below this
_LEAST_SHARE = 0.25  # of the points, in either skin
_APART = 5.0  # times the thicker skin's own spread


class Skin(NamedTuple):
    spread: float  # of the residuals on it
    finished: Finished
    pyramids: tuple[Pyramid, Pyramid]  # the source's and the target's, one with this skin alone


def fit_each_skin(
    problem: Problem,
    source: Pyramid,
    target: Pyramid,
    pose: np.ndarray,
    textures: Textures | None = None,
) -> list[Skin]:
    """Both fits, the closer first; nothing unless one cloud has two skins over the other's one."""
    both_ways = (source, target, np.linalg.inv(pose)), (target, source, pose)
    for single, double, onto_single in sorted(both_ways, key=lambda way: way[0].noise()):
        cloud = double.cloud
        sample = spread_sample(cloud.points, _PROBES) - cloud.origin
        heights = _heights(single, apply(onto_single, sample))[1]
        if spread_of(heights) > _FAR_OFF * single.noise():
            onto_single = _between_skins(problem, double, single, onto_single)
            heights = _heights(single, apply(onto_single, sample))[1]
        if (between := _gap_between_skins(heights)) is None:
            continue
        pose = np.linalg.inv(onto_single) if single is source else onto_single
        rows, heights, normals = _heights(single, apply(onto_single, cloud.points - cloud.origin))
        skins = []
        for kept in heights < between, heights >= between:
            peeled = Pyramid(cloud.subset(rows[kept]), target.voxel, problem.threads)
            shift = np.median(heights[kept]) * normals[kept].mean(axis=0)
            if single is source:
                both, start = (source, peeled), pose @ rigid(None, shift)
            else:
                both, start = (peeled, target), rigid(None, -shift) @ pose
            found = finish(problem, both, problem.within_motion(start), textures=textures)
            skins.append(Skin(spread_of(found.residuals.flat_gaps), found, both))
        return sorted(skins, key=lambda skin: skin.spread)
    return []


def _between_skins(
    problem: Problem, double: Pyramid, single: Pyramid, onto_single: np.ndarray
) -> np.ndarray:
    """Least squares lands midway, where a robust fit may lie partly on each skin."""
    gate, voxel = SAME_POSE * single.voxel, single.voxel
    settings = IcpSettings(gate, voxel / 500, 15, problem.options.solver, "plane", "none", gate, 1)
    sample = Surface(spread_sample(double.cloud.points, _MIDWAY_POINTS), origin=double.cloud.origin)
    return run_icp(
        sample, single.fine(), onto_single, settings, Monitor(problem.monitor.deadline)
    ).pose


def _heights(single: Pyramid, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows of the points over a surface, their heights towards its scanner, and those ways."""
    rows, heights, (feet, normals, *_) = heights_above(
        single.fine(), points, SAME_POSE * single.voxel
    )
    places = single.sight().viewpoints.places
    if not len(places):  # then it has no front and back
        return rows[:0], heights[:0], normals[:0]
    signs = np.sign(((places[0] - feet) * normals).sum(axis=1))
    return rows, heights * signs, normals * signs[:, None]


def _gap_between_skins(heights: np.ndarray) -> float | None:
    if len(heights) < _FEWEST_PROBES:
        return None
    between = float(np.quantile(heights, (_LEAST_SHARE / 2, 1 - _LEAST_SHARE / 2)).mean())
    layers = heights[heights < between], heights[heights >= between]
    if min(map(len, layers)) < _LEAST_SHARE * len(heights):
        return None
    # The heights come in spatial order. Two skins alternate, unlike two parts side by side.
    if np.diff(heights < between).mean() < _LEAST_SHARE:
        return None
    low, high = map(np.median, layers)
    spread = max(spread_of(layers[0] - low), spread_of(layers[1] - high))
    return float(low + high) / 2 if high - low > _APART * spread else None
