"""Earlier results are kept only while they are true, wherever their folder has been copied to."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from bag_files import record, scan_points
from stored_files import STORED, contents

import icpreg
from icpreg.io.manifest import VISIBLE, read_manifest
from icpreg.runs.odometry import tracking
from icpreg.workers import journal

pytestmark = pytest.mark.usefixtures("blank_pictures")

SOURCE, TARGET, _ = icpreg.simulate_pair("figure", overlap=1.0, angle=5, points=1500)
ALIGN = ("align", "s.ply", "t.ply", "-o", "site", "--json")
BATCH = ("batch", "pairs.csv", "-o", "r.csv", "--json")


@pytest.fixture(autouse=True)
def inputs(command, monkeypatch):
    Path("work").mkdir()
    monkeypatch.chdir("work")
    icpreg.write_cloud("s.ply", SOURCE)
    icpreg.write_cloud("t.ply", TARGET)
    Path("pairs.csv").write_text("source,target\ns.ply,t.ply\nt.ply,t.ply\n")
    shutil.copytree(STORED / "drive_v1/sequences/00", "drive")
    monkeypatch.setattr(tracking, "_FIRST_CHECKPOINT", 4)
    monkeypatch.setattr(tracking, "_CHECKPOINT_EVERY", np.inf)


def odometry(data="drive", **options):
    return icpreg.run_odometry(data, "out", **{"voxel_size": 1.2} | options).sequences[0]


def stopped_odometry(error=KeyboardInterrupt, **options):
    def stop(name, done, total):
        if done == 6:
            raise error

    with pytest.raises(error):
        odometry(progress=stop, **options)


def change_unseen(file, at=None):
    """Change one bit, in the middle by default, and keep the size and the times."""
    before, content = Path(file).stat(), bytearray(Path(file).read_bytes())
    content[len(content) // 32 * 16 if at is None else at] ^= 1
    Path(file).write_bytes(content)
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


def kept(run):
    assert run.status == 0, run.err
    return json.loads(run.out)["kept"]


@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.parametrize("data", ["drive", "scans"])
def test_a_changed_scan_of_the_same_size_is_named(finished, data):
    shutil.copytree("drive/velodyne", "scans")
    odometry(data) if finished else stopped_odometry(data=data)
    change_unseen(next(Path(data).rglob("000002.bin")))
    before = contents(Path("out"))
    assert "frame 2 of" in odometry(data).message and contents(Path("out")) == before
    result = odometry(data, overwrite=True)
    assert (result.frames, result.resumed_at) == (8, 0)


def test_a_changed_scan_that_a_stopped_run_has_yet_to_use_does_no_harm():
    stopped_odometry()
    change_unseen("drive/velodyne/000005.bin")
    assert [odometry().resumed_at, odometry().resumed_at] == [4, 8]


def test_a_changed_scan_in_a_bag_is_named():
    bag = record(Path("a.bag"), range(4), count=300)
    assert [odometry(bag).resumed_at for _ in range(2)] == [0, 4]
    change_unseen(bag, at=bag.read_bytes().index(scan_points(2, 300).tobytes()) + 2000)
    assert "frame 2 of" in odometry(bag).message


@pytest.mark.parametrize("damage", ["a bit", "another run"])
def test_a_damaged_checkpoint_starts_the_sequence_again(damage, caplog):
    stopped_odometry(voxel_size=1.0)
    other = Path("out").rename("other")
    stopped_odometry()
    if damage == "a bit":
        change_unseen("out/drive/checkpoint.npz")
    else:
        shutil.copy(other / "drive/checkpoint.npz", "out/drive")
    result = odometry()
    assert (result.ok, result.resumed_at) == (True, 0)
    assert "checkpoint.npz: is damaged" in caplog.text


@pytest.mark.parametrize("end", ["finished", "stopped", "killed"])
@pytest.mark.parametrize("name", ["poses_kitti.txt", "frames.csv"])
def test_changed_poses_are_neither_kept_nor_replaced(end, name):
    odometry() if end == "finished" else stopped_odometry(
        SystemExit if end == "killed" else KeyboardInterrupt
    )
    change_unseen(f"out/drive/{name}", at=150)
    before = contents(Path("out"))
    for overwrite in (False, True):
        assert f"{name}: is in the way" in odometry(overwrite=overwrite).message
    assert contents(Path("out")) == before
    Path("out/drive", name).unlink()
    result = odometry()
    assert (result.ok, result.resumed_at) == (True, 0)


def test_a_map_is_made_again_for_another_voxel_size_but_an_edited_one_stays():
    file, sizes, times = Path("out/drive/map.ply"), [], []
    for voxel in (1, 1, 4):
        assert odometry(map_voxel=voxel).ok
        sizes.append(len(icpreg.read_cloud(file)))
        times.append(file.stat().st_mtime_ns)
    assert sizes[0] == sizes[1] > sizes[2] and times[0] == times[1]
    file.write_text("cleaned by hand")
    assert "map.ply: may not be" in odometry(map_voxel=4).warnings[-1]
    assert "map.ply: is in the way" in odometry(map_voxel=1).message
    assert file.read_text() == "cleaned by hand"


def test_a_copy_of_all_the_work_goes_on_and_spares_what_is_added(command, monkeypatch):
    np.savetxt("rough.txt", [np.eye(4)[:3].ravel()] * 2)
    align = (*ALIGN, "--aligned", "--merged", "all.ply", "--init", "rough.txt")
    assert kept(command(*align)) == kept(command(*BATCH)) == 0
    shutil.copy(STORED / "drive_v1/poses/00.txt", "wheels.txt")
    stopped_odometry(SystemExit, prior="wheels.txt")
    monkeypatch.chdir(shutil.copytree(".", Path("../copy"), copy_function=shutil.copy))
    assert (kept(command(*align)), kept(command(*BATCH))) == (1, 2)
    assert odometry(prior="wheels.txt").resumed_at == 4
    listed = read_manifest(Path("out/drive", VISIBLE))
    assert listed.keys() == {str(name) for name in contents(Path("out/drive"))}

    shutil.copy("s.ply", "out/drive/map.ply")
    assert "map.ply: is in the way" in odometry(overwrite=True).message
    assert Path("out/drive/map.ply").read_bytes() == Path("s.ply").read_bytes()


def test_align_renews_its_own_clouds_and_leaves_the_others(command):
    shutil.copy("t.ply", "u.ply")
    command("align", "s.ply", "u.ply", "-o", "site", "--aligned")
    assert command("compare", "s.ply", "t.ply", "-o", "site/aligned/2_gaps.ply").status == 0
    Path("site/aligned/.icpreg-0123456789ab.ply").write_text("the draft of a killed run")
    assert command(*ALIGN, "--aligned").status == 0
    names = {path.name for path in Path("site/aligned").iterdir()}
    assert names == {"0_s.ply", "1_t.ply", "2_gaps.ply", ".icpreg-manifest.json"}


def test_batch_notices_a_change_that_keeps_the_size_and_time(command):
    command(*BATCH)
    change_unseen("s.ply")
    assert [kept(command(*BATCH)) for _ in range(2)] == [1, 2]


@pytest.mark.parametrize(
    ("line", "file", "intact"), [(BATCH, "r.csv", 1), (ALIGN, "site/links.csv", 0)]
)
def test_a_damaged_line_of_a_journal_is_done_again(command, line, file, intact):
    command(*line)
    path = Path(f"{file}.journal")
    change_unseen(path, at=path.read_text().index("0.", path.read_text().index('"result"')) + 3)
    run = command(*line)
    assert kept(run) == intact and "journal: is partly damaged" in run.err


def test_other_code_searches_again_and_keeps_finished_pairs_with_a_warning(command, monkeypatch):
    for _ in range(2):
        runs = command(*ALIGN), command(*BATCH)
    assert [(kept(run), "version" in run.err) for run in runs] == [(1, False), (2, False)]
    monkeypatch.setattr(journal, "this_release", lambda: f"icpreg {icpreg.__version__} (code 0)")
    runs = command(*ALIGN), command(*BATCH)
    assert [(kept(run), "another version" in run.err) for run in runs] == [(0, True), (2, True)]
    assert kept(command(*ALIGN)) == 1


@pytest.mark.parametrize(("rows", "status"), [(7, "failed"), (8, "ok"), (16, "ok")])
def test_a_prior_with_the_wrong_number_of_rows_is_named(rows, status):
    truth = np.loadtxt(STORED / "drive_v1/poses/00.txt")
    np.savetxt("wheels.txt", np.resize(truth, (rows, 12)))
    result = odometry(prior="wheels.txt")
    said = f"wheels.txt: has no times, and {rows} poses for 8 frames"
    assert result.status == status
    assert (said in " ".join([result.message, *result.warnings])) == (rows != 8)
