"""Open3D's viewer. It has its own process, as it prints to stdout and can crash on bad drivers."""

import io
import os
import subprocess
import sys

import numpy as np

from icpreg.cloud.arrays import middle_and_radius, usable_points
from icpreg.errors import IcpregError, import_extra
from icpreg.plots.colours import SOURCE, TARGET

WINDOW_TITLE = "icpreg: aligned source in orange, target in blue"


def show_clouds(source: np.ndarray, target: np.ndarray) -> None:
    """Show two clouds until the window is closed, or raise an error that says why not."""
    if sys.platform == "linux" and not (
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    ):
        raise IcpregError(
            "there is no display (DISPLAY is not set); --plot draws to a file instead"
        )
    source, target = (usable_points(cloud, "the cloud").points for cloud in (source, target))
    centre, _ = middle_and_radius(target)  # OpenGL draws in float32
    clouds = io.BytesIO()
    np.savez(clouds, source=source - centre, target=target - centre)
    child = subprocess.run(
        [sys.executable, "-m", __name__], input=clouds.getvalue(), capture_output=True, check=False
    )
    if child.returncode:
        lines = child.stderr.decode(errors="replace").strip().splitlines()
        raise IcpregError(lines[-1] if lines else f"Open3D's viewer crashed ({child.returncode})")


def _open_window() -> None:
    open3d = import_extra("open3d", "open3d", "The viewer")
    clouds = np.load(io.BytesIO(sys.stdin.buffer.read()))
    viewer = open3d.visualization.Visualizer()
    if not viewer.create_window(WINDOW_TITLE, 1280, 800):
        raise IcpregError(
            "Open3D could not open an OpenGL window on this display; --plot needs none"
        )
    for name, colour in (("source", SOURCE), ("target", TARGET)):
        cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(clouds[name]))
        viewer.add_geometry(
            cloud.paint_uniform_color([byte / 255 for byte in bytes.fromhex(colour[1:])])
        )
    viewer.get_render_option().point_size = 2.0
    viewer.run()
    viewer.destroy_window()


if __name__ == "__main__":
    try:
        _open_window()
    except IcpregError as error:
        sys.exit(str(error))
