import numpy as np
import pytest
from scenes import moved, pose
from scipy.spatial import cKDTree

from icpreg.cloud.normals import NEIGHBOURS
from icpreg.cloud.surface import Surface
from icpreg.cloud.thinning import choose_voxel, voxel_means, voxel_thin
from icpreg.odometry.maps.local_map import LocalMap
from icpreg.search.blocks import to_rows

CLOUDS = {
    "volume": lambda rng, n: rng.normal(size=(n, 3)),
    "plane": lambda rng, n: rng.normal(size=(n, 3)) * (1, 1, 0),
    "line": lambda rng, n: rng.normal(size=(n, 1)) * (1, 0, 0),
    "grid": lambda rng, n: rng.integers(-4, 4, (n, 3)) / 4,
    "identical": lambda rng, n: np.ones((n, 3)) / 4,
    "sorted": lambda rng, n: np.sort(rng.normal(size=(n, 3)), axis=0),
    "clusters": lambda rng, n: rng.normal(size=(n, 3)) * 10.0 ** rng.integers(-3, 2, (n, 1)),
}


def assert_exact(matches, queries, targets, by_slot, gate):
    slots, squared = (values.ravel()[: len(queries)] for values in matches[:2])
    expected = cKDTree(targets).query(queries)[0]
    clear = np.abs(expected - gate) > 1e-5
    assert np.array_equal((slots >= 0)[clear], (expected < gate)[clear])
    found = np.linalg.norm(by_slot[slots] - queries, axis=1)[slots >= 0]
    np.testing.assert_allclose(found, expected[slots >= 0], rtol=1e-5, atol=5e-6)
    np.testing.assert_allclose(np.sqrt(squared[slots >= 0]), found, rtol=1e-5, atol=5e-6)


@pytest.mark.parametrize("kind", CLOUDS)
@pytest.mark.parametrize("count", [1, 3, 16, 17, 33, 1000, 4099])
def test_matches_stay_exact_while_the_queries_settle(kind, count):
    rng = np.random.default_rng(count)
    target, source = Surface(CLOUDS[kind](rng, count)), Surface(CLOUDS[kind](rng, 777))
    gate = rng.choice([0.3, np.inf])
    match = target.matcher(source.points, gate, 2)
    turn, shift = rng.normal(size=(2, 3)) * 0.2
    for share in [*0.6 ** np.arange(16), 1.0, 0.999]:
        step = pose(share * turn, share * shift)
        assert_exact(match(step), moved(step, source.rows()), target.rows(), target.rows(), gate)


def test_slow_queries_are_served_from_lists_and_stay_exact():
    rng = np.random.default_rng(0)
    target, source = (Surface(CLOUDS["plane"](rng, 5000)) for _ in range(2))
    match = target.matcher(source.points, 1.0, 1)
    for shift in np.arange(60) * 1e-3:
        step = pose(translation=(shift, 0, 0.01))
        assert_exact(match(step), moved(step, source.rows()), target.rows(), target.rows(), 1.0)
    assert (match._lists.margins >= 0).mean() > 0.5


def test_the_tree_holds_every_point_once_on_any_number_of_threads():
    points = np.random.default_rng(1).normal(size=(230_001, 3))
    one, many = Surface(points), Surface(points, threads=4)
    assert np.array_equal(one.tree.rows, many.tree.rows)
    assert np.array_equal(np.sort(one.tree.rows), np.arange(len(points)))
    assert np.array_equal(one.rows(), points[one.tree.rows].astype(np.float32))


@pytest.mark.parametrize("gate", [0.2, 1.3])
def test_the_local_map_matches_exactly_after_pruning(gate):
    rng = np.random.default_rng(2)
    local_map = LocalMap(0.5, np.zeros(3))
    for _ in range(3):
        local_map.insert(rng.normal(size=(3000, 3)) * (3, 3, 0.2), np.eye(4), np.ones(3), 2)
        local_map.prune(np.array([1.0, 0, 0]), 4.0)
    kept = local_map.world_points()
    assert 4 < np.linalg.norm(kept - (1, 0, 0), axis=1).max() < 4.9
    source = Surface(rng.normal(size=(501, 3)) * (3, 3, 0.5))
    match = local_map.matcher(source.points, gate, 2)
    by_slot = to_rows(local_map.points, 16 * len(local_map.points))
    for step in (pose(), pose((0, 0, 0.02), (0.1, 0, 0)), pose((0, 1, 0))):
        assert_exact(match(step), moved(step, source.rows()), kept, by_slot, gate)


def test_the_local_map_follows_the_sensor_far_from_the_start():
    rng, far = np.random.default_rng(6), np.array([4000.0, -2500, 30])
    local_map = LocalMap(0.5, np.zeros(3))
    local_map.insert(rng.normal(size=(3000, 3)), pose(translation=far), far, 1)
    before = local_map.world_points()
    local_map.follow(far)
    np.testing.assert_allclose(local_map.origin, far, atol=0.5)
    np.testing.assert_allclose(local_map.world_points(), before, atol=1e-6)
    source = Surface(rng.normal(size=(500, 3)))
    matches = local_map.matcher(source.points, 0.6, 1)(local_map.local(pose(translation=far)))
    by_slot = to_rows(local_map.points, matches.slots.max() + 1) + local_map.origin
    assert_exact(matches, source.rows() + far, before, by_slot, 0.6)


def test_normals_are_those_of_the_nearest_neighbours():
    x, y = np.random.default_rng(3).uniform(-2, 2, (2, 3001))
    surface = Surface(np.column_stack([x, y, np.sin(x) * np.cos(2 * y)]))
    points, shape = surface.rows(), surface.shape(2)
    distances, rows = cKDTree(points).query(points, NEIGHBOURS)
    around = points[rows] - points[rows].mean(axis=1, keepdims=True)
    expected = np.linalg.eigh(around.swapaxes(1, 2) @ around)[1][:, :, 0]
    cosines = np.abs((to_rows(shape.normals, len(points)) * expected).sum(axis=1))
    assert cosines.min() > 0.999
    np.testing.assert_allclose(shape.radii.ravel()[: len(points)], distances[:, -1], rtol=1e-4)


def test_thinning_gives_the_mean_of_each_cluster_and_skips_non_finite_points():
    rng = np.random.default_rng(4)
    centres = np.unique(rng.integers(-40, 40, (50_000, 3)), axis=0) + 0.1
    offsets = rng.uniform(-0.2, 0.2, centres.shape)
    points = np.vstack([centres + offsets, [[np.nan, 0, 0], [np.inf, 0, 0]], centres - offsets])
    means, values = voxel_means(points, points[:, 0].copy(), 1.0)
    np.testing.assert_allclose(means, centres, atol=1e-12)
    np.testing.assert_allclose(values, centres[:, 0], atol=1e-12)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
@pytest.mark.parametrize("kind", ["volume", "plane", "line"])
def test_the_chosen_voxel_leaves_about_the_wanted_count(kind, unit):
    points = CLOUDS[kind](np.random.default_rng(5), 18_000) * unit
    assert 4000 < len(voxel_thin(points, choose_voxel(points, unit, 5000))) < 6000
