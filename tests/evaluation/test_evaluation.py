import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from icpreg import FileError, InputError
from icpreg.evaluation.scores import evaluate_trajectory, overall_drift
from icpreg.evaluation.trajectory import Trajectory
from icpreg.geometry.transforms import rigid
from icpreg.io.documents.trajectories import kitti_line, read_times, read_trajectory, tum_line
from icpreg.plots.trajectory import plot_trajectory


def line(count, step=1.0):
    return np.array([rigid(translation=(step * i, 0, 0)) for i in range(count)])


def wander(count, noise=0.0):
    """The same winding path each time, with errors of the given size in each step."""
    path, errors, poses = np.random.default_rng(0), np.random.default_rng(1), [np.eye(4)]
    for _ in range(count - 1):
        step = path.normal(0, 0.05, 6) + errors.normal(0, noise, 6)
        poses.append(poses[-1] @ rigid(Rotation.from_rotvec(step[:3]).as_matrix(), step[3:] + 0.6))
    return np.array(poses)


def save(path, poses, times=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = map(kitti_line, poses) if times is None else map(tum_line, times, poses)
    path.write_text("".join(lines))
    return path


def test_a_scale_error_on_a_line_scores_as_in_the_devkit():
    scores = evaluate_trajectory(line(1000, 1.01), line(1000), align="similarity")
    assert scores.translation_drift_percent == pytest.approx(1.00436, abs=1e-5)
    assert [(d.length_m, d.segments) for d in scores.drift_by_length][::7] == [(100, 90), (800, 20)]
    assert scores.scale == pytest.approx(1 / 1.01) and scores.ate_max_m < 1e-9


def test_pooled_and_mean_drift_weigh_sequences_differently():
    long, short, tiny = (
        evaluate_trajectory(line(count, step), line(count))
        for count, step in ((1000, 1.01), (150, 1.03), (20, 2))
    )
    overall = overall_drift([long, short, tiny])
    assert overall.mean_translation_drift_percent == pytest.approx((1.00436 + 3.03) / 2, abs=1e-5)
    pooled = (440 * 1.00436 + 5 * 3.03) / 445
    assert overall.translation_drift_percent == pytest.approx(pooled, abs=1e-5)
    assert np.isnan(tiny.translation_drift_percent) and "19.0 m long, too short" in tiny.message


@pytest.mark.parametrize("align", ["none", "origin", "rigid", "similarity"])
def test_ate_and_rpe_equal_evos(align):
    metrics = pytest.importorskip("evo.core.metrics")
    from evo.core.trajectory import PosePath3D

    truth = wander(200)
    estimate = rigid(Rotation.from_euler("x", 1).as_matrix(), 4) @ wander(200, 0.01)
    scores = evaluate_trajectory(estimate, truth, align=align, delta=3)
    true, found = PosePath3D(poses_se3=list(truth)), PosePath3D(poses_se3=list(estimate))

    def rmse(metric):
        metric.process_data((true, found))
        return pytest.approx(metric.get_statistic(metrics.StatisticsType.rmse))

    kinds = metrics.PoseRelation
    assert scores.rpe_translation_m == rmse(metrics.RPE(kinds.translation_part, 3, all_pairs=True))
    assert scores.rpe_rotation_deg == rmse(metrics.RPE(kinds.rotation_angle_deg, 3, all_pairs=True))
    if align == "origin":
        found.align_origin(true)
    elif align != "none":
        found.align(true, correct_scale=align == "similarity")
    assert scores.ate_rmse_m == rmse(metrics.APE(kinds.translation_part))


def test_published_drift_of_real_trajectories(real_data):
    folder = real_data / "kitti-metric"
    for number, translation, rotation in np.loadtxt(folder / "expected.txt"):
        files = (folder / kind / f"{number:02.0f}.txt" for kind in ("estimate", "truth"))
        scores = evaluate_trajectory(*map(read_trajectory, files))
        assert scores.translation_drift_percent == pytest.approx(translation, abs=1e-3)
        assert scores.rotation_drift_deg_per_100m == pytest.approx(rotation, abs=1e-3)


def test_poses_are_paired_by_time_or_frame_and_never_by_guess():
    truth, times, chosen = wander(100), 1.7e9 + np.arange(100) / 10, np.arange(7, 90, 3)
    by_time = Trajectory(truth[chosen], times[chosen] + 0.01), Trajectory(truth[::-1], times[::-1])
    by_frame = Trajectory(truth[chosen], frames=chosen), truth
    for pair in (by_time, by_frame):
        scores = evaluate_trajectory(*pair, align="none")
        assert scores.poses == len(chosen) and scores.ate_max_m == 0
    with pytest.raises(InputError, match="28 poses and the truth 100"):
        evaluate_trajectory(truth[chosen], truth)
    with pytest.raises(InputError, match="reaches scan 88"):
        evaluate_trajectory(by_frame[0], truth[chosen])
    with pytest.raises(InputError, match="spans"):
        evaluate_trajectory(*by_time, max_time_gap=0.005)


def test_pose_files_keep_every_digit_and_evo_reads_them(tmp_path):
    files = pytest.importorskip("evo.tools.file_interface")
    turns = [*Rotation.random(20, 1).as_matrix(), np.eye(3), np.diag([-1.0, -1, 1])]
    poses = np.array([rigid(turn, (5_400_000.123456789, 1, 2)) for turn in turns])
    times = 1.7e9 + np.arange(len(poses)) / 7
    kitti, tum = save(tmp_path / "k.txt", poses), save(tmp_path / "t.txt", poses, times)
    np.testing.assert_array_equal(read_trajectory(kitti).poses, poses)
    np.testing.assert_array_equal(read_trajectory(tum).timestamps, times)
    np.testing.assert_allclose(read_trajectory(tum).poses, poses, rtol=0, atol=1e-13)
    np.testing.assert_allclose(files.read_tum_trajectory_file(tum).poses_se3, poses, atol=1e-13)


@pytest.mark.parametrize(
    "content",
    [
        "# timestamp tx ty tz qx qy qz qw\n\n0.5 1.5 2 3 0 0 0.6 0.8\r\n".encode("utf-16"),
        "Fahrt über den Hof\n0,5;1,5;2;3;0;0;0,6;0,8\n".encode("cp1252"),
        '"QW","qx","qy","qz","Time","x","y","z",note\n0.8,0,0,0.6,0.5,1.5,2,3,ok\n'.encode(
            "utf-8-sig"
        ),
        b"0.5\t0.28\t-0.96\t0\t1.5\t0.96\t0.28\t0\t2\t0\t0\t1\t3\n",
    ],
)
def test_poses_as_people_save_them(tmp_path, content):
    (tmp_path / "poses.txt").write_bytes(content)
    read = read_trajectory(tmp_path / "poses.txt")
    expected = rigid([[0.28, -0.96, 0], [0.96, 0.28, 0], [0, 0, 1]], (1.5, 2, 3))
    np.testing.assert_allclose(read.poses, [expected], atol=1e-15)
    assert read.timestamps == [0.5]


@pytest.mark.parametrize(
    ("reader", "text", "cause"),
    [
        (read_trajectory, "", "no poses"),
        (read_trajectory, "1 2 3\n", "line 1 has 3 values"),
        (read_trajectory, "0 0 0 0 0 0 0 1\n\n1 0 0 0 1 2 3 4\n", "line 3 has no unit quaternion"),
        (read_trajectory, "2 0 0 0 0 1 0 0 0 0 1 0\n", "line 1 is not a rigid"),
        (read_trajectory, "0 0 0 0 0 0 0 1\n1 nan 0 0 0 0 0 1\n", "line 2 holds NaN"),
        (read_trajectory, "a b c d qw qx qy qz\n0 0 0 0 1 0 0 0\n", "name them all"),
        (read_times, "0.1\n0.3\n0.2\n", "line 3 is not later"),
    ],
)
def test_bad_files_name_the_line(tmp_path, reader, text, cause):
    (tmp_path / "bad.txt").write_text(text)
    with pytest.raises(FileError, match=rf"bad\.txt: .*{cause}"):
        reader(tmp_path / "bad.txt")


@pytest.mark.parametrize("times", [[0.0, 0.1, 0.2], [1.7e9, 1.7e9 + 1, 1.7e9 + 2], [2.0, 3.0, 4.0]])
def test_a_count_line_is_not_a_time(tmp_path, times):
    for count in ("", "3\n"):
        (tmp_path / "times.txt").write_text(count + "\n".join(map(str, times)))
        assert read_times(tmp_path / "times.txt").tolist() == times


def test_a_title_is_never_a_formula(tmp_path):
    plot_trajectory(tmp_path / "plot.png", "$\\nothing{$ \x1b\udcff 地図", line(1))
    assert (tmp_path / "plot.png").stat().st_size > 5000


def test_the_command_scores_a_strided_estimate(command, tmp_path):
    estimate = save(tmp_path / "estimate.txt", wander(300)[5::2])
    truth = save(tmp_path / "truth.txt", wander(300))
    refused = command("evaluate", estimate, truth)
    assert refused.status == 2 and "--stride" in refused.err
    plot = tmp_path / "plot.png"
    run = command(
        "evaluate", estimate, truth, "--start", 5, "--stride", 2, "--json", "--plot", plot
    )
    assert json.loads(run.out)["translation_drift_percent"] < 1e-9 and plot.exists()


def test_the_command_scores_folders_and_goes_past_a_bad_file(command, tmp_path):
    for name, count in (("00", 1000), ("01", 150), ("02", 5)):
        save(tmp_path / "out" / name / "poses_kitti.txt", line(count, 1.01))
        save(tmp_path / "poses" / f"{name}.txt", line(count))
    (tmp_path / "poses" / "02.txt").write_text("cut off")
    run = command("evaluate", tmp_path / "out", tmp_path / "poses", "--json")
    result = json.loads(run.out)
    assert run.status == 1 and list(result["errors"]) == ["02"] and result["segments"] == 445
    assert "mean of sequences" in command("evaluate", tmp_path / "out", tmp_path).out
