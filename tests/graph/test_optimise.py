"""The pose graph against exact truth, SciPy's general solver and Open3D."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from icpreg.errors import InputError
from icpreg.geometry.transforms import apply, invert, rigid
from icpreg.graph.links import Link
from icpreg.graph.optimise import optimise
from icpreg.graph.spread import Spread
from icpreg.io.documents.g2o import write_g2o

SIGMAS = np.array([0.02, 0.01, 0.03, 0.001, 0.002, 0.003])
PLANAR = SIGMAS * (1, 1, 0, 0, 0, 1)


def motion(values):
    return rigid(Rotation.from_rotvec(values[3:]).as_matrix(), values[:3])


def laps(count, sigmas=SIGMAS, every=5):
    """Twice round a circle: the truth, the drifting chain, and its links followed by the loops."""
    rng = np.random.default_rng(1)
    angles = np.linspace(0, 4 * np.pi, count, endpoint=False)
    truth = np.array([motion([30 * np.sin(a), 30 - 30 * np.cos(a), 0, 0, 0, a]) for a in angles])

    def measured(source, target, trusted):
        pose, noise = invert(truth[target]) @ truth[source], motion(rng.normal(0, sigmas))
        pose = rigid(noise[:3, :3] @ pose[:3, :3], pose[:3, 3] + noise[:3, 3])
        return Link(source, target, pose, np.diag(sigmas**2), trusted=trusted)

    links, chain = [measured(k + 1, k, True) for k in range(count - 1)], [truth[0]]
    for link in links:
        chain.append(chain[-1] @ link.T_target_source)
    links += [measured(k + count // 2, k, False) for k in range(0, count // 2, every)]
    return truth, np.array(chain), links


def gap(first, second):
    return np.linalg.norm(first[:, :3, 3] - second[:, :3, 3], axis=1).max()


def test_the_optimum_is_that_of_a_general_solver():
    _, chain, links = laps(10, 3 * SIGMAS, every=2)

    def poses_at(x):
        return np.array([chain[0], *(chain[1:] @ [motion(row) for row in x.reshape(-1, 6)])])

    def errors(x):
        poses, rows = poses_at(x), []
        for source, target, measured, *_ in links:
            pose = invert(poses[target]) @ poses[source]
            turn = Rotation.from_matrix(pose[:3, :3] @ measured[:3, :3].T).as_rotvec()
            rows.append(np.r_[pose[:3, 3] - measured[:3, 3], turn] / (3 * SIGMAS))
        return np.ravel(rows)

    expected = poses_at(least_squares(errors, np.zeros(54), method="lm").x)
    assert gap(optimise(chain, links).poses, expected) < 1e-4 < 0.1 < gap(chain, expected)


def test_the_optimum_is_that_of_open3d():
    o3d = pytest.importorskip("open3d").pipelines.registration
    _, chain, links = laps(40, np.repeat([0.02, 0.002], 3))
    graph = o3d.PoseGraph()
    for pose in chain:
        graph.nodes.append(o3d.PoseGraphNode(pose))
    for link in links:
        information = np.diag(1 / np.diag(link.covariance)[::-1])
        graph.edges.append(o3d.PoseGraphEdge(*link[:3], information, uncertain=False))
    o3d.global_optimization(
        graph,
        o3d.GlobalOptimizationLevenbergMarquardt(),
        o3d.GlobalOptimizationConvergenceCriteria(),
        o3d.GlobalOptimizationOption(reference_node=0),
    )
    expected = np.array([node.pose for node in graph.nodes])
    assert gap(optimise(chain, links).poses, expected) < 0.002 < 0.2 < gap(chain, expected)


@pytest.mark.parametrize("sigmas", [SIGMAS, PLANAR], ids=["spatial", "planar"])
def test_wrong_loops_are_dropped_and_change_nothing(sigmas):
    _, chain, links = laps(200, sigmas)
    ends = np.random.default_rng(2).permutation(200)[:20].reshape(-1, 2)
    wrong = [Link(a, b, motion([1, 2, 0, 0, 0, 2]), np.diag(sigmas**2)) for a, b in ends]
    found = optimise(chain, links + wrong)
    assert found.kept.tolist() == [True] * len(links) + [False] * len(wrong)
    assert gap(found.poses, optimise(chain, links).poses) < 1e-3
    assert sigmas is SIGMAS or np.abs(found.poses[:, 2] - (0, 0, 1, 0)).max() < 1e-9


def test_a_lone_wrong_loop_is_dropped_although_the_chain_could_bend_to_it():
    _, chain, links = laps(400, every=400)
    assert optimise(chain, links).kept.all()
    shifted = links[-1].T_target_source @ motion([0, 15, 0, 0, 0, 0])
    found = optimise(chain, [*links[:-1], links[-1]._replace(T_target_source=shifted)])
    assert not found.kept[-1] and gap(found.poses, chain) < 1e-4


def test_frames_at_map_coordinates_lose_nothing():
    _, chain, links = laps(40)
    far = rigid(None, (500_000, 5_400_000, 300))
    mapped = [
        link._replace(
            T_target_source=far @ link.T_target_source @ invert(far),
            centre=apply(far, link.T_target_source[:3, 3]),
        )
        for link in links
    ]
    found = invert(far) @ optimise(far @ chain @ invert(far), mapped).poses @ far
    assert gap(found, optimise(chain, links).poses) < 1e-6


def test_each_part_keeps_its_first_node_and_a_bridge_is_kept():
    start, step = np.array([motion([k, 0, 0, 0, 0, k]) for k in range(5)]), motion(SIGMAS * 99)
    found = optimise(start, [Link(1, 0, step, np.eye(6) / 1e6), Link(4, 3, step, np.eye(6))])
    assert found.kept.all()
    expected = [start[0], start[0] @ step, start[2], start[3], start[3] @ step]
    np.testing.assert_allclose(found.poses, expected, atol=1e-7)


@pytest.mark.parametrize(
    ("link", "words"),
    [
        (Link(0, 2, np.eye(4), np.eye(6)), "two different nodes"),
        (Link(0, 1, np.eye(4), np.full((6, 6), np.nan)), "NaN"),
        (Link(0, 1, np.eye(4), np.zeros((6, 6))), "zero"),
    ],
)
def test_a_bad_link_is_refused(link, words):
    with pytest.raises(InputError, match=words):
        optimise(np.array([np.eye(4)] * 2), [link])


def test_a_g2o_edge_has_the_cost_of_its_link(tmp_path):
    measured, centre = motion([1, 2, 3, 0.4, -0.5, 0.6]), np.array([4.0, -2, 1])
    error = 1e-3 * SIGMAS * (1, -2, 3, 2, 1, -1)
    pose = rigid(None, centre) @ motion(error) @ rigid(None, -centre) @ measured
    link = Link(1, 0, measured, np.diag(SIGMAS**2), centre)
    write_g2o(tmp_path / "graph.g2o", np.array([np.eye(4), pose]), [link])
    _, vertex, edge = (line.split() for line in (tmp_path / "graph.g2o").read_text().splitlines())
    assert vertex[:2] == ["VERTEX_SE3:QUAT", "1"] and edge[:3] == ["EDGE_SE3:QUAT", "0", "1"]
    read, expected = (
        rigid(Rotation.from_quat(row[3:7]).as_matrix(), row[:3])
        for row in (np.array(vertex[2:], float), np.array(edge[3:], float))
    )
    delta, upper = invert(expected) @ read, np.zeros((6, 6))
    upper[np.triu_indices(6)] = edge[10:]
    residual = np.r_[delta[:3, 3], Rotation.from_matrix(delta[:3, :3]).as_quat()[:3]]
    cost = residual @ (upper + np.triu(upper, 1).T) @ residual
    assert cost == pytest.approx(np.square(error / SIGMAS).sum(), rel=1e-3)


def test_the_spread_is_that_of_many_noisy_chains():
    truth, _, links = laps(20)
    chain = [
        link._replace(T_target_source=invert(truth[link.target]) @ truth[link.source])
        for link in links[:19]
    ]
    spread, rng, ends, surprises = Spread(truth, chain), np.random.default_rng(2), [], []
    for _ in range(300):
        pose = truth[3]
        for link in chain[3:8]:
            noise, step = motion(rng.normal(0, SIGMAS)), link.T_target_source
            pose = pose @ rigid(noise[:3, :3] @ step[:3, :3], step[:3, 3] + noise[:3, 3])
        ends.append(pose[:3, 3])
        surprises.append(spread.surprise(Link(8, 3, invert(truth[3]) @ pose, 1e-12 * np.eye(6))))
    shifts = spread.errors(8, 3, truth[8, :3, 3])[:, :3]
    np.testing.assert_allclose(shifts.std(axis=0), np.std(ends, axis=0), rtol=0.25)
    assert 4.8 < np.mean(surprises) < 7.2  # six degrees of freedom
