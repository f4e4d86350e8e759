"""Localise scans in a map that is prepared once: first with no guess, then from the last pose."""

import numpy as np

import icpreg

drive = icpreg.simulate_drive("town", frames=60, rings=32)
survey = [
    icpreg.PointCloud(drive.scan(i)[0]).transformed(drive.poses[i]).points for i in range(0, 60, 6)
]
town = icpreg.PreparedTarget(np.vstack(survey))
icpreg.warm_up()  # load the compiled code now, so that no scan has to wait for it

guess = "global"
for frame in range(20, 30):
    result = icpreg.register(drive.scan(frame)[0], town, init=guess)
    if not result.ok:
        print(f"{frame}: lost. {result.message}")
        guess = "global"
        continue
    guess = T_map_sensor = result.T_target_source
    error = np.linalg.norm(T_map_sensor[:3, 3] - drive.poses[frame][:3, 3])
    print(f"{frame}: {1e3 * error:.0f} mm from the truth, in {1e3 * result.seconds:.0f} ms")
