"""`register` beside Open3D and KISS-Matcher on real pairs with no guess: `real_pairs.py SET...`.

See scan_sets.py for what a set holds. The other tools are told which voxel size to use.
"""

import sys
from pathlib import Path

import peers
from scan_sets import ScanSet
from timing import hardware, print_table, race

import icpreg

PAIRS_IN_BAND = 6
TOOLS = {
    "icpreg": lambda source, target, _: icpreg.register(source, target).T_target_source,
    "KISS-Matcher and GICP": peers.kiss_matcher_register,
    "Open3D": lambda *given: peers.open3d_register(*given).transformation,
}


def rows(scan_set):
    scans, poses = scan_set.scans, {}
    pairs = [pair for band, *pair in scan_set.draw(PAIRS_IN_BAND, 0) if band != "under 10%"]
    given = [(scans[s], scans[t], peers.voxel_for_open3d(scans[t])) for s, t in pairs]

    def job(name):
        return lambda: poses.update({name: [TOOLS[name](*each) for each in given]})

    times = race({name: job(name) for name in TOOLS}, rounds=1)
    for name, seconds in times.items():
        errors = [
            scan_set.error(*pair, pose) for pair, pose in zip(pairs, poses[name], strict=True)
        ]
        right = f"{sum(error < 1 for error in errors)} of {len(pairs)}"
        each, ratio = 1e3 * seconds / len(pairs), seconds / times["icpreg"]
        yield scan_set.name, name, right, f"{each:,.0f}", f"{ratio:.1f}x"


def main(folders):
    print(hardware(), end="\n\n")
    table = [row for folder in folders for row in rows(ScanSet.read(Path(folder)))]
    print_table(["Set", "Tool", "Right", "ms a pair", "Ratio"], table)


if __name__ == "__main__":
    main(sys.argv[1:])
