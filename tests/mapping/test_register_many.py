"""`register_many` against exact truth."""

from types import SimpleNamespace

import numpy as np
import pytest
from blocks import walk
from many_scans import figure_scans, largest_error
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

import icpreg
from icpreg.geometry.transforms import apply, invert, rigid
from icpreg.mapping.groups import Groups
from icpreg.mapping.pairs import PairPose
from icpreg.mapping.rough import RoughPoses
from icpreg.mapping.scans import Scale, SetScan
from icpreg.mapping.schedule import rounds
from icpreg.mapping.views import Views, between
from icpreg.registration.options import RegisterOptions

NOISE = 1e-4


def test_shuffled_scans_are_placed_and_their_links_measured():
    order = [3, 0, 5, 1, 4, 2]
    scans, truth = [figure_scans()[0][k] for k in order], figure_scans()[1][order]
    result = icpreg.register_many(scans, threads=1)
    assert result.ok and result.groups.tolist() == [0] * 6
    assert largest_error(result.poses, truth, scans) < NOISE
    assert len(result.links) >= 6
    for link in result.links:
        pair = [apply(truth[k], scans[k]) for k in (link.source, link.target)]
        shares = [np.mean(cKDTree(a).query(b)[0] < 0.003) for a, b in (pair, pair[::-1])]
        assert link.overlap == pytest.approx(max(shares), abs=0.12)
        assert NOISE < link.residual < 3 * NOISE
        both = [link.target, link.source]
        poses = [np.eye(4), link.T_target_source]
        assert largest_error(poses, truth[both], [scans[k] for k in both]) < 10 * NOISE


def test_two_objects_a_copy_and_another_unit_each_get_their_group(caplog):
    (ours, truth), (theirs, their_truth) = figure_scans(), figure_scans(seed=1)
    scans = [theirs[0], ours[0], ours[2] * 1000, ours[1], theirs[1], ours[0].copy()]
    result = icpreg.register_many(scans, threads=1)
    assert not result.ok and result.groups.tolist() == [1, 0, 2, 0, 1, 0]
    assert (
        largest_error(result.poses[[1, 3, 5]], truth[[0, 1, 0]], [*ours[:2], ours[0]]) < 3 * NOISE
    )
    assert largest_error(result.poses[[0, 4]], their_truth[:2], theirs[:2]) < 3 * NOISE
    assert "scan 0, scan 2, scan 4" in result.message
    assert "scan 2 is about" in result.message and "unit" in result.message
    assert "scan 5 is the same scan as scan 1" in caplog.text


def test_scans_at_map_coordinates_of_which_one_is_far_from_its_place():
    local, truth = figure_scans()
    far = rigid(None, (500_000, 5_400_000, 300))
    nudge = rigid(Rotation.from_rotvec((0.02, -0.03, 0.02)).as_matrix(), (0.002, 0, -0.001))
    errors = np.array([np.eye(4), nudge, invert(nudge), truth[0]])
    scans = [apply(far @ errors[k] @ truth[k], local[k]) for k in range(4)]
    result = icpreg.register_many(scans, init=[np.eye(4)] * 4, threads=1)
    assert result.ok
    assert largest_error(result.poses, far @ invert(errors) @ invert(far), scans) < 2 * NOISE


def test_pieces_of_a_pipe_are_not_joined():
    rng = np.random.default_rng(0)
    angles, lengths = rng.uniform(0, 2 * np.pi, (3, 3000)), rng.uniform(0, 4, (3, 3000))
    pipes = np.stack([np.cos(angles), np.sin(angles), lengths], axis=2)
    result = icpreg.register_many(pipes + rng.normal(0, 0.002, pipes.shape), threads=1)
    assert result.groups.tolist() == [0, 1, 2]


@pytest.mark.parametrize(("right", "joined"), [(True, True), (False, False)])
def test_the_rest_of_a_group_decides_a_doubtful_pair(right, joined):
    """Too low a score for a right pose, and a fair one for a wrong pose."""
    points, truth = figure_scans(12)
    scans = [SetScan.of(each, "scan", 1) for each in points[:4]]
    scale = Scale.of(scans, None)
    views = Views([scale.pyramid(s, 1) for s in scans], RegisterOptions(threads=1))
    groups = Groups(views, RoughPoses(views, np.full((4, 4, 4), np.nan)))
    poses = truth[:4] @ [rigid(None, scan.cloud.origin) for scan in scans]
    for first in (0, 1):
        groups.propose(
            first, first + 1, [PairPose(first, first + 1, between(poses, first, first + 1), 20)]
        )
    turn = rigid(Rotation.from_rotvec((0, 0, 0 if right else 2)).as_matrix())
    groups.propose(2, 3, [PairPose(2, 3, turn @ between(poses, 2, 3), 0.0 if right else 6.0)])
    groups.grow(patient=False)
    assert len(set(groups.labels[:3])) == 1 and (groups.labels[3] == groups.labels[0]) == joined


@pytest.mark.parametrize(
    ("count", "init", "words"),
    [
        (1, None, "at least two scans"),
        (3, [np.eye(4)] * 2, "2 poses for 3 scans"),
        (2, np.eye(4), r"shape \(2, 4, 4\)"),
        (2, [np.eye(4), 2 * np.eye(4)], r"init\[1\] is not rigid"),
    ],
)
def test_bad_arguments(count, init, words):
    with pytest.raises(icpreg.InputError, match=words):
        icpreg.register_many(figure_scans()[0][:count], init=init)


def test_an_empty_cloud_is_named():
    with pytest.raises(icpreg.InputError, match="scan 1 has 0 finite points"):
        icpreg.register_many([figure_scans()[0][0], np.empty((0, 3))])


def test_two_chains_are_tried_at_their_ends_first():
    poses, labels = np.array([rigid(None, (k, 0, 0)) for k in range(200)]), np.arange(200) // 100
    links = [(a, b) for a in range(200) for b in (a + 1, a + 2) if b < 200 and a // 100 == b // 100]
    noise = np.random.default_rng(0).normal(size=(200, 200))
    likeness = (noise + noise.T) / np.sqrt(2)
    likeness[99, 100] = likeness[100, 99] = 1.0  # only a little better than chance
    rough = SimpleNamespace(known=np.empty(0, int))
    groups = SimpleNamespace(poses=poses, labels=labels, links=links, views=None, rough=rough)
    requests, _ = next(rounds(groups, likeness))
    assert (99, 100) in [request[:2] for request in requests] and len(requests) <= 60


def test_level_scans_are_aligned_in_their_plane():
    scans, truth = walk([(0, 0), (1, 0), (1, 0.5)], step=0.25)
    scans, truth = scans[::-6], truth[::-6]
    result = icpreg.register_many(scans, threads=1)
    assert result.ok and largest_error(result.poses, truth, scans) < 0.03
