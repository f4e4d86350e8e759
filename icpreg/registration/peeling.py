"""Parting the two skins of a thin part: by the faces of a mesh, or by the heights of a cloud."""

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface
from icpreg.fitting.loop import IcpSettings, Monitor, run_icp
from icpreg.geometry.transforms import apply, rigid
from icpreg.registration import limits
from icpreg.registration.clouds import Cloud
from icpreg.registration.mesh_pair import MeshPair
from icpreg.registration.pair import Pair
from icpreg.registration.pyramid import Pyramid
from icpreg.trust.residuals import heights_above, spread_of

Skin = tuple[Pair, np.ndarray]  # a pair in which the thin part has one skin, and a pose on that


def faces_of_sheet(pair: Pair) -> list[Pair]:
    """The pair with either side of its mesh alone; nothing unless that is thin."""
    if (meshes := pair.meshes) is None:
        return []
    mesh, model = meshes.mesh, pair.source if meshes.model_is_source else pair.target
    far_off = model.cloud.origin + 1e3 * model.cloud.radius * mesh.main_normal()
    skins = [mesh.turned_to(far_off, side) for side in (1, -1)]
    if not _ways_to_skins(
        meshes, skins, spread_sample(model.coarse.rows(), limits.PROBES), pair.voxel
    ):
        return []
    return [_with_skin(pair, model, model.cloud.with_mesh(mesh.part(skin))) for skin in skins]


def skins_of_mesh(pair: Pair, pose: np.ndarray) -> list[Skin]:
    """Nothing unless a model is thin where a scan with a viewpoint lies on it.

    The skin that faces the scanner is first. The whole is last, as the scan may show both.
    """
    if (meshes := pair.meshes) is None:
        return []
    model, scan = (pair.target, pair.source)[:: -1 if meshes.model_is_source else 1]
    if not len(places := scan.sight().viewpoints.places):
        return []
    mesh, onto_model = meshes.mesh, meshes.onto_model(pose)
    eye = apply(onto_model, places[0]) + meshes.model.origin
    skins = [mesh.turned_to(eye, side) for side in (1, -1)]
    probes = apply(onto_model, spread_sample(scan.coarse.rows(), limits.PROBES))
    if not (shifts := _ways_to_skins(meshes, skins, probes, pair.voxel)):
        return []
    return [
        (
            _with_skin(pair, model, model.cloud.with_mesh(mesh.part(skin))),
            meshes.onto_model(rigid(None, shift) @ onto_model),
        )
        for skin, shift in zip(skins, shifts, strict=True)
    ] + [(pair, pose)]


def skins_of_cloud(pair: Pair, pose: np.ndarray) -> list[Skin]:
    """Nothing unless one cloud has two layers over the other's one."""
    source, target = pair.source, pair.target
    both_ways = (source, target, np.linalg.inv(pose)), (target, source, pose)
    for single, double, onto_single in sorted(both_ways, key=lambda way: way[0].noise()):
        cloud = double.cloud
        sample = spread_sample(cloud.points, limits.PROBES) - cloud.origin
        heights = _heights(single, apply(onto_single, sample))[1]
        if spread_of(heights) > limits.FAR_OFF * single.noise():
            onto_single = _between_skins(pair, double, single, onto_single)
            heights = _heights(single, apply(onto_single, sample))[1]
        if (between := _gap_between_skins(heights)) is None:
            continue
        rows, heights, normals = _heights(single, apply(onto_single, cloud.points - cloud.origin))
        skins = []
        for kept in heights >= between, heights < between:
            shift = np.median(heights[kept]) * normals[kept].mean(axis=0)
            start = rigid(None, -shift) @ onto_single
            peeled = _with_skin(pair, double, cloud.subset(rows[kept]))
            skins.append((peeled, np.linalg.inv(start) if single is source else start))
        return skins
    return []


def _with_skin(pair: Pair, whole: Pyramid, skin: Cloud) -> Pair:
    peeled = Pyramid(skin, pair.voxel, pair.problem.threads)
    sides = (peeled, pair.target) if whole is pair.source else (pair.source, peeled)
    return Pair(pair.problem, *sides)


def _ways_to_skins(
    meshes: MeshPair, skins: list[np.ndarray], probes: np.ndarray, voxel: float
) -> list[np.ndarray]:
    """The shifts that lay some points on either skin; none unless enough lie over both."""
    mesh = meshes.mesh
    samples, faces = mesh.samples(
        min(
            int(limits.SAMPLES_IN_VOXEL * mesh.area / voxel**2) + limits.PROBES, limits.MOST_SAMPLES
        )
    )
    points, queries, found = samples.points - meshes.model.origin, Surface(probes), []
    for skin in skins[0] & ~skins[1], skins[1] & ~skins[0]:
        if not len(rows := np.flatnonzero(skin[faces])):
            return []
        surface = Surface(points[rows])
        match = surface.matcher(queries.points, limits.THICKEST * voxel, 1)
        slots = queries.per_point(match(np.eye(4)).slots)
        nearest = rows[surface.tree.rows[slots]]
        normals, offsets = mesh.normals[faces[nearest]], points[nearest] - queries.rows()
        heights = np.einsum("ij,ij->i", normals, offsets)
        over = (slots >= 0) & (
            np.square(offsets).sum(axis=1) - heights**2 < (limits.GATE * voxel) ** 2
        )
        found.append((over, normals, heights))
    (over, normals, _), (also_over, opposite, _) = found
    double = over & also_over & (np.einsum("ij,ij->i", normals, opposite) < limits.OPPOSITE)
    if not double.sum() > limits.LEAST_SKIN * (over | also_over).sum():
        return []
    return [np.median(h[double]) * n[double].mean(axis=0) for _, n, h in found]


def _between_skins(
    pair: Pair, double: Pyramid, single: Pyramid, onto_single: np.ndarray
) -> np.ndarray:
    """Least squares lands midway, where a robust fit may lie partly on each skin."""
    gate, problem = limits.SAME_POSE * pair.voxel, pair.problem
    settings = IcpSettings(
        gate, pair.voxel / 500, 15, problem.options.solver, "plane", "none", gate, 1
    )
    sample = Surface(
        spread_sample(double.cloud.points, limits.COARSE_POINTS), origin=double.cloud.origin
    )
    monitor = Monitor(problem.monitor.deadline)
    return run_icp(sample, single.fine(), onto_single, settings, monitor).pose


def _heights(single: Pyramid, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows of the points over a surface, their heights towards its scanner, and those ways."""
    rows, heights, (feet, normals, *_) = heights_above(
        single.fine(), points, limits.SAME_POSE * single.voxel
    )
    places = single.sight().viewpoints.places
    if not len(places):  # then it has no front and back
        return rows[:0], heights[:0], normals[:0]
    signs = np.sign(((places[0] - feet) * normals).sum(axis=1))
    return rows, heights * signs, normals * signs[:, None]


def _gap_between_skins(heights: np.ndarray) -> float | None:
    if len(heights) < limits.HANDFUL:
        return None
    between = float(np.quantile(heights, (limits.LEAST_SKIN / 2, 1 - limits.LEAST_SKIN / 2)).mean())
    layers = heights[heights < between], heights[heights >= between]
    if min(map(len, layers)) < limits.LEAST_SKIN * len(heights):
        return None
    # The heights come in spatial order. Two skins alternate, unlike two parts side by side.
    if np.diff(heights < between).mean() < limits.LEAST_SKIN:
        return None
    low, high = map(np.median, layers)
    spread = max(spread_of(layers[0] - low), spread_of(layers[1] - high))
    return float(low + high) / 2 if high - low > limits.SKINS_APART * spread else None
