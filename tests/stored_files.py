"""The files that release 0.2.0 wrote, as they lay on the disk.

They were written in the folder /data, which a few of them name. The pictures were saved at a low
resolution to keep them small.
"""

import json
import os
import shutil
from pathlib import Path

import numpy as np

from icpreg.io.manifest import VISIBLE

STORED = Path(__file__).with_name("stored")
RELEASE = STORED / "release_0.2.0"


def restored(name, into):
    """A copy of one of the release's folders, with the modification times that git does not keep.

    The times hold the seals by which that release marked its outputs.
    """
    copy = shutil.copytree(RELEASE / name, into / name)
    for path, time in json.loads((RELEASE / "mtime_ns.json").read_text()).items():
        if path.startswith(f"{name}/"):
            os.utime(into / path, ns=(time, time))
    return copy


def unsealed(name, into):
    """A copy with new modification times, as `cp -r` makes it."""
    return shutil.copytree(RELEASE / name, into / name, copy_function=shutil.copy)


def contents(folder):
    """Each file's bytes by its path in the folder, leaving out locks and manifests."""
    files = (path for path in folder.rglob("[!.]*") if path.is_file() and path.name != VISIBLE)
    return {file.relative_to(folder): file.read_bytes() for file in files}


def unpack_walk(into):
    """The folder of 2-D scans that the runs with loops were made from, and their true poses."""
    (folder := into / "walk").mkdir()
    with np.load(RELEASE / "walk.npz") as walk:
        for number, scan in enumerate(np.split(walk["millimetres"], walk["sizes"].cumsum()[:-1])):
            np.save(folder / f"{number:04}.npy", np.pad(scan / 1000, ((0, 0), (0, 1))))
        return folder, walk["truth"]
