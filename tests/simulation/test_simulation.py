import json

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from icpreg import InputError
from icpreg.geometry.transforms import apply, invert, rotation_angle
from icpreg.io.formats.clouds import read_cloud
from icpreg.io.recordings.kitti_scans import sweep_times
from icpreg.runs.simulate import write_drive
from icpreg.simulation import scene as shapes
from icpreg.simulation.drive import SCENES, simulate_drive
from icpreg.simulation.pairs import simulate_pair
from icpreg.simulation.rays import ground_heights
from icpreg.workers.tasks import ignore_progress


def gauges(points, solids):
    """For each point and solid: 1 on the solid's surface, less inside and more outside."""
    local = np.stack(
        [Rotation.from_euler("z", -s[6]).apply(points - s[:3]) / s[3:6] for s in solids], axis=1
    )
    box = np.abs(local).max(axis=2)
    cylinder = np.maximum(np.hypot(local[..., 0], local[..., 1]), np.abs(local[..., 2]))
    kinds = solids[:, 7]
    ball = np.linalg.norm(local, axis=2)
    return np.where(kinds == shapes.BOX, box, np.where(kinds == shapes.CYLINDER, cylinder, ball))


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.parametrize("distortion", [False, True])
def test_each_point_is_the_first_surface_on_its_ray(name, distortion):
    options = {"rings": 8, "columns": 60, "noise": 0, "movers": False, "distortion": distortion}
    drive, scene = simulate_drive(name, frames=30, seed=3, **options), SCENES[name](3, 3.0)
    points, times = drive.scan(20)
    at_firing = scene.path(drive.timestamps[20] + times)
    origins = at_firing[:, :3, 3]
    hits = np.einsum("nij,nj->ni", at_firing[:, :3, :3], points) + origins

    leafy = scene.solids[:, 7] == shapes.FOLIAGE
    gauge = gauges(hits, scene.solids)
    explained = (abs(gauge[:, ~leafy] - 1) < 1e-6).any(axis=1) | (gauge[:, leafy] < 1).any(axis=1)
    if scene.ground.size:
        explained |= abs(hits[:, 2] - ground_heights(scene.ground, hits[:, :2])) < 2e-3
    assert len(points) > 300 and explained.all()
    for share in (0.3, 0.6, 0.9, 0.999):
        assert gauges(origins + share * (hits - origins), scene.solids[~leafy]).min() > 1
    path = scene.path(drive.timestamps)
    np.testing.assert_allclose(drive.poses, invert(path[0]) @ path, atol=1e-9)


def test_scans_are_the_same_in_any_order_and_differ_with_the_seed():
    first, again, other = (simulate_drive(frames=5, seed=s, rings=8) for s in (1, 1, 2))
    forwards = [first.scan(i)[0] for i in range(len(first))]
    for i in (4, 0, 2):
        np.testing.assert_array_equal(again.scan(i)[0], forwards[i])
    assert not np.array_equal(other.scan(0)[0][:100], forwards[0][:100])
    with pytest.raises(IndexError):
        first.scan(5)


def test_noise_has_the_given_size_and_traffic_changes_the_scans():
    def ranges(**options):
        return np.linalg.norm(simulate_drive("room", frames=1, **options).scan(0)[0], axis=1)

    exact = ranges(noise=0)
    assert np.std(ranges(noise=0.03) - exact) == pytest.approx(0.03, rel=0.03)
    assert (ranges(noise=0, movers=False) > exact + 0.5).sum() > 20


def test_point_times_follow_from_the_azimuth():
    points, times = simulate_drive(frames=2, rings=4, distortion=True).scan(1)
    np.testing.assert_allclose(sweep_times(points.astype(np.float32)), times, atol=1e-7)
    assert not simulate_drive(frames=2, rings=4).scan(1)[1].any()


def test_the_town_has_turns_slopes_and_changes_of_speed():
    poses = simulate_drive(frames=1200).poses
    speeds = 10 * np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1)
    yaw, pitch, roll = Rotation.from_matrix(poses[:, :3, :3]).as_euler("ZYX", degrees=True).T
    assert speeds.sum() / 10 > 1000 and np.ptp(speeds) > 3 and abs(np.diff(speeds)).max() < 0.5
    assert np.ptp(yaw) > 60 and 1 < np.ptp(pitch) < 15 and 1 < np.ptp(roll) < 15


@pytest.mark.parametrize(("name", "reach"), [("figure", 0.003), ("room", 0.25), ("town", 1.0)])
@pytest.mark.parametrize("overlap", [0.3, 0.9])
def test_pairs_have_the_asked_overlap_and_angle(name, reach, overlap):
    source, target, truth = simulate_pair(name, seed=1, overlap=overlap, angle=70, points=30_000)
    gaps = KDTree(target).query(apply(truth, source))[0]
    assert source.shape == target.shape == (30_000, 3) and gaps.min() > 0
    assert np.mean(gaps < reach) == pytest.approx(overlap, abs=0.07)
    assert np.degrees(rotation_angle(truth)) == pytest.approx(70)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"scene": "twon"}, "town"), ({"frames": 0}, "frames"), ({"speed": np.nan}, "speed")],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        simulate_drive(**{"frames": 2, **options})


def test_the_command_writes_a_layout_that_pykitti_reads(command, tmp_path):
    pykitti = pytest.importorskip("pykitti")
    run = command("simulate", tmp_path, "--frames", 4, "--rings", 8, "--sequence", 3, "--json")
    assert json.loads(run.out)["frames"] == 4
    data, drive = pykitti.odometry(str(tmp_path), "03"), simulate_drive(frames=4, rings=8)
    Tr = data.calib.T_cam0_velo
    np.testing.assert_allclose(np.linalg.inv(Tr) @ data.poses @ Tr, drive.poses, atol=1e-12)
    np.testing.assert_allclose(data.get_velo(3)[:, :3], drive.scan(3)[0], atol=1e-5)


def test_the_command_never_replaces_real_data(command, tmp_path):
    real = tmp_path / "sequences" / "00" / "calib.txt"
    real.parent.mkdir(parents=True)
    real.write_text("real")
    run = command("simulate", tmp_path, "--frames", 1, "--overwrite")
    assert run.status == 2 and "not simulated" in run.err and real.read_text() == "real"


def test_the_command_writes_a_pair_once(command, tmp_path):
    assert command("simulate", tmp_path, "--pair", "--points", 500).status == 0
    source, _, truth = simulate_pair(points=500)
    np.testing.assert_allclose(read_cloud(tmp_path / "source.ply").points, source, atol=1e-7)
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "T_target_source.txt"), truth)
    again = command("simulate", tmp_path, "--pair")
    assert again.status == 2 and "--overwrite" in again.err


def test_a_rosette_fills_a_narrow_cone_and_never_repeats():
    drive = simulate_drive("room", frames=2, sensor="rosette", points=2000, noise=0)
    first, second = (p / np.linalg.norm(p, axis=1)[:, None] for p, _ in map(drive.scan, (0, 1)))
    assert len(first) == 2000 and 34.5 < np.degrees(np.arccos(first[:, 0].min())) < 35.1
    assert np.median(np.linalg.norm(first - second, axis=1)) > 0.1


@pytest.mark.parametrize("sensor", ["rosette", "laser"])
def test_other_sensors_see_the_same_walls_as_a_spinning_one(sensor):
    def in_scene(drive, frame):
        points, times = drive.scan(frame)
        poses = drive._scene.path(drive.timestamps[frame] + times)
        return np.einsum("nij,nj->ni", poses[:, :3, :3], points) + poses[:, :3, 3]

    shared = {"frames": 4, "noise": 0, "movers": False}
    dense = in_scene(simulate_drive("room", rings=200, **shared), 3)
    other = in_scene(
        simulate_drive("room", sensor=sensor, distortion=True, points=500, **shared), 3
    )
    assert len(other) == 500 and np.quantile(KDTree(dense).query(other)[0], 0.7) < 0.04


def test_a_laser_and_its_path_are_level():
    drive = simulate_drive("corridor", frames=9, sensor="laser", distortion=True)
    assert not drive.scan(8)[0][:, 2].any() and drive.poses[8, 0, 3] > 0.5
    np.testing.assert_allclose(drive.poses[:, 2], [(0, 0, 1, 0)] * 9, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "ahead", "travels"),
    [
        ({"carrier": True}, -2.0, True),
        ({"close_traffic": "pacing"}, 5.5, True),
        ({"close_traffic": "leaving"}, 5.5, False),
    ],
)
def test_what_is_close_keeps_pace_or_leaves(options, ahead, travels):
    drive = simulate_drive("tunnel", frames=50, rings=16, columns=200, noise=0, **options)
    on_face = [np.count_nonzero(np.abs(drive.scan(i)[0][:, 0] - ahead) < 0.03) for i in (0, 49)]
    assert on_face[0] > 60 and (on_face[1] > 60) == travels == (drive.poses[49, 0, 3] > 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sensor": "rosete"}, "did you mean 'rosette'"),
        ({"scene": "room", "close_traffic": "pacing"}, "needs a road"),
        ({"sensor": "rosette", "distortion": True}, "no point times"),
    ],
)
def test_what_cannot_be_simulated_is_refused(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        write_drive(tmp_path, "00", False, ignore_progress, frames=2, **options)
