"""`icpreg transform` on files of poses, and on clouds that look like them."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from icpreg import read_cloud, read_trajectory
from icpreg.geometry.transforms import apply, rigid

TURNS = Rotation.random(6, random_state=0)
POSES = np.array([rigid(turn.as_matrix(), (k, 2 * k, 1)) for k, turn in enumerate(TURNS)])
T = rigid(Rotation.from_rotvec([0.1, 0.2, 1]).as_matrix(), (500_000, 5_400_000, 300))
TUM = np.column_stack([np.arange(6) + 0.5, POSES[:, :3, 3], TURNS.as_quat()])
KITTI = POSES[:, :3].reshape(-1, 12)


@pytest.fixture
def move(command):
    def run(*arguments, out="out.txt", matrix=T):
        np.savetxt("T.txt", matrix)
        return command("transform", "in.txt", "T.txt", "-o", out, *arguments)

    return run


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (KITTI, {}),
        (KITTI, {"header": "6", "comments": "", "fmt": "%.9f", "encoding": "utf-16"}),
        (np.column_stack([np.arange(6), POSES.reshape(-1, 16)]), {"delimiter": ","}),
        (TUM, {"header": "timestamp tx ty tz qx qy qz qw"}),
        (TUM, {}),
        (np.column_stack([1.7e9 + np.array([0, 2, 1, 3, 4, 5]), TUM[:, 1:]]), {}),
        (TUM[:, [7, 4, 5, 6, 1, 2, 3]], {"header": "qw qx qy qz x y z"}),
    ],
    ids=range(7),
)
def test_poses_are_moved_as_poses(move, rows, options):
    np.savetxt("in.txt", rows, **options)
    run = move("--json", matrix=T @ np.diag([2, 2, 2, 1]))
    assert json.loads(run.out)["poses"] == 6 and not run.err
    scaled = POSES.copy()
    scaled[:, :3, 3] *= 2
    assert np.allclose(read_trajectory("out.txt").poses, T @ scaled, rtol=0, atol=1e-7)


def test_matrices_of_four_lines(move):
    np.savetxt("in.txt", POSES.reshape(-1, 4))
    assert "Moved 6 poses" in move().out
    assert np.allclose(np.loadtxt("out.txt").reshape(-1, 4, 4), T @ POSES, rtol=0, atol=1e-7)


def test_all_else_in_the_file_stays(move):
    head = "# a walk\ntime [ns];name;x;y;z;qx;qy;qz;qw;vx\n"
    rows = [f'140371552400000000{k};"a;b";1,5;2;3;0;0;0;1;7 # note\n' for k in range(3)]
    Path("in.txt").write_text(head + "".join(rows))
    run = move(matrix=rigid(None, (1, 0, 0)))
    moved = [row.replace("1,5;2;3;0;0;0;1", "2,5;2,0;3,0;0,0;0,0;0,0;1,0") for row in rows]
    assert Path("out.txt").read_text() == head + "".join(moved)
    assert "copied, not turned: vx" in run.err


def test_a_cloud_format_takes_the_positions(move):
    np.savetxt("in.txt", KITTI)
    assert "positions as points" in move(out="out.ply").err
    assert np.allclose(read_cloud("out.ply").points, (T @ POSES)[:, :3, 3], rtol=0, atol=1e-7)


def test_one_bad_pose_is_named(move):
    np.savetxt("in.txt", KITTI * np.where(np.arange(6) == 3, 2, 1)[:, None])
    run = move()
    assert run.status == 2 and "in.txt: holds poses, but line 4 is not one" in run.err
    assert json.loads(move("--columns", "4,8,12", "--json").out)["poses"] == 0


@pytest.mark.parametrize("kind", ["curvature", "wide", "intensity", "unnamed poses"])
def test_clouds_stay_clouds(move, kind):
    rng = np.random.default_rng(0)
    points, normals = rng.normal(size=(6, 3)), TURNS.as_matrix()[:, 0]
    rest = {
        "curvature": np.column_stack([rng.random(6), normals, np.full(6, 0.01)]),
        "wide": rng.random((6, 9)),
        "intensity": np.ones(6),
        "unnamed poses": TURNS.as_quat(),
    }[kind]
    np.savetxt("in.txt", np.column_stack([points, rest]))
    assert ("may hold poses" in move().err) == (kind == "unnamed poses")
    assert np.allclose(read_cloud("out.txt").points, apply(T, points), rtol=0, atol=1e-7)


@pytest.mark.parametrize("names", ["nx ny nz curvature", "red green blue intensity"])
def test_a_numbered_cloud_of_eight_columns_stays_one(move, names):
    rest = np.column_stack([np.eye(3), np.zeros(3)]) * (1 if "nx" in names else 200)
    rows = np.column_stack([np.arange(3), POSES[:3, :3, 3], rest])
    np.savetxt("in.txt", rows, header=f"id x y z {names}")
    run = move("--json")
    assert json.loads(run.out)["poses"] == 0 and not run.err
