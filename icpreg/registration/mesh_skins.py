"""The two skins of a thin model. Its faces' sides tell them apart, and a scan is fitted to each."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface
from icpreg.geometry.transforms import apply, rigid
from icpreg.geometry.twists import distance_between
from icpreg.registration.exact import PROBES, MeshPair, narrowed_fit
from icpreg.registration.from_symmetry import settle_look_alikes
from icpreg.registration.pair import SAME_POSE, Pair
from icpreg.registration.problem import Problem
from icpreg.registration.pyramid import Pyramid
from icpreg.registration.ranking import Choice, choose_start
from icpreg.trust.limits import CLOSER_FIT, LEAST_LEAD

_THICKEST = 8.0  # voxels; the search tells the sides of anything thicker apart
_GLIMPSE, _SAMPLES = 400, 20_000
_SOME, _MOSTLY = 0.3, 0.7  # shares of the points on a model that have two skins under them
_OPPOSITE = -0.8  # the cosine between the two skins' normals
_GATE, _KERNEL = 1.5, 0.4  # voxels
_FAR_LIKELIER = 3 * LEAST_LEAD  # or a tie on the whole model stands
_BOTH_SKINS = 1.4  # a scan that has so many times more points on the whole model saw both


class SkinChoice(NamedTuple):
    pose: np.ndarray
    pyramids: tuple[Pyramid, Pyramid]  # the model's may have only the chosen skin
    rival: np.ndarray | None = None
    is_tied: bool = False


class _SkinFit(NamedTuple):
    meshes: MeshPair
    pose: np.ndarray
    scale: float  # of the kernel


def choose_by_shape(coarse: Pair) -> Choice:
    """The coarse pose. Where two skins hide a sheet's shape, each is searched on its own."""
    whole = settle_look_alikes(coarse, choose_start(coarse))
    problem, meshes = coarse.problem, MeshPair.of(coarse.source.cloud, coarse.target.cloud)
    if meshes is None or whole.lead >= LEAST_LEAD or problem.monitor.out_of_time():
        return whole
    mesh, model = meshes.mesh, coarse.source if meshes.model_is_source else coarse.target
    far_off = model.cloud.origin + 1e3 * model.cloud.radius * mesh.main_normal()
    skins = [mesh.turned_to(far_off, side) for side in (1, -1)]
    probes = spread_sample(model.coarse.rows(), _GLIMPSE)
    if _ways_to_skins(meshes, skins, probes, coarse.voxel, _MOSTLY) is None:
        return whole
    choices = []
    for skin in skins:
        peeled = Pyramid(model.cloud.with_mesh(mesh.part(skin)), model.voxel, problem.threads)
        sides = (peeled, coarse.target) if meshes.model_is_source else (coarse.source, peeled)
        single = Pair(problem, *sides)
        choices.append(settle_look_alikes(single, choose_start(single)))
    best, other = sorted(choices, key=lambda choice: -choice.over_chance)
    if coarse.voxels_between(best.best.candidate.pose, other.best.candidate.pose) > _THICKEST:
        ahead = best.over_chance - other.over_chance if math.isfinite(other.over_chance) else 0.0
        best = best._replace(rivals=[other.best, *best.rivals], lead=min(best.lead, ahead))
    return best if best.over_chance > whole.over_chance + _FAR_LIKELIER else whole


def choose_skin(
    problem: Problem, source: Pyramid, target: Pyramid, pose: np.ndarray
) -> SkinChoice | None:
    """None unless a model is thin where a scan with a viewpoint lies on it.

    The closer fit wins. Between two as close, only a viewpoint that was given can decide.
    """
    if (whole := MeshPair.of(source.cloud, target.cloud)) is None:
        return None
    model, scan = (source, target) if whole.model_is_source else (target, source)
    if not len(places := scan.sight().viewpoints.places):
        return None
    mesh = whole.mesh
    onto_model, voxel = whole.onto_model(pose), target.voxel
    eye = apply(onto_model, places[0]) + whole.model.origin
    skins = [mesh.turned_to(eye, side) for side in (1, -1)]
    probes = apply(onto_model, spread_sample(scan.coarse.rows(), _GLIMPSE))
    if (shifts := _ways_to_skins(whole, skins, probes, voxel, _SOME)) is None:
        return None

    def fitted(meshes: MeshPair, shift: np.ndarray) -> _SkinFit:
        start = problem.within_motion(whole.onto_model(rigid(None, shift) @ onto_model))
        settings = replace(
            problem.settings(_GATE * voxel, _KERNEL * voxel, voxel / 200), metric="plane"
        )
        fit, settings = narrowed_fit(problem, meshes, model.coarse, start, settings, voxel)
        return _SkinFit(meshes, fit.pose, settings.kernel_scale)

    front, back = (
        fitted(whole._replace(model=whole.model.with_mesh(mesh.part(skin))), shift)
        for skin, shift in zip(skins, shifts, strict=True)
    )
    both = fitted(whole, np.zeros(3))
    costs = _costs([front, back, both], _GATE * voxel)
    if (1 - costs[2]).sum() > _BOTH_SKINS * (1 - costs[:2]).sum(axis=1).max():
        return SkinChoice(both.pose, (source, target))
    on_front, on_back = costs[:2, costs[:2].min(axis=0) < 0.5].sum(axis=1)
    chosen, other = (back, front) if CLOSER_FIT * on_back < on_front else (front, back)
    is_tied = max(on_front, on_back) <= CLOSER_FIT * min(on_front, on_back)
    is_tied &= distance_between(front.pose, back.pose, source.coarse.rows()) > chosen.scale
    if np.linalg.norm(shifts[0] - shifts[1]) < SAME_POSE * voxel:  # thinning would merge them
        model = Pyramid(chosen.meshes.model, model.voxel, problem.threads)
    pyramids = (model, scan) if whole.model_is_source else (scan, model)
    is_tied = bool(is_tied and scan.cloud.viewpoint is None)
    return SkinChoice(chosen.pose, pyramids, other.pose, is_tied)


def _ways_to_skins(
    meshes: MeshPair, skins: list[np.ndarray], probes: np.ndarray, voxel: float, least: float
) -> list[np.ndarray] | None:
    """The shifts that lay some points on either skin; None unless enough lie over both."""
    mesh = meshes.mesh
    samples, faces = mesh.samples(max(_SAMPLES, min(int(mesh.area / voxel**2), 50 * _SAMPLES)))
    points, queries, found = samples.points - meshes.model.origin, Surface(probes), []
    for skin in skins[0] & ~skins[1], skins[1] & ~skins[0]:
        if not len(rows := np.flatnonzero(skin[faces])):
            return None
        surface = Surface(points[rows])
        match = surface.matcher(queries.points, _THICKEST * voxel, 1)
        slots = queries.per_point(match(np.eye(4)).slots)
        nearest = rows[surface.tree.rows[slots]]
        normals, offsets = mesh.normals[faces[nearest]], points[nearest] - queries.rows()
        heights = np.einsum("ij,ij->i", normals, offsets)
        over = (slots >= 0) & (np.square(offsets).sum(axis=1) - heights**2 < (_GATE * voxel) ** 2)
        found.append((over, normals, heights))
    (over, normals, _), (also_over, opposite, _) = found
    double = over & also_over & (np.einsum("ij,ij->i", normals, opposite) < _OPPOSITE)
    if not double.sum() > least * (over | also_over).sum():
        return None
    return [np.median(h[double]) * n[double].mean(axis=0) for _, n, h in found]


def _costs(fits: list[_SkinFit], gate: float) -> np.ndarray:
    """(fits, points): from 0 on the surface to 1 far off it, by the closest fit's kernel."""
    scale = min(fit.scale for fit in fits)
    costs = np.ones((len(fits), PROBES))
    for row, fit in zip(costs, fits, strict=True):
        feet = fit.meshes.feet(fit.pose, gate, PROBES)
        row[feet.rows] = feet.gaps**2 / (feet.gaps**2 + scale**2)
    return costs
