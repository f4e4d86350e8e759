"""Viewpoints, and what a scanner's empty space says about a pose."""

import json

import numpy as np
import pytest
from scenes import UTM, gap, moved, pose
from surveys import PARTITION, ROOM, scan_of, skin

import icpreg
from icpreg import InputError, PointCloud
from icpreg.search.blocks import to_blocks
from icpreg.search.rays import Surfels, find_hidden

EYES = np.array([(-1, 0.3, 1.4), (1.2, -0.4, 1.5)])
SOURCE, TARGET = (scan_of(ROOM, eye, seed) for seed, eye in enumerate(EYES))


def test_hidden_points_are_those_of_a_search_through_every_disc():
    rng = np.random.default_rng(0)
    centres, normals, probes, eyes = (rng.normal(size=(n, 3)) for n in (600, 600, 200, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    centres = centres[np.argsort(centres[:, 0])]
    radii = to_blocks(np.full((600, 1), 0.1))[:, 0]
    hidden = np.empty((3, 200), bool)
    find_hidden(
        Surfels.of(to_blocks(centres), to_blocks(normals), radii, 0.0), eyes, probes, 0.0, hidden
    )
    rays, offsets = (eyes[:, None] - probes)[:, :, None], centres - probes[:, None]
    shares = (offsets * normals).sum(axis=-1) / (rays * normals).sum(axis=-1)
    misses = np.linalg.norm(shares[..., None] * rays - offsets, axis=-1)
    assert np.array_equal(hidden, ((shares > 0) & (shares < 1) & (misses < 0.1)).any(axis=2))
    assert 0.2 < hidden.mean() < 0.9


def test_a_scan_in_its_own_frame_is_seen_from_its_origin():
    result = icpreg.register(SOURCE - EYES[0], TARGET - EYES[1])
    np.testing.assert_allclose([result.source_viewpoint, result.target_viewpoint], 0, atol=1e-9)


@pytest.mark.parametrize("away", [pose((1, 2, -1), (30, -20, 10)), pose((0, 0, 2), UTM)])
def test_the_viewpoint_of_a_moved_scan_is_found(away):
    result = icpreg.register(moved(away, SOURCE), TARGET - EYES[1])
    assert result.ok
    assert np.linalg.norm(result.source_viewpoint - moved(away, EYES[0])) < 1


def test_a_map_and_a_solid_model_have_no_viewpoint():
    places = [(x, y, 1.4) for x in (-2, 2) for y in (-1.2, 1)]
    flat = np.vstack([scan_of(ROOM + PARTITION, np.array(eye), 0) for eye in places])
    storeys = np.vstack([flat, flat + np.array((0, 0, 3))])
    assert icpreg.register(SOURCE, storeys).target_viewpoint is None
    solid = np.vstack([skin(0, 8), skin(1, -8)]) + UTM
    assert icpreg.register(solid, solid).target_viewpoint is None


def test_viewpoints_can_be_given_or_come_with_the_cloud():
    cloud = PointCloud(SOURCE, metadata={"scanner_position": EYES[0]}).transformed(
        pose((0, 0, 1), UTM)
    )
    for result in (
        icpreg.register(cloud, TARGET, target_viewpoint=EYES[1]),
        icpreg.register(cloud, icpreg.PreparedTarget(TARGET, viewpoint=EYES[1])),
    ):
        assert result.ok
        np.testing.assert_allclose(result.source_viewpoint, moved(pose((0, 0, 1), UTM), EYES[0]))
        np.testing.assert_allclose(result.target_viewpoint, EYES[1])


@pytest.mark.parametrize("place", [(1, 2), (1, 2, np.nan), "here", 3, (1e99, 0, 0)])
def test_a_bad_viewpoint_is_named(place):
    with pytest.raises(InputError, match="source_viewpoint must be three numbers"):
        icpreg.register(SOURCE, TARGET, source_viewpoint=place)


def test_the_command_takes_viewpoints(tmp_path, command):
    for name, points in ("a.ply", SOURCE), ("b.ply", TARGET):
        icpreg.write_cloud(tmp_path / name, points)
    run = command("register", "a.ply", "b.ply", "--source-viewpoint", "-1,0.3,1.4", "--json")
    assert json.loads(run.out)["source_viewpoint"] == pytest.approx(EYES[0])


def test_corners_laid_on_corners_are_refuted_by_the_space_between():
    """The wrong pose lays floor, ceiling and three walls on each other."""
    longer = [[(-4, -2.5, 0), (4, 2.5, 2.7)], [(-0.3, 0.5, 0), (0.3, 2.5, 2.7)]]
    other = [[(-4, -2.5, 0), (4, 2.5, 2.7)], [(-0.3, -2.5, 0), (0.3, -0.5, 2.7)]]
    extra = (
        [[(2, 1, 0), (3, 2.5, 2.7)]],
        [[(-3.5, 0.5, 0), (-2.5, 2.5, 2.7)], [(2, -2.5, 0), (3, -1, 2.7)]],
    )
    eye = np.array((-1.5, 0, 1.4))
    first, second = (
        scan_of(room + more, eye, 0) - eye
        for room, more in zip((longer, other), extra, strict=True)
    )
    result = icpreg.register(first, second, init=np.eye(4))
    assert result.overlap > 0.7 and result.trust.seen_through > 0.04
    assert not result.ok


@pytest.mark.parametrize("change", ["people", "glass", "furniture"])
def test_a_change_in_the_scene_does_not_condemn_the_right_pose(change):
    people = [[(x, y, 0), (x + 0.35, y + 0.45, 1.75)] for x, y in ((0.2, 1), (2, 0.3), (-2, -1.5))]
    boxes = {"people": ROOM + people, "furniture": [*ROOM[:-1], [(0, -2, 0), (1.2, -1.4, 1)]]}
    source = scan_of(boxes.get(change, ROOM), EYES[0], 0) - EYES[0]
    if change == "glass":  # the rays go on through a window
        source[(source[:, 1] < -2.7) & (abs(source[:, 0]) < 1.5) & (abs(source[:, 2]) < 0.7)] *= 2
    truth = pose((0, 0, 2), EYES[0] - EYES[1])
    result = icpreg.register(source @ truth[:3, :3], TARGET - EYES[1])
    assert result.ok and result.trust.seen_through > 0.003
    assert gap(result.T_target_source, truth, source) < 0.005
