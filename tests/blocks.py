"""Walks through corridors between square blocks, some of which may be exact copies of others."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from icpreg.simulation.drive import Drive
from icpreg.simulation.scene import BOX, CYLINDER, SOLID_WIDTH, Scene, placed, poses_from, solid
from icpreg.simulation.sensors import make_sensor

PITCH, _SIDE = 12.0, 9.0  # metres from one crossing to the next, and along a block


def block(seed):
    rng, parts = np.random.default_rng(seed), [[solid(BOX, (0, 0, 0), (_SIDE, _SIDE, 3))]]
    for wall in range(4):
        along = -_SIDE / 2
        while (along := along + rng.uniform(0.7, 2.2)) < _SIDE / 2 - 0.3:
            size = rng.uniform((0.3, 0.4, 1.3), (1.1, 1.3, 3))
            fitting = solid(rng.choice([BOX, BOX, CYLINDER]), (along, _SIDE / 2, 0), size)
            parts.append(placed(fitting, (0, 0, 0), wall * np.pi / 2))
    return np.vstack(parts)


def walk(crossings, kind_of=None, *, level=True, twist=0.0, step=0.25, seed=0):
    """The scans and the true poses on a way from crossing to crossing.

    Blocks for which `kind_of(column, row)` is the same are copies. `twist` turns each point by so
    many radians for each metre of its range, which makes the odometry drift.
    """
    corners = PITCH * np.array(crossings, float)
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
    metres = np.arange(0, along[-1], step)
    line = np.column_stack([np.interp(metres, along, axis) for axis in corners.T])
    line = gaussian_filter1d(line, 0.6 / step, axis=0)
    headings = np.unwrap(np.arctan2(*np.gradient(line, axis=0).T[::-1]))
    headings = gaussian_filter1d(headings, 1.0 / step)
    poses = poses_from(np.c_[line, 1 + 0 * metres], np.c_[headings, 0 * metres, 0 * metres])

    low, high = np.min(crossings, axis=0).astype(int) - 1, np.max(crossings, axis=0).astype(int) + 1
    kind_of = kind_of or (lambda column, row: 100 * (column + 9) + row + 9)
    solids = [
        placed(block([seed, kind_of(x, y)]), (PITCH * (x + 0.5), PITCH * (y + 0.5), 0), 0)
        for x in range(low[0], high[0])
        for y in range(low[1], high[1])
    ]
    scene = Scene(
        solids=np.vstack([*solids, solid(BOX, (0, 0, -1), (999, 999, 1))]),
        movers=lambda _: np.empty((0, SOLID_WIDTH)),
        path=lambda times: poses[np.round(10 * times).astype(int)],
        ground=np.empty((0, 0)),
        elevations=(-25, 15),
        max_range=10.0,
        noise=0.01,
        carrier=np.empty((0, SOLID_WIDTH)),
        has_road=False,
    )
    sensor = make_sensor("laser" if level else "spinning", scene, 24, 360 if level else 240, None)
    drive = Drive(scene, len(poses), seed, sensor, scene.noise, False, False)
    return [twisted(drive.scan(k)[0], twist) for k in range(len(drive))], drive.poses


def twisted(points, twist):
    flat = points[:, 0] + 1j * points[:, 1]
    flat *= np.exp(1j * twist * np.abs(flat))
    return np.column_stack([flat.real, flat.imag, points[:, 2]])
