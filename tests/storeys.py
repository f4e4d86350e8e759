"""Ways up through buildings whose storeys have the same walls."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from icpreg.simulation.drive import Drive
from icpreg.simulation.scene import BOX, CYLINDER, SOLID_WIDTH, Scene, poses_from, solid
from icpreg.simulation.sensors import make_sensor

HEIGHT, SLAB, _EYE = 3.0, 0.2, 1.4  # metres
_FLIGHT, _STEPS = 6.0, 10  # of each half of a stair


def box(xs, ys, zs):
    return solid(BOX, (np.mean(xs), np.mean(ys), zs[0]), np.ptp([xs, ys, zs], axis=1))


def walls(xs, ys, top):
    zs, (west, east), (south, north) = (-SLAB, top), xs, ys
    return [
        *(box((x, x + SLAB), ys, zs) for x in (west - SLAB, east)),
        *(box(xs, (y, y + SLAB), zs) for y in (south - SLAB, north)),
        *(box(xs, ys, (z - SLAB, z)) for z in (0, top)),
    ]


def fittings(rng, count, length, floor, heights):
    """Boxes along the two long walls."""
    places = rng.uniform(-length, 0, count), rng.choice([-5, 5], count), np.full(count, floor)
    sizes = rng.uniform((0.4, 0.8, heights[0]), (1.4, 2.4, heights[1]), (count, 3))
    return [solid(BOX, *each) for each in zip(np.transpose(places), sizes, strict=True)]


def office(length, storeys=3, furniture=0, laps=0, seed=0):
    """A walk round the core of each storey, and up a stair at its end to the next.

    With `laps`, the walk passes its own start on each storey so many times.
    """
    rng, top = np.random.default_rng(seed), storeys * HEIGHT
    solids = walls((-length, _FLIGHT + 3), (-5, 5), top)
    solids += fittings(rng, int(length / 1.5), length, 0, (top, top))
    solids += [box((4 - length, -4), (-1, 1), (0, top)), box((0, _FLIGHT), (-0.1, 0.1), (0, top))]
    corners = []
    for floor in HEIGHT * np.arange(storeys):
        solids += [box((-length, 0), (-5, 5), (floor - SLAB, floor))]
        solids += fittings(rng, furniture, length, floor, (0.6, 2))
        lap = [(-2, 2.5), (2 - length, 2.5), (2 - length, -2.5), (-2, -2.5)]
        corners += [(x, y, floor) for x, y in lap * (1 + laps)]
        if floor + HEIGHT < top:
            landing, turn = floor + HEIGHT / 2, _FLIGHT + 1.5
            solids += [box((_FLIGHT, _FLIGHT + 3), (-5, 5), (landing - SLAB, landing))]
            for share in np.arange(_STEPS) / _STEPS:
                xs, zs = _FLIGHT * (share + np.array([0, 1 / _STEPS])), np.array([-SLAB, 0])
                zs = zs + HEIGHT / 2 * (share + 1 / _STEPS)
                solids += [box(xs, (-5, 0), floor + zs), box(_FLIGHT - xs, (0, 5), landing + zs)]
            corners += [(0, -2.5, floor), (_FLIGHT, -2.5, landing), (turn, -2.5, landing)]
            corners += [(turn, 2.5, landing), (_FLIGHT, 2.5, landing), (0, 2.5, floor + HEIGHT)]
    return _recorded(solids, np.array(corners), seed)


def car_park(turns=2.2, seed=0):
    """A drive up a spiral ramp, on which each deck is the ceiling of the one below."""
    rng, top = np.random.default_rng(seed), (turns + 1.5) * HEIGHT
    solids = [*walls((-11, 11), (-11, 11), top), solid(CYLINDER, (0, 0, 0), (5, 5, top))]
    for angle in rng.uniform(0, 2 * np.pi, 6):
        solids.append(solid(BOX, (8 * np.cos(angle), 8 * np.sin(angle), 0), (0.6, 0.6, top)))
    angles = 2 * np.pi * np.arange(0, turns + 1, 1 / 24)
    ramp = np.c_[5 * np.cos(angles), 5 * np.sin(angles), HEIGHT * angles / (2 * np.pi)]
    for angle, (x, y, z) in zip(angles, ramp, strict=True):
        solids.append(solid(BOX, (1.6 * x, 1.6 * y, z - SLAB), (12, 3, SLAB), angle))
        if rng.random() < 0.2:
            solids.append(solid(BOX, (1.8 * x, 1.8 * y, z), (4, 1.8, 1.4), angle))
    return _recorded(solids, ramp[:-24], seed)


def _recorded(solids, corners, seed, step=0.3):
    """The scans and the true poses on a way along the floor."""
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
    metres = np.arange(0, along[-1], step)
    line = np.column_stack([np.interp(metres, along, axis) for axis in corners.T])
    line = gaussian_filter1d(line, 0.8 / step, axis=0) + np.array([0, 0, _EYE])
    headings = np.unwrap(np.arctan2(*np.gradient(line[:, :2], axis=0).T[::-1]))
    poses = poses_from(line, np.outer(gaussian_filter1d(headings, 1.0 / step), (1, 0, 0)))
    scene = Scene(
        solids=np.array(solids),
        movers=lambda _: np.empty((0, SOLID_WIDTH)),
        path=lambda times: poses[np.round(10 * times).astype(int)],
        ground=np.empty((0, 0)),
        elevations=(-35, 35),
        max_range=30.0,
        noise=0.01,
        carrier=np.empty((0, SOLID_WIDTH)),
        has_road=False,
    )
    sensor = make_sensor("spinning", scene, 32, 200, None)
    drive = Drive(scene, len(poses), seed, sensor, scene.noise, False, False)
    return [drive.scan(k)[0] for k in range(len(drive))], drive.poses
