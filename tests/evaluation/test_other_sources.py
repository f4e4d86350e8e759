"""Truth from other tools and other sensors."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from icpreg import evaluate_trajectory, read_trajectory
from icpreg.geometry.transforms import invert, rigid, rotation_angle
from icpreg.io.documents.trajectories import kitti_line, read_times

TURNS = Rotation.random(6, 0)
POSES = np.array([rigid(turn.as_matrix(), (k, 2.5, -k)) for k, turn in enumerate(TURNS)])
TIMES = 1_403_715_524 + np.arange(6) / 4
EUROC = "p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []"
BIASES = "".join(
    f",{kind}_{a} [m s^-1]" for kind in ("v_RS_R", "b_w_RS_S", "b_a_RS_S") for a in "xyz"
)
POSE = "{0}position{1}x,{0}position{1}y,{0}position{1}z," + ",".join(
    f"{{0}}orientation{{1}}{a}" for a in "xyzw"
)
W_FIRST, W_LAST = "{x},{y},{z},{qw},{qx},{qy},{qz}", "{x},{y},{z},{qx},{qy},{qz},{qw}"


def poses_file(tmp_path, header, row, times=TIMES):
    lines = [header]
    for time, pose, quaternion in zip(times, POSES, TURNS.as_quat(), strict=True):
        values = dict(
            zip(["x", "y", "z", "qx", "qy", "qz", "qw"], [*pose[:3, 3], *quaternion], strict=True)
        )
        ms = round(time * 1000)
        clocks = {
            "s": time,
            "ms": ms,
            "ns": ms * 10**6,
            "sec": ms // 1000,
            "nsec": ms % 1000 * 10**6,
        }
        lines.append(row.format(**values, **clocks))
    (tmp_path / "poses.csv").write_text("\n".join(lines) + "\n")
    return tmp_path / "poses.csv"


@pytest.mark.parametrize("times", [TIMES, TIMES - TIMES[0] + 3], ids=["unix", "simulated"])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("#timestamp [ns]," + EUROC + BIASES, "{ns}," + W_FIRST + ",0.1" * 9),
        ("# timestamp[ns],tx,ty,tz,qw,qx,qy,qz", "{ns}," + W_FIRST),
        ("time_ms,pos_x,pos_y,pos_z,quat_w,quat_x,quat_y,quat_z", "{ms}," + W_FIRST),
        ("t,x,y,z,q0,q1,q2,q3", "{s}," + W_FIRST),
        ("t,x,y,z,w,x,y,z", "{s}," + W_FIRST),
        ("# columns: t x y z qw qx qy qz", "{s}," + W_FIRST),
        ("# time, position and quaternion (wxyz)", "{s}," + W_FIRST),
        ("# sec,nsec,x,y,z,qx,qy,qz,qw", "{sec},{nsec}," + W_LAST),
        (
            "%time,field.header.seq,field.header.stamp,field.header.frame_id,"
            + POSE.format("field.pose.pose.", ".")
            + ",field.twist.twist.linear.x,field.twist.twist.linear.y,field.twist.twist.linear.z",
            "99,7,{ns},map," + W_LAST + ",1,2,3",
        ),
        ("%time,field.header.stamp," + POSE.format("field.pose.", "."), "{ns},0," + W_LAST),
        (
            "Time,header.stamp.secs,header.stamp.nsecs," + POSE.format("pose.", "."),
            "9.5,{sec},{nsec}," + W_LAST,
        ),
        ("__time,/odom/header/stamp," + POSE.format("/odom/pose/", "/"), "9.5,{s}," + W_LAST),
    ],
    ids=lambda text: text[:25],
)
def test_the_header_gives_the_order_and_the_unit(tmp_path, caplog, header, row, times):
    read = read_trajectory(poses_file(tmp_path, header, row, times))
    np.testing.assert_allclose(read.poses, POSES, atol=1e-12)
    np.testing.assert_allclose(read.timestamps, times, rtol=0, atol=1e-6)
    assert not caplog.messages


def test_euroc_is_read_as_evo_reads_it(tmp_path):
    files = pytest.importorskip("evo.tools.file_interface")
    path = poses_file(tmp_path, "#timestamp, " + EUROC + BIASES, "{ns}," + W_FIRST + ",0.1" * 9)
    ours, theirs = read_trajectory(path), files.read_euroc_csv_trajectory(path)
    np.testing.assert_allclose(ours.poses, theirs.poses_se3, atol=1e-12)
    np.testing.assert_allclose(ours.timestamps, theirs.timestamps, rtol=0, atol=1e-6)


def test_unknown_names_for_a_quaternion_get_a_warning(tmp_path, caplog):
    read_trajectory(poses_file(tmp_path, "t,x,y,z,a,b,c,d", "{s}," + W_LAST))
    assert "a b c d are read as qx qy qz qw" in caplog.text


def test_a_list_of_times_in_nanoseconds(tmp_path):
    np.testing.assert_allclose(
        read_times(poses_file(tmp_path, "", "{ns}")), TIMES, rtol=0, atol=1e-6
    )


def test_a_runs_frames_are_read_whatever_their_messages_hold(tmp_path):
    (tmp_path / "poses_kitti.txt").write_text("".join(map(kitti_line, POSES)))
    rows = "".join(f"{2 * k},0.5,few points; a | b\n" for k in range(6))
    (tmp_path / "frames.csv").write_text("frame,timestamp,message\n" + rows)
    assert read_trajectory(tmp_path / "poses_kitti.txt").frames.tolist() == [0, 2, 4, 6, 8, 10]


def path(seed, tilts=1.0, noise=0.0, body=None):
    """A smooth walk, seen from another place on the body and with errors in each step."""
    rng, errors, pose, poses = np.random.default_rng(seed), np.random.default_rng(99), np.eye(4), []
    body = np.eye(4) if body is None else body
    rates = np.sin(np.outer(np.arange(200), rng.uniform(0.02, 0.2, 3))) * [tilts, tilts, 1] * 0.05
    for rate in rates:
        step = invert(body) @ rigid(Rotation.from_rotvec(rate).as_matrix(), (0.2, 0, 0)) @ body
        wrong = errors.normal(0, noise, 6)
        poses.append(
            pose := pose @ step @ rigid(Rotation.from_rotvec(wrong[:3] / 5).as_matrix(), wrong[3:])
        )
    return np.array(poses)


@pytest.mark.parametrize("seed", range(6))
def test_a_difference_of_body_frames_is_noticed_and_fitted(seed):
    turn = [np.eye(3), np.diag([1.0, -1, -1]), *Rotation.random(4, 0).as_matrix()][seed]
    body = rigid(turn, np.random.default_rng(seed).uniform(-0.6, 0.6, 3))
    truth, estimate = path(seed), path(seed, noise=0.001, body=body)
    plain, fitted = (
        evaluate_trajectory(estimate, truth, fit_body_frame=fit) for fit in (False, True)
    )
    assert "different body frames" in plain.message and "body" not in fitted.message
    error = invert(body) @ fitted.T_truth_estimate
    assert np.degrees(rotation_angle(error)) < 0.3 and np.linalg.norm(error[:3, 3]) < 0.03
    assert fitted.rpe_translation_m < 0.002 < 0.2 * plain.rpe_translation_m


def test_on_level_ground_the_height_between_the_frames_stays_zero():
    body = rigid(Rotation.from_euler("z", 90, True).as_matrix(), (0.8, 0.3, 1.5))
    scores = evaluate_trajectory(path(0, 0, 0.001, body), path(0, 0), fit_body_frame=True)
    np.testing.assert_allclose(np.array(scores.T_truth_estimate)[:3, 3], (0.8, 0.3, 0), atol=0.02)


@pytest.mark.parametrize(("noise", "scale"), [(0, 1), (0.001, 1), (0.05, 1), (0.001, 1.3)])
def test_drift_and_scale_are_no_difference_of_frames(noise, scale):
    for seed in range(4):
        estimate = path(seed, seed % 2, noise)
        estimate[:, :3, 3] *= scale
        assert evaluate_trajectory(estimate, path(seed, seed % 2)).T_truth_estimate is None


def test_real_estimates_differ_only_once_they_are_moved(real_data):
    to_lidar = rigid([[0, -1, 0], [0, 0, -1], [1, 0, 0]], (0, -0.08, -0.27))
    for file in sorted((real_data / "kitti-metric/estimate").iterdir()):
        estimate, truth = (
            read_trajectory(f).poses for f in (file, file.parents[1] / "truth" / file.name)
        )
        plain = evaluate_trajectory(estimate, truth)
        assert "body" not in plain.message
        assert "body" in evaluate_trajectory(estimate @ to_lidar, truth).message
        fitted = evaluate_trajectory(estimate @ to_lidar, truth, fit_body_frame=True)
        assert fitted.translation_drift_percent < 1.1 * plain.translation_drift_percent


def test_mean_and_median_equal_evos():
    metrics = pytest.importorskip("evo.core.metrics")
    from evo.core.trajectory import PosePath3D

    paths = path(0), path(0, noise=0.01)
    error = metrics.APE(metrics.PoseRelation.translation_part)
    error.process_data(tuple(PosePath3D(poses_se3=list(poses)) for poses in paths))
    theirs, ours = error.get_all_statistics(), evaluate_trajectory(*paths[::-1], align="none")
    assert (ours.ate_mean_m, ours.ate_median_m) == pytest.approx((theirs["mean"], theirs["median"]))


def test_w_first_without_a_header_is_pointed_out(tmp_path, command):
    poses = path(2)
    rows = np.c_[
        np.arange(200) / 10, poses[:, :3, 3], Rotation.from_matrix(poses[:, :3, :3]).as_quat()
    ]
    np.savetxt("a.txt", rows)
    np.savetxt("b.txt", rows[:, [0, 1, 2, 3, 7, 4, 5, 6]])
    text = " ".join(command("evaluate", "a.txt", "b.txt").out.split())
    assert "b.txt fits far better if its quaternions have w first" in text and "a.txt" not in text


def test_the_command_says_so_and_fits(tmp_path, command):
    body = rigid(Rotation.from_euler("z", 90, True).as_matrix(), (0.3, 0.4, 0))
    for name, poses in (("a.txt", path(1, body=body)), ("b.txt", path(1))):
        (tmp_path / name).write_text("".join(map(kitti_line, poses)))
    text = " ".join(command("evaluate", "a.txt", "b.txt").out.split())
    assert (
        "90.0 degrees and 0.500 m apart" in text and "--fit-body-frame" in text and "median" in text
    )
    scores = json.loads(command("evaluate", "a.txt", "b.txt", "--fit-body-frame", "--json").out)
    assert scores["body_frame_fitted"] and scores["ate_max_m"] < 1e-6
