import re
from pathlib import Path

import numpy as np
import pytest

import icpreg

ROOM = Path(__file__).parents[2] / "sample_data" / "room"


def test_the_sample_room_is_what_its_command_makes(command):
    line = re.search(
        r"icpreg simulate sample_data/room (.*)", (ROOM.parent / "README.md").read_text()
    )
    assert command("simulate", "room", *line[1].split()).status == 0
    truth = np.loadtxt(ROOM / "T_target_source.txt")
    np.testing.assert_allclose(np.loadtxt("room/T_target_source.txt"), truth, atol=1e-12)
    source, target = (icpreg.read_cloud(ROOM / f"{name}.ply") for name in ("source", "target"))
    assert np.median(np.abs(icpreg.distances(icpreg.read_cloud("room/source.ply"), source))) < 0.02
    result = icpreg.register(source, target)
    assert result.ok and np.abs(result.T_target_source - truth).max() < 1e-3


def test_a_simulated_set_aligns_to_its_truth(command, blank_pictures):
    assert command("simulate", "set", "--scans", 4, "--points", 100).status == 0
    assert command("simulate", "set", "--scans", 3, "--overwrite").status == 0
    assert command("align", *sorted(Path("set").glob("*.ply")), "-o", "site").status == 0
    found, truth = np.loadtxt("site/poses_kitti.txt"), np.loadtxt("set/true_poses.txt")
    assert np.abs(found - truth).max() < 0.005


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "name the folder"),
        ("a -o b", "once"),
        ("a --scans 7", "from 2 to 6"),
        ("a --scans 2 --pair", "--pair has no use"),
        ("a --scans 2 --scene town", "living-room"),
        ("a --pair --scene living-room --angle 5", "cannot be chosen"),
        ("a --pair --close-traffic pacing", "--close-traffic is for drives"),
    ],
)
def test_simulate_refuses_flags_that_disagree(command, line, cause):
    run = command("simulate", *line.split())
    assert run.status == 2 and cause in run.err and not Path("a").exists()
