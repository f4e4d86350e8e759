import gc
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import command as command

# The commands obey these, and the tests' terminal should not matter. `readline` sets COLUMNS
# where `os.environ` does not see it.
for _name in ("COLUMNS", "FORCE_COLOR", "NO_COLOR"):
    os.environ.pop(_name, None)
    os.unsetenv(_name)
# Numba, Matplotlib and Open3D make many lasting objects, which each collection would search.
gc.set_threshold(50_000)


@pytest.fixture
def blank_pictures(monkeypatch):
    """Figures are laid out but not rasterised, which takes longer than a short run itself."""
    from matplotlib.figure import Figure
    from PIL import Image

    def save_blank(figure, path, format=None, **_):
        Image.new("L", (1, 1)).save(path, format)

    monkeypatch.setattr("icpreg.plots.figures.render", lambda *_: np.ones((1, 1, 3)))
    monkeypatch.setattr(Figure, "savefig", save_blank)


@pytest.fixture(scope="session")
def cli():
    """Run the installed command."""

    def run(*args, **options):
        line = [str(Path(sys.executable).with_name("icpreg")), *map(str, args)]
        return subprocess.run(line, capture_output=True, text=True, timeout=600, **options)

    return run


@pytest.fixture(scope="session")
def o3d():
    try:
        import open3d
    except (ImportError, OSError) as error:
        pytest.skip(f"Open3D does not import: {error}")
    return open3d


@pytest.fixture(scope="session")
def real_data():
    if "ICPREG_DATA" not in os.environ:
        pytest.skip("ICPREG_DATA does not name a folder of real scans")
    return Path(os.environ["ICPREG_DATA"])
